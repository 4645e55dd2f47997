"""The stages that one task runs for all shards: greedy on the graph, and its repair."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from subsieve.algorithms.baselines.take_if_feasible import first_fit
from subsieve.algorithms.common.greedy import Picks
from subsieve.algorithms.graph.greedy import GraphGreedy
from subsieve.algorithms.graph.search import Scope, load_graph
from subsieve.algorithms.graph.sharding import (
    CANDIDATE,
    FIRST_CANDIDATE,
    ROW,
    first_copies,
    has_role,
    to_query,
)
from subsieve.algorithms.graph.spacing import ShardSpacing
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace
from subsieve.core.arrays import Floats, Ints
from subsieve.core.hashing import seeded, smallest
from subsieve.oracles.constraint import Kind
from subsieve.oracles.objective import Meter

_RANDOM_STREAM = 14
_TIE_BREAK = 1e-7
# Greedy runs again if the proposals would add this share of what it gained on the graph.
_WORTH_REPAIRING = 0.003


def choose_pool(workspace: Workspace, state: RunState) -> RunState:
    """Choose the candidates of the second graph."""
    roster = Roster.of(workspace)
    greedy, _ = _greedy(workspace, roster, Scope.SAMPLE)
    greedy = replace(greedy, allowed=has_role(roster.block, FIRST_CANDIDATE))
    pooled = np.zeros(len(roster.block), np.bool_)
    few = workspace.sharding.only_centres  # The second search adds central rows.
    pooled[greedy.pool(runs=2, extras=1) if few else greedy.pool(runs=4, extras=5)] = True
    ratio = int(pooled.sum()) / workspace.sharding.picks
    for shard in range(state.shards):
        rows = np.flatnonzero(pooled[roster.span(shard)])
        workspace.scratch.put(f"pool-{shard}", {"rows": rows, "ratio": ratio})
    return replace(state, queries=state.queries + greedy.meter.queries)


def choose(workspace: Workspace, state: RunState) -> RunState:
    """Run greedy, and draw the random selections to compare it with."""
    return _chosen(workspace, state, None)


def repair(workspace: Workspace, state: RunState) -> RunState:
    """Run greedy again if the graph undervalued some candidates by much."""
    found = list(workspace.each("repair"))
    gained = workspace.scratch.get("choice-0")["rises"]
    if sum(each["surplus"] for each in found) <= _WORTH_REPAIRING * gained:
        return state
    bonuses = np.concatenate([each["proposed"] for each in found])
    picks = workspace.scratch.get("choice-0")["rows"]
    for each in found:
        bonuses[picks[each["ranks"]]] += each["losses"]
    return _chosen(workspace, replace(state, attempt=1), bonuses)


def _chosen(workspace: Workspace, state: RunState, bonuses: Floats | None) -> RunState:
    roster, scratch = Roster.of(workspace), workspace.scratch
    greedy, floors = _greedy(workspace, roster, Scope.POOL if state.pooled else Scope.ALL)
    graph, values = greedy.graph, greedy.graph.values
    if bonuses is not None:
        graph.values = values + graph.scale * bonuses
    picks = greedy.improved(greedy.best()) if state.pooled else greedy.best()
    rises = picks.gains - values[picks.rows]
    sets = [picks.rows, *_random_sets(workspace, greedy, picks)]
    last = float(np.median(rises[-(len(rises) // 20 + 1) :])) if len(rises) else 0.0
    full = len(picks.rows) == greedy.allowed.sum() or not graph.scale
    scratch.put(
        f"choice-{state.attempt}",
        {"rows": picks.rows, "gains": picks.gains, "rises": rises.sum() / (graph.scale or 1)},
    )
    ranks = np.full((len(sets), len(roster.block)), -1, np.int32)
    for line, rows in zip(ranks, sets, strict=True):
        line[rows] = np.arange(len(rows))
    for shard in range(state.shards):
        span = roster.span(shard)
        scratch.put(
            f"ranks-{state.attempt}-{shard}",
            {
                "ranks": ranks[:, span],
                "floors": floors[span],
                "picks": len(picks.rows),
                "last": math.inf if full else last / graph.scale,
            },
        )
    return replace(state, queries=state.queries + greedy.meter.queries)


def _greedy(workspace: Workspace, roster: Roster, scope: Scope) -> tuple[GraphGreedy, Floats]:
    problem = workspace.problem
    graph, floors = load_graph(workspace, roster, scope)
    if problem.query is not None:  # Gains run out early. Then the most relevant rows come first.
        relevance = workspace.sharding.space.similarities(to_query(roster.block))
        graph.values = graph.values + _TIE_BREAK * graph.scale * relevance * first_copies(
            roster.block
        )
    spacing = ShardSpacing(workspace, roster) if problem.spacing else None
    # Filling up with rows that gain nothing would only use up a budget.
    spends = problem.constraint.costs(roster.block) is not None and not problem.sized
    floor = -math.inf if problem.whole.monotone and not spends else 0.0
    allowed = has_role(roster.block, CANDIDATE)
    return GraphGreedy(graph, problem.constraint, allowed, Meter(), spacing, floor), floors


def _random_sets(workspace: Workspace, greedy: GraphGreedy, picks: Picks) -> list[Ints]:
    """Return feasible sets of the same size: several if they are small, since one is then noisy."""
    block, size, sets = greedy.graph.block, len(picks.rows), []
    rows = np.flatnonzero(greedy.allowed & has_role(block, ROW))
    for draw in range(min(max(1024 // max(size, 1), 1), 8)):
        hashes = seeded(block.keys[rows], workspace.seed, _RANDOM_STREAM, draw)
        if greedy.constraint.kind == Kind.CARDINALITY and greedy.spacing is None:
            sets.append(rows[smallest(hashes, size)])
            continue
        order = rows[np.argsort(hashes)]
        if greedy.spacing is not None:
            order = order[: 4 * size + 4096]
            order = order[greedy.spacing.spread(order, order[:0])]
        sets.append(first_fit(greedy.constraint.empty(), block, order)[:size])
    return sets
