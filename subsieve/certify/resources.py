"""States a constraint as the linear program's `uses @ x <= limits`, and charges rows for use."""

from __future__ import annotations

from typing import Any

import numpy as np

from subsieve.certify.linear_program import Entries
from subsieve.core.arrays import Floats, Ints, Keys, Sparse
from subsieve.core.block import Block
from subsieve.oracles.constraint import Constraint
from subsieve.oracles.constraints.packing import UNLIMITED, Packing, Resources
from subsieve.oracles.table import TokenTable

ResourcePrices = dict[str, Any]
"""The `keys` and `prices` of the priced resources, and their `total`, which is prices @ limits."""

_SIZE = np.uint64(0)  # The key of the limit on the number of rows. Other resources have odd keys.


class Limits:
    """The quotas, budgets and matchings of a constraint, and its rank."""

    def __init__(self, constraint: Constraint) -> None:
        parts = [part for part in constraint.parts if isinstance(part, Packing)]
        self._resources = Resources(parts, UNLIMITED, truncated_matroid=False)
        self._rank = np.inf if constraint.rank is None else float(constraint.rank)

    def program(self, pool: Block) -> tuple[Keys, Entries, Floats]:
        """Return the keys, uses and limits of the resources that the whole pool would overdraw."""
        owners, keys, amounts, limits = self._entries(pool)
        columns = np.unique(keys, return_inverse=True)[1]
        scarce = (np.bincount(columns, amounts)[columns] > limits) & (amounts > 0)
        keys, firsts, columns = np.unique(keys[scarce], return_index=True, return_inverse=True)
        uses = Entries.of(owners[scarce], columns, amounts[scarce], len(pool))
        return keys, uses, limits[scarce][firsts]

    def charges(self, block: Block, prices: ResourcePrices) -> Floats:
        """Return uses @ prices for each row. In a feasible set these add up to at most `total`."""
        owners, keys, amounts, _ = self._entries(block)
        paid = TokenTable.of(prices["keys"], prices["prices"]).lookup(keys) * amounts
        return np.bincount(owners, paid, len(block)).astype(np.float64)

    def shares(self, block: Block) -> Sparse:
        """Return use / limit for each row and resource. Each row must be feasible by itself."""
        demands = self._resources.demands(block)
        return Sparse(demands.indptr, demands.resources, demands.amounts / demands.limits)

    def _entries(self, block: Block) -> tuple[Ints, Keys, Floats, Floats]:
        """Return the row, resource key, amount and limit of each use of a resource."""
        demands = self._resources.demands(block)
        rows = np.arange(len(block))
        return (
            np.append(np.repeat(rows, np.diff(demands.indptr)), rows),
            np.append(demands.resources, np.full(len(rows), _SIZE)),
            np.append(demands.amounts, np.ones(len(rows))),
            np.append(demands.limits, np.full(len(rows), self._rank)),
        )
