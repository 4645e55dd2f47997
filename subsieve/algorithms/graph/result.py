"""Adds up what the shards measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.algorithms.graph.sharding import REPRESENTED, ROW, has_role, to_query, values_of
from subsieve.algorithms.graph.spacing import EXACT_ROWS
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace
from subsieve.certify import graph_proof as proof
from subsieve.certify.audit import CONTRADICTED, is_contradicted
from subsieve.core.arrays import Floats, Ints

_SPACING_IGNORED = "The upper bound may be far above the optimum: it ignores the least distance."


@dataclass(frozen=True)
class GraphResult:
    """A selection by its serials, in pick order. Its records are still in the input.

    Attributes:
        complete: Whether it was measured on all the rows, and not only on those that were kept.
        exact: Whether each row was compared with every pick.
    """

    serials: Ints
    gains: Floats
    represents: Ints
    value: float
    random_value: float | None
    upper_bound: float | None
    complete: bool
    exact: bool
    queries: int
    stored: int
    notes: list[str]


def conclude(workspace: Workspace, state: RunState) -> RunState:
    """Store the result of the better attempt, and each row's nearest pick."""
    roster, scratch = Roster.of(workspace), workspace.scratch
    found = [_result(workspace, roster, state, attempt) for attempt in range(state.attempt + 1)]
    result, nearest, similarities = max(found, key=lambda each: each[0].value)
    scratch.put("result", vars(result))
    rows = np.flatnonzero(has_role(roster.block, ROW))
    rows = rows[np.argsort(roster.block.serials[rows])]
    scratch.put("nearest", [roster.block.serials[rows], nearest[rows], similarities[rows]])
    return state


def result_of(workspace: Workspace) -> GraphResult:
    """Return what `conclude` stored."""
    return GraphResult(**workspace.scratch.get("result"))


def _result(
    workspace: Workspace, roster: Roster, state: RunState, attempt: int
) -> tuple[GraphResult, Ints, Floats]:
    block, sharding = roster.block, workspace.sharding
    choice, reports = (
        workspace.scratch.get(f"choice-{attempt}"),
        [*workspace.each(f"measured-{attempt}")],
    )
    nearest, similarities = (
        np.concatenate([each[name] for each in reports]) for name in ("nearest", "similarities")
    )
    represented, picks, values = has_role(block, REPRESENTED), choice["rows"], values_of(block)
    count = int(represented.sum())
    scale = workspace.problem.weight / max(count, 1)
    start = sharding.space.similarities(np.concatenate(list(workspace.each("given"))))[represented]
    exact = reports[0]["exact"]
    if exact:
        gains = scale * _total(reports, "gains") + values[picks]
    else:
        counted = np.minimum(similarities, sharding.space.similarities(to_query(block)))
        reached = np.maximum(counted[represented] - start, 0).sum()
        reached += count * _total(reports, "lost") / max(_total(reports, "lost_of"), 1)
        gains = choice["gains"].copy()
        # The graph's gains are rises above the floors, so the first pick is given the rest.
        gains[:1] += scale * reached + values[picks].sum() - gains.sum()
    totals, sampled, members, own = _total(reports, "random").T
    ranks = np.concatenate([each["ranks"][1:] for each in workspace.each(f"ranks-{attempt}")], 1)
    covered = own + (count - members) * totals / np.maximum(sampled, 1) - start.sum()
    random = scale * covered + (ranks >= 0) @ values
    complete, value = sharding.rate == 1, float(gains.sum())
    notes, bound = _notes(workspace, len(block), reports), None
    if workspace.certify and complete:
        bound = proof.upper_bound(workspace, roster)
        if exact and is_contradicted(bound, value):
            notes, bound = [*notes, CONTRADICTED], None
        elif workspace.problem.spacing is not None:
            notes.append(_SPACING_IGNORED)
    result = GraphResult(
        serials=block.serials[picks],
        gains=gains,
        represents=np.bincount(
            nearest[has_role(block, ROW) & (nearest >= 0)], minlength=len(picks)
        ),
        value=value,
        random_value=float(random.mean()),
        upper_bound=None if bound is None else max(bound, value),
        complete=complete,
        exact=exact,
        queries=state.queries,
        stored=len(block),
        notes=notes,
    )
    return result, nearest, similarities


def _total(reports: list[dict[str, Any]], name: str) -> Any:
    return np.sum([each[name] for each in reports], axis=0)


def _notes(workspace: Workspace, points: int, reports: list[dict[str, Any]]) -> list[str]:
    notes = []
    if not reports[0]["exact"] and workspace.sharding.rate == 1:
        notes.append(
            "There are too many rows and picks to compare each pair, so the search for each row's "
            f"nearest pick was approximate. It missed for {_total(reports, 'missed'):,} of a "
            f"sample of {_total(reports, 'checked'):,} rows, and the value allows for that."
        )
    if workspace.problem.spacing is not None and points > EXACT_ROWS:
        notes.append(
            f"Past {EXACT_ROWS:,} rows, the search for near-duplicates is approximate. In a sample "
            f"of {_total(reports, 'crowded_of'):,} picks, {_total(reports, 'crowded'):,} have "
            "another pick within the least distance."
        )
    return notes
