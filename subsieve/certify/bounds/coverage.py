"""Bounds on coverage: from the dual of its linear program, and from what all the rows cover."""

from __future__ import annotations

import math

import numpy as np

from subsieve.certify.bounds.bound import Bound, Guide, Priced, Prices, Pricing, Several
from subsieve.certify.bounds.facts import Facts, merged, peaks
from subsieve.certify.linear_program import Covering, Entries
from subsieve.core.arrays import Floats, Ints, Keys, frozen
from subsieve.core.block import Block
from subsieve.core.compiled import compiled
from subsieve.oracles import Coverage
from subsieve.oracles.table import TokenTable

# One row for each line: the price of an item that one, two, three, and more selected rows hold, as
# a share of its worth. More lines may give a closer bound, and take longer to score.
_SHARES = np.array(
    [
        [0.0, 0.5, 0.8, 1.0],
        [0.2, 0.4, 0.7, 1.0],
        [0.2, 0.7, 1.0, 1.0],
        [0.4, 0.6, 0.8, 1.0],
        [0.4, 0.8, 1.0, 1.0],
        [0.6, 0.9, 1.0, 1.0],
        [0.8, 1.0, 1.0, 1.0],
    ]
)


class _ItemPrices(Bound):
    """At any price u >= 0, an item is worth at most u + the sum over T of max(worth - u, 0).

    The price of each of `tokens` is its floor, which is its worth in the given rows, plus its rise.
    `rises` is lines by tokens. Any other item has the price 0.
    """

    def __init__(self, objective: Coverage, tokens: Keys, floors: Floats, rises: Floats) -> None:
        self._objective = objective
        self.lines = len(rises)
        self._places = TokenTable.of(tokens, np.arange(1.0, len(tokens) + 1))
        self._prices = frozen(np.vstack([np.zeros(len(rises)), (floors + rises).T]))
        self._constants: Floats = rises.sum(axis=1) + 1e-12 * floors.sum()

    def scores(self, block: Block) -> Floats:
        rows = block.sparse
        worths = self._objective.worths(block)
        return _worth_above_prices(self._places, self._prices, rows.indptr, rows.tokens, worths).T

    def constants(self, facts: Facts, size: int) -> Floats:
        return self._constants


def prices_by_count(objective: Coverage, guide: Guide) -> Bound:
    """Return lines that price an item by how many selected rows hold it.

    An item that many hold is common, so its full worth goes into the constant. An item that one
    holds is probably rare, so a low price leaves its worth in the scores of the few rows with it.
    """
    tokens, floors, items, worths = _numbered(objective, guide.given, guide.chosen)
    order = np.lexsort((-worths, items))
    items, worths = items[order], worths[order]
    ranks = np.arange(len(items)) - np.searchsorted(items, items)
    top = ranks < _SHARES.shape[1]
    best = np.zeros((len(tokens), _SHARES.shape[1]))
    best[items[top], ranks[top]] = worths[top]
    rises = np.diff(_SHARES, prepend=0) @ np.maximum(best.T - floors, 0)
    return _ItemPrices(objective, tokens, floors, rises)


class ItemPricing(Pricing):
    """Prices each item that several rows of the pool hold."""

    def __init__(self, objective: Coverage, guide: Guide) -> None:
        self._objective, self._guide = objective, guide

    def covering(self, pool: Block) -> tuple[Covering, Priced]:
        tokens, floors, items, worths = _numbered(self._objective, self._guide.given, pool)
        owners = np.repeat(np.arange(len(pool)), pool.sparse.lengths)
        worths = np.maximum(worths - floors[items], 0)
        # An item that one row holds is just part of that row's worth.
        shared = np.bincount(items[worths > 0], minlength=len(tokens)) > 1
        row_worths = np.bincount(owners, worths * ~shared[items], len(pool)).astype(np.float64)
        kept = shared[items] & (worths > 0)
        columns = np.cumsum(shared) - 1
        entries = Entries.of(owners[kept], columns[items[kept]], worths[kept], len(pool))

        def priced(prices: Floats) -> Prices:
            rises = np.zeros((len(prices), len(tokens)))
            rises[:, shared] = prices
            return {"tokens": tokens, "floors": floors, "rises": rises}

        return Covering(row_worths, entries, int(shared.sum())), priced

    def bound(self, prices: Prices) -> Bound:
        lines = _ItemPrices(self._objective, prices["tokens"], prices["floors"], prices["rises"])
        return Several(lines, Universe(self._objective, self._guide))


class Universe(Bound):
    """Caps a bound at what all the rows cover, and rounds it down if all worths are integers.

    Past `MOST_TOKENS` items there is no cap, but a selection would seldom come near it anyway.
    """

    lines = 0

    def __init__(self, objective: Coverage, guide: Guide) -> None:
        self._objective, self._guide = objective, guide

    def observe(self, block: Block) -> Facts:
        tokens, worths = _items(self._objective, block)
        return {"peaks": peaks(tokens, worths), "max": bool((worths % 1).any())}

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.empty(0)

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        facts = merged(facts, self.observe(self._guide.given))
        all_items = np.inf if facts["peaks"] is None else facts["peaks"][1].sum()
        given = self._guide.start(self._objective).value
        has_fractions = facts["max"]
        if has_fractions or not min(all_items, bound + given) < 2**52:
            return float(min(bound, all_items * (1 + 1e-12) - given))
        return float(math.floor(min(bound, all_items - given)))


def _numbered(objective: Coverage, given: Block, rows: Block) -> tuple[Keys, Floats, Ints, Floats]:
    """Return the distinct tokens of both blocks, and the largest worth of each in `given`.

    Then, for every item of every row of `rows`, its index among the tokens and its worth.
    """
    given_tokens, given_worths = _items(objective, given)
    row_tokens, worths = _items(objective, rows)
    tokens, indices = np.unique(np.append(given_tokens, row_tokens), return_inverse=True)
    floors = np.zeros(len(tokens))
    np.maximum.at(floors, indices[: len(given_tokens)], given_worths)
    return tokens, floors, indices[len(given_tokens) :], worths


def _items(objective: Coverage, block: Block) -> tuple[Keys, Floats]:
    """Return every item of every row, and its worth there."""
    if not len(block):
        return np.empty(0, np.uint64), np.empty(0)
    tokens, worths = block.sparse.tokens, objective.worths(block)
    return tokens, worths if len(worths) else np.ones(len(tokens))


@compiled
def _worth_above_prices(
    places: TokenTable, prices: Floats, indptr: Ints, tokens: Keys, worths: Floats
) -> Floats:
    scores = np.zeros((len(indptr) - 1, prices.shape[1]))
    for row in range(len(scores)):
        for at in range(indptr[row], indptr[row + 1]):
            place = int(places.get(tokens[at]))
            worth = worths[at] if len(worths) else 1.0
            for line in range(prices.shape[1]):
                scores[row, line] += max(worth - prices[place, line], 0.0)
    return scores
