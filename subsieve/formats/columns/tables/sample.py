"""Rows from all over the input, from which to learn what its columns hold."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Floats
from subsieve.core.arrow.columns import taken
from subsieve.core.arrow.decoding import decoded
from subsieve.core.block import POSITION_BITS
from subsieve.core.hashing import uniform
from subsieve.formats.batch import Batch
from subsieve.formats.columns.names import Columns, whole

# A larger sample knows rarer categories, and takes more memory and time.
_MOST_ROWS = 65_536
_MOST_CELLS = 2**22
_LEAST_ROWS = 2048


@dataclass(frozen=True)
class Sample:
    """The rows whose hash is below `rate`. How they were cut into batches makes no difference.

    Attributes:
        names: The columns that are kept.
        parts: Tables of these columns, each with the hashes of its rows. Their types may differ.
        rows: How many rows it was drawn from.
        complete: Whether those were all the rows that the job will see.
    """

    names: tuple[str, ...]
    size: int
    parts: tuple[tuple[pa.Table, Floats], ...] = ()
    rate: float = 1.0
    rows: int = 0
    complete: bool = False

    @staticmethod
    def empty(names: Sequence[str], width: int | None = None) -> Sample:
        """Return a sample of no rows. `width` is the length of the vectors, if there are any."""
        size = _MOST_CELLS // (width or len(names))
        return Sample(tuple(names), min(max(size, _LEAST_ROWS), _MOST_ROWS))

    def including(self, batches: Iterable[Batch]) -> Sample:
        """Add the rows of some batches."""
        return functools.reduce(
            lambda sample, batch: sample.merged(sample._of(batch)), batches, self
        )

    def of_all(self, batches: Iterable[Batch]) -> Sample:
        """Add all the rows that the job will see."""
        return replace(self.including(batches), complete=True)

    def merged(self, other: Sample) -> Sample:
        """Combine the samples of different rows."""
        rate = min(self.rate, other.rate)
        parts = [*self.parts, *other.parts]
        while sum(int((hashes < rate).sum()) for _, hashes in parts) > self.size:
            rate /= 2
        by_schema: dict[pa.Schema, list[tuple[pa.Table, Floats]]] = {}
        for table, hashes in parts:
            by_schema.setdefault(table.schema, []).append(_below(table, hashes, rate))
        joined = (
            (pa.concat_tables(table for table, _ in some), np.concatenate([h for _, h in some]))
            for some in by_schema.values()
        )
        return Sample(self.names, self.size, tuple(joined), rate, self.rows + other.rows)

    def column(self, name: str) -> list[pa.Array]:
        """Return a column, in one array for each type that it came in."""
        return [decoded(whole(table.column(name))) for table, _ in self.parts if len(table)]

    def _of(self, batch: Batch) -> Sample:
        if not (count := batch.table.num_rows):
            return Sample(self.names, self.size)
        columns = Columns(batch.table)
        arrays = [(columns.find(name) or (name, pa.nulls(count)))[1] for name in self.names]
        hashes = uniform((batch.positions + (batch.source << POSITION_BITS)).astype(np.uint64))
        rows = np.flatnonzero(hashes < self.rate)
        part = taken(pa.table(arrays, names=self.names), rows), hashes[rows]
        return Sample(self.names, self.size, (part,), self.rate, count)


def _below(table: pa.Table, hashes: Floats, rate: float) -> tuple[pa.Table, Floats]:
    rows = np.flatnonzero(hashes < rate)
    return (table, hashes) if len(rows) == len(table) else (taken(table, rows), hashes[rows])
