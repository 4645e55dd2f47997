"""Log-determinants of the selected rows' kernel matrix, by incremental Cholesky."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Features, Floats, Ints, indices
from subsieve.core.block import Block
from subsieve.core.compiled import inlined
from subsieve.oracles.distances import pairwise
from subsieve.oracles.kernels import Kernel, work_matrix
from subsieve.oracles.objective import Cursor, Memory, gains_of
from subsieve.oracles.objectives.similarity import KernelObjective, PointMemory
from subsieve.oracles.oracle import check_number
from subsieve.oracles.screening.variances import Prior, Variances

# A singular matrix would give log(0); this stands for 0, relative to the diagonal.
_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class LogDet(KernelObjective):
    """f(S) = log det(I + alpha K), where K holds the similarities within S. Monotone.

    Takes `kernel`, `gamma`, `alpha` and `distinct`. The formula rewards even an exact copy of a
    selected row. With `distinct`, copies are selected only when no other rows remain; it is true by
    default, unless `gamma` or `alpha` is set.

    >>> from subsieve import select
    >>> select([[0.0], [0.1], [5.0]], LogDet(gamma=1.0), k=2).ids
    [0, 2]
    """

    name = "log-det"
    alpha: float = 1.0
    distinct: bool | None = None

    def __post_init__(self) -> None:
        self._settle_distinct("gamma", "alpha")
        super().__post_init__()
        check_number("alpha", self.alpha, 0, 1e9)

    @property
    def block_rows(self) -> int:
        return 16384

    @property
    def slows_with_size(self) -> bool:
        return True

    def memory(self) -> Memory:
        return _Memory(self, ridge=1.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class DPP(LogDet):
    """f(S) = log det(alpha K): the log-probability of S under a determinantal point process.

    A row alone is worth log(alpha), so alpha must be above 1; the larger it is, the more alike two
    selected rows may be. Not monotone, and it can be negative, so no ratio is proven for it.

    >>> from subsieve import select
    >>> select([[0.0], [0.1], [5.0]], DPP(gamma=1.0), k=3).ids
    [0, 2]
    """

    name = "dpp"
    alpha: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, 1)

    @property
    def monotone(self) -> bool:
        return False

    def memory(self) -> Memory:
        return _Memory(self, ridge=0.0)


class _Memory(PointMemory):
    """The Cholesky factor of ridge I + alpha K over S."""

    def __init__(self, objective: LogDet, ridge: float) -> None:
        super().__init__(objective)
        self._alpha, self._ridge = float(objective.alpha), ridge
        self._floor = max(ridge, self._alpha * _SINGULAR)
        self._factor = np.empty((0, 0))
        self._solver: Variances | None = None

    def cursor(self, block: Block) -> Cursor:
        return self._cursor(*self._with_chosen(block))

    def gains(self, block: Block, rows: Ints) -> Floats:
        return self._by_blas(block, rows, np.float64)

    def estimates(self, block: Block, rows: Ints) -> Floats:
        return self._by_blas(block, rows, self._rough)

    def nested(self, larger: Sequence[Self]) -> Variances | None:
        sizes = [len(memory._factor) for memory in (self, *larger)]
        return (self, *larger)[-1]._variances(sizes, self._rough) if sizes[-1] else None

    @property
    def _rough(self) -> type[np.floating[Any]]:
        """The precision that gives three digits."""
        return np.float32 if self._ridge > 0 and self._alpha <= 4 else np.float64

    def _by_blas(self, block: Block, rows: Ints, dtype: type[np.floating[Any]]) -> Floats:
        if len(rows) < 32 or len(self._factor) < 4:
            return super().gains(block, rows)
        if self._solver is None or self._solver.dtype != dtype:
            self._solver = self._variances([len(self._factor)], dtype)
        return np.asarray(self._solver.estimates(block, rows)[0])

    def _variances(self, sizes: Sequence[int], dtype: type[np.floating[Any]]) -> Variances:
        assert self._chosen is not None
        variance = self._ridge + self._alpha
        prior = Prior(self.kernel, self._objective.points, self._alpha, variance, self._floor)
        return Variances(prior, self._chosen, self._factor, sizes, dtype)

    def extend(self, block: Block, rows: Ints) -> Floats:
        points, chosen = self._with_chosen(block)
        self.reserve(block, rows)
        cursor = self._cursor(points[rows], chosen)
        gains = gains_of(cursor, indices(np.arange(len(rows))), adding=True)
        old = len(self._factor)
        factor = np.zeros((old + len(rows),) * 2)
        factor[:old, :old], factor[old:] = self._factor, np.tril(cursor.solved, old)
        self._factor, self._solver = factor, None
        self._remember(points[rows])
        return gains

    def _cursor(self, points: Features, chosen: Features) -> _CholeskyCursor:
        return _CholeskyCursor(
            self.kernel,
            self._alpha,
            self._floor,
            pairwise(chosen),
            self._factor,
            pairwise(points),
            work_matrix(len(points), len(self._factor) + self._space, np.float64),
            np.zeros(len(points), np.int64),
            np.full(len(points), self._ridge + self._alpha),
            np.zeros(self._space + 1, np.int64),
        )


class _CholeskyCursor(NamedTuple):
    """Each row keeps its would-be line of the factor, and works out only the entries it lacks."""

    kernel: Kernel
    alpha: float
    floor: float
    chosen: Any
    factor: Floats
    points: Any
    solved: Floats
    known: Ints
    left: Floats
    added: Ints  # How many rows came in through this cursor, then which.

    @inlined
    def gain(self, row: int) -> float:
        old = len(self.factor)
        size = old + self.added[0]
        # Similarities first: they do not wait for each other, as the entries do.
        for step in range(self.known[row], size):
            if step < old:
                others, other = self.chosen, step
            else:
                others, other = self.points, self.added[1 + step - old]
            squared = self.points.distance(row, others, other)
            self.solved[row, step] = self.alpha * self.kernel.similarity(squared)
        for step in range(self.known[row], size):
            if step < old:
                lines, line = self.factor, step
            else:
                lines, line = self.solved, self.added[1 + step - old]
            explained = 0.0
            for at in range(step):
                explained += lines[line, at] * self.solved[row, at]
            entry = (self.solved[row, step] - explained) / lines[line, step]
            self.solved[row, step] = entry
            self.left[row] -= entry * entry
        self.known[row] = size
        return math.log(max(self.left[row], self.floor))

    @inlined
    def add(self, row: int) -> None:
        self.gain(row)
        self.solved[row, self.known[row]] = math.sqrt(max(self.left[row], self.floor))
        self.added[0] += 1
        self.added[self.added[0]] = row
