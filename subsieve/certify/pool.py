"""Gathers the rows that score best in one read, for the linear program. Pools merge."""

from __future__ import annotations

from typing import Any

import numpy as np

from subsieve.core.arrays import Floats, Ints, Sparse
from subsieve.core.block import Block

Pool = dict[str, Any]
"""The arguments of `pool_of` by name, for only the rows that it kept."""

# A larger pool gives closer prices, but takes more memory and a longer solve.
_MOST_ENTRIES = 2**19
_MOST_BYTES = 2**25


def pool_of(rows: Block, scores: Floats, costs: Floats, shares: Sparse, size: int) -> Pool:
    """Return a pool of up to `size` of the best rows, or fewer if they are large.

    It takes equally many from up to three rankings: by score, by score per cost if there are
    costs, and by rank among the rows that use the same resource if there are resources.

    Args:
        rows: The rows to choose from.
        scores: What each is thought to be worth.
        costs: The share of the budgets that each uses, plus 1 / k. All 1 to rank without costs.
        shares: The share of each limited resource that each uses.
        size: How many to keep.
    """
    kept = _best(rows, scores, costs, shares, size) if len(rows) else np.empty(0, np.int64)
    arrays = {"scores": scores[kept], "costs": costs[kept], "shares": shares[kept]}
    return {"rows": rows.detached(kept), **arrays, "size": size}


def merged_pools(left: Pool, right: Pool) -> Pool:
    """Combine the pools of different rows."""
    return pool_of(
        Block.concat([left["rows"], right["rows"]]),
        np.append(left["scores"], right["scores"]),
        np.append(left["costs"], right["costs"]),
        Sparse.concat([left["shares"], right["shares"]]),
        left["size"],
    )


def _best(rows: Block, scores: Floats, costs: Floats, shares: Sparse, size: int) -> Ints:
    orders = [np.lexsort((rows.serials, -scores))]
    if (costs != 1).any():
        orders.append(np.lexsort((rows.serials, -scores / costs)))
    if len(shares.tokens):
        orders.append(orders[-1][np.argsort(_running_use(shares[orders[-1]]), kind="stable")])
    size = min(size, max(_MOST_BYTES * len(rows) // rows.nbytes, 64)) // len(orders)
    lengths = rows.features.lengths if isinstance(rows.features, Sparse) else np.zeros(len(rows))
    kept = [order[:size][np.cumsum(lengths[order[:size]]) <= _MOST_ENTRIES] for order in orders]
    return np.unique(np.concatenate(kept))


def _running_use(shares: Sparse) -> Floats:
    """Take the rows in order, and return for each how full its fullest resource then is.

    Under a quota of 2, the rows of one group get 0.5, 1, 1.5 and so on.
    """
    order = np.argsort(shares.tokens, kind="stable")
    resources, amounts = shares.tokens[order], shares.amounts[order]
    running = np.cumsum(amounts)
    running -= (running - amounts)[np.searchsorted(resources, resources)]
    fullest = np.zeros(len(shares))
    np.maximum.at(fullest, np.repeat(np.arange(len(shares)), shares.lengths)[order], running)
    return fullest.round(6)
