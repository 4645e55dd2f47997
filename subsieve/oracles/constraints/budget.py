"""A limit on the total of a cost column."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from subsieve.core.arrays import Floats, Mask, Sparse
from subsieve.core.block import Block
from subsieve.oracles.constraint import Kind
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.oracle import Needs, check_number
from subsieve.oracles.survey import Survey

# Three costs of 0.1 must fit a budget of 0.3, although their floating-point sum is a little more.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Budget(Packing):
    """The costs in `column` add up to at most `limit`: a knapsack.

    It is p-extendible for p = ceil(largest cost / smallest cost). Rows that cost nothing or more
    than the limit do not count there: the first never have to make way, the second never enter.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> rows = [{"price": 4, "stars": 5}, {"price": 2, "stars": 3}, {"price": 2, "stars": 3}]
    >>> select(rows, Linear("stars"), constraint=Budget("price", 4)).ids
    [1, 2]
    """

    name = "budget"
    kind = Kind.EXTENDIBLE
    p = rank = None  # `fitted` learns them.
    column: str
    limit: float

    def __post_init__(self) -> None:
        check_number(f"The budget for {self.column!r}", self.limit)

    def needs(self) -> Needs:
        return Needs(numbers=(self.column,))

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        yield block.numbers[self.column] < 0, f"negative cost in {self.column!r}"

    def measure(self, block: Block) -> dict[str, float]:
        costs = block.numbers[self.column]
        paid = costs[(costs > 0) & (costs <= self.limit * _ROUNDING)]
        return {
            f"dearest:{self.column}": float(paid.max(initial=0)),
            f"-cheapest:{self.column}": -float(paid.min(initial=math.inf)),
            f"free:{self.column}": float((costs == 0).any()),
        }

    def fitted(self, survey: Survey) -> Self:
        dearest = survey.maxima.get(f"dearest:{self.column}", 0)
        cheapest = -survey.maxima.get(f"-cheapest:{self.column}", -math.inf)
        most = min(self.limit * _ROUNDING**2 / cheapest, 2.0**62)
        return self._with(
            p=max(math.ceil(min(dearest / cheapest, 2.0**62)), 1),
            rank=None if survey.maxima.get(f"free:{self.column}") else math.floor(most),
        )

    def costs(self, block: Block) -> Floats:
        return block.numbers[self.column] / self.limit

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        count = len(block)
        used = Sparse(np.arange(count + 1), np.zeros(count, np.uint64), block.numbers[self.column])
        return used, np.full(count, self.limit * _ROUNDING)
