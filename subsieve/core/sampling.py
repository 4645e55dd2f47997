"""A uniform sample of rows in bounded memory: those of the smallest seeded hash (bottom-k)."""

from __future__ import annotations

import numpy as np

from subsieve.core.arrays import Ints, Keys
from subsieve.core.block import Block
from subsieve.core.hashing import seeded, smallest

_STREAM = 3


def sampled(kept: Block, block: Block, size: int, seed: int | None) -> Block:
    """Return the `size` rows of smallest hash among `kept` and `block`, by rising hash.

    `kept` is an earlier result. Samples merge the same way, whatever the order of the rows.
    With no `seed`, the rows' keys are such hashes already.
    """
    if not size or not len(rows := entering(kept, block, size, seed)):
        return kept[:size] if len(kept) > size else kept
    if not len(kept):
        return block.detached(rows)
    both = Block.concat([kept, block[rows]])
    hashes = _hashes(both.keys, seed)
    order = np.lexsort((both.serials, hashes))
    return both.detached(order[np.unique(hashes[order], return_index=True)[1][:size]])


def entering(kept: Block, block: Block, size: int, seed: int | None) -> Ints:
    """Return the rows of the block that may belong in the sample, by rising hash."""
    largest = _hashes(kept.keys[-1:], seed)[0] if len(kept) >= size else None
    return smallest(_hashes(block.keys, seed), size, largest)


def _hashes(keys: Keys, seed: int | None) -> Keys:
    return keys if seed is None else seeded(keys, seed, _STREAM)
