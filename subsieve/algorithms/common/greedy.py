"""Lazy greedy (Minoux 1978), by gain, by gain per cost or by gain less a charge."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from subsieve.core.arrays import Floats, Ints, frozen, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, drive, inlined, is_compiled
from subsieve.oracles.constraint import (
    Constraint,
    FeasibilityCursor,
    FeasibleSet,
    InterpretedFeasibility,
)
from subsieve.oracles.objective import Cursor, Interpreted, State

# Rows that cost nothing go first, and among them the larger gain wins.
_LEAST_COST = 1e-12


class Picks(NamedTuple):
    """Rows of a block in the order picked, and what each gained."""

    rows: Ints
    gains: Floats

    @property
    def value(self) -> float:
        """What they gained together."""
        return float(np.add.reduce(self.gains))


@dataclass(frozen=True)
class Greedy:
    """Greedy runs over the rows of one block, from a state and a feasible set, left unchanged."""

    block: Block
    state: State
    feasible_set: FeasibleSet

    def run(
        self,
        limit: int | None = None,
        *,
        among: Ints | None = None,
        costs: Floats | None = None,
        charges: Floats | None = None,
        floor: float = 0.0,
    ) -> Picks:
        """Keep taking the feasible row of the largest gain. Ties go to the lowest row.

        Args:
            limit: Take at most this many; a bound on the constraint's rank saves memory.
            among: The rows to choose from; all by default.
            costs: If given, rank rows by gain per cost.
            charges: If given, what to subtract from each row's gain before ranking.
            floor: Take only rows whose score, by which they are ranked, is above this.
        """
        among = indices(np.arange(len(self.block)) if among is None else among)
        limit = len(among) if limit is None else min(limit, len(among))
        if limit <= 0:
            return Picks(np.empty(0, np.int64), np.empty(0))
        gains = self.state.gains(self.block, among)
        cursor = self.state.scratch(self.block, limit, once=True)
        feasibility = self.feasible_set.cursor(self.block, limit)
        driver = drive(_lazy_greedy, cursor, feasibility)
        if not (is_compiled(cursor) and is_compiled(feasibility)):
            cursor, feasibility = Interpreted(cursor), InterpretedFeasibility(feasibility)
        worth = np.ones(len(self.block)) if costs is None else per_cost(costs)
        charges = np.zeros(len(self.block)) if charges is None else charges
        latest = np.empty(len(self.block))
        latest[among] = gains
        scores = (gains - charges[among]) * worth[among]
        heap = _Heap(scores[scores > floor], among[scores > floor])
        picks = Picks(np.empty(limit, np.int64), np.empty(limit))
        known = latest, np.zeros(len(self.block), np.int64)
        count, queries = driver(
            cursor, feasibility, heap, *known, frozen(worth), frozen(charges), float(floor), picks
        )
        self.state.meter.queries += queries
        return Picks(picks.rows[:count], picks.gains[:count])

    def grown(self, rows: Ints, size: int | None, **how: Any) -> Picks:
        """Return `rows`, which it has taken, and a `run` that brings them up to `size`.

        The first gain stands for all of `rows` together.
        """
        more = self.run(size and size - len(rows), **how)
        return Picks(np.append(rows, more.rows), np.append(self.state.value, more.gains))

    def after(self, rows: Ints) -> Greedy:
        """Return the same with these rows already taken, at one query each."""
        state, feasible_set = self.state.copy(), self.feasible_set.copy()
        state.extend(self.block, rows)
        feasible_set.extend(self.block, rows)
        return Greedy(self.block, state, feasible_set)

    def measure(self, rows: Ints) -> Picks:
        """Return what these rows gain in this order."""
        return Picks(rows, self.state.copy().extend(self.block, rows))


def rankings(constraint: Constraint, block: Block) -> list[Floats | None]:
    """Return the `costs` of the greedy runs that are worth trying. None ranks by plain gain."""
    costs = constraint.costs(block)
    if costs is None:
        return [None]
    # By gain per cost, and between that and plain gain, for when k binds as well.
    return [None, costs, costs + 1 / (constraint.rank or math.inf), costs**0.5]


def per_cost(costs: Floats) -> Floats:
    """Return the factor that turns each row's gain into its gain per cost."""
    return 1 / np.maximum(costs, _LEAST_COST)


class _Heap(NamedTuple):
    """A binary heap with the highest score on top, and of equal ones the lowest row."""

    scores: Floats
    rows: Ints


@inlined
def _sink(heap: _Heap, size: int, at: int, score: float, row: int) -> None:
    """Put an entry at a place, or as far below it as it belongs."""
    scores, rows = heap
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size:
            left, right = scores[child], scores[child + 1]
            child += (right > left) | ((right == left) & (rows[child + 1] < rows[child]))
        if score > scores[child] or (score == scores[child] and row < rows[child]):
            break
        scores[at], rows[at] = scores[child], rows[child]
        at = child
    scores[at], rows[at] = score, row


@compiled_in_place
def _lazy_greedy(
    cursor: Cursor,
    feasibility: FeasibilityCursor,
    heap: _Heap,
    latest: Floats,
    computed_at: Ints,
    worth: Floats,
    charges: Floats,
    floor: float,
    picks: Picks,
) -> tuple[int, int]:
    """A gain that was computed for a smaller set bounds the current one, so few need updating."""
    size, count, queries = len(heap.rows), 0, 0
    at = size // 2
    while size and count < len(picks.rows):
        building = at > 0
        at -= building
        score, row = heap.scores[at], heap.rows[at]
        if not building:
            if computed_at[row] < count:
                latest[row], computed_at[row] = cursor.gain(row), count
                score, queries = (latest[row] - charges[row]) * worth[row], queries + 1
            else:
                score = floor
                if feasibility.admits(row):
                    picks.rows[count], picks.gains[count] = row, latest[row]
                    count += 1
                    cursor.add(row)
                    feasibility.add(row)
            if not score > floor:
                size -= 1
                score, row = heap.scores[size], heap.rows[size]
        _sink(heap, size, at, score, row)
    return count, queries
