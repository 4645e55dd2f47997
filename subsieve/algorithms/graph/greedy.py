"""Greedy on a graph, also when only one region of it fits in memory."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from subsieve.algorithms.common.greedy import Greedy, Picks, per_cost, rankings
from subsieve.algorithms.common.refilling import refilled
from subsieve.algorithms.graph.edges import Graph
from subsieve.core.arrays import Floats, Ints, Mask
from subsieve.oracles.constraint import Constraint, FeasibleSet
from subsieve.oracles.objective import Meter, State

# Between sweeps over the regions the threshold falls by this factor. A factor nearer to 1 follows
# greedy more closely, and loads each region more often.
_DECAY = 0.8
_MOST_SWEEPS = 40
_CAREFUL_BATCHES = 48  # So many batches may be cut short for their near-duplicates, and no more.
# Each round of local search goes over all the edges, so a larger graph gets fewer rounds.
_SEARCHED_EDGES, _LEAST_ROUNDS, _MOST_ROUNDS = 2**25, 6, 32
_NO_ROWS = np.empty(0, np.int64)


class Spacing(Protocol):
    """Tests a least distance between picks, for many candidates at once."""

    def apart(self, rows: Ints, picks: Ints) -> Mask:
        """Say which candidates are far enough from all the picks."""

    def spread(self, rows: Ints, picks: Ints) -> Mask:
        """Go through the candidates in order, and keep those far from the picks and the kept."""


@dataclass(frozen=True)
class GreedyOnGraph:
    """Picks among the `allowed` candidates of a graph, under a constraint and a least distance."""

    graph: Graph
    constraint: Constraint
    allowed: Mask
    meter: Meter
    spacing: Spacing | None = None
    least_gain: float = -math.inf
    """Only candidates that gain more than this are taken."""

    def best(self) -> Picks:
        """Return the best selection among those of each way to rank the candidates."""
        styles = rankings(self.constraint, self.graph.block)
        runs = (self.run(self.graph.start(self.meter), costs) for costs in styles)
        return max(runs, key=lambda picks: picks.value)

    def improved(self, picks: Picks) -> Picks:
        """Return the picks after local search, unless the graph is too large for that."""
        graph, size = self.graph, len(picks.rows)
        if self.spacing or len(graph.regions) > 1 or size < 2:
            return picks
        if (edges := len(next(graph.visit()).rows)) > _SEARCHED_EDGES:
            return picks
        empty = Greedy(graph.block, graph.start(self.meter), self.constraint.empty())
        rounds = min(max(_SEARCHED_EDGES // max(edges, 1), _LEAST_ROUNDS), _MOST_ROUNDS)
        among = np.flatnonzero(self.allowed)

        def refill(rows: Ints) -> Picks:
            return empty.after(rows).grown(rows, size, among=among, floor=self.least_gain)

        best = refilled(picks, refill, rounds, math.ceil(size / rounds))
        if len(best.rows) < size or best.value <= picks.value:
            return picks
        return empty.run(among=np.sort(best.rows), floor=-math.inf)

    def shortlist(self, runs: int, extras: int) -> Mask:
        """Mark about 2 * `runs` + `extras` candidates for each pick, for a second graph.

        They are the picks of `runs` greedy runs that each add to the one before, the picks of
        `runs` fresh runs that may take no marked candidate, and the `extras` * k candidates that
        gain most after the first half of greedy's picks.
        """
        listed = np.zeros(len(self.allowed), np.bool_)

        def among_rest(state: State, costs: Floats | None) -> Ints:
            return replace(self, allowed=self.allowed & ~listed).run(state, costs).rows

        for costs in rankings(self.constraint, self.graph.block)[:2]:
            state = self.graph.start(self.meter)
            first = self.run(state, costs).rows
            listed[first] = True
            for _ in range(runs - 1):
                listed[among_rest(state, costs)] = True
            for _ in range(runs):
                listed[among_rest(self.graph.start(self.meter), costs)] = True
            self.graph.extend(half := self.graph.start(self.meter), first[: len(first) // 2])
            scores = self.graph.gains(half) * (1 if costs is None else per_cost(costs))
            order = np.argsort(np.where(self.allowed & ~listed, -scores, np.inf), kind="stable")
            listed[order[: extras * max(len(first), 100)]] = True
        return listed & self.allowed

    def run(self, state: State, costs: Floats | None, taken: Ints = _NO_ROWS) -> Picks:
        """Return greedy's picks beside the rows that are `taken`, and add them to the state."""
        limit = min(self.constraint.rank or len(self.allowed), len(self.allowed)) - len(taken)
        feasible_set, live = self.constraint.empty(), self.allowed.copy()
        feasible_set.extend(self.graph.block, taken)
        live[taken] = False
        if self.spacing is None:
            return self._greedy(state, feasible_set, live, costs, limit)
        if len(taken):
            live[live] = self.spacing.apart(np.flatnonzero(live), taken)
        return self._spaced(self.spacing, state, feasible_set, live, costs, limit)

    def _spaced(
        self,
        spacing: Spacing,
        state: State,
        feasible_set: FeasibleSet,
        live: Mask,
        costs: Floats | None,
        limit: int,
    ) -> Picks:
        """Let greedy propose a batch, keep those that are far enough apart, and repeat.

        Distances are measured far more quickly for a batch than for one row at a time.
        """
        block, picks = self.graph.block, Picks(_NO_ROWS, np.empty(0))
        batch = limit
        screened = 0  # Every live candidate is far enough from the first so many picks.
        for number in range(len(live)):
            wanted = min(batch, limit - len(picks.rows))
            rows = self._greedy(state.copy(), feasible_set.copy(), live, costs, wanted).rows
            if not len(rows):
                break
            kept, batch = spacing.spread(rows, picks.rows), limit
            # Greedy chose each row as if all before it were kept. Once over one in 16 has been
            # refused, its later choices are poor, so the batch ends there.
            stale = np.flatnonzero(np.cumsum(~kept) > 4 + np.arange(len(rows)) / 16)
            if len(stale) and len(rows) < live.sum() and number < _CAREFUL_BATCHES:
                rows, kept = rows[: stale[0]], kept[: stale[0]]
                batch = 4 * len(rows)
            live[rows] = False
            gains = self.graph.extend(state, rows[kept])
            feasible_set.extend(block, rows[kept])
            picks = Picks(np.append(picks.rows, rows[kept]), np.append(picks.gains, gains))
            if len(stale) or (number > 2 and len(picks.rows) < limit):
                others = np.flatnonzero(live)
                live[others] = spacing.apart(others, picks.rows[screened:])
                screened = len(picks.rows)
        return picks

    def _greedy(
        self, state: State, feasible_set: FeasibleSet, live: Mask, costs: Floats | None, limit: int
    ) -> Picks:
        block, taken = self.graph.block, [Picks(np.empty(0, np.int64), np.empty(0))]

        def take(rows: Ints, most: int, floor: float) -> Ints:
            picks = Greedy(block, state, feasible_set).run(
                most, among=rows, costs=costs, floor=floor
            )
            state.extend(block, picks.rows, counted=False)
            feasible_set.extend(block, picks.rows)
            taken.append(picks)
            return picks.rows

        if len(self.graph.regions) == 1:
            next(self.graph.visit())
            take(np.flatnonzero(live), limit, self.least_gain)
        else:
            self._sweep(state, feasible_set, live.copy(), costs, limit, take)
        rows, gains = (np.concatenate(parts) for parts in zip(*taken, strict=True))
        return Picks(rows, gains)

    def _sweep(
        self,
        state: State,
        feasible_set: FeasibleSet,
        live: Mask,
        costs: Floats | None,
        limit: int,
        take: Callable[[Ints, int, float], Ints],
    ) -> None:
        """Threshold greedy (Badanidiyuru and Vondrák 2014), a region at a time.

        Each region sees the picks of those before it. When few picks are left, each gets a share
        by how many of its candidates pass, so that no region takes them all for coming first.
        """
        block = self.graph.block
        worth = np.ones(len(block)) if costs is None else per_cost(costs)
        bounds, taken = self.graph.gains(state) * worth, 0
        for sweep in range(_MOST_SWEEPS + 2):
            rows = np.flatnonzero(live & (bounds > self.least_gain))
            rows = rows[feasible_set.admits(block, rows)]
            if taken == limit or not len(rows):
                return
            left = limit - taken
            # `top` is the best gain but for a few outliers. Below `crowded`, over 8 candidates
            # would pass for each place that is left.
            ranks = [min(left // 64, len(rows) - 1), min(8 * left + 64, len(rows) - 1)]
            top, crowded = -np.partition(-bounds[rows], ranks)[ranks]
            threshold = np.nextafter(max(_DECAY * top, crowded), -np.inf)
            if top <= 0 or sweep >= _MOST_SWEEPS:
                threshold = self.least_gain
            passing = rows[bounds[rows] > threshold]
            for region in self.graph.visit():
                low, high = np.searchsorted(passing, [region.first, region.candidates.stop])
                share = (
                    left if sweep > _MOST_SWEEPS else math.ceil(left * (high - low) / len(passing))
                )
                picked = take(
                    passing[low:high], min(share, limit - taken), max(threshold, self.least_gain)
                )
                live[picked] = False
                taken += len(picked)
                inside = rows[slice(*np.searchsorted(rows, [region.first, region.candidates.stop]))]
                bounds[inside] = state.gains(block, inside) * worth[inside]
