"""The stages of a run, in order. Each waits for all the tasks of the one before."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from subsieve.algorithms.graph import choice, measure, result
from subsieve.algorithms.graph.search import Scope, search
from subsieve.algorithms.graph.workspace import RunState, Workspace
from subsieve.certify import graph_proof as proof


def _always(state: RunState) -> bool:
    return True


@dataclass(frozen=True)
class GraphStage:
    """One task for each shard, and then one for the whole group. Either may be absent.

    Attributes:
        label: Its name in a pipeline.
        activity: What a progress bar calls it.
        wanted: Whether this run needs it.
    """

    label: str
    activity: str
    each: Callable[[Workspace, RunState, int], None] | None = None
    then: Callable[[Workspace, RunState], RunState] | None = None
    wanted: Callable[[RunState], bool] = _always


def stages(certify: bool) -> list[GraphStage]:
    """Return the stages that follow the sharding of the rows."""
    found = [
        GraphStage("Pool", "Finding candidates", _search_sample, choice.choose_pool, _pooled),
        GraphStage("Search", "Finding neighbours", _search, choice.choose),
        GraphStage("Gather", "Gathering the picks", measure.gather),
        GraphStage("Measure", "Assigning rows", measure.measure, choice.repair),
        GraphStage("GatherAgain", "Gathering the picks", measure.gather, wanted=_repaired),
        GraphStage("MeasureAgain", "Assigning rows", measure.measure, wanted=_repaired),
    ]
    if certify:
        found += [
            GraphStage("Price", "Pricing rows", _search_for_prices, proof.price, _proving),
            GraphStage("Score", "Proving the bound", proof.score, wanted=_proving),
        ]
    return [*found, GraphStage("Conclude", "Adding up", then=result.conclude)]


def _search_sample(workspace: Workspace, state: RunState, shard: int) -> None:
    search(workspace, Scope.SAMPLE, shard)


def _search(workspace: Workspace, state: RunState, shard: int) -> None:
    search(workspace, Scope.POOL if state.pooled else Scope.ALL, shard)


def _search_for_prices(workspace: Workspace, state: RunState, shard: int) -> None:
    if state.pooled:
        search(workspace, Scope.ALL, shard)


def _pooled(state: RunState) -> bool:
    return state.pooled


def _repaired(state: RunState) -> bool:
    return state.attempt > 0


def _proving(state: RunState) -> bool:
    return state.proving
