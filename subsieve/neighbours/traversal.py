"""Farthest-point traversal, in rounds that each take one matrix product over all the points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Features, Floats, Ints, Mask, indices
from subsieve.core.block import Block, stack
from subsieve.neighbours.assignment import assign, distances_to
from subsieve.oracles.constraint import FeasibleSet
from subsieve.oracles.distances import Distances, Targets, paired

# The rows that compete in one round. More make fewer rounds, and a larger matrix in each.
_CONTENDERS = 512
_PIECE_ROWS = 4096


@dataclass(frozen=True)
class Cover:
    """Points, and the number of each one's nearest among the `centres`."""

    points: Features
    centres: Features
    nearest: Ints

    @staticmethod
    def of(points: Features, centres: Features) -> Cover:
        """Compare every point with every centre."""
        return Cover(points, centres, assign(points, centres)[0].nearest)

    def lengths(self) -> tuple[Floats, Floats]:
        """Return each point's distance to the centres, and to all of them but the last.

        None is understated, so a bound can rest on them.
        """
        squared = paired(self.points, self.centres, self.nearest)
        last = len(self.centres) - 1
        rows = np.flatnonzero(self.nearest == last)
        without_last = squared.copy()
        without_last[rows] = distances_to(self.points[rows], self.centres[:last])
        return np.sqrt(squared), np.sqrt(without_last)


class Traversal:
    """Takes again and again the row that is farthest from those taken and from the `given` points.

    Without given points it starts at the row farthest from the first one, which lies on an edge.
    It takes only rows that are `allowed` and fit the `feasible_set`, and one row of each key.

    Distances only fall as rows are taken. So while the farthest of a round's contenders is as far
    as any other row was when the round began, it is the farthest of all.
    """

    def __init__(
        self,
        block: Block,
        points: Features,
        given: Features,
        allowed: Mask,
        feasible_set: FeasibleSet | None = None,
    ) -> None:
        self.rows = indices([])
        self._block, self._points, self._given = block, points, given
        self._open, self._feasible_set = allowed.copy(), feasible_set
        self._targets = Targets(points)
        self._nearest, self._squared, _ = assign(points, given)[0]

    def run(self, size: int) -> Traversal:
        """Go on until `size` rows are taken, or none is left."""
        if not (len(self._given) or len(self.rows)):
            self._close_misfits()
            rows = np.flatnonzero(self._open)
            if len(rows):
                lengths = paired(self._points, self._points, np.full(len(self._points), rows[0]))
                self._take(self._round(rows[lengths[rows].argmax()][None], 0.0, 1)[0])
        while len(self.rows) < size and len(rows := np.flatnonzero(self._open)):
            bar = 0.0
            if len(rows) > _CONTENDERS:
                squared = self._squared[rows]
                bar = -np.partition(-squared, _CONTENDERS)[_CONTENDERS]
                beyond, level = rows[squared > bar], rows[squared == bar]
                rows = np.sort(np.append(beyond, level[: _CONTENDERS - len(beyond)]))
            taken, refused = self._round(rows, bar, size - len(self.rows))
            self._take(taken)
            if refused:
                self._close_misfits()
        return self

    def cover(self) -> Cover:
        """Return each row's nearest among the given points and then the rows taken."""
        centres = stack([self._given, self._points[self.rows]])
        assert centres is not None
        return Cover(self._points, centres, self._nearest)

    def _round(self, rows: Ints, bar: float, most: int) -> tuple[Ints, bool]:
        """Take contenders while one is at least `bar` away. Say too if the constraint refused."""
        points, keys = self._points[rows], self._block.keys[rows]
        between = Distances(points, Targets(points)).matrix()
        squared, refused = self._squared[rows], False
        taken: list[int] = []
        while len(taken) < most and squared[best := squared.argmax()] >= bar:
            if self._feasible_set is not None:
                if not self._feasible_set.admits(self._block, rows[best, None])[0]:
                    squared[~self._feasible_set.admits(self._block, rows)] = -1
                    refused = True
                    continue
                self._feasible_set.extend(self._block, rows[best, None])
            taken.append(rows[best])
            np.minimum(squared, between[best], out=squared)
            squared[keys == keys[best] if self._block.repeats_keys else best] = -1
        return indices(taken), refused

    def _take(self, rows: Ints) -> None:
        if not len(rows):
            return
        distances = Distances(self._points[rows], self._targets)
        first = len(self._given) + len(self.rows)

        def update(span: slice) -> None:
            for picks, column, tile in distances.tiles(np.arange(len(rows)), span.start, span.stop):
                least = tile.min(axis=0)
                nearer = np.flatnonzero(least < self._squared[column : column + len(least)])
                self._nearest[column + nearer] = first + picks[0] + tile.T[nearer].argmin(axis=1)
                self._squared[column + nearer] = least[nearer]

        threads.mapped(update, threads.spans(len(self._points), _PIECE_ROWS))
        self.rows = np.append(self.rows, rows)
        self._open[rows] = False
        if self._block.repeats_keys:
            self._open &= ~np.isin(self._block.keys, self._block.keys[rows])

    def _close_misfits(self) -> None:
        """Give up the rows that do not fit. They never will, since the set only grows."""
        if self._feasible_set is not None and len(rows := np.flatnonzero(self._open)):
            self._open[rows] = self._feasible_set.admits(self._block, rows)
