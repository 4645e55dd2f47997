"""A limit on the selected edges at each node."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.core.arrays import Floats, Sparse, offsets
from subsieve.core.block import Block
from subsieve.core.hashing import tokens_of_values
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Kind
from subsieve.oracles.constraints.edges import OnEdges
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.oracle import check_count
from subsieve.oracles.table import TokenTable


@dataclass(frozen=True, eq=False)
class Matching(OnEdges, Packing):
    """Rows are edges, and at most `b` selected edges touch each node: a 2-matchoid.

    Both columns name nodes of one graph, and a loop touches its node once. If the columns are
    numbered apart, as users and items are, put a `Quota` on each instead.

    Args:
        b: One limit for every node, or a mapping from node to limit.
        default: With a mapping, the limit of the nodes that it leaves out; None for no limit.
        source: The column of one end.
        target: The column of the other.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> edges = {"source": ["a", "b", "c"], "target": ["b", "c", "d"], "weight": [4, 3, 2]}
    >>> select(edges, Linear("weight"), constraint=Matching()).ids
    [0, 2]
    """

    name = "matching"
    kind = Kind.MATCHOID
    p = 2
    b: int | Mapping[Any, int] = 1
    _: KW_ONLY
    default: int | None = None
    source: str = "source"
    target: str = "target"

    def __post_init__(self) -> None:
        self._check_ends()
        if isinstance(self.b, Mapping):
            for limit in [*self.b.values(), self.default or 0]:
                check_count("A node's b", limit, 0)
            return
        check_count("b", self.b)
        if self.default is not None:
            raise UsageError("A matching has a default only beside a limit for each node.")

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        ends = np.column_stack([block.labels[name].tokens for name in (self.source, self.target)])
        ends.sort(axis=1)
        counted = np.column_stack([np.ones(len(ends), np.bool_), ends[:, 0] != ends[:, 1]])
        nodes = Sparse(offsets(counted.sum(axis=1)), ends[counted], np.empty(0))
        if not isinstance(self.b, Mapping):
            return nodes, np.full(len(nodes.tokens), float(self.b))
        below = self._below_default.lookup(nodes.tokens)
        return nodes, self._default - below

    @property
    def _default(self) -> float:
        return 2.0**52 if self.default is None else float(self.default)

    @cached_property
    def _below_default(self) -> TokenTable:
        """How far each limit is below the default, since the table gives 0 for other nodes."""
        assert isinstance(self.b, Mapping)
        return TokenTable.of(tokens_of_values(self.b), self._default - np.array([*self.b.values()]))
