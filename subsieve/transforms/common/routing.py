"""Sends rows to the lanes of an algorithm, and as few of them as it can."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.metrics import Metrics

from subsieve.algorithms.algorithm import WHOLE, Algorithm, Spread
from subsieve.core.block import Block
from subsieve.core.hashing import seeded
from subsieve.engine.chunk import Chunk, Tally
from subsieve.engine.groups import Grouped
from subsieve.engine.lane import Lane
from subsieve.engine.planning.plan import Plan
from subsieve.formats.columns.groups import NO_GROUP
from subsieve.oracles.survey import Survey
from subsieve.transforms.common.batching import at_end

Keyed = tuple[tuple[str, int], Chunk]
"""((group, lane), rows)."""
Surveys = Mapping[str, Any] | None
"""A side input: the one survey of each group, or None without a first pass."""

_MOST_OPEN = 256
_FEW_ROWS = 512
_MOST_HELD = 65_536


def basis_of(surveys: Surveys, group: str) -> Survey | None:
    """Return the result of the first pass over a group, if there was one."""
    return None if surveys is None else next(iter(surveys[group]), None)


def stacked(chunks: Sequence[Chunk]) -> Chunk:
    """Join chunks of plain rows, since an algorithm pays for each block."""
    if len(chunks) == 1:
        return chunks[0]
    tally = sum((each.tally for each in chunks), Tally())
    return Chunk(Block.concat([each.block for each in chunks]), tally)


def lane_of(chunk: Chunk, lanes: int) -> int:
    """Choose a lane for rows that may go to any. A retry chooses the same."""
    return int(seeded(chunk.block.keys[:1], 0).sum()) % lanes


class Reduce(beam.DoFn):
    """For an algorithm that merges: runs it on each bundle, so that only its pool is shuffled.

    With groups or windows most keys may have only a few rows here. Those are stacked and sent on.
    """

    def __init__(self, plan: Plan, number: int, lanes: int) -> None:
        self._plan, self._number, self._lanes = plan, number, lanes
        self._shuffled = Metrics.counter("subsieve", "rows_shuffled")

    def start_bundle(self) -> None:
        self._open: dict[tuple[Any, str], Lane] = {}
        self._few: dict[tuple[Any, str], list[Chunk]] = {}
        self._held = 0

    @beam.typehints.no_annotations
    def process(
        self, element: Grouped, surveys: Surveys = None, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Any]:
        group, chunk = element
        if (window, group) not in self._open:
            few = self._few.pop((window, group), [])
            rows = sum(len(each.block) + 1 for each in few)
            self._held -= rows
            if group != NO_GROUP and rows + len(chunk.block) < _FEW_ROWS:
                self._few[window, group] = [*few, replace(chunk, block=chunk.block.detached())]
                self._held += rows + len(chunk.block) + 1
                yield from self._release() if self._held > _MOST_HELD else ()
                return
            if len(self._open) >= _MOST_OPEN:
                yield self._flush(*next(reversed(self._open)))  # The oldest have done most work.
            basis = basis_of(surveys, group)
            self._open[window, group] = Lane(self._plan, self._number, basis=basis)
            chunk = stacked([*few, chunk])
        self._open[window, group].receive(chunk)

    def finish_bundle(self) -> Iterator[Any]:
        yield from self._release()
        yield from [self._flush(*key) for key in list(self._open)]

    def _release(self) -> list[Any]:
        few, self._few, self._held = self._few, {}, 0
        return [self._sent(stacked(chunks), *key) for key, chunks in few.items()]

    def _flush(self, window: Any, group: str) -> Any:
        return self._sent(self._open.pop((window, group)).reduced(), window, group)

    def _sent(self, chunk: Chunk, window: Any, group: str) -> Any:
        self._shuffled.inc(len(chunk.block))
        return at_end(((group, lane_of(chunk, self._lanes)), chunk), window)


class FanOut(beam.DoFn):
    """For other algorithms: copies each block once a lane, less the rows that a lane cannot use.

    A row's value alone says which guesses of OPT it can matter to, so no lane needs to hear from
    another. Lane 0 gets every row, since it does the counting.
    """

    def __init__(self, plan: Plan, number: int, lanes: int, *, counts: bool) -> None:
        self._plan, self._choice, self._counts = plan, plan.choices[number], counts
        self._lanes = lanes if self._choice.kind.spread == Spread.GUESSES else 1
        self._shuffled = Metrics.counter("subsieve", "rows_shuffled")

    def start_bundle(self) -> None:
        self._routers: dict[tuple[Any, str], Algorithm[Any] | None] = {}

    @beam.typehints.no_annotations
    def process(
        self, element: Grouped, surveys: Surveys = None, window: Any = beam.DoFn.WindowParam
    ) -> Iterator[Keyed]:
        group, chunk = element
        block = chunk.block
        self._shuffled.inc(len(block))
        yield (group, 0), chunk if self._counts else replace(chunk, tally=Tally())
        if self._lanes == 1 or not len(block):
            return
        if (window, group) not in self._routers:
            if len(self._routers) >= _MOST_OPEN:
                self._routers.popitem()
            self._routers[window, group] = self._router(basis_of(surveys, group))
        span = None
        if router := self._routers[window, group]:
            tiles = block.tiles(router.problem.objective.block_rows)
            span = router.guess_span(np.concatenate([router.start.gains(each) for each in tiles]))
        for lane in range(1, self._lanes):
            rows = block
            if span is not None:
                rows = block[np.flatnonzero(span[0] + (lane - span[0]) % self._lanes <= span[1])]
            if len(rows):
                self._shuffled.inc(len(rows))
                yield (group, lane), Chunk(rows, time=chunk.time)

    def _router(self, basis: Survey | None) -> Algorithm[Any] | None:
        """Return an instance to ask about guesses, or None if every lane needs every row."""
        if basis is None and self._plan.needs_survey(self._choice):
            return None
        problem = self._plan.problem if basis is None else self._plan.problem.fitted(basis)
        router = self._choice.start(problem, WHOLE)
        span = router.guess_span(np.ones(1))
        return router if span is not None and span[1][0] - span[0][0] < self._lanes else None
