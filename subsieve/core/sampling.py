"""A uniform sample of whole rows, in bounded memory."""

from __future__ import annotations

import numpy as np

from subsieve.core.arrays import Ints
from subsieve.core.block import Block
from subsieve.core.hashing import seeded, smallest

_STREAM = 3


def sampled(kept: Block, block: Block, size: int, seed: int) -> Block:
    """Return the `size` rows of smallest seeded hash among `kept` and `block`, in that order.

    `kept` is an earlier result. Samples merge the same way, whatever the order of the rows.
    """
    if not len(rows := entering(kept, block, size, seed)):
        return kept
    if not len(kept):
        return block.detached(rows)
    both = Block.concat([kept, block[rows]])
    ranks = seeded(both.keys, seed, _STREAM)
    order = np.lexsort((both.serials, ranks))
    return both.detached(order[np.unique(ranks[order], return_index=True)[1][:size]])


def entering(kept: Block, block: Block, size: int, seed: int) -> Ints:
    """Return the rows of the block that may belong in the sample, by rising hash."""
    ranks = seeded(block.keys, seed, _STREAM)
    if len(kept) < size:
        return smallest(ranks, size)
    return smallest(ranks, size, seeded(kept.keys[-1:], seed, _STREAM)[0])
