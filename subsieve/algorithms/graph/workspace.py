"""What every task of a run can read: the settings, the shards, and what earlier stages stored."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.algorithms.graph.problem import GraphProblem, GraphSettings
from subsieve.algorithms.graph.sharding import Sharding
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Features, Ints, offsets
from subsieve.core.block import Block
from subsieve.core.scratch import Scratch


@dataclass(frozen=True)
class RunState:
    """What the stages so far have decided. It is small, and travels between them.

    Attributes:
        shards: How many there are.
        pooled: Whether a first graph only chooses the candidates of a second.
        proving: Whether these stages prove the bound. They cannot if they keep only some rows.
        attempt: 0 for the first selection, and 1 for one that repairs it.
        queries: The marginal gains computed so far.
    """

    shards: int
    pooled: bool
    proving: bool
    attempt: int = 0
    queries: int = 0


@dataclass(eq=False)
class Workspace:
    """One group's run, as one task sees it."""

    unfitted: Problem
    settings: GraphSettings
    certify: bool
    scratch: Scratch

    @cached_property
    def sharding(self) -> Sharding:
        """Where the rows went."""
        return Sharding.restore(self.unfitted, self.scratch.get("sharding"))

    @property
    def problem(self) -> GraphProblem:
        """The fitted problem."""
        return self.sharding.problem

    @property
    def seed(self) -> int:
        """The source of all randomness."""
        return self.unfitted.seed

    def home(self, shard: int) -> Block:
        """Return the points that live in a shard, in input order."""
        return self._points(f"home-{shard}")

    def visitors(self, shard: int) -> Block:
        """Return the points that visit a shard, in input order."""
        return self._points(f"visitors-{shard}")

    def each(self, name: str) -> Iterable[Any]:
        """Yield what each shard stored under a name."""
        return (self.scratch.get(f"{name}-{shard}") for shard in range(self.sharding.count))

    def _points(self, key: str) -> Block:
        block = Block.concat([self.scratch.get(name) for name in self._parts.get(key, [])])
        ordered = (np.diff(block.serials) > 0).all()
        return block if ordered else block[np.argsort(block.serials)]

    @cached_property
    def _parts(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = self.scratch.get("parts")
        return found


def points_of(block: Block, rows: Ints | None = None) -> Features:
    """Return some of a block's points, or all. An empty block has none."""
    if block.features is None:
        return np.empty((0, 1))
    whole = rows is None or (len(rows) == len(block) and (np.diff(rows) == 1).all())
    return block.features if whole or rows is None else block.features[rows]


def without_points(block: Block) -> Block:
    """Return what is known of the points, but for where they lie."""
    return replace(block, features=None)


@dataclass(frozen=True, eq=False)
class Roster:
    """All the points without their vectors, shard after shard. Their places are their numbers."""

    block: Block
    starts: Ints

    @staticmethod
    def of(workspace: Workspace) -> Roster:
        """Read what the first search stored."""
        blocks = list(workspace.each("rows"))
        return Roster(Block.concat(blocks), offsets(np.array([len(each) for each in blocks])))

    def span(self, shard: int) -> slice:
        """Return the numbers of a shard's points."""
        return slice(int(self.starts[shard]), int(self.starts[shard + 1]))

    def numbers(self, serials: Ints) -> Ints:
        """Return the numbers of the points with these serials."""
        order, ordered = self._by_serial
        return order[np.searchsorted(ordered, serials)]

    @cached_property
    def _by_serial(self) -> tuple[Ints, Ints]:
        order = np.argsort(self.block.serials)
        return order, self.block.serials[order]
