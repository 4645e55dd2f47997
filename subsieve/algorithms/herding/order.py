"""Herding on one shard.

With t picks made, the next is the row x that most lowers the discrepancy of t + 1 picks. That is
the row with the largest

    (t + 1) * mean of K(x, data) - sum of K(x, picks) - K(x, x) / 2.

K has two parts: a dense matrix within each cell, and `Links` between all rows.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from subsieve.algorithms.herding.links import Links
from subsieve.core import threads
from subsieve.core.arrays import Dense, Floats, Ints, Mask, offsets
from subsieve.core.compiled import compiled_in_place

# A pick is sought in one cell, or in as many as so many products in all can pay for.
_WORK = 2**32


class _Cells(NamedTuple):
    """Where each cell's rows and matrix start, its share of the mass, its picks and free rows."""

    starts: Ints
    matrices: Dense
    matrix_starts: Ints
    shares: Floats
    picks: Ints
    free: Ints


class _Rows(NamedTuple):
    """What is kept of each row. Only `free` rows may be picked.

    Attributes:
        means: Its mean similarity to the data, by the cell's matrix.
        overlaps: Its similarity to the picks by that matrix, plus K(x, x) / 2.
        nearest: Its similarity to the nearest pick, and `gains` its gain in facility location.
    """

    mass: Floats
    free: Mask
    means: Floats
    overlaps: Floats
    nearest: Dense
    gains: Floats


def herded(
    starts: Ints,
    matrix_of: Callable[[slice], Dense],
    links: Links,
    mass: Floats,
    eligible: Mask,
    given: Ints,
    turns: Ints,
    coverage: float,
    total_picks: int,
) -> Ints:
    """Return a row for each turn, or -1 where its cells have no more.

    Args:
        starts: Where each cell starts. The rows are in the order of their cells.
        matrix_of: Gives the dense part of K for the rows of a cell.
        mass: Each row's share of the data. The shares add up to 1.
        given: The rows that count as picked already.
        turns: A line for each pick, with the first and the last cell + 1 that it may come from.
        coverage: The weight of a row's gain in facility location, by the cell's matrix.
        total_picks: Those of all shards, which share `_WORK`.
    """
    spans = list(itertools.starmap(slice, itertools.pairwise(starts.tolist())))
    matrix_starts = offsets(np.diff(starts) ** 2)
    matrices = np.empty(matrix_starts[-1], np.float32)
    lengths = np.einsum("ij,ij->i", links.features, links.features)
    means, overlaps = np.empty(len(mass)), (links.weights**2).sum(axis=1) * lengths.astype(float)

    def fill(cell: int) -> None:
        span, matrix = spans[cell], matrix_of(spans[cell])
        matrices[matrix_starts[cell] : matrix_starts[cell + 1]] = matrix.ravel()
        means[span] = matrix @ mass[span].astype(np.float32)
        overlaps[span] += matrix.diagonal()

    threads.mapped(fill, range(len(spans)))
    shares, free = (
        np.add.reduceat(each, starts[:-1]) for each in (mass, eligible.astype(np.int64))
    )
    cells = _Cells(starts, matrices, matrix_starts, shares, np.zeros(len(spans), np.int64), free)
    nearest = np.zeros(len(mass), np.float32)
    rows = _Rows(mass, eligible.copy(), means, overlaps / 2, nearest, means.copy())
    a_cell = links.slots.shape[1] * links.features.size // len(spans)
    breadth = max(_WORK // (total_picks * a_cell), 1)
    mean = _mean_of(links, mass)
    picks, seen = np.full(len(turns), -1), np.empty(len(spans), np.bool_)
    _herd(cells, rows, links, mean, mean.copy(), given, turns, coverage, breadth, seen, picks)
    return picks


def _mean_of(links: Links, mass: Floats) -> Dense:
    """Return the mean of the rows' features, for each slot."""
    from scipy.sparse import csr_array

    weights = (links.weights * mass[:, None]).astype(np.float32).ravel()
    owners = np.repeat(np.arange(len(mass)), links.slots.shape[1])
    return np.ascontiguousarray(
        csr_array((weights, (links.slots.ravel(), owners))) @ links.features
    )


@compiled_in_place
def _herd(
    cells: _Cells,
    rows: _Rows,
    links: Links,
    mean: Dense,
    lack: Dense,
    given: Ints,
    turns: Ints,
    coverage: float,
    breadth: int,
    seen: Mask,
    picks: Ints,
) -> None:
    """`lack` is `size` times the data's `mean` features, less the sum of the picks' features."""
    size = 1
    for step in range(len(given) + len(turns)):
        turn = step - len(given)
        if turn < 0:
            best = given[step]
        else:
            best, best_score = -1, -np.inf
            for cell in range(turns[turn, 0], turns[turn, 1]):
                seen[cell] = cells.free[cell] == 0
            for _ in range(min(breadth, turns[turn, 1] - turns[turn, 0])):
                cell = _neediest(cells, turns[turn, 0], turns[turn, 1], size, seen)
                if cell < 0:
                    break
                seen[cell] = True
                for row in range(cells.starts[cell], cells.starts[cell + 1]):
                    if rows.free[row]:
                        score = size * (rows.means[row] + coverage * rows.gains[row])
                        score += _linked(links, row, lack) - rows.overlaps[row]
                        if score > best_score:
                            best, best_score = row, score
            picks[turn] = best
        if best >= 0:
            _add(cells, rows, best, coverage)
            for slot in range(len(lack)):
                for at in range(lack.shape[1]):
                    lack[slot, at] += mean[slot, at]
            for place in range(links.slots.shape[1]):
                slot, weight = links.slots[best, place], links.weights[best, place]
                for at in range(lack.shape[1]):
                    lack[slot, at] -= weight * links.features[best, at]
            size += 1


@compiled_in_place
def _neediest(cells: _Cells, first: int, stop: int, size: int, seen: Mask) -> int:
    """Return the cell not yet `seen` that is furthest below its share of the picks, or -1."""
    neediest, most = -1, -np.inf
    for cell in range(first, stop):
        need = size * cells.shares[cell] - cells.picks[cell]
        if need > most and not seen[cell]:
            neediest, most = cell, need
    return neediest


@compiled_in_place
def _linked(links: Links, row: int, lack: Dense) -> float:
    total = 0.0
    for place in range(links.slots.shape[1]):
        slot, product = links.slots[row, place], np.float32(0)
        for at in range(lack.shape[1]):
            product += links.features[row, at] * lack[slot, at]
        total += links.weights[row, place] * product
    return total


@compiled_in_place
def _add(cells: _Cells, rows: _Rows, pick: int, coverage: float) -> None:
    """Bring the rows of a pick's cell up to date."""
    cell = 0
    while cells.starts[cell + 1] <= pick:
        cell += 1
    first, count = cells.starts[cell], cells.starts[cell + 1] - cells.starts[cell]
    matrix = cells.matrices[cells.matrix_starts[cell] :]
    overlaps, gains = rows.overlaps[first:], rows.gains[first:]
    cells.picks[cell] += 1
    cells.free[cell] -= rows.free[pick]
    rows.free[pick] = False
    for row in range(count):
        similarity, before = matrix[(pick - first) * count + row], rows.nearest[first + row]
        overlaps[row] += similarity
        if coverage and similarity > before:  # Other rows can now add less for this one.
            rows.nearest[first + row] = similarity
            line, mass = matrix[row * count :], rows.mass[first + row]
            for other in range(count):
                gains[other] -= mass * max(min(line[other], similarity) - before, np.float32(0))
