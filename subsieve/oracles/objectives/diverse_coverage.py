"""Diverse coverage: similarity to the data, less similarity within the selection."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.core.arrays import Floats, Ints, frozen
from subsieve.core.block import Block
from subsieve.core.compiled import inlined
from subsieve.oracles.distances import pairwise
from subsieve.oracles.kernels import Kernel
from subsieve.oracles.objective import Cursor, Memory
from subsieve.oracles.objectives.similarity import KernelObjective, PointMemory, ReferenceObjective
from subsieve.oracles.oracle import check_number


@dataclass(frozen=True, eq=False, kw_only=True)
class DiverseCoverage(ReferenceObjective):
    """f(S) = sum of M[i, j] over i in S and all j, less `penalty` times that over i and j in S.

    Equation 10 of Haba et al. (2020), where the penalty is 1. Not monotone. Takes `kernel`,
    `gamma`, `reference`, `reference_size`, `penalty`, and `distinct` as `LogDet` does.

    >>> from subsieve import select
    >>> select([[0.0], [0.5], [1.0], [9.0], [9.5]], DiverseCoverage(gamma=1.0), k=2).ids
    [1, 3]
    """

    name = "diverse-coverage"
    penalty: float = 1.0
    distinct: bool | None = None

    def __post_init__(self) -> None:
        self._settle_distinct("gamma", "penalty")
        super().__post_init__()
        check_number("penalty", self.penalty, closed=True)

    @property
    def monotone(self) -> bool:
        return self.penalty == 0

    @property
    def nonnegative(self) -> bool:
        # The second sum is part of the first only when the rows of S are among the reference rows.
        whole = self.reference is None and not self.estimated
        return self.monotone or (self.penalty <= 1 and whole)

    @property
    def slows_with_size(self) -> bool:
        return True

    def memory(self) -> Memory:
        return OverlapMemory(self, self.relevance, self.penalty)

    def relevance(self, block: Block) -> Floats:
        """Return each row's total similarity to the data."""
        return block.derived(
            self.anchors, lambda _: frozen(self.population * self.mean_similarities(block))
        )


class OverlapMemory(PointMemory):
    """For f(S) = the `relevance` of its rows, less `penalty` times their similarities in pairs."""

    def __init__(
        self, objective: KernelObjective, relevance: Callable[[Block], Floats], penalty: float
    ) -> None:
        super().__init__(objective)
        self._relevance, self._penalty = relevance, float(penalty)

    def cursor(self, block: Block) -> Cursor:
        points, chosen = self._with_chosen(block)
        return _DiverseCursor(
            self.kernel,
            self._penalty,
            self._relevance(block),
            pairwise(chosen),
            len(chosen),
            pairwise(points),
            np.zeros(len(block)),
            np.zeros(len(block), np.int64),
            np.zeros(self._space + 1, np.int64),
        )

    def extend(self, block: Block, rows: Ints) -> Floats:
        gains = super().extend(block, rows)
        self._remember(self._objective.points(block)[rows])
        return gains


class _DiverseCursor(NamedTuple):
    """Each row keeps its total similarity to S, and adds only the terms it lacks."""

    kernel: Kernel
    penalty: float
    relevance: Floats
    chosen: Any
    old: int
    points: Any
    overlap: Floats
    known: Ints
    added: Ints  # How many rows came in through this cursor, then which.

    @inlined
    def gain(self, row: int) -> float:
        size = self.old + self.added[0]
        for step in range(self.known[row], size):
            if step < self.old:
                squared = self.points.distance(row, self.chosen, step)
            else:
                squared = self.points.distance(row, self.points, self.added[1 + step - self.old])
            self.overlap[row] += self.kernel.similarity(squared)
        self.known[row] = size
        return float(self.relevance[row] - self.penalty * (1 + 2 * self.overlap[row]))

    @inlined
    def add(self, row: int) -> None:
        self.added[0] += 1
        self.added[self.added[0]] = row
