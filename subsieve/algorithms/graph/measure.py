"""Measures a selection on the points themselves, since the graph knows only rises above floors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.algorithms.graph.repair import proposals
from subsieve.algorithms.graph.sharding import CANDIDATE, REPRESENTED, capped, has_role, to_query
from subsieve.algorithms.graph.workspace import RunState, Workspace, points_of
from subsieve.core.arrays import Features, Floats, Ints
from subsieve.core.block import Block, stack
from subsieve.core.hashing import uniform
from subsieve.neighbours.assignment import Assignment, assign, is_affordable
from subsieve.neighbours.index import Index
from subsieve.neighbours.space import width_of

_COMPARISONS_AT_HOME, _COMPARISONS_AWAY = 4000, 1000
_SAMPLE_ROWS, _SAMPLE_WORK = 8192, 2**32
_SAMPLE_STREAM = 15


def gather(workspace: Workspace, state: RunState, shard: int) -> None:
    """Store the points of a shard's picks, and of its part of the random selections."""
    home, scratch = workspace.home(shard), workspace.scratch
    for number, ranks in enumerate(scratch.get(f"ranks-{state.attempt}-{shard}")["ranks"]):
        rows = np.flatnonzero(ranks >= 0)
        members = [points_of(home, rows), ranks[rows].astype(np.int64)]
        scratch.put(f"members-{state.attempt}-{number}-{shard}", members)


def measure(workspace: Workspace, state: RunState, shard: int) -> None:
    """Store each point's nearest pick, and what the random selections are worth to a sample."""
    scratch, space, home = workspace.scratch, workspace.sharding.space, workspace.home(shard)
    chosen = scratch.get(f"ranks-{state.attempt}-{shard}")
    picks = _Members(workspace, state.attempt, 0)
    given, represented = scratch.get(f"given-{shard}"), has_role(home, REPRESENTED)
    sample = _sample(workspace, home, chosen["picks"])
    report: dict[str, Any] = {"exact": is_exact(workspace, chosen["picks"])}
    if report["exact"]:
        found, report["gains"] = picks.in_order(home, np.where(represented, given, 0))
    else:
        found = picks.nearby(home, shard)
        true = picks.exactly(points_of(home, sample))
        reached = (
            capped(np.minimum(each, given[sample]), home, sample)
            for each in (true.first, found.first[sample])
        )
        lost = np.subtract(*map(space.similarities, reached))[represented[sample]]
        report["missed"] = (true.first < found.first[sample] * (1 - 1e-4) - 1e-6).sum()
        report |= {"checked": len(sample), "lost": lost.sum(), "lost_of": len(lost)}
    report |= {"nearest": found.nearest, "similarities": space.similarities(found.first)}
    if workspace.problem.spacing is not None:
        own = np.intersect1d(sample, np.flatnonzero(chosen["ranks"][0] >= 0))
        crowded = picks.exactly(points_of(home, own)).second < workspace.problem.least * (1 - 1e-4)
        report |= {"crowded": crowded.sum(), "crowded_of": len(own)}
    report["random"] = []
    # Only the mean of the random selections is reported, so they can share a large sample out.
    shares = min(len(chosen["ranks"]) - 1, len(sample) * state.shards // _SAMPLE_ROWS)
    shares = 1 if workspace.certify else max(shares, 1)
    for number, ranks in enumerate(chosen["ranks"][1:], 1):
        rows = sample[number % shares :: shares]
        rows = rows[represented[rows] & (ranks[rows] < 0)]
        first = _Members(workspace, state.attempt, number).exactly(points_of(home, rows)).first
        total = space.similarities(capped(np.minimum(first, given[rows]), home, rows)).sum()
        members = space.similarities(to_query(home)[represented & (ranks >= 0)])
        report["random"].append([total, len(rows), len(members), members.sum()])
    scratch.put(f"measured-{state.attempt}-{shard}", report)
    if not state.attempt:
        scratch.put(f"repair-{shard}", _repairs(workspace, home, found, chosen, given))


def is_exact(workspace: Workspace, picks: int) -> bool:
    """Say whether every point is compared with every pick."""
    sharding = workspace.sharding
    assert sharding.survey.sample.features is not None
    rows = round(sharding.survey.rows * sharding.rate)
    return workspace.certify or is_affordable(
        rows, picks, width_of(sharding.survey.sample.features)
    )


def _sample(workspace: Workspace, home: Block, picks: int) -> Ints:
    """Return the points on which slow measurements are made: all, if the user wants a proof."""
    sharding = workspace.sharding
    rows = sharding.survey.rows * sharding.rate
    rows = rows if sharding.reference is None else min(rows, len(sharding.reference))
    work = max(picks, 1024) * max(width_of(points_of(home)), 64)
    rate = 1 if workspace.certify else max(_SAMPLE_ROWS, _SAMPLE_WORK / work) / rows
    draws = uniform(home.serials.view(np.uint64), workspace.seed, _SAMPLE_STREAM)
    return np.flatnonzero(draws < rate)


def _repairs(
    workspace: Workspace, home: Block, found: Assignment, chosen: dict[str, Any], given: Floats
) -> dict[str, Any]:
    """Return what candidates and picks are worth below the floors, where the graph cannot see."""
    space, floors, last = workspace.sharding.space, chosen["floors"], chosen["last"]
    first, second = (space.similarities(capped(np.minimum(d, given), home)) for d in found[1:])
    eligible = has_role(home, CANDIDATE) & (chosen["ranks"][0] < 0)
    rows, gains = proposals(space, points_of(home), floors, first, eligible, last, workspace.seed)
    losses = np.maximum(np.minimum(first, floors) - second, 0)
    served = np.flatnonzero((found.nearest >= 0) & (losses > 0))
    ranks, places = np.unique(found.nearest[served], return_inverse=True)
    return {
        "proposed": np.bincount(rows, gains, len(home)).astype(np.float64),
        "surplus": (gains - last).sum(),
        "ranks": ranks,
        "losses": np.bincount(places, losses[served]),
    }


@dataclass(frozen=True)
class _Members:
    """The points of one selection, which lie in many shards."""

    workspace: Workspace
    attempt: int
    number: int

    def in_order(self, home: Block, given: Floats) -> tuple[Assignment, Floats]:
        """Assign points exactly, and return what each member adds to those before it."""
        points = points_of(home)
        parts = [(members, ranks) for _, members, ranks in self._parts()]
        if not parts:
            return Assignment.empty(len(points)), np.zeros(0)
        members = stack([own for own, _ in parts])
        assert members is not None
        order = np.argsort(np.concatenate([ranks for _, ranks in parts]))
        return assign(points, members[order], self.workspace.sharding.space, given, to_query(home))

    def exactly(self, points: Features) -> Assignment:
        """Assign points exactly, with one shard's members in memory at a time."""
        found, rows = Assignment.empty(len(points)), np.arange(len(points))
        for _, members, ranks in self._parts() if len(points) else ():
            near = assign(points, members)[0]
            found.include(rows, near.as_neighbours(), ranks)
        return found

    def nearby(self, home: Block, own: int) -> Assignment:
        """Assign a shard's points to the members in the shards that they live in or visit."""
        found, shards = Assignment.empty(len(home)), self.workspace.sharding.shards_of(home)
        for shard, members, ranks in self._parts(np.unique(shards).tolist()):
            rows = np.flatnonzero((shards == shard).any(axis=1))
            comparisons = _COMPARISONS_AT_HOME if shard == own else _COMPARISONS_AWAY
            index = Index(members, self.workspace.seed)
            found.include(rows, index.search(points_of(home, rows), 2, comparisons), ranks)
        if len(lonely := np.flatnonzero(found.nearest < 0)):
            for whole, part in zip(found, self.exactly(points_of(home, lonely)), strict=True):
                whole[lonely] = part
        return found

    def _parts(self, shards: list[int] | None = None) -> Iterator[tuple[int, Features, Ints]]:
        for shard in range(self.workspace.sharding.count) if shards is None else shards:
            name = f"members-{self.attempt}-{self.number}-{shard}"
            members, ranks = self.workspace.scratch.get(name)
            if len(ranks):
                yield shard, members, ranks
