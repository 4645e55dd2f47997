"""Similarity kernels.

Each kernel maps a row to a point, and similarity falls with the squared distance between points.
So all lie in [0, 1], are 1 for equal rows, and are positive semi-definite.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints, Keys, Sparse, frozen, offsets
from subsieve.core.block import describe_features
from subsieve.core.compiled import compiled_in_place, inlined
from subsieve.core.hashing import NO_TOKEN
from subsieve.errors import InputError, UsageError
from subsieve.oracles import tanimoto
from subsieve.oracles.spread import mean_square_distance

KERNELS = ("rbf", "cosine", "laplace", "haversine", "tanimoto")
WITHOUT_GAMMA = ("cosine", "tanimoto")
PRECOMPUTED = "precomputed"
"""Stands in place of a kernel where the rows are similarities already."""
_RBF, _COSINE, _LAPLACE, _HAVERSINE, _TANIMOTO = range(5)
EARTH_RADIUS_KM = 6371.0088

# Up to this many columns, subtracting is as quick as BLAS, and has no cancellation.
_NARROW = 24
# exp(-60) is 0 for our purposes, and float32 arithmetic is very slow on what lies far below.
_FAR = 60.0
_MOST_BYTES = 12 << 30
# A point this far out can drag the mean so far that the others lose their digits when centred.
_FAR_OUT = 1e4


class Kernel(NamedTuple):
    """One of `KERNELS`, by number, and its width."""

    shape: int
    gamma: float

    def embed(self, features: Features) -> Features:
        """Map rows to float64 points."""
        if self.shape == _HAVERSINE:
            if isinstance(features, Sparse) or features.shape[1] != 2:
                raise InputError(
                    "The haversine kernel needs two features, latitude then longitude, "
                    f"but found {describe_features(features)}."
                )
            north, east = np.radians(features.astype(np.float64)).T
            flat = np.cos(north)
            return np.column_stack([flat * np.cos(east), flat * np.sin(east), np.sin(north)])
        if self.shape == _COSINE:
            return _unit(features)
        if self.shape == _TANIMOTO:
            return tanimoto.as_points(features)
        scale = math.sqrt(self.gamma) if self.shape == _RBF else self.gamma
        if isinstance(features, Sparse):
            return Sparse(features.indptr, features.tokens, features.amounts * scale)
        return np.multiply(features, scale, dtype=np.float64)

    def from_distances(self, squared: Dense) -> Dense:
        """Turn a matrix of squared distances between points into similarities, in place."""
        if self.shape in (_COSINE, _TANIMOTO):
            squared *= -0.25 if self.shape == _COSINE else -0.5
            squared += 1
            return np.clip(squared, 0, 1, out=squared)
        if self.shape != _RBF:
            np.sqrt(squared, out=squared)
        if self.shape == _HAVERSINE:
            squared *= 0.5
            np.arcsin(np.minimum(squared, 1, out=squared), out=squared)
            squared *= 2 * EARTH_RADIUS_KM * self.gamma
        _negate(squared.reshape(-1), squared.dtype.type(_FAR))
        return np.exp(squared, out=squared)

    def to_distances(self, similarities: Floats) -> Floats:
        """Return the squared distances past which similarities are no higher than these."""
        if self.shape in (_COSINE, _TANIMOTO):
            longest = 4 if self.shape == _COSINE else 2
            return np.where(similarities > 0, longest * (1 - similarities), np.inf)
        with np.errstate(divide="ignore"):
            far = -np.log(np.clip(similarities, 0, 1))
        squared = far if self.shape == _RBF else self.squared_length(far / self.gamma)
        return np.where(far < _FAR, squared, np.inf)

    def squared_length(self, distance: Any) -> Any:
        """Return the squared distance between points for one between rows.

        That between rows is Euclidean, or by the kernel 1 - cos, 1 - T or kilometres.
        """
        if self.shape in (_COSINE, _TANIMOTO):
            return 2 * distance
        if self.shape == _HAVERSINE:
            angle = np.minimum(distance / (2 * EARTH_RADIUS_KM), np.pi / 2)
            return np.where(angle < np.pi / 2, 4 * np.sin(angle) ** 2, np.inf)
        return distance**2 * (self.gamma if self.shape == _RBF else self.gamma**2)

    @inlined
    def similarity(self, squared: float) -> float:
        """Do as `from_distances` does, for one pair."""
        if self.shape == _COSINE:
            return max(1 - squared / 4, 0.0)
        if self.shape == _TANIMOTO:
            return max(1 - squared / 2, 0.0)
        far = squared if self.shape == _RBF else math.sqrt(squared)
        if self.shape == _HAVERSINE:
            far = 2 * EARTH_RADIUS_KM * self.gamma * math.asin(min(far / 2, 1.0))
        return math.exp(-min(far, _FAR))


def work_matrix(rows: int, columns: int, dtype: type[np.floating[Any]]) -> NDArray[Any]:
    """Allocate a number for each pair of a candidate and another row, unless that is too much."""
    if (size := rows * columns * np.dtype(dtype).itemsize) > _MOST_BYTES:
        raise UsageError(
            f"Comparing {rows:,} candidates with {columns:,} rows takes {size / 2**30:.0f} GiB, "
            f"which is past the limit of {_MOST_BYTES >> 30} GiB. Lower k or reference_size, split "
            "the rows into groups, or use coverage or feature-based."
        )
    return np.empty((rows, columns), dtype)


def default_gamma(kernel: str, sample: Features, *, robust: bool = True) -> float:
    """Return the width at which rows a typical distance apart have the similarity 1/e.

    Typical is the root mean square over all pairs; if `robust`, without fill values and wild rows.
    The result has four digits, to be typed again.
    """
    points = Kernel(KERNELS.index(kernel), 1.0).embed(sample)
    squared = mean_square_distance(points, robust=robust)
    if not 1e-300 < squared < math.inf:
        return 1.0
    typical = squared if kernel == "rbf" else math.sqrt(squared)
    if kernel == "haversine":
        typical = 2 * EARTH_RADIUS_KM * math.asin(min(typical / 2, 1))
    return float(f"{1 / typical:.4g}")


def _unit(features: Features) -> Features:
    """Scale rows to length 1. Zero rows get an axis of their own, orthogonal to all the others."""
    if not isinstance(features, Sparse):
        points = np.empty((len(features), features.shape[1] + 1))
        points[:, :-1], points[:, -1] = features, 0
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points))
        points[:, -1] = lengths == 0
        points /= np.where(lengths > 0, lengths, 1)[:, None]
        return points
    lengths = np.sqrt(features.row_sums(features.amounts**2))
    unit = features.scaled(1 / np.where(lengths > 0, lengths, 1))
    ends = features.indptr[1:][lengths == 0]
    return Sparse(
        offsets(features.lengths + (lengths == 0)),
        np.insert(unit.tokens, ends, NO_TOKEN),
        np.insert(unit.amounts, ends, 1.0),
    )


@dataclass(frozen=True, eq=False)
class Anchors:
    """Fixed points, laid out so that the similarities of many rows to them come quickly."""

    kernel: Kernel
    shape: str
    centre: NDArray[Any]
    columns: Any
    squares: Dense
    dtype: type[np.floating[Any]]
    subtracts: bool = False

    @staticmethod
    def of(
        kernel: Kernel, points: Features, dtype: type[np.floating[Any]], *, rough: bool = False
    ) -> Anchors:
        """Lay out embedded points, for similarities of the given precision.

        `rough` gives up the last two digits for speed, which matters where the points are few.
        """
        shape = describe_features(points)
        if isinstance(points, Sparse):
            vocabulary = np.unique(points.tokens)
            columns = on_vocabulary(points, vocabulary).T.tocsr()
            squares = points.row_sums(points.amounts**2)
            return Anchors(kernel, shape, vocabulary, columns, squares, dtype)
        centre = points.mean(axis=0)
        if np.abs(points - centre).max() > _FAR_OUT:
            centre = np.median(points, axis=0)
        centred = points - centre
        squares = np.einsum("ij,ij->i", centred, centred)
        # |x|^2 + |y|^2 - 2xy cancels. A square root magnifies the error, and so do long vectors.
        extent, narrow = squares.max(), points.shape[1] <= _NARROW
        by_products = kernel.shape in (_RBF, _COSINE) and extent < 64
        working = dtype if by_products or (narrow and extent < 1e4) else np.float64
        columns = np.ascontiguousarray(centred.T, working)
        subtracts = narrow and not (rough and by_products)
        return Anchors(kernel, shape, centre, columns, squares.astype(working), dtype, subtracts)

    def __len__(self) -> int:
        return len(self.squares)

    def similarities(self, points: Features) -> Dense:
        """Return one row an embedded point, with its similarity to each anchor."""
        if describe_features(points) != self.shape:
            raise InputError(
                "The rows do not have the same features as the reference rows or the query."
            )
        found = work_matrix(len(points), len(self), self.dtype)
        cached = 2**17 if self.columns.shape[0] <= _NARROW else 2**20

        def fill(span: slice) -> None:
            self._distances(points[span], found[span])
            self.kernel.from_distances(found[span])

        threads.mapped(fill, threads.spans(len(points), max(cached // len(self), 16)))
        return frozen(found)

    def _distances(self, points: Features, out: Dense) -> None:
        if isinstance(points, Sparse):
            dots = (on_vocabulary(points, self.centre) @ self.columns).toarray()
            squares = points.row_sums(points.amounts**2)
            if self.kernel.shape == _TANIMOTO:
                tanimoto.from_dots(dots, squares, self.squares)
                out[:] = 2 - 2 * dots
            else:
                _from_dots(dots, squares, self.squares, out)
            return
        edge = 1e15 if self.columns.dtype == np.float32 else 1e150  # Squares must stay finite.
        centred = np.clip(points - self.centre, -edge, edge).astype(self.columns.dtype)
        if self.subtracts:
            one, two = np.empty((2, len(self)), centred.dtype)
            _subtract(centred, self.columns, one, two, out)
        else:
            squares = np.einsum("ij,ij->i", centred, centred)
            _from_dots(centred @ self.columns, squares, self.squares, out)


def on_vocabulary(points: Sparse, vocabulary: Keys) -> Any:
    """Return the points as a scipy matrix over these tokens. Other tokens count 0."""
    from scipy.sparse import csr_array

    padded = np.append(vocabulary, np.uint64(0))
    columns = np.searchsorted(vocabulary, points.tokens)
    values = points.amounts * (padded[columns] == points.tokens)
    return csr_array((values, columns, points.indptr.copy()), shape=(len(points), len(padded)))


@compiled_in_place
def _negate(values: Dense, limit: Any) -> None:
    for at in range(len(values)):
        values[at] = -(values[at] if values[at] < limit else limit)


@compiled_in_place
def _from_dots(dots: Dense, left: Dense, right: Dense, out: Dense) -> None:
    for row in range(len(left)):
        for at in range(len(right)):
            squared = left[row] + right[at] - dots[row, at] - dots[row, at]
            out[row, at] = squared if squared > 1e-14 * left[row] else 0


@compiled_in_place
def _subtract(points: Dense, columns: Dense, one: Dense, two: Dense, out: Dense) -> None:
    """Write squared distances. Two rows and four columns a sweep save loads and stores."""
    width, count = columns.shape
    for row in range(0, len(points), 2):
        other = row + (row + 1 < len(points))
        for at in range(count):
            one[at] = two[at] = 0
        for first in range(0, width - 3, 4):
            x, y = points[row], points[other]
            x0, x1, x2, x3 = x[first], x[first + 1], x[first + 2], x[first + 3]
            y0, y1, y2, y3 = y[first], y[first + 1], y[first + 2], y[first + 3]
            c0, c1 = columns[first], columns[first + 1]
            c2, c3 = columns[first + 2], columns[first + 3]
            for at in range(count):
                d0, d1, d2, d3 = x0 - c0[at], x1 - c1[at], x2 - c2[at], x3 - c3[at]
                e0, e1, e2, e3 = y0 - c0[at], y1 - c1[at], y2 - c2[at], y3 - c3[at]
                one[at] += d0 * d0 + d1 * d1 + d2 * d2 + d3 * d3
                two[at] += e0 * e0 + e1 * e1 + e2 * e2 + e3 * e3
        for column in range(width - width % 4, width):
            x0, y0, c0 = points[row, column], points[other, column], columns[column]
            for at in range(count):
                one[at] += (x0 - c0[at]) * (x0 - c0[at])
                two[at] += (y0 - c0[at]) * (y0 - c0[at])
        for at in range(count):
            out[row, at] = one[at]
        for at in range(count):
            out[other, at] = two[at]


class DensePoints(NamedTuple):
    """Embedded rows, for compiled code that needs one pair at a time."""

    rows: Dense

    @inlined
    def distance(self, row: int, others: Any, other: int) -> float:
        """Return the squared distance from one of these points to one of the others."""
        total = 0.0
        for at in range(self.rows.shape[1]):
            step = self.rows[row, at] - others.rows[other, at]
            total += step * step
        return total


class SparsePoints(NamedTuple):
    """The same for sparse rows."""

    indptr: Ints
    tokens: Keys
    values: Floats
    marked: bool
    """Whether they stand for the points of `tanimoto`."""

    @inlined
    def distance(self, row: int, others: Any, other: int) -> float:
        """Return the squared distance from one of these points to one of the others."""
        mine, my_end = self.indptr[row], self.indptr[row + 1]
        theirs, their_end = others.indptr[other], others.indptr[other + 1]
        total, dot = 0.0, 0.0
        while mine < my_end or theirs < their_end:
            both = mine < my_end and theirs < their_end
            left = self.tokens[mine] <= others.tokens[theirs] if both else mine < my_end
            right = self.tokens[mine] >= others.tokens[theirs] if both else theirs < their_end
            x, y = self.values[mine] if left else 0.0, others.values[theirs] if right else 0.0
            total += (x - y) * (x - y)
            dot += x * y
            mine += left
            theirs += right
        return 2 - 2 * tanimoto.similarity(dot, total + 2 * dot) if self.marked else total


def pairwise(points: Features) -> DensePoints | SparsePoints:
    """Wrap embedded rows for compiled code."""
    if isinstance(points, Sparse):
        marked = tanimoto.is_marked(points)
        return SparsePoints(points.indptr, points.tokens, frozen(points.amounts), marked)
    return DensePoints(frozen(points))
