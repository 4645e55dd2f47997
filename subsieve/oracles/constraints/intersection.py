"""Several constraints at once."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Mask
from subsieve.core.block import Block
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.constraints.at_least import AtLeast, minimums_of, size_limit
from subsieve.oracles.constraints.cardinality import Cardinality
from subsieve.oracles.constraints.packing import UNLIMITED, Packing, PackingSet, Resources
from subsieve.oracles.constraints.reservation import Reservation, ReservedSet
from subsieve.oracles.oracle import Needs
from subsieve.oracles.survey import Survey


@dataclass(frozen=True, eq=False)
class Intersection(Constraint):
    """A set must satisfy all of `constraints`. Usually written with `&`.

    Its class is the widest among them, and their p add up. A size limit adds nothing, except to a
    matchoid: cutting a matroid, a p-extendible system or a p-system off at k rows leaves it one.
    """

    name = "intersection"
    constraints: Sequence[Constraint]

    def __post_init__(self) -> None:
        if not self.constraints or not all(isinstance(c, Constraint) for c in self.constraints):
            raise UsageError(f"Expected one or more constraints, not {self.constraints!r}.")
        flat = tuple(part for each in self.constraints for part in each.parts)
        object.__setattr__(self, "constraints", flat)

    @property
    def parts(self) -> Sequence[Constraint]:
        return self.constraints

    @property
    def kind(self) -> Kind:
        kinds = [part.kind for part in self._shaped]
        return max([*kinds, Kind.MATCHOID if len(kinds) > 1 else Kind.CARDINALITY])

    @property
    def p(self) -> int | None:
        found = [part.p for part in self._shaped]
        if None in found:
            return None
        sized = self.kind == Kind.MATCHOID and len(found) < len(self.parts)
        return max(sum(filter(None, found)) + sized, 1)

    @property
    def rank(self) -> int | None:
        return min((part.rank for part in self.parts if part.rank is not None), default=None)

    def needs(self) -> Needs:
        return functools.reduce(operator.or_, (part.needs() for part in self.parts))

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        for part in self.parts:
            yield from part.faults(block)

    def counted(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for part in self.parts for name in part.counted()))

    def measure(self, block: Block) -> dict[str, float]:
        found: dict[str, float] = {}
        for part in self.parts:
            for name, value in part.measure(block).items():
                found[name] = max(value, found.get(name, value))
        return found

    def fitted(self, survey: Survey) -> Self:
        return type(self)([part.fitted(survey) for part in self.parts])

    def costs(self, block: Block) -> Floats | None:
        shares = [share for part in self.parts if (share := part.costs(block)) is not None]
        return np.sum(shares, axis=0) if shares else None

    def empty(self) -> FeasibleSet:
        packing = PackingSet(self._resources)
        first = ReservedSet(self._reservation, packing) if self._reservation else packing
        others = [part.empty() for part in self._shaped if not isinstance(part, Packing | AtLeast)]
        return _FeasibleSets([first, *others], self.kind == Kind.MATROID) if others else first

    @property
    def _shaped(self) -> list[Constraint]:
        return [part for part in self.parts if not isinstance(part, Cardinality)]

    @cached_property
    def _reservation(self) -> Reservation | None:
        return Reservation.of(minimums_of(self), size_limit(self))

    @cached_property
    def _resources(self) -> Resources:
        sizes = [part.rank for part in self.parts if isinstance(part, Cardinality)]
        sizes = [] if self._reservation else sizes  # It has just k places to give.
        packing = [part for part in self.parts if isinstance(part, Packing)]
        return Resources(packing, min(sizes, default=UNLIMITED), self.kind <= Kind.MATROID)


class _FeasibleSets(FeasibleSet):
    """The packing set comes first: it is quick, and what it refuses the others need not see."""

    def __init__(self, feasible_sets: list[FeasibleSet], one_matroid: bool) -> None:
        self.feasible_sets, self._one_matroid = feasible_sets, one_matroid

    def admits(self, block: Block, rows: Ints) -> Mask:
        admitted = np.ones(len(rows), np.bool_)
        for feasible_set in self.feasible_sets:
            admitted[admitted] = feasible_set.admits(block, rows[admitted])
        return admitted

    def extend(self, block: Block, rows: Ints) -> None:
        for feasible_set in self.feasible_sets:
            feasible_set.extend(block, rows)

    def copy(self) -> Self:
        return type(self)(
            [feasible_set.copy() for feasible_set in self.feasible_sets], self._one_matroid
        )

    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        circuits: list[list[int]] = []
        for feasible_set in self.feasible_sets:
            if (found := feasible_set.conflicts(block, row)) is None:
                return None
            circuits += found
        # In a matroid cut off at k rows, a swap within the matroid also keeps the size.
        return circuits[-1:] if self._one_matroid else circuits


Constraint.intersect = Intersection
