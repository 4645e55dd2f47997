"""Feature-based: a concave function of each column's total."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Dense, Features, Floats, Ints, Keys, Mask, Sparse, frozen
from subsieve.core.block import WEIGHT, Block
from subsieve.core.compiled import inlined
from subsieve.errors import InputError, unknown
from subsieve.oracles.objective import Cursor, Memory, Objective
from subsieve.oracles.objectives.tokens import TokenMemory, negative_faults
from subsieve.oracles.oracle import Needs, check_number
from subsieve.oracles.screening.root_sums import RootSums
from subsieve.oracles.table import TokenTable

CONCAVE = ("sqrt", "log", "power", "min")
_SQRT, _LOG, _POWER, _MIN = range(4)


@dataclass(frozen=True, eq=False)
class FeatureBased(Objective):
    """f(S) = the sum over columns of concave(the column's total over S). Monotone.

    Values may not be negative. On text or items each distinct word of a row counts 1, and a weight
    column multiplies its row, which gives the tweet objective of Haba et al. (2020, section 5.5).

    Args:
        concave: `sqrt`, `log` for log(1 + t), `power` for t ** exponent, or `min` for min(t, cap).
        exponent: For `power`, in (0, 1].
        cap: For `min`.
        distinct: Select an exact copy of a selected row only when no other rows remain. True by
            default, unless another setting is changed.

    >>> from subsieve import select
    >>> select([[9, 0], [7, 0], [0, 4]], FeatureBased(), k=2).ids
    [0, 2]
    """

    name = "feature-based"
    concave: str = "sqrt"
    exponent: float = 0.5
    cap: float = 1.0
    distinct: bool | None = None

    def __post_init__(self) -> None:
        if self.concave not in CONCAVE:
            raise unknown("concave function", self.concave, CONCAVE)
        check_number("exponent", self.exponent, 0, 1)
        check_number("cap", self.cap)
        self._settle_distinct("concave", "exponent", "cap")

    def needs(self) -> Needs:
        return Needs("vectors", weight=True)

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        return negative_faults(block, "value, which feature-based cannot take")

    def memory(self) -> Memory:
        return _Memory(self)

    @property
    def curve(self) -> Curve:
        """The concave function."""
        parameter = self.cap if self.concave == "min" else self.exponent
        return Curve(CONCAVE.index(self.concave), float(parameter))

    def amounts(self, block: Block) -> Features:
        """Return the block's features times its weights."""
        assert block.features is not None
        return block.derived(self, _weighted) if WEIGHT in block.numbers else block.features


def _weighted(block: Block) -> Features:
    if isinstance(block.features, Sparse):
        return block.features.scaled(block.numbers[WEIGHT])
    return frozen(block.dense * block.numbers[WEIGHT][:, None])


class Curve(NamedTuple):
    """One of the concave functions, for compiled code."""

    shape: int
    parameter: float

    @inlined
    def height(self, total: float) -> float:
        """Return the function's value."""
        if self.shape == _SQRT:
            return math.sqrt(total)
        if self.shape == _LOG:
            return math.log1p(total)
        if self.shape == _POWER:
            return math.pow(total, self.parameter)
        return min(total, self.parameter)


class _Memory(TokenMemory):
    """Column totals: in the table for sparse rows, in an array for dense ones."""

    def __init__(self, objective: FeatureBased) -> None:
        self.table = TokenTable.empty()
        self.totals = self.heights = np.empty(0)
        self._objective, self._curve = objective, objective.curve

    def cursor(self, block: Block) -> Cursor:
        rows = self._objective.amounts(block)
        if isinstance(rows, Sparse):
            return _SparseCursor(self._curve, self.table, rows.indptr, rows.tokens, rows.values)
        self._widen(rows.shape[1])
        return _DenseCursor(self._curve, self.totals, self.heights, rows)

    def estimates(self, block: Block, rows: Ints) -> Floats:
        nested = self.nested([])
        found = nested and nested.first_above(block, rows, np.array([-np.inf]))
        return found[0] if found else self.gains(block, rows)

    def nested(self, larger: Sequence[Self]) -> RootSums | None:
        if self._curve.shape != _SQRT:
            return None
        return RootSums(self._objective.amounts, [memory.totals for memory in (self, *larger)])

    def reserve(self, block: Block, rows: Ints | int) -> None:
        if isinstance(block.features, Sparse):
            super().reserve(block, rows)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.table = self.table.copy()
        twin.totals, twin.heights = self.totals.copy(), self.heights.copy()
        return twin

    def _widen(self, width: int) -> None:
        if not len(self.totals):
            self.totals, self.heights = np.zeros(width), np.zeros(width)
        elif len(self.totals) != width:
            raise InputError(f"Rows have {width} features, but others had {len(self.totals)}.")


class _DenseCursor(NamedTuple):
    curve: Curve
    totals: Floats
    heights: Floats
    rows: Dense

    @inlined
    def gain(self, row: int) -> float:
        total = 0.0
        if self.curve.shape == _SQRT:  # A loop of its own, so that it vectorises.
            for at in range(len(self.totals)):
                total += math.sqrt(self.totals[at] + self.rows[row, at]) - self.heights[at]
            return max(total, 0.0)
        for at in range(len(self.totals)):
            if self.rows[row, at]:
                total += self.curve.height(self.totals[at] + self.rows[row, at]) - self.heights[at]
        return max(total, 0.0)

    @inlined
    def add(self, row: int) -> None:
        for at in range(len(self.totals)):
            self.totals[at] += self.rows[row, at]
            self.heights[at] = self.curve.height(self.totals[at])


class _SparseCursor(NamedTuple):
    curve: Curve
    totals: TokenTable
    indptr: Ints
    tokens: Keys
    values: Floats

    @inlined
    def gain(self, row: int) -> float:
        total = 0.0
        for at in range(self.indptr[row], self.indptr[row + 1]):
            before = self.totals.get(self.tokens[at])
            after = before + (self.values[at] if len(self.values) else 1.0)
            total += self.curve.height(after) - self.curve.height(before)
        return total

    @inlined
    def add(self, row: int) -> None:
        for at in range(self.indptr[row], self.indptr[row + 1]):
            amount = self.values[at] if len(self.values) else 1.0
            self.totals.put(self.tokens[at], self.totals.get(self.tokens[at]) + amount)
