"""Finds each row's nearest pick, among picks that may lie in several shards."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from subsieve.core.arrays import Features, Floats, Ints
from subsieve.core.block import stack
from subsieve.neighbours.assignment import Assignment, assign
from subsieve.neighbours.index import Index
from subsieve.neighbours.space import Space

# What an approximate search spends on a point in its own shard, and in each other that it visits.
_COMPARISONS_AT_HOME, _COMPARISONS_AWAY = 4000, 1000


@dataclass(frozen=True)
class PickSearch:
    """A selection of `size` points. `load` gives those in a shard, and their places in it.

    Both searches also return what each pick adds to the total similarity of the points. The last
    three arguments of `assign` say how that is counted.
    """

    space: Space
    size: int
    load: Callable[[int], tuple[Index, Ints]]
    shards: int = 1

    def exact(
        self,
        points: Features,
        to_given: Floats,
        least: Floats | None = None,
        weights: Floats | None = None,
    ) -> tuple[Assignment, Floats]:
        """Compare every point with every pick."""
        parts = [part for part in map(self.load, range(self.shards)) if len(part[1])]
        picks = stack([index.points for index, _ in parts]) if parts else None
        if picks is None:
            return Assignment.empty(len(points)), np.zeros(0)
        order = np.argsort(np.concatenate([ranks for _, ranks in parts]))
        ordered = picks if (np.diff(order) == 1).all() else picks[order]
        return assign(points, ordered, self.space, to_given, least, weights)

    def approximate(
        self,
        visits: Ints,
        points: Features,
        to_given: Floats,
        least: Floats | None = None,
        weights: Floats | None = None,
    ) -> tuple[Assignment, Floats]:
        """Search the nearest cells of the shards that each point `visits`, of which one is first.

        This does not tell in which order the picks came nearer, so the first gets all the gain.
        """
        assignment = Assignment.empty(len(points))
        for shard in np.unique(visits).tolist():
            rows = np.flatnonzero((visits == shard).any(axis=1))
            comparisons = _COMPARISONS_AT_HOME if shard == visits[0, 0] else _COMPARISONS_AWAY
            self._search(assignment, points, rows, shard, comparisons)
        self._search_all(assignment, points, np.flatnonzero(assignment.nearest < 0))
        reached = assignment.first if least is None else np.maximum(assignment.first, least)
        gains = np.zeros(self.size)
        rises = self.space.similarities(reached) - self.space.similarities(to_given)
        gains[:1] = np.sum(np.maximum(rises, 0) * (1 if weights is None else weights))
        return assignment, gains

    def by_shard(self, points: Features) -> Assignment:
        """Compare a sample of points with every pick, holding one shard's picks at a time."""
        assignment = Assignment.empty(len(points))
        self._search_all(assignment, points, np.arange(len(points)))
        return assignment

    def _search_all(self, assignment: Assignment, points: Features, rows: Ints) -> None:
        for shard in range(self.shards if len(rows) else 0):
            self._search(assignment, points, rows, shard, math.inf)

    def _search(
        self, assignment: Assignment, points: Features, rows: Ints, shard: int, comparisons: float
    ) -> None:
        index, ranks = self.load(shard)
        if len(ranks):
            asking = points if len(rows) == len(points) else points[rows]
            assignment.include(rows, index.search(asking, 2, comparisons), ranks)
