"""Which of many points keep a least distance from others, and from one another."""

from __future__ import annotations

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Ints, Mask
from subsieve.core.compiled import compiled
from subsieve.neighbours.index import Index
from subsieve.oracles.distances import (
    NEAREST,
    DensePoints,
    Distances,
    SparsePoints,
    Targets,
    paired,
    pairwise,
)

_TILE_ROWS = 2048
_COMPARISONS = 2000


def apart_from(points: Features, others: Features, least: float, *, exact: bool = True) -> Mask:
    """Say which points have no squared distance below `least` to any of the others."""
    alive = np.ones(len(points), np.bool_)
    if not (len(points) and len(others)):
        return alive
    index = Index(others, 0)
    if exact or index.is_exact(_COMPARISONS):
        _strike_near(points, others, least, alive, mutual=False)
        return alive
    nearest = index.search(points, 1, _COMPARISONS).rows[:, 0].astype(np.int64)
    return paired(points, others, nearest) >= least


def spread_out(points: Features, least: float) -> Mask:
    """Go through the points in order, and keep each that is `least` away from all kept so far."""
    alive = np.ones(len(points), np.bool_)
    for start in range(0, len(points), _TILE_ROWS):
        stop = min(start + _TILE_ROWS, len(points))
        rows = start + np.flatnonzero(alive[start:stop])
        kept = np.ones(len(rows), np.bool_)
        _strike_near(points[rows], points[rows], least, kept, mutual=True)
        alive[rows] = kept
        _strike_near(points[stop:], points[rows[kept]], least, alive[stop:], mutual=False)
    return alive


def _strike_near(
    points: Features, others: Features, least: float, alive: Mask, *, mutual: bool
) -> None:
    if not (alive.any() and len(others)):
        return
    distances = Distances(points, Targets(others, lower=True))
    pair = pairwise(points), pairwise(others)
    living = np.flatnonzero(alive)

    def strike(span: slice) -> None:
        for rows, column, tile in distances.tiles(living[span], 0, len(others)):
            _strike(alive, rows, column, tile, *pair, least, mutual)

    # Among themselves, each point depends on those before it.
    threads.mapped(strike, threads.spans(len(living), len(living) if mutual else _TILE_ROWS))


@compiled
def _strike(
    alive: Mask,
    rows: Ints,
    column: int,
    tile: Dense,
    points: DensePoints | SparsePoints,
    others: DensePoints | SparsePoints,
    least: float,
    mutual: bool,
) -> None:
    """The tile holds lower bounds, so a pair that seems too near is measured again."""
    for place in range(len(rows)):
        row = rows[place]
        for at in range(min(tile.shape[1], row - column) if mutual else tile.shape[1]):
            other = column + at
            if tile[place, at] < least + NEAREST and (not mutual or alive[other]):  # noqa: SIM102
                if points.distance(row, others, other) < least:
                    alive[row] = False
                    break
