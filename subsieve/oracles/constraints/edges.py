"""What the constraints on graphs share."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from subsieve.core.arrays import Mask
from subsieve.core.block import Block
from subsieve.core.hashing import tokens_of_values
from subsieve.errors import UsageError
from subsieve.oracles.oracle import Needs


@functools.cache
def blank_token() -> np.uint64:
    """Return the one label that a row gets when its cell is empty."""
    return np.uint64(tokens_of_values([""])[0])


class OnEdges:
    """Mixed into a constraint whose rows are edges. It names the columns of their two ends."""

    source: str
    target: str

    def needs(self) -> Needs:
        """Ask for the ends of each edge, with cells taken whole."""
        columns = self.source, self.target
        return Needs(labels=tuple((column, None) for column in columns), nodes=columns)

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        """Yield the rows that lack an end or have several. The others have one token a column."""
        for column in (self.source, self.target):
            ends = block.labels[column]
            yield ends.tokens[ends.indptr[:-1]] == blank_token(), f"no node in {column!r}"
            yield ends.lengths > 1, f"more than one node in {column!r}"

    def _check_ends(self) -> None:
        source, target = self.source, self.target
        if not (isinstance(source, str) and isinstance(target, str)) or source == target:
            raise UsageError(
                f"source and target must name two columns, not {source!r}, {target!r}."
            )
