"""Gains of plain coverage against nested sets, from one look at each item of a row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Bytes, Floats, Ints, Keys, frozen, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, inlined
from subsieve.oracles.objective import NestedSets
from subsieve.oracles.table import TokenTable

_LARGEST_ITEM = 2**20
_PIECE_ROWS = 2**15
_BYTES, _MOST_COUNT = 16, 127


class ItemCounts(NestedSets):
    """Knows of each item how many of the sets hold it. Those are the last so many."""

    def __init__(self, worths: Callable[[Block], Floats], covered: Sequence[TokenTable]) -> None:
        self._worths, self._sets = worths, len(covered)
        held = [table.keys[table.values > 0] for table in covered]
        self._holders: _Numbered | TokenTable
        if (largest := int(held[-1].max(initial=0))) < _LARGEST_ITEM:
            self._holders = _Numbered(counts := np.zeros(largest + 2, np.uint8))
            for items in held:
                counts[items] += 1
        else:
            holders = np.array([table.lookup(held[-1]) > 0 for table in covered]).sum(axis=0)
            self._holders = TokenTable.of(held[-1], holders.astype(np.float64))

    def passing(self, block: Block, bars: Floats) -> tuple[Ints, int] | None:
        if len(self._worths(block)):
            return None
        rows = indices(np.flatnonzero(block.sparse.lengths > bars.min()))
        gains, queries = self.first_above(block, rows, bars)
        return rows[gains > -np.inf], len(block) - len(rows) + queries

    def estimates(self, block: Block, rows: Ints) -> Floats | None:
        if len(self._worths(block)):
            return None
        items, kinds = block.sparse[rows], self._sets + 1
        cells = np.repeat(np.arange(len(rows)) * kinds, items.lengths)
        cells += self._holders.lookup(items.tokens).astype(np.int64)
        counts = np.bincount(cells, minlength=len(rows) * kinds).reshape(-1, kinds)
        return np.asarray(counts.cumsum(axis=1, dtype=np.float64).T[-2::-1])

    def first_above(self, block: Block, rows: Ints, bars: Floats) -> tuple[Floats, int]:
        """Return each row's first gain that beats its set's bar, or -inf, and the queries."""
        items, gains = (block.sparse.indptr, block.sparse.tokens), np.empty(len(rows))
        counters = _Counters.of(bars)

        def count(span: slice) -> int:
            return _first_above(self._holders, *items, rows[span], counters, gains[span])

        return gains, sum(threads.mapped(count, threads.spans(len(rows), _PIECE_ROWS)))


class _Counters(NamedTuple):
    """A byte for each set, in two words, so that two additions count an item for all the sets.

    `steps[h]` is 1 for the sets that lack an item with h holders. A byte begins at `starts`, so
    that its high bit says that the bar is beaten. That holds for rows of up to `longest` items.
    """

    bars: Floats
    steps: Keys
    starts: Keys
    longest: int

    @staticmethod
    def of(bars: Floats) -> _Counters:
        sets, starts = len(bars), np.zeros(_BYTES, np.uint8)
        steps = np.arange(_BYTES) < sets - np.arange(sets + 1)[:, None]
        if fits := sets <= _BYTES and bars.min() >= 0:
            starts[:sets] = _MOST_COUNT - np.minimum(bars, _MOST_COUNT).astype(np.uint8)
        longest = _MOST_COUNT if fits else -1
        return _Counters(frozen(bars), steps.view(np.uint64), starts.view(np.uint64), longest)


class _Numbered(NamedTuple):
    """Stands for a table where items are small numbers. The last entry is for all larger ones."""

    values: Bytes

    def lookup(self, tokens: Keys) -> Bytes:
        return self.values[np.minimum(tokens, len(self.values) - 1)]

    @inlined
    def get(self, token: Any) -> Any:
        return self.values[min(token, np.uint64(len(self.values) - 1))]


@compiled_in_place
def _first_above(
    holders: Any, indptr: Ints, tokens: Keys, rows: Ints, counters: _Counters, gains: Floats
) -> int:
    bars, steps, starts, longest = counters
    queries = 0
    for place in range(len(rows)):
        start, stop = np.uint64(indptr[rows[place]]), np.uint64(indptr[rows[place] + 1])
        bound, gains[place] = np.int64(stop - start), -np.inf
        if bound <= longest:
            low, high, queries = starts[0], starts[1], queries + 1
            for at in range(start, stop):
                held = np.uint64(holders.get(tokens[at]))
                low, high = low + steps[held, 0], high + steps[held, 1]
            if not (low | high) & np.uint64(0x8080808080808080):
                continue
        for step in range(len(bars)):
            if bound > bars[step]:  # A row's last gain bounds its next.
                bound, queries = np.int64(0), queries + 1
                for at in range(start, stop):
                    bound += holders.get(tokens[at]) < len(bars) - step
                if bound > bars[step]:
                    gains[place] = bound
                    break
    return queries
