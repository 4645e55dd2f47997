"""How far apart rows typically are, in a way that fill values and wild rows do not decide."""

from __future__ import annotations

import numpy as np

from subsieve.core.arrays import Dense, Features, Sparse

# A row or a cell is wild if it lies this many times as far out as the others do.
_WILD = 10.0
_LEAST_ROWS = 10


def mean_square_distance(points: Features, *, robust: bool) -> float:
    """Return the mean squared distance over all pairs.

    If `robust`, wild rows and fill values are left out, but only where they at least double it.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        plain = _over_pairs(points)
        if not robust or len(points) < _LEAST_ROWS:
            return plain
        if isinstance(points, np.ndarray) and _is_tame(points):
            return plain
        tame = _over_pairs(_tame_rows(points if isinstance(points, Sparse) else _unfilled(points)))
    return tame if tame > 0 and not plain < 2 * tame else plain


def _over_pairs(points: Features) -> float:
    if not isinstance(points, Sparse):
        return 2 * float((points - points[0]).var(axis=0).sum())
    # As above, each column is measured from one of its own values, so that an offset drops out.
    _, firsts, columns = np.unique(points.tokens, return_index=True, return_inverse=True)
    origins, absent = points.amounts[firsts], len(points) - np.bincount(columns)
    values = points.amounts - origins[columns]
    means = (np.bincount(columns, values) - absent * origins) / len(points)
    total = ((values - means[columns]) ** 2).sum() + (absent * (origins + means) ** 2).sum()
    return 2 * float(total) / len(points)


def _is_tame(points: Dense) -> bool:
    """Say, in a third of the time, that `_unfilled` and `_tame_rows` would change nothing."""
    ordered, count = np.sort(points, axis=0), len(points)
    if (np.diff(ordered, axis=0).max(axis=0) > (ordered[-1] - ordered[0]) * 0.9).any():
        return False
    middle = (ordered[count // 2] + ordered[(count - 1) // 2]) / 2
    squares = np.sort(((points - middle) ** 2).sum(axis=1))
    return bool(squares[-1] <= _WILD**2 * squares[count // 2])


def _unfilled(points: Dense) -> Dense:
    """Put a column's mean in place of its least or largest value, if that lies far from the rest.

    This finds a fill value however many rows have it. A column of two values is left alone.
    """
    for sign in (1, -1):
        values = sign * points
        top = values.max(axis=0)
        rest = values < top
        low, high = values.min(axis=0), values.max(axis=0, where=rest, initial=-np.inf)
        filled = (high > low) & (top - high > _WILD * (high - low))
        if filled.any():
            means = points.sum(axis=0, where=rest) / np.maximum(rest.sum(axis=0), 1)
            points = np.where(filled & ~rest, means, points)
    return points


def _tame_rows(points: Features) -> Features:
    """Drop the rows that lie far beyond nine tenths of the others."""
    if isinstance(points, Sparse):
        squares = points.row_sums(points.amounts**2)
    else:
        squares = ((points - np.median(points, axis=0)) ** 2).sum(axis=1)
    if not squares.any():
        return points
    usual = np.quantile(squares[squares > 0], 0.9, method="lower")
    return points[np.flatnonzero(squares <= _WILD**2 * usual)]
