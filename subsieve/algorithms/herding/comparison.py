"""Measures the value and the discrepancy of a selection for `mmd`.

A small input has all its pairs of rows compared. Otherwise the kernel is herding's own: exact
within a cell, and approximated by landmarks between cells.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.graph.outputs import Attempt, Result, ShardAttempt
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace
from subsieve.algorithms.herding.links import LANDMARKS, Links, landmark_links
from subsieve.algorithms.herding.population import Population
from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints
from subsieve.neighbours.space import width_of
from subsieve.oracles.kernels import Anchors
from subsieve.oracles.objectives.mmd import GIVEN, PICKS, TARGET, Discrepancy

EXACT_WORK = 2**35
"""Past so many multiplications (rows squared times width), the figures are estimates."""
_ROUNDING = 1e-6  # More than the rounding of points to float32 can move a mean similarity.
_ESTIMATED = (
    "There are too many rows to compare each pair, so the value and the discrepancy are estimates."
)


@dataclass(frozen=True)
class ShardSums:
    """A shard's part of a `Discrepancy`. Key: shard.

    Attributes:
        sums: Over all pairs with a first row here, or if not exact only what the landmarks leave.
        features: Each set's sum of the landmarks' features.
        picks: If exact, each pick's similarity to the target, and to the given and earlier rows.
    """

    sums: Floats
    totals: Floats
    features: Floats
    picks: Floats


def links_of(workspace: Workspace, points: Features) -> Links:
    """Return the part of the kernel that the landmarks hold. All shards have the same landmarks."""
    sharding = workspace.sharding
    rows = sharding.sample if sharding.reference is None else sharding.reference
    landmarks = rows[np.random.default_rng(workspace.seed).permutation(len(rows))[:LANDMARKS]]
    return landmark_links(sharding.space.kernel, sharding.space.points(landmarks), points)


def remainder(workspace: Workspace, points: Features, links: Links, cell: slice) -> Dense:
    """Return what the landmarks leave of the similarities within a cell."""
    anchors = Anchors(workspace.sharding.space.kernel, points[cell], np.float32)
    return anchors.similarities(points[cell]) - links.features[cell] @ links.features[cell].T


def compare(workspace: Workspace, state: RunState, shard: int) -> None:
    """Store a shard's sums."""
    rows, weights, ranks = _sets(workspace, shard)
    sums, features = np.zeros((4, 4)), np.zeros((4, 1))
    picks = np.zeros((2, workspace.scratch.load(ShardAttempt, 0, shard).size))
    if len(weights) and _is_exact(workspace):
        picked, kernel = np.flatnonzero(ranks >= 0), workspace.sharding.space.kernel
        for others, their_weights, their_ranks in (
            _sets(workspace, s) for s in range(state.shards)
        ):
            if not len(their_weights):
                continue
            anchors = Anchors(kernel, others.points, np.float64 if workspace.exact else np.float32)
            products = anchors.weighted_sums(rows.points, their_weights)
            sums += weights.T @ products
            picks[:, ranks[picked]] += products[picked][:, [TARGET, GIVEN]].T
            for span in threads.spans(len(picked), max(2**22 // len(anchors), 1)):
                own = ranks[picked[span]]
                earlier = (their_ranks >= 0) & (their_ranks < own[:, None])
                similarities = anchors.similarities(rows.points[picked[span]])
                picks[1, own] += similarities.sum(axis=1, where=earlier, dtype=np.float64)
    elif len(weights):
        order, starts = rows.cells(workspace)
        points, weights = rows.points[order], weights[order]
        links = links_of(workspace, points)
        features = weights.T @ links.features

        def within(cell: slice) -> Floats:
            return np.asarray(
                weights[cell].T @ remainder(workspace, points, links, cell) @ weights[cell]
            )

        cells = list(itertools.starmap(slice, itertools.pairwise(starts.tolist())))
        sums = np.sum(threads.mapped(within, cells), axis=0)
    workspace.scratch.save(ShardSums(sums, weights.sum(axis=0), features, picks), shard)


def conclude(workspace: Workspace, state: RunState) -> RunState:
    """Add up the shards' sums, and store the result."""
    sharding, problem, block = workspace.sharding, workspace.problem, Roster.of(workspace).block
    assert problem.mmd is not None
    shards, exact = list(workspace.of_shards(ShardSums)), _is_exact(workspace)
    features = np.sum(np.broadcast_arrays(*(shard.features for shard in shards)), axis=0)
    sums = np.sum([shard.sums for shard in shards], axis=0) + features @ features.T
    totals = np.sum([shard.totals for shard in shards], axis=0)
    totals[TARGET] = totals[TARGET] or np.inf  # Every weight may be 0.
    noise = (1 - sharding.rate) / sharding.represented if sharding.reference is None else 0.0
    measured, size = Discrepancy(sums, totals, noise), problem.mmd.intended_size
    to_target, overlaps = np.sum([shard.picks for shard in shards], axis=0)
    to_target /= totals[TARGET]
    if (
        not exact
    ):  # Each prefix resembles the data, so a pick is about as near to it as to the data.
        to_target[:] = measured.constant
        overlaps = (totals[GIVEN] + np.arange(len(overlaps))) * measured.constant
    gains = 2 * to_target / size - (1 + 2 * overlaps) / size**2
    gains += (measured.gain(size) - gains.sum()) / max(len(gains), 1)
    of_all_rows = exact and (state.complete or sharding.reference is not None)
    plain = totals[PICKS] and not (problem.is_limited or problem.shares)
    bound = measured.constant - measured.value(size, GIVEN) + _ROUNDING
    picks = workspace.scratch.load(Attempt, 0).picks
    result = Result(
        serials=block.serials[picks],
        gains=gains,
        represents=workspace.scratch.load(Result).represents if workspace.assigns else None,
        value=float(gains.sum()),
        random_value=measured.at_random().gain(size) if plain else None,
        complete=state.complete,
        exact=exact,
        queries=state.queries,
        stored=len(block),
        notes=[] if of_all_rows else [_ESTIMATED],
        figures=measured.figures(),
        upper_bound=bound if workspace.exact and of_all_rows else None,
    )
    workspace.scratch.save(result)
    return state


def _sets(workspace: Workspace, shard: int) -> tuple[Population, Floats, Ints]:
    """Return a shard's rows, their weights in each set of a `Discrepancy`, and their ranks."""
    rows = Population.of(workspace, shard)
    ranks = workspace.scratch.load(ShardAttempt, 0, shard).ranks[0]
    ranks = np.pad(ranks, (0, len(rows.mass) - len(ranks)), constant_values=-1)
    return rows, np.column_stack([rows.mass, rows.drawn, rows.given, ranks >= 0]), ranks


def _is_exact(workspace: Workspace) -> bool:
    sharding = workspace.sharding
    rows = sharding.survey.rows * sharding.rate + len(workspace.problem.whole.given)
    rows += 0 if sharding.reference is None else len(sharding.reference)
    return workspace.exact or rows**2 * max(width_of(sharding.sample), 64) <= EXACT_WORK
