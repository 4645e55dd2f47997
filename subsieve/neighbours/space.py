"""Rows as points, between which the squared Euclidean distance decides the similarity."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints, Sparse, frozen
from subsieve.core.hashing import mix
from subsieve.oracles import tanimoto
from subsieve.oracles.kernels import KERNELS, Kernel, on_vocabulary

TILE_COLUMNS = 4096
_TILE_NUMBERS = 2**17
_LEAST_TILE_PAIRS, _MOST_TILE_PAIRS = 2**17, 2**21
_HASHED_WIDTH = 256


@dataclass(frozen=True, eq=False)
class Space:
    """A kernel, and the centre and the precision with which its points are kept."""

    kernel: Kernel
    centre: Floats | None
    dtype: type[np.floating[Any]]

    @staticmethod
    def of(kernel: Kernel, sample: Features, resolution: float = np.inf) -> Space:
        """Fit a space to some rows. Squared distances near `resolution` must come out sharp."""
        points = kernel.embed(sample[:2048])
        if isinstance(points, Sparse):
            return Space(kernel, None, np.float64)
        centre = points.mean(axis=0)
        extent = squares(points - centre).max()
        # |x|^2 + |y|^2 - 2xy cancels. A square root magnifies the error, and in few dimensions
        # neighbours lie very close together.
        smooth = KERNELS[kernel.shape] in ("rbf", "cosine") and points.shape[1] > 8
        single = smooth and extent < min(64, 100 * resolution)
        return Space(kernel, centre, np.float32 if single else np.float64)

    def points(self, features: Features) -> Features:
        """Map rows to points."""
        if self.centre is None:
            return self.kernel.embed(features)
        found = np.empty((len(features), len(self.centre)), self.dtype)

        def place(span: slice) -> None:
            tile = np.asarray(self.kernel.embed(features[span]))
            tile -= self.centre
            np.clip(tile, -1e15, 1e15, out=found[span])

        threads.mapped(place, threads.spans(len(features), _TILE_NUMBERS // len(self.centre)))
        return found

    def similarities(self, squared: Dense) -> Floats:
        """Return the similarity at each squared distance. At infinity it is 0."""
        found = self.kernel.from_distances(np.array(squared, np.float64))
        return np.where(np.isinf(squared), 0.0, found)


def squares(points: Features) -> Dense:
    """Return the squared length of each point."""
    if isinstance(points, Sparse):
        return points.row_sums(points.amounts**2)
    return np.asarray(np.einsum("ij,ij->i", points, points))


def width_of(points: Features) -> int:
    """Return about how many multiplications one distance takes."""
    return int(points.lengths.mean()) + 1 if isinstance(points, Sparse) else points.shape[1]


def as_dense(points: Features) -> Dense:
    """Return points that k-means can take. Sparse ones are hashed to a few hundred columns."""
    if not isinstance(points, Sparse):
        return points
    if tanimoto.is_marked(points):  # Or short rows would cluster, though they share nothing.
        points = points.scaled(1 / np.sqrt(np.maximum(squares(points), 1e-300)))
    hashed = mix(points.tokens)
    places = np.repeat(np.arange(len(points)) * _HASHED_WIDTH, points.lengths)
    places += (hashed % np.uint64(_HASHED_WIDTH)).astype(np.int64)
    signed = np.where(hashed >> np.uint64(63), points.amounts, -points.amounts)
    sums = np.bincount(places, signed, len(points) * _HASHED_WIDTH)
    return sums.reshape(-1, _HASHED_WIDTH).astype(np.float32)


class Products:
    """The inner products of two sets of points, a tile at a time.

    The squared distance of a pair is `left[i] + right[j] - 2 * product`.
    """

    def __init__(self, queries: Features, candidates: Features) -> None:
        self.left, self.right = frozen(squares(queries)), frozen(squares(candidates))
        self._sparse = isinstance(candidates, Sparse)
        self._own_squares = None
        if tanimoto.is_marked(candidates):  # They stand for points of length 1, with products T.
            self._own_squares = self.left, self.right
            self.left, self.right = (frozen(np.ones(len(each))) for each in self._own_squares)
        self._queries: Any = queries
        self._candidates: Any = candidates
        if isinstance(queries, Sparse) and isinstance(candidates, Sparse):
            vocabulary = np.unique(candidates.tokens)
            self._queries = on_vocabulary(queries, vocabulary)
            self._candidates = on_vocabulary(candidates, vocabulary)
            terms = int(max(each.lengths.max(initial=0) for each in (queries, candidates)))
            terms *= 4 if self._own_squares else 1
        else:
            terms = width_of(candidates)
        # The products of narrow rows are quick to make, so they should stay in cache.
        pairs = _MOST_TILE_PAIRS if self._sparse else terms * 2**13
        self._tile_pairs = min(max(pairs, _LEAST_TILE_PAIRS), _MOST_TILE_PAIRS)
        self.rounding = float(np.finfo(self.left.dtype).eps) * (terms + 16)
        """A squared distance is off by at most this share of `left[i] + right[j]`."""

    def tiles(self, rows: Ints, start: int, stop: int) -> Iterator[tuple[Ints, int, Dense]]:
        """Yield some of the `rows`, the number of a candidate, and their products from it on.

        Each query meets the candidates from `start` to `stop` in order.
        """
        for first in range(start, stop, TILE_COLUMNS):
            columns = self._candidates[first : min(first + TILE_COLUMNS, stop)].T
            columns = columns.tocsr() if self._sparse else columns
            step = min(max(self._tile_pairs // columns.shape[1], 1), 4096)
            for at in range(0, len(rows), step):
                some = rows[at : at + step]
                products = self._queries[some] @ columns
                products = products.toarray() if self._sparse else products
                if self._own_squares:
                    left, right = self._own_squares
                    tanimoto.from_dots(products, left[some], right[first:][: columns.shape[1]])
                yield frozen(some), first, frozen(products)
