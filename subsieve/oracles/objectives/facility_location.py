"""Facility location: how well each row is represented by its nearest selected row."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, update_wrapper
from typing import Any, NamedTuple, Self, cast

import numpy as np

from subsieve.core.arrays import Dense, Floats, Ints, Keys, Mask, Sparse, frozen
from subsieve.core.block import Block
from subsieve.core.compiled import inlined
from subsieve.errors import InputError, UsageError
from subsieve.oracles import fingerprints
from subsieve.oracles.kernels import PRECOMPUTED
from subsieve.oracles.objective import Cursor, Memory
from subsieve.oracles.objectives.similarity import QueryObjective, WeightedObjective
from subsieve.oracles.objectives.tokens import TokenMemory
from subsieve.oracles.survey import Survey
from subsieve.oracles.table import TokenTable

# With a query, gains soon run out. This much of its relevance then decides which row is next.
_TIE_BREAK = 1e-12
# A cap is reached by a similarity that is short of it only by float32's rounding.
_REACHED = 1 - 1e-6
_NO_BONUS = frozen(np.empty(0))


@dataclass(frozen=True, eq=False, kw_only=True)
class FacilityLocation(QueryObjective, WeightedObjective):
    """f(S) = the mean, over the data, of a row's best similarity to a row of S. Monotone.

    Takes `kernel`, `gamma`, `reference`, `reference_size`, `weighted` and `query`. With a query, a
    row counts at most its best similarity to that: the mutual-information form of Iyer et al.
    (2021). Of rows that add nothing, those nearest the query come first. With
    `kernel="precomputed"` the data is a matrix: row j, column i says how well j would represent i.

    >>> from subsieve import select
    >>> select([[0.0], [1.0], [2.0], [50.0]], FacilityLocation(gamma=0.5), k=2).ids
    [1, 3]
    """

    name = "facility-location"

    def __new__(cls, **settings: Any) -> Self:
        precomputed = cls is FacilityLocation and settings.get("kernel") == PRECOMPUTED
        return cast(Self, super().__new__(cast(Any, Precomputed if precomputed else cls)))

    def memory(self) -> Memory:
        bonuses = None if self.query is None else self._bonuses
        return _Memory(self.similarities, len(self.anchors), bonuses)

    def _bonuses(self, block: Block) -> Floats:
        def computed(block: Block) -> Floats:
            assert block.features is not None
            firsts = np.unique(fingerprints.of_features(block.features), return_index=True)[1]
            found = np.zeros(len(block))  # A copy of another row must gain nothing.
            found[firsts] = _TIE_BREAK * self.relevance(self.points(block))[firsts]
            return frozen(found)

        return block.derived(self._query_anchors, computed)

    def _similarities(self, block: Block) -> Dense:
        matrix = super()._similarities(block)
        matrix = matrix if self.query is None else np.minimum(matrix, self._caps)
        weighted = matrix * self.reference_weights.astype(matrix.dtype) if self.weighted else matrix
        return frozen(weighted)

    @cached_property
    def _caps(self) -> Dense:
        caps = self.relevance(self.function.embed(self.reference_rows))
        return (_REACHED * caps).astype(self.precision)


# `help` and `inspect` take a class's signature from `__new__`, if it has one.
update_wrapper(FacilityLocation.__new__, FacilityLocation.__init__, assigned=())


@dataclass(frozen=True, eq=False, kw_only=True)
class Precomputed(FacilityLocation):
    """Facility location on the user's own similarities. Those below 0 count as 0.

    A sparse matrix is taken to be square, and what it leaves out is 0.
    """

    def __post_init__(self) -> None:
        if not (self.gamma is None and self.reference is None and self.reference_size is None):
            raise UsageError("Precomputed similarities take no gamma and no reference.")
        if self.query is not None or self.weighted:
            raise UsageError("Precomputed similarities take no query and no weight.")

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        if isinstance(block.features, np.ndarray):  # Gains are added up in float32.
            yield block.features.max(axis=1, initial=0) > 1e30, "similarity above 1e30"

    def sample_size(self, k: int) -> int:
        return 1

    def fitted(self, survey: Survey) -> Self:
        sample = survey.sample.features
        if sample is None:
            return self
        sparse = isinstance(sample, Sparse)
        return self._with(
            _sparse=sparse, _population=survey.rows if sparse else survey.sample.dense.shape[1]
        )

    @property
    def estimated(self) -> bool:
        return False

    @property
    def block_rows(self) -> int:
        return 32768 if vars(self).get("_sparse") else max(2**20 // max(self.population, 1), 256)

    def similarities(self, block: Block) -> Dense:
        if block.dense.shape[1] != self.population:
            raise InputError("The rows of similarities do not all have the same length.")
        return block.derived(self, lambda _: frozen(block.dense.astype(np.float32, copy=False)))

    def memory(self) -> Memory:
        if not vars(self).get("_sparse"):
            return _Memory(self.similarities, self.population)
        scale = 1 / self.population
        return TokenMemory(lambda best, block: _SparseCursor(best, *self._entries(block), scale))

    def _entries(self, block: Block) -> tuple[Ints, Keys, Floats]:
        rows = block.sparse
        return rows.indptr, rows.tokens, block.derived(self, lambda _: frozen(rows.amounts))


class _Memory(Memory):
    def __init__(
        self,
        similarities: Callable[[Block], Dense],
        rows: int,
        bonuses: Callable[[Block], Floats] | None = None,
    ) -> None:
        self.best = np.zeros(rows, np.float32)
        self._similarities, self._bonuses = similarities, bonuses

    def cursor(self, block: Block) -> Cursor:
        bonuses = self._bonuses(block) if self._bonuses else _NO_BONUS
        return _FacilityCursor(self.best, self._similarities(block), bonuses)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.best = self.best.copy()
        return twin


class _FacilityCursor(NamedTuple):
    best: Dense
    similarities: Dense
    bonuses: Floats

    @inlined
    def gain(self, row: int) -> float:
        count = np.uint64(len(self.best))
        total, start = 0.0, np.uint64(0)
        while start < count:  # Short runs in float32, which is quick, and their total in float64.
            stop = min(start + np.uint64(1024), count)
            run = np.float32(0)
            for at in range(start, stop):
                rise = self.similarities[row, at] - self.best[at]
                run += rise if rise > 0 else np.float32(0)
            total += float(run)
            start = stop
        return total / len(self.best) + float(self.bonuses[row] if len(self.bonuses) else 0.0)

    @inlined
    def add(self, row: int) -> None:
        for at in range(len(self.best)):
            found = self.similarities[row, at]
            self.best[at] = found if found > self.best[at] else self.best[at]


class _SparseCursor(NamedTuple):
    best: TokenTable
    indptr: Ints
    columns: Keys
    similarities: Floats
    scale: float

    @inlined
    def gain(self, row: int) -> float:
        total = 0.0
        for at in range(self.indptr[row], self.indptr[row + 1]):
            total += max(self.similarities[at] - self.best.get(self.columns[at]), 0.0)
        return total * self.scale

    @inlined
    def add(self, row: int) -> None:
        for at in range(self.indptr[row], self.indptr[row + 1]):
            if self.similarities[at] > self.best.get(self.columns[at]):
                self.best.put(self.columns[at], self.similarities[at])
