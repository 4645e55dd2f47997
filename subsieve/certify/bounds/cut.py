"""Bounds on a cut: from a price on each edge within the pool, and from the weight of all edges."""

from __future__ import annotations

import math

import numpy as np

from subsieve.certify.bounds.bound import Bound, Guide, Priced, Prices, Pricing, Several
from subsieve.certify.bounds.facts import Facts
from subsieve.certify.linear_program import Covering, Entries
from subsieve.core.arrays import Floats, Ints, Keys
from subsieve.core.block import Block
from subsieve.core.hashing import seeded
from subsieve.oracles import Cut


class AllEdges(Bound):
    """Caps a bound at the weight of all arcs, or at half of it if each arc has a reverse arc.

    It also rounds the bound down if all weights are integers, also those of the given rows.
    """

    lines = 0

    def __init__(self, given: Block) -> None:
        self._given_has_fractions = bool(len(given) and (given.sparse.amounts % 1).any())

    def observe(self, block: Block) -> Facts:
        edges = block.sparse
        tails = np.repeat(block.keys, edges.lengths)
        weights = np.where(tails == edges.tokens, 0, edges.amounts)
        # The sums of the hashes of all arcs and of their reverses agree if the graph is undirected.
        forth, back = (
            int(seeded(seeded(one, 0) ^ other ^ weights.view(np.uint64), 1).sum())
            for one, other in ((tails, edges.tokens), (edges.tokens, tails))
        )
        return {
            "weight": {"sum": float(weights.sum())},
            "asymmetry": {"wrapped": np.array([(forth - back) % 2**64], np.uint64)},
            "fractional": {"max": bool((weights % 1).any())},
        }

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.empty(0)

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        all_edges = facts["weight"]["sum"] / (1 if facts["asymmetry"]["wrapped"].any() else 2)
        if facts["fractional"]["max"] or self._given_has_fractions or not all_edges < 2**52:
            return float(min(bound, all_edges * (1 + 1e-12)))
        return float(math.floor(min(bound, all_edges)))


class EdgePricing(Pricing):
    """T gains what its nodes gain alone, less the weight of each arc with both ends in T.

    For any price q from 0 to an arc's weight, that loss is at least q * (its ends in T - 1). In
    the linear program, each pair of neighbours in the pool is an item that either end covers.
    """

    def __init__(self, objective: Cut, guide: Guide) -> None:
        self._start, self._given = guide.start(objective), guide.given

    def covering(self, pool: Block) -> tuple[Covering, Priced]:
        nodes = np.sort(pool.keys)
        _, arcs, weights = _arcs(pool, nodes)
        ends = np.sort(np.array(np.divmod(arcs, len(nodes))), axis=0)
        pairs, places = np.unique(ends[0] * len(nodes) + ends[1], return_inverse=True)
        pair_weights = np.bincount(places, weights, len(pairs))
        owners = np.argsort(pool.keys)[np.concatenate(np.divmod(pairs, len(nodes)))]
        amounts = np.tile(pair_weights, 2).astype(np.float64)
        worths = Entries.of(owners, np.tile(np.arange(len(pairs)), 2), amounts, len(pool))
        row_worths = self._start.gains(pool) - np.bincount(owners, amounts, len(pool))
        order = np.argsort(arcs)

        def priced(prices: Floats) -> Prices:
            shares = np.minimum(prices / pair_weights, 1)[:, places]
            return {"nodes": nodes, "arcs": arcs[order], "prices": (shares * weights)[:, order]}

        return Covering(row_worths, worths, len(pairs)), priced

    def bound(self, prices: Prices) -> Bound:
        return Several(_ArcPrices(self, prices), AllEdges(self._given))

    def alone(self, block: Block) -> Floats:
        """Return what each node gains by itself."""
        return np.nan_to_num(self._start.gains(block), neginf=0)


class _ArcPrices(Bound):
    """The constant is the sum of all prices. A node scores its gain alone less its arcs' prices."""

    def __init__(self, pricing: EdgePricing, prices: Prices) -> None:
        self._alone = pricing.alone
        self._nodes = prices["nodes"]
        self._arcs, self._prices = prices["arcs"], prices["prices"]
        heads = self._arcs % len(self._nodes)
        # The last place is for all other nodes.
        self._incoming = np.array(
            [np.bincount(heads, line, len(self._nodes) + 1) for line in self._prices]
        )
        self.lines = len(self._prices)

    def scores(self, block: Block) -> Floats:
        lines = self._alone(block) - self._incoming[:, _places(self._nodes, block.keys)]
        tails, arcs, weights = _arcs(block, self._nodes)
        places = _places(self._arcs, arcs)
        known = places < len(self._arcs)
        for line, prices in zip(lines, self._prices, strict=True):
            # Another row with this id may have a lighter arc than the one that was priced.
            paid = np.minimum(prices[places[known]], weights[known])
            line -= np.bincount(tails[known], paid, len(block))
        return np.asarray(lines)

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.asarray(self._prices.sum(axis=1))


def _arcs(block: Block, nodes: Keys) -> tuple[Ints, Ints, Floats]:
    """Return the row, the code tail * len(nodes) + head, and the weight of each arc in `nodes`."""
    edges = block.sparse
    rows = np.repeat(np.arange(len(block)), edges.lengths)
    tails, heads = _places(nodes, block.keys)[rows], _places(nodes, edges.tokens)
    inside = (np.maximum(tails, heads) < len(nodes)) & (tails != heads) & (edges.amounts > 0)
    return rows[inside], (tails * len(nodes) + heads)[inside], edges.amounts[inside]


def _places(ascending: Keys | Ints, sought: Keys | Ints) -> Ints:
    """Return the index of each sought value in `ascending`, or len(ascending) if it is absent."""
    places = np.searchsorted(ascending, sought)
    if not len(ascending):
        return places
    present = ascending[np.minimum(places, len(ascending) - 1)] == sought
    return np.where(present, places, len(ascending))
