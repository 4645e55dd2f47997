"""A user's own set function."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from subsieve.core.block import Block
from subsieve.core.threads import user_code
from subsieve.errors import OracleError, UsageError
from subsieve.oracles.objective import Cursor, Memory, Objective

Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class SetFunction(Objective):
    """Wraps `function(list of records) -> float`, which must be submodular.

    subsieve cannot check what you declare here. It reports a guarantee or a bound only if you
    declare the function monotone or non-negative, and then takes your word.

    Args:
        function: Called once a query, so it sets the speed. It must not change the records.
        is_monotone: Adding a record never lowers the value.
        is_nonnegative: No list has a negative value.

    >>> from subsieve import select
    >>> towns = SetFunction(lambda rows: len({row["town"] for row in rows}), is_monotone=True)
    >>> select([{"town": "Oslo"}, {"town": "Oslo"}, {"town": "Lima"}], towns, k=2).ids
    [0, 2]
    """

    name = "function"
    function: Callable[[list[Record]], float]
    is_monotone: bool = False
    is_nonnegative: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise UsageError(f"An objective must be callable, and {self.function!r} is not.")

    @property
    def monotone(self) -> bool:
        return self.is_monotone

    @property
    def nonnegative(self) -> bool:
        # Algorithms see f - f([]), which a non-monotone f with f([]) > 0 can take below zero.
        return self.offset >= 0 if self.is_monotone else self.is_nonnegative and self.offset == 0

    @cached_property
    def offset(self) -> float:
        return self.call([], lambda: "the empty list")

    @property
    def slows_with_size(self) -> bool:
        return True

    def memory(self) -> Memory:
        return _Memory(self)

    @user_code
    def call(self, records: list[Record], subject: Callable[[], str]) -> float:
        """Call the function. If it fails, say so and name the `subject`."""
        try:
            value = float(self.function(records))
        except Exception as error:
            raise OracleError(f"The objective raised {error!r} on {subject()}.") from error
        if not math.isfinite(value):
            raise OracleError(f"The objective returned {value} on {subject()}.")
        return value


class _Memory(Memory):
    def __init__(self, objective: SetFunction) -> None:
        self.objective = objective
        self.records: list[Record] = []
        self.value = objective.offset

    def cursor(self, block: Block) -> Cursor:
        return _FunctionCursor(self, block)

    def copy(self) -> Self:
        return copy.copy(self)


class _FunctionCursor:
    def __init__(self, memory: _Memory, block: Block) -> None:
        self._memory, self._block = memory, block
        self._last = (-1, 0.0)

    def gain(self, row: int) -> float:
        records = [*self._memory.records, self._block.python_records()[row]]
        self._last = row, self._memory.objective.call(records, lambda: self._block.name_row(row))
        return self._last[1] - self._memory.value

    def add(self, row: int) -> None:
        if self._last[0] != row:
            self.gain(row)
        self._memory.records = [*self._memory.records, self._block.python_records()[row]]
        self._memory.value = self._last[1]
