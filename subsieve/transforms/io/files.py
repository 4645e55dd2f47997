"""Reads files in blocks, from any Beam file system, with large ones split between workers."""

from __future__ import annotations

import bisect
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import apache_beam as beam
import pyarrow as pa

from subsieve.errors import UsageError
from subsieve.formats import inputs, small_files
from subsieve.formats.batch import Batch
from subsieve.formats.files.filesystem import FileSystem
from subsieve.transforms import coders  # noqa: F401  It registers the one for batches.
from subsieve.transforms.io.filesystem import BeamFiles

__all__ = ["BeamFiles", "FindSplits", "ReadSplits", "SplitOwners", "Watch", "with_file_column"]

Watch = Callable[[Callable[[FileSystem], Iterator[Batch]]], Iterator[Batch]]
"""Runs a read and looks on, for a progress bar."""


@dataclass(frozen=True)
class SplitOwners:
    """The file and offset at which each piece starts, in order, and the worker that reads it."""

    starts: tuple[tuple[int, int], ...]
    owners: tuple[int, ...]

    @staticmethod
    def of(pieces: Iterable[inputs.Piece], workers: int) -> SplitOwners:
        """Give each piece, the largest first, to the worker that has the fewest bytes."""
        loads, assigned = [0] * workers, []
        for piece in sorted(pieces, key=lambda piece: -piece.size):
            owner = loads.index(min(loads))
            loads[owner] += piece.size
            assigned.append(((piece.source, piece.start), owner))
        assigned.sort()
        return SplitOwners(
            tuple(start for start, _ in assigned), tuple(owner for _, owner in assigned)
        )

    def owner(self, split: inputs.Split) -> int:
        """Return the worker of the piece in which a split starts."""
        return self.owners[bisect.bisect(self.starts, split.order) - 1]


@dataclass(eq=False)
class FindSplits(beam.PTransform):
    """The start of a pipeline: gives the splits of the input, each knowing its first row's number.

    Where only a scan can tell that, workers count the rows of all pieces in parallel first.
    Before that they plan the files that the launcher has not opened.
    """

    pieces: tuple[inputs.Piece, ...]

    def expand(self, begin: Any) -> beam.PCollection:
        if all(piece.first is not None for piece in self.pieces):
            files = groupby(self.pieces, key=lambda piece: piece.source)
            splits = [
                split for _, pieces in files for split in inputs.link(map(_count_rows, pieces))
            ]
            return begin | "Splits" >> beam.Create(splits, reshuffle=False)
        layouts = (piece.file.layout for piece in self.pieces)
        later = next((each for each in layouts if isinstance(each, inputs.Deferred)), None)
        # The deferred files share one layout, which the job should hold once.
        bare = [_with_layout(each, None) if not each.file.format else each for each in self.pieces]
        spread = begin | "Pieces" >> beam.Create(bare, reshuffle=False)
        if later is not None:
            spread = (
                spread
                | "NameFiles" >> beam.WithKeys(lambda piece: str(piece.source))
                | "SpreadFiles" >> beam.GroupByKey()
                | "Plan" >> beam.FlatMap(_plan_pieces, later)
            )
        return (
            spread
            | "Name" >> beam.WithKeys(lambda piece: f"{piece.source}:{piece.start}")
            | "Spread" >> beam.GroupByKey()
            | "Count"
            >> beam.FlatMapTuple(lambda _, some: [(p.source, _count_rows(p)) for p in some])
            | "ByFile" >> beam.GroupByKey()
            | "Link" >> beam.FlatMapTuple(lambda _, scans: inputs.link(scans))
        )


@dataclass(eq=False)
class ReadSplits(beam.PTransform):
    """Splits -> Batches. Each pass reads the files anew, so no runner has to keep the rows.

    With `wanted`, reading waits for that collection, and is skipped if it is empty. With an
    `assignment`, each worker gets the same splits in every run.
    """

    wanted: beam.PCollection | None = None
    watch: Watch | None = None
    assignment: SplitOwners | None = None
    file_column: str | None = None

    def expand(self, splits: beam.PCollection) -> beam.PCollection:
        if self.wanted is not None:
            flags = self.wanted | "Flag" >> beam.Map(lambda _: True)
            splits |= "Wanted" >> beam.Filter(lambda _, on: any(on), beam.pvalue.AsIter(flags))
        # Reshuffle would draw random keys, and so change the order of a local run.
        return (
            splits
            | "Name" >> beam.Map(_named, self.assignment)
            | "Spread" >> beam.GroupByKey()
            | "Read" >> beam.FlatMap(_read, self.watch, self.file_column).with_output_types(Batch)
        )


def with_file_column(batch: Batch, column: str | None) -> Batch:
    """Add a column that holds the name of the batch's file, without folder or extensions."""
    if column is None or not batch.table.num_columns:
        return batch
    if column in batch.table.column_names:
        raise UsageError(f"{batch.file} has a column {column!r}. Give --file-column another name.")
    name = re.split(r"[/\\]", batch.file or "")[-1]
    stem = re.sub(r"(?i)(?<=.)(\.[a-z][a-z0-9]*)?(\.(gz|bz2|xz|zstd?))?$", "", name, count=1)
    table = batch.table.append_column(column, pa.repeat(stem, batch.table.num_rows))
    return replace(batch, table=table)


def _with_layout(piece: inputs.Piece, layout: inputs.Deferred | None) -> inputs.Piece:
    return replace(piece, file=replace(piece.file, layout=layout))


@beam.typehints.no_annotations
def _plan_pieces(
    named: tuple[str, Iterable[inputs.Piece]], later: inputs.Deferred
) -> Iterator[inputs.Piece]:
    for piece in named[1]:
        yield from inputs.plan_piece(
            piece if piece.file.format else _with_layout(piece, later), BeamFiles()
        )


def _count_rows(piece: inputs.Piece) -> inputs.PieceScan:
    return inputs.count_rows(piece, BeamFiles())


def _named(split: inputs.Split, assignment: SplitOwners | None) -> tuple[str, inputs.Split]:
    if assignment is not None:
        return str(assignment.owner(split)), split
    return "{}:{}".format(*split.order) if split.file.run is None else str(split.file.run), split


@beam.typehints.no_annotations
def _read(
    named: tuple[str, Iterable[inputs.Split]], watch: Watch | None, column: str | None
) -> Iterator[Batch]:
    ordered = sorted(named[1], key=lambda split: split.order)
    for run, splits in groupby(ordered, key=lambda split: split.file.run):
        read = functools.partial(inputs.read_splits, list(splits))
        found = watch(read) if watch else read(BeamFiles())
        batches = (with_file_column(batch, column) for batch in found)
        yield from batches if run is None else small_files.joined(batches)
