"""Rows as weighted balls, and upper bounds on the similarities between their members."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from subsieve.core.arrays import Features, Floats
from subsieve.oracles.distances import Distances
from subsieve.oracles.kernels import Anchors, Kernel

# Similarities computed at once. More leave the cache, and fewer spend their time in Python.
_PIECE_PAIRS = 2**19


@dataclass(frozen=True, eq=False)
class Balls:
    """Groups of rows: ball i holds `counts[i]` rows, all within `radii[i]` of `points[i]`.

    Without radii each ball is one row. Distances are those between the kernel's points.
    `weights` has the total weight of each ball's rows, if they do not count equally.
    """

    kernel: Kernel
    points: Features
    counts: Floats
    radii: Floats | None = None
    weights: Floats | None = None

    @staticmethod
    def of(kernel: Kernel, features: Features, weights: Floats | None = None) -> Balls:
        """Return one ball of no radius for each of these rows."""
        return Balls(kernel, kernel.embed(features), np.ones(len(features)), None, weights)

    @property
    def masses(self) -> Floats:
        """How much each ball counts."""
        return self.counts if self.weights is None else self.weights

    def with_mass(self) -> Balls:
        """Return the balls that count for anything."""
        held = np.flatnonzero(self.masses)
        radii = None if self.radii is None else self.radii[held]
        return Balls(self.kernel, self.points[held], self.counts[held], radii, self.masses[held])

    @cached_property
    def anchors(self) -> Anchors:
        """The points, laid out for similarities in float64."""
        return Anchors(self.kernel, self.points, np.float64)

    def pieces(self, rows: int) -> Iterator[slice]:
        """Cut so many rows into runs whose similarities to the balls stay in cache."""
        step = max(_PIECE_PAIRS // len(self.counts), 16)
        return (slice(start, start + step) for start in range(0, rows, step))

    def similarities(self, points: Features, radii: Floats | None = None) -> Floats:
        """Bound the similarity between a row within `radii[i]` of point i and a row of ball j.

        By the triangle inequality, they are at least the centres' distance less both radii apart.
        """
        if self.radii is None:
            return np.asarray(self.anchors.similarities(points), np.float64)
        # The margin is far more than a radius can be off by, however large it is.
        apart = np.sqrt(Distances(points, self.anchors).matrix()) * (1 - 1e-9) - self.radii
        apart -= 0 if radii is None else radii[:, None]
        return np.asarray(self.kernel.from_distances(np.maximum(apart, 0) ** 2))
