"""The feasible set of minimum quotas: some of the k places are reserved for certain values.

A row takes a place that is reserved for its value, or else an open one. Each column of minimums is
one matroid of this kind. Together they allow every set that can be completed, and perhaps more.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Mask, frozen, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import inlined
from subsieve.oracles.constraint import FeasibilityCursor, FeasibleSet, Swaps
from subsieve.oracles.constraints.at_least import AtLeast
from subsieve.oracles.constraints.packing import PackingSet


@dataclass(frozen=True, eq=False)
class Reservation:
    """How the columns share out k places.

    Attributes:
        parts: The minimums of each column.
        reserved: The places of each *slot*. A column has a slot for each of its values, after one
            for the rows that have no minimum.
        starts: Each column's first slot.
        open: The places of each column that any row may take.
    """

    parts: Sequence[AtLeast]
    reserved: Ints
    starts: Ints
    open: Ints

    @staticmethod
    def of(minimums: Sequence[AtLeast], k: int) -> Reservation | None:
        """Return None if nothing can be reserved.

        Where a row has several values, it is not known how many places the minimums will take.
        """
        parts = [part for part in minimums if part.supply.most_values == 1]
        if not parts:
            return None
        by_part = [np.append(0, part.supply.owed_within(k)) for part in parts]
        starts = offsets(np.array([*map(len, by_part)]))[:-1]
        taken = np.array([reserved.sum() for reserved in by_part])
        return Reservation(parts, np.concatenate(by_part), starts, k - taken)

    def slots(self, block: Block) -> Ints:
        """Return the slot of each row in each column: rows by columns."""
        return block.derived(self, self._slots)

    def _slots(self, block: Block) -> Ints:
        slots = np.tile(self.starts, (len(block), 1))
        for column, part in enumerate(self.parts):
            owners, places = part.places(block)
            slots[owners, column] = self.starts[column] + 1 + places
        return frozen(slots)


class ReservedSet(FeasibleSet):
    """The places that S has left, beside what it uses of quotas and budgets."""

    def __init__(self, reservation: Reservation, packing: PackingSet) -> None:
        self._reservation = reservation
        self._packing = packing
        self._left = reservation.reserved  # Below zero for a slot whose rows take open places.
        self._members = np.empty((0, len(reservation.parts)), np.int64)

    def admits(self, block: Block, rows: Ints) -> Mask:
        return self._packing.admits(block, rows) & ~self._barred(block, rows).any(axis=1)

    def extend(self, block: Block, rows: Ints) -> None:
        self._packing.extend(block, rows)
        slots = self._reservation.slots(block)[rows]
        self._members = np.concatenate([self._members, slots])
        self._left = self._left - np.bincount(slots.ravel(), minlength=len(self._left))

    def copy(self) -> Self:
        twin = copy.copy(self)  # The arrays are replaced as the set grows, never written to.
        twin._packing = self._packing.copy()
        return twin

    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        if (circuits := self._packing.conflicts(block, row)) is None:
            return None
        slots = self._reservation.slots(block)[row]
        for column in np.flatnonzero(self._barred(block, np.array([row]))[0]):
            members = self._members[:, column]
            may_go = (members == slots[column]) | (self._left[members] < 0)
            circuits.append(np.flatnonzero(may_go).tolist())
        return circuits if all(circuits) else None

    def swaps(self, block: Block, rows: Ints, values: Floats) -> Swaps:
        others = self._packing.swaps(block, rows, values)
        count = len(values)
        order = np.argsort(values, kind="stable")
        # For each slot, the first member in that order which makes way for a row of the slot.
        first = np.full(len(self._left), count)
        np.minimum.at(first, self._members[order], np.arange(count)[:, None])
        starts = self._reservation.starts
        first_in_open = np.minimum.reduceat(np.where(self._left < 0, first, count), starts)
        ranks = np.minimum(first[self._reservation.slots(block)[rows]], first_in_open)
        barred = self._barred(block, rows)
        possible = others.possible & ~(barred & (ranks == count)).any(axis=1)
        barred &= ranks < count
        owners = np.repeat(np.arange(len(rows)), np.diff(others.indptr))
        owners = np.append(owners, np.nonzero(barred)[0])
        members = np.append(others.members, order[ranks[barred]])
        owners, members = np.divmod(np.unique(owners * (count + 1) + members), count + 1)
        return Swaps(offsets(np.bincount(owners, minlength=len(rows))), members, possible)

    def cursor(self, block: Block, adds: int = 0) -> FeasibilityCursor:
        packing = self._packing.cursor(block, adds)
        return _ReservedCursor(
            packing, self._reservation.slots(block), self._left.copy(), self._open()
        )

    def _open(self) -> Ints:
        overflow = np.add.reduceat(np.maximum(-self._left, 0), self._reservation.starts)
        return np.asarray(self._reservation.open - overflow)

    def _barred(self, block: Block, rows: Ints) -> Mask:
        """Say for each row and column whether no place is left for it."""
        return (self._left[self._reservation.slots(block)[rows]] <= 0) & (self._open() <= 0)


class _ReservedCursor(NamedTuple):
    packing: FeasibilityCursor
    slots: Ints
    left: Ints
    open: Ints

    @inlined
    def admits(self, row: int) -> bool:
        for column in range(len(self.open)):
            if self.open[column] <= 0 and self.left[self.slots[row, column]] <= 0:
                return False
        return self.packing.admits(row)

    @inlined
    def add(self, row: int) -> None:
        self.packing.add(row)
        for column in range(len(self.open)):
            slot = self.slots[row, column]
            if self.left[slot] <= 0:
                self.open[column] -= 1
            self.left[slot] -= 1
