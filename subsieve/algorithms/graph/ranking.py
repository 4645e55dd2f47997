"""Puts the picks in an order of which every prefix is a good selection.

Greedy on the graph does not: there each row is taken to have a pick nearby from the start, so the
first picks go to the densest places, however close to each other those are.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subsieve.algorithms.graph.outputs import Attempt, Ranking, ShardPicks
from subsieve.algorithms.graph.repair import greedy_on_matrix
from subsieve.algorithms.graph.sharding import values_of
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace
from subsieve.core.arrays import Features, Floats, Ints
from subsieve.core.block import Block, stack
from subsieve.neighbours.assignment import distances_to
from subsieve.oracles.kernels import Anchors

# Exact greedy on a sample of the rows ranks up to so many picks, chosen from so many. With fewer
# rows for each pick it would be quicker, but would fit the sample and not the data.
_MOST_RANKED, _MOST_COMPARED = 768, 3072
_ROWS_A_PICK, _LEAST_ROWS = 8, 2048
_THINNING = 6  # More picks than that are first thinned out by this factor, again and again.
_MOST_BYTES = 2**29  # Only the first picks take part, if all their points would take more.

Thin = Callable[[Features, Floats, int], Ints]
"""(points, their weights, k) -> the k points that represent them best."""


def rank(thin: Thin, workspace: Workspace, state: RunState) -> RunState:
    """Store the `Ranking` of an attempt."""
    attempt = workspace.scratch.load(Attempt, state.attempt)
    size, gains = len(attempt.picks), attempt.gains.copy()
    if workspace.problem.facility is None or size < 2:
        return state
    points = _first_points(workspace, state, size)
    leaders, tiers = np.arange(len(points)), np.zeros(size, np.int64)
    weights = attempt.served[leaders] + attempt.served.mean() / 16 + 1e-30
    while len(leaders) > _MOST_COMPARED:
        count = max(len(leaders) // _THINNING, _MOST_COMPARED // 2)
        leaders = leaders[thin(points[leaders], weights[leaders], count)]
        tiers[leaders] += 1
    rows = Roster.of(workspace).block[attempt.picks[leaders]]
    first, first_gains = _by_greedy(workspace, points[leaders], rows)
    first = leaders[first]
    gains[first] = first_gains
    tiers[first] = tiers.max() + len(first) - np.arange(len(first))
    order = np.argsort(-tiers, kind="stable")
    workspace.scratch.save(Ranking(order, gains[order]), state.attempt)
    return state


def _first_points(workspace: Workspace, state: RunState, size: int) -> Features:
    """Return the points of the picks in greedy's order, or of as many as fit in memory."""
    sample = workspace.sharding.space.points(workspace.sharding.sample[:256])
    count = min(size, max(_MOST_BYTES * len(sample) // sample.nbytes, _MOST_COMPARED))
    parts, ranks = [], []
    for shard in workspace.of_shards(ShardPicks, state.attempt, 0):
        if len(rows := np.flatnonzero(shard.ranks < count)):
            parts.append(shard.points[rows])
            ranks.append(shard.ranks[rows])
    points = stack(parts)
    assert points is not None
    return points[np.argsort(np.concatenate(ranks))]


def _by_greedy(workspace: Workspace, points: Features, picks: Block) -> tuple[Ints, Floats]:
    """Return the first picks that exact greedy takes to represent a sample, and their gains."""
    sharding, term = workspace.sharding, workspace.problem.facility
    assert term is not None
    count = max(_ROWS_A_PICK * min(len(points), _MOST_RANKED), _LEAST_ROWS)
    rows = sharding.survey.sample[:count]
    if (reference := sharding.reference) is not None:
        order = np.random.default_rng(workspace.seed).permutation(len(reference))
        rows = Block.of_features(reference[order[:count]])
    assert rows.features is not None
    sample, weights = sharding.space.points(rows.features), term.weights_of(rows)
    weights = (weights * workspace.problem.weight / (weights.mean() or 1)).astype(np.float32)
    rises = Anchors(sharding.space.kernel, sample, np.float32).similarities(points) * weights
    if term.query is not None:
        caps = term.relevance(term.function.embed(rows.features))
        np.minimum(rises, (weights * caps).astype(np.float32), out=rises)
    if sharding.given is not None:
        by_given = sharding.space.similarities(distances_to(sample, sharding.given))
        rises -= (weights * by_given).astype(np.float32)
    partial = len(rows) < sharding.represented
    if partial and reference is None:  # A pick that is in the sample would be flattered by itself.
        rises[np.intersect1d(picks.serials, rows.serials, return_indices=True)[1:]] = 0
    least, most = 1e-9 * workspace.problem.weight, _MOST_RANKED if partial else None
    ranked = greedy_on_matrix(rises, least, most, values_of(picks))
    return ranked.rows, ranked.gains
