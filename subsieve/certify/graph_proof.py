"""The stages that `--certify` adds to `graph-greedy`. `prices.py` explains the bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.graph.outputs import Attempt, Result
from subsieve.algorithms.graph.search import Scope, load_graph, search
from subsieve.algorithms.graph.sharding import (
    CANDIDATE,
    REPRESENTED,
    Sharding,
    has_role,
    to_query,
    values_of,
    weights_of,
)
from subsieve.algorithms.graph.stages import GraphStage
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace, points_of
from subsieve.certify.audit import CONTRADICTED, is_contradicted
from subsieve.certify.prices import PRUNED_WIDTH, rises_of_prices, scores_above
from subsieve.certify.relaxation import best_totals, fills, provable
from subsieve.core.arrays import Floats, indices
from subsieve.core.block import Block
from subsieve.neighbours.space import width_of

# Far more than float64 loses in these sums. The scores allow for the error of a distance.
_ROUNDING = 1e-9
# A `Space` may move a similarity by 2^-23: that of a row to the picks, and that to the given rows.
_POINT_ROUNDING = 2.0**-22
_MULTIPLICATIONS_A_SECOND = 3e10
_SPACING_IGNORED = "The upper bound may be far above the optimum: it ignores the least distance."


@dataclass(frozen=True)
class ShardPrices:
    """The price of each of a shard's points, as a row to be represented. Key: shard."""

    prices: Floats


@dataclass(frozen=True)
class ShardScores:
    """The score of each of a shard's points, as a candidate. Key: shard."""

    scores: Floats


@dataclass(frozen=True)
class Proof:
    """A value that no feasible selection exceeds, if one was proven. No key."""

    upper_bound: float | None
    notes: list[str]


def _search_all(workspace: Workspace, state: RunState, shard: int) -> None:
    """Prices need the graph of all the candidates, unless the run has built that."""
    if state.shortlists or not workspace.sharding.visits:
        search(workspace, Scope.ALL, shard)


def _price(workspace: Workspace, state: RunState) -> RunState:
    roster = Roster.of(workspace)
    graph, floors = load_graph(workspace, roster, Scope.ALL)
    picks = workspace.scratch.load(Attempt, state.attempt).picks
    allowed = has_role(roster.block, CANDIDATE)
    rises = rises_of_prices(graph, workspace.problem.constraint, allowed, picks)
    prices = floors + rises / np.maximum(weights_of(roster.block), 1e-30)
    for shard in range(state.shards):
        workspace.scratch.save(ShardPrices(np.minimum(prices[roster.span(shard)], 1)), shard)
    return state


def _score(workspace: Workspace, state: RunState, shard: int) -> None:
    """Store the scores of a shard's candidates, over the rows of every shard."""
    home = workspace.home(shard)
    scores = np.zeros(len(home))
    for other in range(state.shards if workspace.problem.facility else 0):
        block = home if other == shard else workspace.home(other)
        rows = np.flatnonzero(has_role(block, REPRESENTED))
        prices = workspace.scratch.load(ShardPrices, other).prices[rows]
        points = points_of(home), points_of(block, rows)
        caps = _caps(workspace, block)[rows]
        scores += scores_above(
            workspace.sharding.space, *points, prices, caps, weights_of(block)[rows]
        )
    workspace.scratch.save(ShardScores(scores), shard)


def _prove(workspace: Workspace, state: RunState) -> RunState:
    bound, value = _upper_bound(workspace), workspace.scratch.load(Result).value
    proof = Proof(max(bound, value), [_SPACING_IGNORED] if workspace.problem.spacing else [])
    workspace.scratch.save(Proof(None, [CONTRADICTED]) if is_contradicted(bound, value) else proof)
    return state


def _upper_bound(workspace: Workspace) -> float:
    roster = Roster.of(workspace)
    block = roster.block
    picks = roster.numbers(workspace.scratch.load(Result).serials)
    constraint = provable(workspace.problem.constraint, block[picks])
    represented = has_role(block, REPRESENTED)
    prices = np.concatenate([shard.prices for shard in workspace.of_shards(ShardPrices)])
    scores = np.concatenate([shard.scores for shard in workspace.of_shards(ShardScores)])
    weights = weights_of(block)[represented]
    scale = workspace.problem.weight / (weights.sum() or 1)
    by_given = workspace.sharding.space.similarities(roster.to_given)[represented]
    caps = _caps(workspace, block)[represented]
    # Two bounds: one by these prices, and one with each row priced at its cap and no scores.
    paid = np.maximum(np.minimum(prices[represented], caps) - by_given, 0)
    constants = scale * np.array([weights @ paid, weights @ (caps - by_given)])
    lines = np.array([scale * scores, np.zeros(len(block))]) + values_of(block)
    usable = has_role(block, CANDIDATE)
    usable &= constraint.empty().admits(block, indices(np.arange(len(block))))
    totals = best_totals(fills(constraint, block, np.where(usable & (lines > 0), lines, 0)))
    slack = _POINT_ROUNDING * workspace.problem.weight
    return float(((constants + totals) * (1 + _ROUNDING)).min() + slack)


def _caps(workspace: Workspace, block: Block) -> Floats:
    """Return the most that each row can count: 1, or its similarity to the query."""
    return workspace.sharding.space.similarities(to_query(block))


def _has_all_rows(state: RunState) -> bool:
    """A graph of a sample proves nothing. An audit of the input then finds the bound."""
    return state.complete


PROOF_STAGES = (
    GraphStage("Price", "Pricing rows", _search_all, _price, _has_all_rows),
    GraphStage("Score", "Proving the bound", _score, _prove, _has_all_rows),
)


def expected_seconds(sharding: Sharding) -> float:
    """Return about how long one core takes to compare all pairs. Narrow rows skip most pairs."""
    width = width_of(sharding.sample)
    pruned = sharding.problem.facility and width <= PRUNED_WIDTH
    if sharding.rate < 1 or not sharding.problem.representing or pruned:
        return 0.0
    return sharding.survey.rows * sharding.represented * max(width, 48) / _MULTIPLICATIONS_A_SECOND
