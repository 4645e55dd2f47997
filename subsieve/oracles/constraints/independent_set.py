"""No two selected nodes of a graph are neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from subsieve.core.arrays import Floats, Mask, Sparse, indices, offsets
from subsieve.core.block import Block
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Kind
from subsieve.oracles.constraints.edges import blank_token
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.oracle import Needs
from subsieve.oracles.survey import Survey

# Each node is a resource of size 1. The node itself uses all of it, and each row that lists the
# node uses this sliver. So the node excludes those rows, and they do not exclude each other.
_SLIVER = 2.0**-40


@dataclass(frozen=True, eq=False)
class IndependentSet(Packing):
    """Rows are nodes, and no selected row lists another selected row among its neighbours.

    A node is known by its id, or without an id column by its row number. An edge counts even if
    only one end lists it. Loops are ignored.

    It is p-extendible for p = the largest degree. A row's own list does not show who else lists
    it, so p is the number of rows less one, unless you declare the lists `symmetric`. Only
    guarantees rest on that declaration: the selection is independent either way.

    Args:
        column: The column of neighbours' ids: lists, or text such as `a|b`.
        symmetric: Both ends list every edge, so p is the length of the longest list.
        separator: What separates ids in a cell of text.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> nodes = {"node": ["a", "b", "c"], "neighbors": [["b"], ["c"], []], "v": [4, 3, 2]}
    >>> select(nodes, Linear("v"), constraint=IndependentSet(), id="node").ids
    ['a', 'c']
    """

    name = "independent-set"
    kind = Kind.EXTENDIBLE
    p = None  # `fitted` learns it.
    column: str = "neighbors"
    _: KW_ONLY
    symmetric: bool = False
    separator: str | None = "|"

    def __post_init__(self) -> None:
        if not isinstance(self.symmetric, bool):
            raise UsageError(f"symmetric must be true or false, not {self.symmetric!r}.")

    def needs(self) -> Needs:
        return Needs(labels=((self.column, self.separator),), nodes=(self.column,))

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        # Reading node ids as row numbers would silently enforce another graph.
        ends = block[indices([0, len(block) - 1][: len(block)])]
        for (name, _, record), pick in zip(ends.records.to_python(), ends.picks(), strict=True):
            for column in ("node", "id"):
                if name is None and record.get(column) not in (None, pick.id, str(pick.id)):
                    raise UsageError(
                        f"Without an id column, {self.column!r} is read as row numbers. Name "
                        f"{column!r}, or whichever column it refers to, as the id."
                    )
        return iter(())

    def measure(self, block: Block) -> dict[str, float]:
        degrees = block.labels[self.column].row_sums(self._edges(block))
        return {f"degree:{self.column}": float(degrees.max(initial=0))}

    def fitted(self, survey: Survey) -> Self:
        listed = int(survey.maxima.get(f"degree:{self.column}", 0))
        return self._with(p=max(listed if self.symmetric else survey.rows - 1, 1))

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        lists, edges = block.labels[self.column], self._edges(block)
        starts = offsets(edges)[lists.indptr]
        nodes = np.insert(lists.tokens[edges], starts[:-1], block.keys)
        amounts = np.insert(np.full(starts[-1], _SLIVER), starts[:-1], 1.0)
        return Sparse(starts + np.arange(len(starts)), nodes, amounts), np.ones(len(nodes))

    def _edges(self, block: Block) -> Mask:
        """Mark the entries of the lists that name another node."""
        lists = block.labels[self.column]
        owners = np.repeat(block.keys, lists.lengths)
        others: Mask = (lists.tokens != owners) & (lists.tokens != blank_token())
        return others
