"""Constraints in which rows use up resources: size limits, quotas, budgets and matchings.

Any number of them share one feasible set and one compiled cursor.
"""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Keys, Mask, Sparse, frozen, indices, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import compiled, inlined
from subsieve.core.hashing import seeded
from subsieve.oracles.constraint import Constraint, FeasibilityCursor, FeasibleSet, Kind, Swaps
from subsieve.oracles.table import TokenTable, most_tokens

UNLIMITED = 2**62


@dataclass(frozen=True, eq=False)
class Packing(Constraint):
    """S is feasible if, for every resource, its rows together use no more than the limit."""

    @abstractmethod
    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        """Return how much of which resources each row uses, and the limit of each entry."""

    def empty(self) -> FeasibleSet:
        return PackingSet(Resources((self,), UNLIMITED, truncated_matroid=False))


class Demands(NamedTuple):
    """What the rows of a block use, in CSR form over the resources of all the constraints."""

    indptr: Ints
    resources: Keys
    amounts: Floats
    limits: Floats


@dataclass(frozen=True, eq=False)
class Resources:
    """Several packing constraints and a limit on the size.

    `truncated_matroid` says that together they are one matroid, in which a row has one circuit.
    """

    parts: Sequence[Packing]
    size: int
    truncated_matroid: bool

    def demands(self, block: Block) -> Demands:
        """Return the demands of a block, which all feasible sets share."""
        return block.derived(self, self._demands)

    def _demands(self, block: Block) -> Demands:
        owners, resources = [np.empty(0, np.int64)], [np.empty(0, np.uint64)]
        amounts, limits = [np.empty(0)], [np.empty(0)]
        for number, part in enumerate(self.parts):
            used, limit = part.demands(block)
            owners.append(np.repeat(np.arange(len(block)), used.lengths))
            resources.append(seeded(used.tokens, number) | np.uint64(1))
            amounts.append(used.amounts)
            limits.append(limit)
        owner = np.concatenate(owners)
        order = np.argsort(owner, kind="stable")
        return Demands(
            frozen(offsets(np.bincount(owner, minlength=len(block)))),
            frozen(np.concatenate(resources)[order]),
            frozen(np.concatenate(amounts)[order]),
            frozen(np.concatenate(limits)[order]),
        )


class PackingSet(FeasibleSet):
    """How much of each resource S uses."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        self.used = TokenTable.empty()
        self.held: list[Keys] = []  # The resources of each member, in the order of adding.

    def admits(self, block: Block, rows: Ints) -> Mask:
        if not self.resources.parts or not len(rows):
            return np.full(len(rows), len(self.held) < self.resources.size)
        return _admits(self._feasibility(block, self.used), indices(rows))

    def extend(self, block: Block, rows: Ints) -> None:
        if not self.resources.parts or not len(rows):
            self.held += [np.empty(0, np.uint64)] * len(rows)
            return
        indptr, resources, _, _ = self.resources.demands(block)
        self.used = self.used.with_space(most_tokens(indptr, rows))
        _extend(self._feasibility(block, self.used), indices(rows))
        self.held += [resources[indptr[row] : indptr[row + 1]].copy() for row in rows]

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.used, twin.held = self.used.copy(), list(self.held)
        return twin

    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        if any(part.kind > Kind.MATCHOID for part in self.resources.parts):
            return super().conflicts(block, row)
        indptr, resources, amounts, limits = self.resources.demands(block)
        span = slice(indptr[row], indptr[row + 1])
        over = resources[span][self.used.lookup(resources[span]) + amounts[span] > limits[span]]
        circuits = [
            [place for place, held in enumerate(self.held) if resource in held] for resource in over
        ]
        settled = circuits and self.resources.truncated_matroid
        if len(self.held) >= self.resources.size and not settled:
            circuits.append(list(range(len(self.held))))
        return circuits if all(circuits) else None

    def swaps(self, block: Block, rows: Ints, values: Floats) -> Swaps:
        if any(part.kind > Kind.MATCHOID for part in self.resources.parts):
            return super().swaps(block, rows, values)
        # The table keeps the last that is put, so put the members from the dearest down.
        order = np.argsort(values, kind="stable")[::-1]
        held = [self.held[place] for place in order.tolist()] if self.resources.parts else []
        owners = np.repeat(order[: len(held)] + 1.0, [len(each) for each in held])
        cheapest = TokenTable.of(np.concatenate([np.empty(0, np.uint64), *held]), owners)
        least = int(order[-1]) if len(order) else -1
        feasibility, one_matroid = (
            self._feasibility(block, self.used),
            self.resources.truncated_matroid,
        )
        return Swaps(*_swaps(feasibility, indices(rows), cheapest, least, one_matroid))

    def cursor(self, block: Block, adds: int = 0) -> FeasibilityCursor:
        if not self.resources.parts:
            return _SizeCursor(self._free())
        if not adds:
            return self._feasibility(block, self.used)
        more = most_tokens(self.resources.demands(block).indptr, int(adds))
        return self._feasibility(block, self.used.copy().with_space(more))

    def _feasibility(self, block: Block, used: TokenTable) -> PackingCursor:
        return PackingCursor(self.resources.demands(block), used, self._free())

    def _free(self) -> Ints:
        return np.array([self.resources.size - len(self.held)], np.int64)


class _SizeCursor(NamedTuple):
    """The cursor for a size limit alone. A driver compiles for it in half the time."""

    free: Ints

    @inlined
    def admits(self, row: int) -> bool:
        return bool(self.free[0] > 0)

    @inlined
    def add(self, row: int) -> None:
        self.free[0] -= 1


class PackingCursor(NamedTuple):
    """The compiled cursor."""

    demands: Demands
    used: TokenTable
    free: Ints

    @inlined
    def admits(self, row: int) -> bool:
        """Say whether S + row is feasible."""
        demands = self.demands
        for at in range(demands.indptr[row], demands.indptr[row + 1]):
            if self.used.get(demands.resources[at]) + demands.amounts[at] > demands.limits[at]:
                return False
        return bool(self.free[0] > 0)

    @inlined
    def add(self, row: int) -> None:
        """Put the row into S."""
        self.free[0] -= 1
        for at in range(self.demands.indptr[row], self.demands.indptr[row + 1]):
            resource = self.demands.resources[at]
            self.used.put(resource, self.used.get(resource) + self.demands.amounts[at])


@compiled
def _admits(feasibility: PackingCursor, rows: Ints) -> Mask:
    found = np.empty(len(rows), np.bool_)
    for place in range(len(rows)):
        found[place] = feasibility.admits(rows[place])
    return found


@compiled
def _extend(feasibility: PackingCursor, rows: Ints) -> None:
    for row in rows:
        feasibility.add(row)


@compiled
def _swaps(
    feasibility: PackingCursor, rows: Ints, cheapest: TokenTable, least: int, one_matroid: bool
) -> tuple[Ints, Ints, Mask]:
    """`cheapest` has each resource's member of least value, plus one. `least` is that of all."""
    demands, most = feasibility.demands, len(rows)
    for row in rows:
        most += demands.indptr[row + 1] - demands.indptr[row]
    indptr, members = np.zeros(len(rows) + 1, np.int64), np.empty(most, np.int64)
    possible = np.ones(len(rows), np.bool_)
    count = 0
    for place in range(len(rows)):
        first, end = count, demands.indptr[rows[place] + 1]
        for at in range(demands.indptr[rows[place]], end + 1):
            if at < end:
                resource = demands.resources[at]
                if feasibility.used.get(resource) + demands.amounts[at] <= demands.limits[at]:
                    continue
                member = int(cheapest.get(resource)) - 1
            elif feasibility.free[0] > 0 or (one_matroid and count > first):
                continue
            else:  # The size limit comes last.
                member = least
            fresh = member >= 0
            possible[place] &= fresh
            for before in range(first, count):
                fresh &= members[before] != member
            if fresh:
                members[count] = member
                count += 1
        indptr[place + 1] = count
    return indptr, members[:count], possible
