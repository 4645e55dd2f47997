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


def check_ends(source: str, target: str) -> None:
    """Refuse names that cannot be the two ends of an edge."""
    if not (isinstance(source, str) and isinstance(target, str)) or source == target:
        raise UsageError(f"source and target must name two columns, not {source!r}, {target!r}.")


def end_needs(*columns: str) -> Needs:
    """Ask for the ends of each edge, with cells taken whole."""
    return Needs(labels=tuple((column, None) for column in columns), nodes=columns)


def end_faults(block: Block, *columns: str) -> Iterator[tuple[Mask, str]]:
    """Yield the rows that lack an end or have several. The others have one token a column."""
    for column in columns:
        ends = block.labels[column]
        yield ends.tokens[ends.indptr[:-1]] == blank_token(), f"no node in {column!r}"
        yield ends.lengths > 1, f"more than one node in {column!r}"
