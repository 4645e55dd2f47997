"""Tests the least distance between picks, on points that rest in shards."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subsieve.algorithms.graph.workspace import Roster, Workspace, points_of
from subsieve.core.arrays import Features, Ints, Mask
from subsieve.core.block import Block
from subsieve.neighbours.separation import apart_from, spread_out

EXACT_ROWS = 2**17
"""Up to so many points, every pair that matters is compared."""


@dataclass(eq=False)
class ShardSpacing:
    """Past `EXACT_ROWS`, a candidate is compared only with picks in its shard or visiting it."""

    workspace: Workspace
    roster: Roster

    @property
    def exact(self) -> bool:
        """Whether no pair can be missed."""
        return len(self.roster.block) <= EXACT_ROWS

    def apart(self, rows: Ints, picks: Ints) -> Mask:
        """Say which candidates are far enough from all the picks."""
        return self._tested(rows, picks, mutual=False)

    def spread(self, rows: Ints, picks: Ints) -> Mask:
        """Go through the candidates in order, and keep those far from the picks and the kept."""
        return self._tested(rows, picks, mutual=True)

    def _tested(self, rows: Ints, picks: Ints, *, mutual: bool) -> Mask:
        """With `mutual`, a candidate that passes counts as a pick for those after it."""
        least, passed = self.workspace.problem.least, np.zeros(len(rows), np.bool_)
        taken = np.zeros(len(self.roster.block), np.bool_)
        taken[picks] = True
        for span, numbers, points in self._neighbourhoods(rows, taken):
            places = np.flatnonzero((rows >= span.start) & (rows < span.stop))
            own = points[rows[places] - span.start]
            others = points[np.flatnonzero(taken[numbers])]
            alive = np.flatnonzero(apart_from(own, others, least, exact=self.exact))
            if mutual:
                alive = alive[spread_out(own[alive], least)]
                taken[rows[places[alive]]] = True
            passed[places[alive]] = True
        return passed

    def _neighbourhoods(self, rows: Ints, taken: Mask) -> Iterator[tuple[slice, Ints, Features]]:
        """Yield a range of candidates, and the numbers and points of all that may be near them."""
        if self.exact:
            yield slice(0, len(self.roster.block)), np.arange(len(self.roster.block)), self._all
            return
        for shard in np.unique(np.searchsorted(self.roster.starts, rows, "right") - 1).tolist():
            parts = [self.workspace.home(shard), self.workspace.visitors(shard)]
            for other in self.workspace.sharding.siblings(shard):
                if len(picks := np.flatnonzero(taken[self.roster.span(other)])):
                    parts.append(self.workspace.home(other)[picks])
            block = Block.concat(parts)
            yield self.roster.span(shard), self.roster.numbers(block.serials), points_of(block)

    @cached_property
    def _all(self) -> Features:
        shards = range(self.workspace.sharding.count)
        return points_of(Block.concat([self.workspace.home(shard) for shard in shards]))
