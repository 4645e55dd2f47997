"""Takes rows in a given order, each if it fits."""

from __future__ import annotations

import numpy as np

from subsieve.core.arrays import Ints, Mask, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, drive
from subsieve.oracles.constraint import FeasibilityCursor, FeasibleSet


def first_fit(feasible_set: FeasibleSet, block: Block, rows: Ints) -> Ints:
    """Return those of `rows` that fit when taken in order, one a key. The set does not change."""
    if not len(rows):
        return rows
    feasibility = feasible_set.cursor(block, len(rows))
    keys = indices(np.unique(block.keys[rows], return_inverse=True)[1])
    seen, taken = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.bool_)
    drive(_first_fit, feasibility)(feasibility, keys, indices(rows), seen, taken)
    return np.asarray(rows, np.int64)[taken]


@compiled_in_place
def _first_fit(
    feasibility: FeasibilityCursor, keys: Ints, rows: Ints, seen: Mask, taken: Mask
) -> None:
    for place in range(len(rows)):
        if not seen[keys[place]] and feasibility.admits(rows[place]):
            feasibility.add(rows[place])
            seen[keys[place]] = taken[place] = True
