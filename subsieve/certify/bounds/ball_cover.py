"""Covers all the rows with balls, in one pass and bounded memory."""

from __future__ import annotations

import numpy as np

from subsieve.certify.bounds.balls import Balls
from subsieve.certify.bounds.facts import Facts, boxes
from subsieve.core.arrays import Features, Floats, Sparse
from subsieve.oracles.distances import Distances, paired
from subsieve.oracles.kernels import Kernel

# Up to so many rows and numbers, all rows are kept. That gives a close bound in quadratic time.
MOST_ROWS = 2**15
MOST_NUMBERS = 2**22
# More balls are smaller and give a closer bound, but every row is compared with each.
MOST_BALLS = 2048
_GRID_DIMENSIONS = 4


class BallCover:
    """Keeps every row as a ball of its own if the input is small, and else groups the rows.

    In a few dimensions a group is a cell of a grid. In more, it is the rows that are nearest to one
    row of the sample.
    """

    def __init__(self, kernel: Kernel, sample: Features, rows: int) -> None:
        self._kernel = kernel
        width = sample.lengths.mean() if isinstance(sample, Sparse) else sample.shape[1]
        self.exact = bool(rows <= min(MOST_ROWS, MOST_NUMBERS / max(width, 1)))
        self._centres = Balls.of(kernel, sample[:MOST_BALLS])
        self._grid = not isinstance(self._centres.points, Sparse) and width <= _GRID_DIMENSIONS

    def observe(self, features: Features, weights: Floats | None = None) -> Facts:
        """Return the rows themselves, their grid cells, or each ball's count, radius and weight."""
        if self.exact:
            weighed = {} if weights is None else {"weights": {"stack": weights[:, None]}}
            return {"stack": features[np.arange(len(features))], **weighed}
        points = self._kernel.embed(features)
        if self._grid and weights is None:
            return {"boxes": boxes(np.asarray(points))}
        counts, radii, masses = np.zeros((3, len(self._centres.counts)))
        for piece in self._centres.pieces(len(points)):
            nearest = Distances(points[piece], self._centres.anchors).matrix().argmin(axis=1)
            apart = np.sqrt(paired(points[piece], self._centres.points, nearest))
            np.add.at(counts, nearest, 1)
            np.add.at(masses, nearest, 1 if weights is None else weights[piece])
            np.maximum.at(radii, nearest, apart)
        return {"sum": counts, "max": radii, "weights": {"sum": masses}}

    def balls(self, facts: Facts) -> Balls:
        """Return the balls that hold all rows, from their merged facts."""
        if self.exact:
            weights = facts["weights"]["stack"][:, 0] if "weights" in facts else None
            return Balls.of(self._kernel, facts["stack"], weights)
        if "boxes" not in facts:
            sizes = facts["sum"], facts["max"], facts["weights"]["sum"]
            return Balls(self._kernel, self._centres.points, *sizes)
        _, lows, highs, counts = facts["boxes"]
        middles = (lows + highs) / 2  # Far out, this rounds by as much as a box is wide.
        radii = np.linalg.norm(np.maximum(highs - middles, middles - lows), axis=1)
        return Balls(self._kernel, middles, counts, radii)
