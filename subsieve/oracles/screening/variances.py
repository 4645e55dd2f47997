"""Gains of a log-determinant by BLAS: the logarithm of the variance that a set leaves a row.

A row's line of the Cholesky factor for a set begins with its line for each earlier set. So the line
is worked out a stretch at a time, and only as far as the row still has a chance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints
from subsieve.core.block import Block
from subsieve.oracles.kernels import Anchors, Kernel
from subsieve.oracles.objective import NestedSets

_PIECE_PAIRS = 2**18
_LEAST_STRETCH = 24


class Prior(NamedTuple):
    """The covariance is `alpha` times the kernel on the `points` of a block.

    A row has `variance` before any pick, and never counts as having less than `floor`.
    """

    kernel: Kernel
    points: Callable[[Block], Features]
    alpha: float
    variance: float
    floor: float


class _Stretch(NamedTuple):
    """Some consecutive members, and the `sets` that end among them.

    `weights` turns the similarities to all members so far into this stretch of a row's line, and
    `sums` says which of its entries belong to each set.
    """

    anchors: Anchors
    weights: Dense
    sums: Dense
    sets: slice


class Variances(NestedSets):
    """The sets are the first `sizes` of the `chosen` points, whose Cholesky factor is given."""

    def __init__(
        self,
        prior: Prior,
        chosen: Features,
        factor: Floats,
        sizes: Sequence[int],
        dtype: type[np.floating[Any]],
    ) -> None:
        self.dtype, self._prior = dtype, prior
        self._piece_rows = max(_PIECE_PAIRS // len(factor), 256)
        weights = _lower_inverse(factor).T * prior.alpha
        if dtype == np.float32:  # Its products near the smallest number are very slow.
            weights[np.abs(weights) < 1e-10] = 0
        self._stretches: list[_Stretch] = []
        start = first = 0
        for count, stop in enumerate(sizes, 1):
            if count == len(sizes) or start + _LEAST_STRETCH <= stop < sizes[-1]:
                anchors = Anchors(prior.kernel, chosen[start:stop], dtype)
                sums = np.arange(start, stop) < np.array(sizes[first:count])[:, None]
                matrices = weights[:stop, start:stop].astype(dtype), sums.astype(dtype)
                self._stretches.append(_Stretch(anchors, *matrices, slice(first, count)))
                start, first = stop, count

    def passing(self, block: Block, bars: Floats) -> tuple[Ints, int]:
        limits, points = np.exp(bars), self._prior.points(block)
        passed = np.zeros(len(block), np.bool_)

        def screen(span: slice) -> int:
            rows, queries = np.arange(span.start, span.stop), 0

            def undecided(sets: slice, left: Floats) -> Ints:
                nonlocal rows, queries
                passed[rows] = above = (left > limits[sets, None]).any(axis=0)
                live = np.flatnonzero(~above & (left[-1] > limits[sets.stop :].min(initial=np.inf)))
                rows, queries = rows[live], queries + len(rows)
                return live

            self._walk(points[span], undecided)
            return queries

        queries = sum(threads.mapped(screen, threads.spans(len(block), self._piece_rows)))
        return np.flatnonzero(passed), queries

    def estimates(self, block: Block, rows: Ints) -> Floats:
        points = self._prior.points(block)
        found = np.empty((self._stretches[-1].sets.stop, len(rows)))

        def fill(span: slice) -> None:
            def note(sets: slice, left: Floats) -> slice:
                found[sets, span] = np.log(left)
                return slice(None)

            self._walk(points[rows[span]], note)

        threads.mapped(fill, threads.spans(len(rows), self._piece_rows))
        return found

    def _walk(self, points: Features, visit: Callable[[slice, Floats], Ints | slice]) -> None:
        """Show `visit` what the sets of each stretch leave of the rows. It says which go on."""
        similar, before = None, np.full(len(points), self._prior.variance)
        for anchors, weights, sums, sets in self._stretches:
            new = anchors.similarities(points)
            similar = new if similar is None else np.concatenate([similar, new], axis=1)
            solved = similar @ weights
            left = before - sums @ np.square(solved, out=solved).T
            live = visit(sets, np.maximum(left, self._prior.floor))
            points, similar, before = points[live], similar[live], left[-1, live]
            if not len(before):
                return


def _lower_inverse(lower: Floats) -> Floats:
    """Invert a lower triangular matrix by halves, in a sixth of the work of a general inverse."""
    half = len(lower) // 2
    if half < 16:
        return np.linalg.inv(lower).astype(np.float64)
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = top = _lower_inverse(lower[:half, :half])
    inverse[half:, half:] = bottom = _lower_inverse(lower[half:, half:])
    inverse[half:, :half] = -bottom @ lower[half:, :half] @ top
    return inverse
