"""Finds rows that together meet the minimum quotas, within the other limits.

For one column beside k, any order of the rows will do. Beside other limits, or with several values
a row, the problem is NP-hard, and the search here may fail. Its callers then say what is lacking.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.greedy import per_cost
from subsieve.core.arrays import Floats, Ints, Mask, Sparse, indices, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, drive
from subsieve.oracles.constraint import Constraint, FeasibilityCursor, FeasibleSet, Kind
from subsieve.oracles.constraints.at_least import minimums_of, size_limit, without_minimums
from subsieve.oracles.constraints.packing import Packing

# More tries meet the minimums more often under tight limits. Each sorts all the rows.
_TRIES, _MILD_TRIES = 24, 4
_NO_ROWS = np.empty(0, np.int64)


def first_fit_with_minimums(constraint: Constraint, block: Block, order: Ints) -> Ints:
    """Do as `first_fit` does from the empty set, but pass over rows to meet the minimums."""
    rows = first_fit(constraint.empty(), block, order)
    if not minimums_of(constraint) or not (minimums := Minimums(constraint, block)).lacking(rows):
        return rows
    rows = minimums.filled(minimums.cover(order), order)
    return order[np.isin(order, rows)]


def completed(constraint: Constraint, block: Block, rows: Ints, candidates: Ints) -> Ints:
    """Return a selection with the minimums met, by the first candidates that will do."""
    order = np.append(rows, candidates[~np.isin(candidates, rows)])
    return first_fit_with_minimums(constraint, block, order)


class Minimums:
    """What a fitted constraint's minimums ask of the rows of one block.

    The values of all columns are numbered in one series. A *cover* is a feasible set in which each
    row was taken for a value that still lacked rows.
    """

    def __init__(self, constraint: Constraint, block: Block) -> None:
        self._constraint, self._block = constraint, block
        parts = minimums_of(constraint)
        owed = [part.supply.owed_within(size_limit(constraint)) for part in parts]
        starts = offsets(np.array([*map(len, owed)], np.int64))
        owners, places = zip(*(part.places(block) for part in parts), strict=True)
        values = [start + each for start, each in zip(starts, places, strict=False)]
        order = np.argsort(np.concatenate(owners), kind="stable")
        self._owed = np.concatenate(owed)
        self._owners = np.concatenate(owners)[order]
        self._values = np.concatenate(values)[order]

    def lacking(self, rows: Ints) -> int:
        """Add up, over the values, how many more rows each needs beside these."""
        return int(self._shortfalls(rows).sum())

    def helping(self, rows: Ints) -> Mask:
        """Mark the block's rows that have a value of which `rows` have too few."""
        return self._row_sums(self._shortfalls(rows)) > 0

    def room_beside(self, rows: Ints) -> Constraint:
        """Return a limit that allows only as many rows of each value as `rows` lack."""
        shortfalls = np.append(self._shortfalls(rows), 0)
        short = shortfalls[self._values] > 0
        charged = np.full(len(self._block), len(self._owed))
        charged[self._owners[short]] = self._values[short]
        return _Room(charged, shortfalls[charged])

    def scarcity(self) -> Floats:
        """Return for each row the sum, over its values, of the share of their rows that is owed."""
        return self._row_sums(self._shares_owed())

    def cover(self, order: Ints, taken: Ints = _NO_ROWS) -> Ints:
        """Return the rows to add to `taken` for the minimums, preferring those early in `order`.

        Where that leaves a value short, it is given more weight, and the rows are tried again by
        their weight per cost. In later tries every value has some weight, by how scarce it is.
        """
        order = order[self.helping(taken)[order]]
        feasible_set = self._constraint.empty()
        feasible_set.extend(self._block, taken)
        costs = self._constraint.costs(self._block)
        worth = np.ones(len(order)) if costs is None else per_cost(costs[order])
        weights = np.zeros(len(self._owed))
        best, least = _NO_ROWS, np.inf
        for attempt in range(_TRIES):
            priorities = self._row_sums(weights)[order] * worth
            rows = self._covered(feasible_set, taken, order[np.argsort(-priorities, kind="stable")])
            shortfalls = self._shortfalls(np.append(taken, rows))
            if shortfalls.sum() < least:
                best, least = rows, shortfalls.sum()
            if not least:
                break
            if attempt == _MILD_TRIES:
                weights = 1 + self._shares_owed()
            weights += shortfalls > 0
        return best

    def filled(self, cover: Ints, order: Ints) -> Ints:
        """Return a cover, and then the rows of `order` that fit beside it."""
        block, feasible_set = self._block, without_minimums(self._constraint).empty()
        feasible_set.extend(block, cover)
        others = order[~np.isin(block.keys[order], block.keys[cover])]
        return np.append(cover, first_fit(feasible_set, block, others))

    def _covered(self, feasible_set: FeasibleSet, taken: Ints, order: Ints) -> Ints:
        if not len(order):
            return order
        shortfalls = self._shortfalls(taken)
        feasibility = feasible_set.cursor(self._block, min(int(shortfalls.sum()), len(order)))
        keys = self._block.keys[order]
        numbers = np.unique(keys, return_inverse=True)[1]
        seen, chosen = np.zeros(len(order), np.bool_), np.zeros(len(order), np.bool_)
        seen[numbers[np.isin(keys, self._block.keys[taken])]] = True
        indptr = offsets(np.bincount(self._owners, minlength=len(self._block)))
        arrays = map(indices, (order, numbers, indptr, self._values))
        drive(_cover, feasibility)(feasibility, *arrays, shortfalls, seen, chosen)
        return order[chosen]

    def _shortfalls(self, rows: Ints) -> Ints:
        held = np.bincount(self._values[np.isin(self._owners, rows)], minlength=len(self._owed))
        return np.asarray(np.maximum(self._owed - held, 0))

    def _shares_owed(self) -> Floats:
        return self._owed / np.maximum(np.bincount(self._values, minlength=len(self._owed)), 1)

    def _row_sums(self, per_value: Floats | Ints) -> Floats:
        sums = np.bincount(self._owners, per_value[self._values], len(self._block))
        return sums.astype(np.float64)


@dataclass(frozen=True, eq=False)
class _Room(Packing):
    """A quota on the rows of one block, each of which counts against the value `charged` to it."""

    name = "room"
    charged: Ints
    limits: Ints

    kind = Kind.MATROID
    p = 1

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        used = Sparse(np.arange(len(block) + 1), self.charged.astype(np.uint64), np.empty(0))
        return used, self.limits.astype(np.float64)


@compiled_in_place
def _cover(
    feasibility: FeasibilityCursor,
    rows: Ints,
    keys: Ints,
    indptr: Ints,
    values: Ints,
    shortfalls: Ints,
    seen: Mask,
    chosen: Mask,
) -> None:
    for place in range(len(rows)):
        row = rows[place]
        helps = False
        for at in range(indptr[row], indptr[row + 1]):
            helps |= shortfalls[values[at]] > 0
        if helps and not seen[keys[place]] and feasibility.admits(row):
            feasibility.add(row)
            seen[keys[place]] = chosen[place] = True
            for at in range(indptr[row], indptr[row + 1]):
                shortfalls[values[at]] -= 1
