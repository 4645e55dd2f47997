"""Facts about rows that merge in any order: nested dicts, in which a leaf's key names its rule."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from subsieve.core.arrays import Dense, Floats, Keys
from subsieve.core.block import stack

Facts = dict[str, Any]
# Larger limits keep bounds close on larger data, and cost memory in every set of facts.
MOST_TOKENS = 2**16
MOST_BOXES = 2**14


def peaks(tokens: Keys, values: Floats) -> list[Any] | None:
    """Return the distinct tokens and the largest value of each, or None if there are too many."""
    distinct, places = np.unique(tokens, return_inverse=True)
    if len(distinct) > MOST_TOKENS:
        return None
    largest = np.zeros(len(distinct))
    np.maximum.at(largest, places, values)
    return [distinct, largest]


def totals(tokens: Keys, values: Floats) -> list[Any] | None:
    """Return the distinct tokens and the sum of each, or None if there are too many."""
    distinct, places = np.unique(tokens, return_inverse=True)
    return [distinct, np.bincount(places, values)] if len(distinct) <= MOST_TOKENS else None


def _joined_by_token(reduce: Callable[[Keys, Floats], Any], left: Any, right: Any) -> Any:
    if left is None or right is None:
        return None
    return reduce(np.append(left[0], right[0]), np.append(left[1], right[1]))


def boxes(points: Dense) -> list[Any]:
    """Group points by the cells of the finest grid in which they occupy at most `MOST_BOXES`.

    Returns [level, lows, highs, counts]: a cell's side is 2^level, and each group has the corners
    of its bounding box and its number of points.
    """
    finest = math.frexp(max(float(np.abs(points).max()), 1e-200))[1] - 40
    return _grouped(finest, points, points, np.ones(len(points)))


def _joined_boxes(left: list[Any], right: list[Any]) -> list[Any]:
    stacked = (np.concatenate(pair) for pair in zip(left[1:], right[1:], strict=True))
    return _grouped(max(left[0], right[0]), *stacked)


def _grouped(level: int, lows: Dense, highs: Dense, counts: Dense) -> list[Any]:
    while True:
        cells = np.floor(np.ldexp(lows, -level))
        order = np.lexsort(cells.T)
        starts = np.flatnonzero(np.append(True, np.diff(cells[order], axis=0).any(axis=1)))
        if len(starts) <= MOST_BOXES:
            break
        level += 1
    lows = np.minimum.reduceat(lows[order], starts)
    highs = np.maximum.reduceat(highs[order], starts)
    return [level, lows, highs, np.add.reduceat(counts[order], starts)]


_RULES: dict[str, Callable[[Any, Any], Any]] = {
    "sum": operator.add,
    "wrapped": np.add,  # Of arrays of uint64, modulo 2^64.
    "max": lambda left, right: np.maximum(left, right) if np.ndim(left) else max(left, right),
    "stack": lambda left, right: stack([left, right]),
    "peaks": lambda left, right: _joined_by_token(peaks, left, right),
    "totals": lambda left, right: _joined_by_token(totals, left, right),
    "boxes": _joined_boxes,
}


def merged(left: Facts, right: Facts) -> Facts:
    """Combine the facts on different rows. Neither is changed."""
    both = left.keys() & right.keys()
    return left | right | {key: _RULES.get(key, merged)(left[key], right[key]) for key in both}
