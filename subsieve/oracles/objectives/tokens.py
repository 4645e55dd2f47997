"""The memory of objectives that keep one number a token."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Self

from subsieve.core.arrays import Ints, Mask
from subsieve.core.block import WEIGHT, Block
from subsieve.oracles.objective import Cursor, Memory
from subsieve.oracles.table import TokenTable, most_tokens


class TokenMemory(Memory):
    """A table by token. It grows with the rows in S, not with the vocabulary."""

    def __init__(self, make_cursor: Callable[[TokenTable, Block], Cursor]) -> None:
        self.table = TokenTable.empty()
        self._make_cursor = make_cursor

    def cursor(self, block: Block) -> Cursor:
        return self._make_cursor(self.table, block)

    def reserve(self, block: Block, rows: Ints | int) -> None:
        # One more a row, for the graph objectives, which also mark the row's own node.
        own = rows if isinstance(rows, int) else len(rows)
        self.table = self.table.with_space(most_tokens(block.sparse.indptr, rows) + own)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.table = self.table.copy()
        return twin


def negative_faults(block: Block, what: str | None) -> Iterator[tuple[Mask, str]]:
    """Yield the rows with a negative weight, and those with a negative `what` among features."""
    if WEIGHT in block.numbers:
        yield block.numbers[WEIGHT] < 0, "negative weight"
    if what and (negative := block.negative_rows()) is not None:
        yield negative, f"negative {what}"
