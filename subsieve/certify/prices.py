"""A bound on facility location at large k, from the dual of its linear program.

For any price u_i on each row i, the optimum is at most the sum of the prices plus the best total
score of a feasible set, where a candidate j scores the sum over all rows of max(s_ij - u_i, 0).
The graph only proposes prices. Scores are taken over all pairs, so the bound holds whatever the
neighbour search missed.
"""

from __future__ import annotations

import itertools

import numpy as np

from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.greedy import per_cost
from subsieve.algorithms.graph.edges import Edges, Graph, Rises
from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints, Mask, Sparse, frozen, offsets
from subsieve.core.compiled import compiled
from subsieve.neighbours.kmeans import fit_centres, nearest_centres
from subsieve.neighbours.space import Space
from subsieve.oracles.constraint import Constraint, Kind
from subsieve.oracles.distances import Distances, Targets, paired
from subsieve.oracles.kernels import Kernel
from subsieve.oracles.objective import Meter

# More subgradient steps give a closer bound. Each reads the whole graph, which is slow from disk.
_STEPS = 300
_STEPS_FROM_DISK = 40
# The step is halved after so many steps that do not lower the bound.
_PATIENCE = 10
# The share of the last direction that the next one keeps. More damps zigzags, and overshoots.
_MOMENTUM = 0.6
# Smaller cells of candidates rule out more rows, but each cell costs a pass over all rows.
_CELL_ROWS = 512
PRUNED_WIDTH = 8
"""With up to so many columns, a cell of nearby candidates skips the rows that are far from it."""


def rises_of_prices(graph: Graph, constraint: Constraint, allowed: Mask, picks: Ints) -> Floats:
    """Return each row's price less its floor, which is its similarity to its farthest neighbour.

    Prices start at three quarters of what the `picks` raise each row by. Subgradient steps then
    lower the bound as the graph estimates it.
    """
    state = graph.start(Meter())
    target = float(graph.extend(state, picks).sum())
    assert isinstance(state.memory, Rises)
    prices = state.memory.best
    prices *= 0.75
    empty = graph.start(Meter())
    assert isinstance(empty.memory, Rises)
    empty.memory.best = prices
    least_bound = np.inf
    best_prices = prices.copy()
    direction = np.zeros(graph.rows)
    pace = 1.0
    stalled = 0
    for _ in range(_STEPS if len(graph.regions) == 1 else _STEPS_FROM_DISK):
        scores = np.where(allowed, graph.gains(empty), 0)
        chosen = _best_set(graph, constraint, scores)
        bound = graph.scale * prices.sum(dtype=np.float64) + scores[chosen].sum()
        if bound < least_bound:
            least_bound = bound
            best_prices = prices.copy()
            stalled = 0
        elif (stalled := stalled + 1) == _PATIENCE:
            pace /= 2
            stalled = 0
        slopes = np.ones(graph.rows)
        for region in graph.visit():
            inside = (chosen >= region.first) & (chosen < region.candidates.stop)
            _count_served(region, frozen(chosen[inside]), prices, slopes)
        direction = slopes + _MOMENTUM * direction
        direction[(prices <= 0) & (direction > 0)] = 0
        if bound <= target or not (direction.any() and graph.scale):
            break
        # Polyak's step, with the selection's value in place of the optimum.
        step = pace * (bound - target) / graph.scale / (direction @ direction)
        prices[:] = np.maximum(prices - step * direction, 0)
    return best_prices.astype(np.float64)


def _best_set(graph: Graph, constraint: Constraint, scores: Floats) -> Ints:
    """Return a feasible set of a high total score. The bound does not rest on it."""
    rows = np.flatnonzero(scores > 0)
    if constraint.kind == Kind.CARDINALITY:
        k = constraint.rank or len(rows)
        return rows if k >= len(rows) else rows[np.argpartition(-scores[rows], k)[:k]]
    costs = constraint.costs(graph.block)
    if costs is not None:
        scores = scores * per_cost(costs + 1 / (constraint.rank or np.inf))
    return first_fit(constraint.empty(), graph.block, rows[np.argsort(-scores[rows])])


def scores_above(
    space: Space,
    candidates: Features,
    rows: Features,
    prices: Floats,
    caps: Floats,
    weights: Floats,
) -> Floats:
    """Bound each candidate's score: the sum of weight * max(min(similarity, cap) - price, 0)."""
    scores = np.zeros(len(candidates))
    if not (len(candidates) and len(rows)):
        return scores
    # Past this squared distance from a row, a candidate's similarity is below the row's price.
    reach = space.kernel.to_distances(prices) * (1 + 1e-9) + 1e-14
    reach[prices >= caps] = 0
    limits = frozen(prices), frozen(caps), frozen(weights), reach
    order, starts = _cells(candidates)
    candidates = candidates[order]
    distances = Distances(rows, Targets(candidates, lower=True))

    def score(cell: slice) -> None:
        near = _near_rows(candidates[cell], rows, reach)
        for some, column, tile in distances.tiles(near, cell.start, cell.stop):
            _add_scores(scores, some, column, tile, space.kernel, *limits)

    threads.mapped(score, [slice(*ends) for ends in itertools.pairwise(starts.tolist())])
    return scores[np.argsort(order)]


def _cells(points: Features) -> tuple[Ints, Ints]:
    """Return an order that groups the points into cells, and where each cell starts in it."""
    if isinstance(points, Sparse) or points.shape[1] > PRUNED_WIDTH:
        return np.arange(len(points)), np.append(np.arange(0, len(points), 2048), len(points))
    cells = nearest_centres(points, fit_centres(points, len(points) // _CELL_ROWS + 1, 0), 1)[:, 0]
    return np.argsort(cells, kind="stable"), np.unique(offsets(np.bincount(cells)))


def _near_rows(cell: Features, rows: Features, reach: Floats) -> Ints:
    """Return the rows that the triangle inequality does not rule out for a cell of candidates."""
    if isinstance(cell, Sparse) or isinstance(rows, Sparse) or cell.shape[1] > PRUNED_WIDTH:
        return np.flatnonzero(reach)
    centre = cell.mean(axis=0, keepdims=True, dtype=np.float64)
    inside, apart = (paired(each, centre, np.zeros(len(each), np.int64)) for each in (cell, rows))
    return np.flatnonzero(np.sqrt(apart) <= (np.sqrt(inside.max()) + np.sqrt(reach)) * (1 + 1e-5))


@compiled
def _count_served(edges: Edges, chosen: Ints, prices: Dense, slopes: Floats) -> None:
    """Take 1 off a row's slope for each chosen candidate whose edge to it exceeds its price."""
    for candidate in chosen - edges.first:
        for at in range(edges.indptr[candidate], edges.indptr[candidate + 1]):
            slopes[edges.rows[at]] -= edges.values[at] > prices[edges.rows[at]]


@compiled
def _add_scores(
    scores: Floats,
    rows: Ints,
    column: int,
    tile: Dense,
    kernel: Kernel,
    prices: Floats,
    caps: Floats,
    weights: Floats,
    reach: Floats,
) -> None:
    for place in range(len(rows)):
        row, squared = rows[place], tile[place]
        limit = reach[row]
        for at in range(len(squared)):
            if squared[at] < limit:
                similarity = min(kernel.similarity(np.float64(squared[at])), caps[row])
                scores[column + at] += weights[row] * max(similarity - prices[row], 0.0)
