"""Notices different rows that share an id.

At most one row of an id is selected, so an algorithm turns down a row whose id it holds. That
costs nothing if the row is the same again. If it is another version, the better one may be lost,
which no proof allows for.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Ints, Keys
from subsieve.core.block import Block
from subsieve.oracles import fingerprints


class Versions:
    """Knows one version of some ids, and whether a row has differed from another of its id."""

    def __init__(self, problem: Problem) -> None:
        self._records = problem.calls_user_code
        self._keys = self._hashes = np.empty(0, np.uint64)
        self.differ = False

    def learn(self, block: Block) -> None:
        """Remember these rows, unless their ids are known."""
        fresh = np.flatnonzero(~np.isin(block.keys, self._keys))
        if len(fresh):
            hashes = np.append(self._hashes, self._hashed(block, fresh))
            keys = np.append(self._keys, block.keys[fresh])
            self._keys, firsts = np.unique(keys, return_index=True)
            self._hashes = hashes[firsts]

    def retain(self, keys: Keys) -> None:
        """Forget all other ids."""
        kept = np.isin(self._keys, keys)
        self._keys, self._hashes = self._keys[kept], self._hashes[kept]

    def others(self, block: Block) -> Ints:
        """Return the rows that differ from the known version of their id."""
        rows = np.flatnonzero(block.keys <= self._keys.max(initial=0))
        if not (len(rows) and len(self._keys)):
            return rows[:0]
        places = np.searchsorted(self._keys, block.keys[rows])
        known = self._keys[places] == block.keys[rows]
        rows, places = rows[known], places[known]
        if len(rows):
            rows = rows[self._hashed(block, rows) != self._hashes[places]]
        return np.asarray(rows)

    def check(self, block: Block) -> None:
        """Hold these rows against the known versions, and against each other."""
        self.differ = self.differ or bool(len(self.others(block))) or self._differ_within(block)

    def dump(self) -> dict[str, Any]:
        """Return a tree that the codec can store. This is a stored format."""
        return {"keys": self._keys, "hashes": self._hashes, "differ": self.differ}

    def restore(self, tree: dict[str, Any]) -> None:
        """Undo `dump`."""
        self._keys, self._hashes, self.differ = tree["keys"], tree["hashes"], tree["differ"]

    def _differ_within(self, block: Block) -> bool:
        if (block.keys[1:] > block.keys[:-1]).all():
            return False
        order = np.argsort(block.keys)
        pairs = np.flatnonzero(block.keys[order[1:]] == block.keys[order[:-1]])
        if not len(pairs):
            return False
        left, right = (self._hashed(block, order[places]) for places in (pairs, pairs + 1))
        return bool((left != right).any())

    def _hashed(self, block: Block, rows: Ints) -> Keys:
        return fingerprints.of_rows(block[rows], records=self._records)
