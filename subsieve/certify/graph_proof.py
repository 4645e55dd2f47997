"""The stages of `--certify`: one task prices the rows, and each shard scores its candidates."""

from __future__ import annotations

import numpy as np

from subsieve.algorithms.graph.search import Scope, load_graph
from subsieve.algorithms.graph.sharding import (
    CANDIDATE,
    REPRESENTED,
    Sharding,
    has_role,
    to_query,
    values_of,
)
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace, points_of
from subsieve.certify.prices import PRUNED_WIDTH, rises_of_prices, scores_above
from subsieve.certify.relaxation import best_totals, fills
from subsieve.core.arrays import Floats, indices
from subsieve.core.block import Block
from subsieve.engine.progress import duration
from subsieve.neighbours.space import width_of

# Far more than float64 loses in these sums. The scores allow for float32 themselves.
_ROUNDING = 1e-9
_MULTIPLICATIONS_A_SECOND = 3e10
_LONG_SECONDS = 60


def price(workspace: Workspace, state: RunState) -> RunState:
    """Store a price for each row to be represented."""
    roster, scratch = Roster.of(workspace), workspace.scratch
    graph, floors = load_graph(workspace, roster, Scope.ALL)
    picks = scratch.get(f"choice-{state.attempt}")["rows"]
    allowed = has_role(roster.block, CANDIDATE)
    prices = floors + rises_of_prices(graph, workspace.problem.constraint, allowed, picks)
    for shard in range(state.shards):
        scratch.put(f"prices-{shard}", np.minimum(prices[roster.span(shard)], 1))
    return state


def score(workspace: Workspace, state: RunState, shard: int) -> None:
    """Store the scores of a shard's candidates, over the rows of every shard."""
    home, scratch = workspace.home(shard), workspace.scratch
    scores = np.zeros(len(home))
    for other in range(state.shards if workspace.problem.facility else 0):
        block = home if other == shard else workspace.home(other)
        rows = np.flatnonzero(has_role(block, REPRESENTED))
        prices = scratch.get(f"prices-{other}")[rows]
        points = points_of(home), points_of(block, rows)
        caps = _caps(workspace, block)[rows]
        scores += scores_above(workspace.sharding.space, *points, prices, caps)
    scratch.put(f"scores-{shard}", scores)


def upper_bound(workspace: Workspace, roster: Roster) -> float:
    """Return a number that no feasible selection adds more than."""
    block, constraint = roster.block, workspace.problem.constraint
    given, prices, scores = (
        np.concatenate(list(workspace.each(name))) for name in ("given", "prices", "scores")
    )
    represented = has_role(block, REPRESENTED)
    scale = workspace.problem.weight / max(int(represented.sum()), 1)
    start = workspace.sharding.space.similarities(given)[represented]
    caps = _caps(workspace, block)[represented]
    # The most that each row can count is a second price, at which every score is 0.
    constants = scale * np.array(
        [np.maximum(np.minimum(prices[represented], caps) - start, 0).sum(), (caps - start).sum()]
    )
    lines = np.array([scale * scores, np.zeros(len(block))]) + values_of(block)
    usable = has_role(block, CANDIDATE)
    usable &= constraint.empty().admits(block, indices(np.arange(len(block))))
    totals = best_totals(fills(constraint, block, np.where(usable & (lines > 0), lines, 0)))
    # The given rows' similarities were computed in the points' own precision.
    slack = 2**-18 * workspace.problem.weight * (workspace.sharding.given is not None)
    return float(((constants + totals) * (1 + _ROUNDING)).min() + slack)


def _caps(workspace: Workspace, block: Block) -> Floats:
    """Return the most that each row can count."""
    return workspace.sharding.space.similarities(to_query(block))


def forewarning(sharding: Sharding) -> str | None:
    """Say so if comparing all pairs will take long. Narrow rows skip most pairs."""
    sample, rows = sharding.survey.sample.features, sharding.survey.rows
    assert sample is not None
    others = rows if sharding.reference is None else len(sharding.reference)
    seconds = rows * others * max(width_of(sample), 48) / _MULTIPLICATIONS_A_SECOND
    needed = sharding.rate == 1 and sharding.problem.facility is not None
    if not needed or width_of(sample) <= PRUNED_WIDTH or seconds < _LONG_SECONDS:
        return None
    return (
        f"Certifying compares all {rows:,} x {others:,} pairs of rows, which takes one core about "
        f"{duration(seconds)}."
    )
