"""The Constraint contract: which sets of rows are allowed."""

from __future__ import annotations

import enum
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol, Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Mask, indices, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import compiled, drive
from subsieve.core.threads import Extensible
from subsieve.oracles.oracle import Oracle


class Kind(enum.IntEnum):
    """Classes of constraints. Each includes the ones before it."""

    CARDINALITY = 0
    MATROID = 1
    MATCHOID = 2
    EXTENDIBLE = 3
    SYSTEM = 4


class FeasibilityCursor(Protocol):
    """A feasible set together with the rows of one block, asked about one row at a time."""

    def admits(self, row: int) -> bool:
        """Say whether S + row is feasible."""

    def add(self, row: int) -> None:
        """Put the row into S."""


class Swaps(NamedTuple):
    """For each of some rows, the members that make way for it, in CSR form.

    Members go by their place in the order of adding. `possible` is false where no swap helps.
    """

    indptr: Ints
    members: Ints
    possible: Mask

    def evicted(self, place: int) -> Ints:
        """Return the members that make way for one of the rows."""
        return self.members[self.indptr[place] : self.indptr[place + 1]]

    def totals(self, per_member: Floats) -> Floats:
        """Add up one number a member, row by row."""
        owners = np.repeat(np.arange(len(self.possible)), np.diff(self.indptr))
        return np.bincount(owners, per_member[self.members], len(self.possible)).astype(np.float64)


class FeasibleSet(Extensible, ABC):
    """What a constraint remembers of a feasible set S."""

    @abstractmethod
    def admits(self, block: Block, rows: Ints) -> Mask:
        """Say for each of these rows whether it may join S on its own."""

    @abstractmethod
    def extend(self, block: Block, rows: Ints) -> None:
        """Put rows into S. The caller knows that they fit."""

    @abstractmethod
    def copy(self) -> Self:
        """Return a copy that can change without changing this one."""

    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        """Name what to swap out for a row. Only matchoids can.

        Returns one list for each matroid that the row would violate. It holds the members, by their
        place in the order of adding, of which any one must go. None means that no swap helps.
        """
        raise NotImplementedError("Only matchoids name what to swap out.")

    def swaps(self, block: Block, rows: Ints, values: Floats) -> Swaps:
        """Choose for each row the member of least value in each of its `conflicts`.

        `values` has a number for each member. Ties go to the member that was added first.
        """
        found = [self.conflicts(block, row) for row in rows.tolist()]
        ranked = list(zip(values.tolist(), range(len(values)), strict=True))
        chosen = [
            sorted({min(circuit, key=ranked.__getitem__) for circuit in circuits or ()})
            for circuits in found
        ]
        return Swaps(
            offsets(np.array([len(members) for members in chosen], np.int64)),
            indices([member for members in chosen for member in members]),
            np.array([circuits is not None for circuits in found], np.bool_),
        )

    def cursor(self, block: Block, adds: int = 0) -> FeasibilityCursor:
        """Return a cursor over a copy of S, to which a driver may add up to `adds` rows."""
        return PythonFeasibility(self.copy(), block)


@dataclass
class PythonFeasibility:
    """The cursor of a feasible set that has no compiled one."""

    feasible_set: FeasibleSet
    block: Block

    def admits(self, row: int) -> bool:
        """Say whether S + row is feasible."""
        return bool(self.feasible_set.admits(self.block, indices([row]))[0])

    def add(self, row: int) -> None:
        """Put the row into S."""
        self.feasible_set.extend(self.block, indices([row]))


@dataclass
class InterpretedFeasibility:
    """Makes any cursor quick to call from a driver that has to run interpreted."""

    feasibility: FeasibilityCursor

    def admits(self, row: int) -> bool:
        """Say whether S + row is feasible."""
        return drive(_feasibility_admits, self.feasibility)(self.feasibility, row)

    def add(self, row: int) -> None:
        """Put the row into S."""
        drive(_feasibility_add, self.feasibility)(self.feasibility, row)


@compiled
def _feasibility_admits(feasibility: FeasibilityCursor, row: int) -> bool:
    return feasibility.admits(row)


@compiled
def _feasibility_add(feasibility: FeasibilityCursor, row: int) -> None:
    feasibility.add(row)


@dataclass(frozen=True, eq=False)
class Constraint(Oracle, ABC):
    """A family of feasible sets that holds every subset of its members. Combine with `&`."""

    # `Intersection`, which puts itself here: it is a subclass, so this module cannot import it.
    intersect: ClassVar[Callable[[Sequence[Constraint]], Constraint]]

    @abstractmethod
    def empty(self) -> FeasibleSet:
        """Return the empty set."""

    @property
    @abstractmethod
    def kind(self) -> Kind:
        """The narrowest class that it is known to be in."""

    @property
    @abstractmethod
    def p(self) -> int | None:
        """Its parameter in that class, or None until `fitted` has learned it from the data."""

    @property
    def rank(self) -> int | None:
        """A bound on the size of a feasible set, or None if none is known."""
        return None

    @property
    def parts(self) -> Sequence[Constraint]:
        """The simple constraints of which this is the intersection."""
        return (self,)

    def counted(self) -> tuple[str, ...]:
        """Name the columns of labels whose values a survey must count for `fitted`."""
        return ()

    def measure(self, block: Block) -> dict[str, float]:
        """Return what `fitted` needs to know of these rows. Surveys keep the largest of each."""
        return {}

    def costs(self, block: Block) -> Floats | None:
        """Return the share of the budgets that each row uses up, or None if there are none."""
        return None

    def feasible(self, block: Block, rows: Sequence[int] | Ints) -> bool:
        """Say whether these rows together are allowed."""
        feasibility = PythonFeasibility(self.empty(), block)
        for row in rows:
            if not feasibility.admits(row):
                return False
            feasibility.add(row)
        return True

    def __and__(self, other: Constraint) -> Constraint:
        both = [self, other]
        return Constraint.intersect(both) if isinstance(other, Constraint) else NotImplemented
