"""Puts bounded input into a seeded random order, through temporary files if it is large."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from subsieve.core.block import Block
from subsieve.core.hashing import seeded
from subsieve.core.scratch import PartWriter, by_key, temporary_scratch

_ORDER_STREAM = 2
_IN_MEMORY = 32768
_BUFFER_BYTES = 2**24
_BLOCK_ROWS = 8192
_FAN_BITS = 5


def shuffled(blocks: Iterable[Block], seed: int, shift: int = 64) -> Iterator[Block]:
    """Yield the rows by rising seeded hash of their keys, whatever order they came in.

    All hashes agree above bit `shift`. More than `_IN_MEMORY` rows are split on disk by the next
    `_FAN_BITS` bits, and each part is put in order in turn.
    """
    blocks, held = iter(blocks), list[Block]()
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) > _IN_MEMORY and shift >= _FAN_BITS:
            break
    else:
        rows = Block.concat(held)
        order = np.lexsort((rows.serials, seeded(rows.keys, seed, _ORDER_STREAM)))
        yield from rows[order].tiles(_BLOCK_ROWS)
        return
    shift -= _FAN_BITS
    with temporary_scratch() as scratch:
        writer = PartWriter(scratch, _BUFFER_BYTES)
        for block in itertools.chain(held, blocks):
            numbers = (seeded(block.keys, seed, _ORDER_STREAM) >> np.uint64(shift)) % 2**_FAN_BITS
            for number in np.unique(numbers).tolist():
                writer.add(f"{number:02}", block[np.flatnonzero(numbers == number)])
        held.clear()
        for _, names in sorted(by_key(writer.flush()).items()):
            yield from shuffled(map(scratch.get, names), seed, shift)
