"""A hash table from tokens to numbers that compiled code can use."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from subsieve.core.arrays import Floats, Ints, Keys, frozen
from subsieve.core.compiled import compiled_in_place, inlined
from subsieve.core.hashing import NO_TOKEN

_NO_VALUES = frozen(np.empty(0))


class TokenTable(NamedTuple):
    """Open addressing, at most half full. A token that was never put has the value 0."""

    keys: Keys
    values: Floats
    filled: Ints

    @staticmethod
    def empty(entries: int = 4) -> TokenTable:
        """Return a table with space for `entries` tokens."""
        size = 1 << (4 * max(entries, 4) - 1).bit_length()
        return TokenTable(np.full(size, NO_TOKEN), np.zeros(size), np.zeros(1, np.int64))

    @staticmethod
    def of(tokens: Keys, values: Floats) -> TokenTable:
        """Return a table of these entries."""
        table = TokenTable.empty(len(tokens))
        table.update(tokens, values)
        return table

    def with_space(self, more: int) -> TokenTable:
        """Return this table, or a larger copy, with space for `more` new tokens."""
        # Probing is quick up to a quarter full. `more` counts repeats, so it gets less room.
        needed = max(filled := int(self.filled[0]), (filled + more + 1) // 2)
        if 4 * needed <= len(self.keys):
            return self
        table = TokenTable.empty(needed)
        if filled:
            table.update(self.keys, self.values)
        return table

    def copy(self) -> TokenTable:
        """Return a table that shares nothing with this one."""
        return TokenTable(self.keys.copy(), self.values.copy(), self.filled.copy())

    def lookup(self, tokens: Keys) -> Floats:
        """Return the value of each token."""
        return self.update(tokens, _NO_VALUES)

    def update(self, tokens: Keys, values: Floats) -> Floats:
        """Set the tokens' values in turn, and return what each was. The caller has made space."""
        _update(self, frozen(tokens), frozen(values), before := np.empty(len(tokens)))
        return before

    @inlined
    def slot(self, token: Any) -> np.uint64:
        """Find the token's slot, or the free one where it would go."""
        mask = np.uint64(len(self.keys) - 1)
        at: np.uint64 = ((token * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)) & mask
        # One test rather than two: whether a token is present is too random for branch prediction.
        while min(self.keys[at] ^ token, self.keys[at] ^ NO_TOKEN) != 0:
            at = (at + np.uint64(1)) & mask
        return at

    @inlined
    def get(self, token: Any) -> float:
        """Return the token's value."""
        value: float = self.values[self.slot(token)]
        return value

    @inlined
    def put(self, token: Any, value: float) -> None:
        """Set the token's value. The caller has made space."""
        at = self.slot(token)
        self.filled[0] += self.keys[at] == NO_TOKEN
        self.keys[at] = token
        self.values[at] = value


def most_tokens(indptr: Ints, rows: Ints | int) -> int:
    """Bound the tokens in these rows, or in any so many rows."""
    if not isinstance(rows, int):
        return int((indptr[rows + 1] - indptr[rows]).sum())
    lengths = indptr[1:] - indptr[:-1]
    if 0 < rows < len(lengths):
        lengths = np.partition(lengths, -rows)[-rows:]
    return int(lengths[:rows].sum())


@compiled_in_place
def _update(table: TokenTable, tokens: Keys, values: Floats, before: Floats) -> None:
    for at in range(len(tokens)):
        before[at] = table.get(tokens[at])
        if len(values) and tokens[at] != NO_TOKEN:
            table.put(tokens[at], values[at])
