"""Weighted sums of objectives."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from subsieve.core.arrays import Floats, Ints, Mask
from subsieve.core.block import Block
from subsieve.core.compiled import inlined, is_compiled
from subsieve.errors import UsageError
from subsieve.oracles.objective import Cursor, Interpreted, Memory, Objective
from subsieve.oracles.oracle import Needs, check_number
from subsieve.oracles.survey import Survey


@dataclass(frozen=True, eq=False)
class WeightedSum(Objective):
    """f(S) = the sum of weight times term. Usually written with `+` and `*`.

    All terms read the same features. It is monotone if every term is.

    >>> from subsieve import select
    >>> from subsieve.oracles import Coverage, Linear
    >>> rows = [{"tags": ["a", "b"], "stars": 1}, {"tags": ["a"], "stars": 5}]
    >>> select(rows, Coverage() + 0.5 * Linear("stars"), k=1, items="tags").value
    3.5
    """

    name = "sum"
    terms: Sequence[Objective]
    weights: Sequence[float] = ()

    def __post_init__(self) -> None:
        weights = tuple(self.weights) or (1.0,) * len(self.terms)
        if not self.terms or len(weights) != len(self.terms):
            raise UsageError("A weighted sum needs at least one term, and one weight a term.")
        flat: list[tuple[Objective, float]] = []
        for term, weight in zip(self.terms, weights, strict=True):
            check_number("The weight of an objective", weight)
            if not term.submodular:
                raise UsageError(
                    f"{term.name} is not submodular, so it cannot be weighted or be part of a sum. "
                    "To keep the picks of another objective apart, give a least distance."
                )
            inner = term._pairs() if isinstance(term, WeightedSum) else [(term, 1.0)]
            flat += [(each, float(weight * share)) for each, share in inner]
        object.__setattr__(self, "terms", tuple(term for term, _ in flat))
        object.__setattr__(self, "weights", tuple(weight for _, weight in flat))

    @property
    def monotone(self) -> bool:
        return all(term.monotone for term in self.terms)

    @property
    def nonnegative(self) -> bool:
        return all(term.nonnegative for term in self.terms)

    @property
    def estimated(self) -> bool:
        return any(term.estimated for term in self.terms)

    @property
    def offset(self) -> float:
        return sum(weight * term.offset for term, weight in self._pairs())

    @property
    def block_rows(self) -> int:
        return min(term.block_rows for term in self.terms)

    @property
    def slows_with_size(self) -> bool:
        return any(term.slows_with_size for term in self.terms)

    def needs(self) -> Needs:
        return functools.reduce(operator.or_, (term.needs() for term in self.terms))

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        for term in self.terms:
            yield from term.faults(block)

    def sample_size(self, k: int) -> int:
        return max(term.sample_size(k) for term in self.terms)

    def fitted(self, survey: Survey) -> Self:
        return self._with(terms=tuple(term.fitted(survey) for term in self.terms))

    def memory(self) -> Memory:
        return _Memory([term.memory() for term in self.terms], self.weights)

    def _pairs(self) -> list[tuple[Objective, float]]:
        return list(zip(self.terms, self.weights, strict=True))


def terms_of(objective: Objective) -> list[tuple[Objective, float]]:
    """Return the terms of a sum with their weights, or any other objective with the weight 1."""
    if isinstance(objective, WeightedSum):
        return list(zip(objective.terms, objective.weights, strict=True))
    return [(objective, 1.0)]


def with_terms(objective: Objective, change: Callable[[Objective], Objective]) -> Objective:
    """Return the objective with a change made to each term; the same one if none changes."""
    before = [term for term, _ in terms_of(objective)]
    if (terms := [*map(change, before)]) == before:
        return objective
    return replace(objective, terms=terms) if isinstance(objective, WeightedSum) else terms[0]


class _Memory(Memory):
    def __init__(self, terms: list[Memory], weights: Sequence[float]) -> None:
        self.terms, self.weights = terms, weights

    def cursor(self, block: Block) -> Cursor:
        cursors = [term.cursor(block) for term in self.terms]
        if not all(map(is_compiled, cursors)):
            return _PythonSum([Interpreted(cursor) for cursor in cursors], self.weights)
        rest: Cursor = _Nothing(0.0)
        for cursor, weight in zip(cursors, self.weights, strict=True):
            rest = _SumCursor(cursor, weight, rest)
        return rest

    def reserve(self, block: Block, rows: Ints | int) -> None:
        for term in self.terms:
            term.reserve(block, rows)

    def gains(self, block: Block, rows: Ints) -> Floats:
        return self._total([term.gains(block, rows) for term in self.terms])

    def extend(self, block: Block, rows: Ints) -> Floats:
        return self._total([term.extend(block, rows) for term in self.terms])

    def copy(self) -> Self:
        return type(self)([term.copy() for term in self.terms], self.weights)

    def _total(self, parts: list[Floats]) -> Floats:
        total: Floats = functools.reduce(operator.add, map(operator.mul, parts, self.weights))
        return total


class _Nothing(NamedTuple):
    zero: float

    @inlined
    def gain(self, row: int) -> float:
        return self.zero

    @inlined
    def add(self, row: int) -> None:
        pass


class _SumCursor(NamedTuple):
    term: Any
    share: float
    rest: Any

    @inlined
    def gain(self, row: int) -> float:
        return float(self.rest.gain(row) + self.share * self.term.gain(row))

    @inlined
    def add(self, row: int) -> None:
        self.term.add(row)
        self.rest.add(row)


@dataclass
class _PythonSum:
    terms: Sequence[Cursor]
    weights: Sequence[float]

    def gain(self, row: int) -> float:
        return sum(w * term.gain(row) for term, w in zip(self.terms, self.weights, strict=True))

    def add(self, row: int) -> None:
        for term in self.terms:
            term.add(row)


Objective.weighted_sum = WeightedSum
