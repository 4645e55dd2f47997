"""Coverage: how many distinct items the selected rows hold."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Keys, Mask, frozen
from subsieve.core.block import WEIGHT, Block
from subsieve.core.compiled import inlined
from subsieve.core.hashing import tokens_of_values
from subsieve.errors import UsageError
from subsieve.oracles.objective import Cursor, Memory, Objective
from subsieve.oracles.objectives.tokens import TokenMemory, negative_faults
from subsieve.oracles.oracle import Needs, check_number
from subsieve.oracles.screening.item_counts import ItemCounts
from subsieve.oracles.table import TokenTable


@dataclass(frozen=True, eq=False)
class Coverage(Objective):
    """f(S) = the total weight of the items that some row of S holds. Monotone.

    In a matrix, a row holds the columns where it is not zero. With a weight column, an item counts
    times the largest weight among the rows of S that hold it.

    Args:
        weights: A weight for each item, as a mapping, or as a sequence by column number.
        default_weight: The weight of the items that `weights` leaves out.

    >>> from subsieve import select
    >>> select([{"a", "b"}, {"b"}, {"c"}], Coverage(weights={"c": 5}), k=2).value
    7.0
    """

    name = "coverage"
    weights: Any = None
    default_weight: float = 1.0

    def __post_init__(self) -> None:
        check_number("default_weight", self.default_weight, closed=True)
        if self.weights is None:
            return
        if isinstance(self.weights, str) or not hasattr(self.weights, "__iter__"):
            raise UsageError("weights must map each item to its weight.")
        keyed = isinstance(self.weights, Mapping) or hasattr(self.weights, "items")
        weights = dict(self.weights.items() if keyed else enumerate(self.weights))
        for item, weight in weights.items():
            check_number(f"The weight of {item!r}", weight, closed=True)
        object.__setattr__(self, "weights", weights)

    @property
    def block_rows(self) -> int:
        return 2**17  # A row takes so little work that smaller blocks would not pay for threads.

    def needs(self) -> Needs:
        return Needs("tokens", weight=True)

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        return negative_faults(block, None)

    def memory(self) -> Memory:
        return _Memory(self)

    def worths(self, block: Block) -> Floats:
        """Return what each token of the block is worth, or nothing if each is worth 1."""
        return block.derived(self, self._worths)

    def _cursor(self, covered: TokenTable, block: Block) -> Cursor:
        rows = block.sparse
        return _CoverageCursor(covered, rows.indptr, rows.tokens, self.worths(block))

    def _worths(self, block: Block) -> Floats:
        if not self.weights and self.default_weight == 1 and WEIGHT not in block.numbers:
            return frozen(np.empty(0))
        worths = np.full(len(block.sparse.tokens), float(self.default_weight))
        if self.weights:
            places = self._places.lookup(block.sparse.tokens).astype(np.int64)
            worths = self._listed[places]
        if WEIGHT in block.numbers:
            worths *= np.repeat(block.numbers[WEIGHT], block.sparse.lengths)
        return frozen(worths)

    @cached_property
    def _places(self) -> TokenTable:
        return TokenTable.of(tokens_of_values(self.weights), np.arange(1.0, len(self.weights) + 1))

    @cached_property
    def _listed(self) -> Floats:
        return np.array([self.default_weight, *self.weights.values()], np.float64)


class _Memory(TokenMemory):
    def __init__(self, objective: Coverage) -> None:
        super().__init__(objective._cursor)
        self._objective = objective
        self._alone: tuple[int, ItemCounts] | None = None

    def estimates(self, block: Block, rows: Ints) -> Floats:
        if len(self._objective.worths(block)):
            return self.gains(block, rows)
        if not (filled := int(self.table.filled[0])):
            return block.sparse.lengths[rows].astype(np.float64)
        if len(rows) < filled // 8:  # Too few to pay for laying the items out.
            return self.gains(block, rows)
        if self._alone is None or self._alone[0] != filled:
            self._alone = filled, self.nested([])
        return self._alone[1].first_above(block, rows, np.array([-np.inf]))[0]

    def nested(self, larger: Sequence[Self]) -> ItemCounts:
        return ItemCounts(self._objective.worths, [memory.table for memory in (self, *larger)])


class _CoverageCursor(NamedTuple):
    covered: TokenTable
    indptr: Ints
    tokens: Keys
    worths: Floats

    @inlined
    def gain(self, row: int) -> float:
        start, stop = self.indptr[row], self.indptr[row + 1]
        total = 0.0
        if len(self.worths):
            for at in range(start, stop):
                total += max(self.worths[at] - self.covered.get(self.tokens[at]), 0.0)
            return total
        if self.covered.filled[0]:
            for at in range(start, stop):
                total += self.covered.get(self.tokens[at])
        return float(stop - start) - total

    @inlined
    def add(self, row: int) -> None:
        for at in range(self.indptr[row], self.indptr[row + 1]):
            worth = self.worths[at] if len(self.worths) else 1.0
            self.covered.put(self.tokens[at], max(worth, self.covered.get(self.tokens[at])))
