"""Checks rows, and sorts them into Chunks by group and time. Bad rows go to a second output."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics

from subsieve.core.arrays import Ints, Mask
from subsieve.core.durations import DAY
from subsieve.engine.groups import Grouped, by_group, split_rows
from subsieve.engine.planning.plan import Plan
from subsieve.errors import warn
from subsieve.formats.batch import Batch, Reject
from subsieve.formats.columns.binding import Binder
from subsieve.formats.columns.groups import NO_GROUP, groups_of
from subsieve.formats.columns.layout import Layout
from subsieve.formats.columns.names import column_in
from subsieve.formats.columns.times import parse_times
from subsieve.transforms.common.batching import Arrival
from subsieve.transforms.common.dead_letters import dead_letter
from subsieve.transforms.common.event_windows import EventWindows


@dataclass(frozen=True)
class Timing:
    """How rows are put into windows. The layout names the column of times, if there is one."""

    windows: EventWindows
    date_order: str | None = None

    def times(self, batch: Batch, column: str | None) -> tuple[Ints, Mask]:
        """Return the time of each row of the table, and whether it has one."""
        count = batch.table.num_rows
        times, valid = np.zeros(count, np.int64), np.zeros(count, np.bool_)
        if column is None:
            assert isinstance(batch, Arrival)
            times, valid = batch.times, ~valid
        elif (found := column_in(batch.table, column)) is not None:
            times, valid = parse_times(found, self.date_order)
        first, last = self.windows.usable
        return times, valid & (times >= first) & (times <= last)

    def bind(
        self, binder: Binder, batch: Batch, refused: Sequence[tuple[Mask, str]] = ()
    ) -> tuple[Sequence[Reject], list[Grouped]]:
        """Return the rejects, and a Chunk for each group and slice of time.

        A Chunk's `time` is the latest of its rows, or None if they were rejected for having none.
        """
        column, windows = binder.layout.timestamp, self.windows
        times, valid = self.times(batch, column)
        faults = [(~valid, f"no readable time in {column!r}" if column else "no timestamp")]
        if isinstance(batch, Arrival) and batch.messages is not None:
            # Its window would stay open, and its state with it, until that time had come.
            ahead = valid & (times > batch.times + DAY)
            faults.append((ahead, f"the time in {column!r} is over a day after the message's"))
            valid = valid & ~ahead
        bound = binder.bind(batch, [*faults, *refused])
        keys, groups = groups_of(batch.table, binder.layout.group_by)
        slices = np.where(valid, (times - windows.offset) // windows.slice, np.iinfo(np.int64).min)
        slices = np.unique(slices, return_inverse=True)[1]
        codes, cells = np.unique(slices * len(keys) + groups, return_inverse=True)
        latest = np.full(len(codes), np.iinfo(np.int64).min)
        np.maximum.at(latest, cells[valid], times[valid])
        found: list[Grouped] = []
        for cell, chunk in split_rows(batch, bound, cells, len(codes)):
            timed = cell is not None and latest[cell] >= windows.usable[0]
            group = NO_GROUP if cell is None else keys[codes[cell] % len(keys)]
            found.append((group, replace(chunk, time=int(latest[cell])) if timed else chunk))
        return bound.rejects, found


def window_key(group: str, start: int, end: int) -> str:
    """Name a group in a window. Bounded input needs no watermark, so its windows are just keys."""
    return f"{group}\t{start}\t{end}"


def key_parts(key: str) -> tuple[str, list[int]]:
    """Return a key's group, and the start and end of its window if it names one."""
    group, *edges = key.split("\t")
    return group, [int(edge) for edge in edges]


class BindRows(beam.DoFn):
    """Batch -> (group, Chunk), and a dead letter for each bad row. For bounded input.

    Args:
        plan: If its layout is not `settled`, and none comes as a side input, each worker settles
            it on its first rows.
        counts: Whether this pass over the input is the one that counts rows and gives rejects.
        timing: With this, each group is a `window_key`.
    """

    def __init__(
        self, plan: Plan, *, settled: bool, counts: bool, timing: Timing | None = None
    ) -> None:
        self._plan, self._counts, self._timing = plan, counts, timing
        self._settled = settled
        self._binder: Binder | None = None
        self._read = Metrics.counter("subsieve", "rows_read")
        self._rejected = Metrics.counter("subsieve", "rows_rejected")

    @beam.typehints.no_annotations
    def process(self, batch: Batch, layout: Layout | None = None) -> Iterator[Any]:
        if self._binder is None and layout is not None:
            self._binder = replace(self._plan, layout=layout).binder
        elif self._binder is None and self._settled:
            self._binder = self._plan.binder
        elif self._binder is None and batch.table.num_rows:
            self._binder = self._plan.settled([batch.table]).binder
            for guess in self._binder.layout.guesses:
                warn(guess)
        binder = self._binder or self._plan.binder
        if self._timing is None:
            bound = binder.bind(batch)
            rejects = bound.rejects
            yield from by_group(batch, bound, binder.layout.group_by)
        else:
            rejects, chunks = self._timing.bind(binder, batch)
            yield from _by_window(chunks, self._timing.windows)
        if self._counts:
            self._read.inc(batch.table.num_rows + len(batch.rejects) - len(rejects))
            self._rejected.inc(len(rejects))
            yield from map(dead_letter, rejects)


def embedded(batch: Batch, plan: Plan) -> Batch:
    """Return a batch with the vectors of its text in it."""
    return plan.settled([batch.table]).binder.embedded(batch) if batch.table.num_rows else batch


def _by_window(chunks: Sequence[Grouped], windows: EventWindows) -> Iterator[Grouped]:
    for group, chunk in chunks:
        if chunk.time is None:
            yield group, chunk
            continue
        for start in map(windows.start, windows.containing(chunk.time)):
            yield window_key(group, start, start + windows.size), chunk
