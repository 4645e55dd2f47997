"""Streaming under a p-system (Haba, Kazemi, Feldman and Karbasi, ICML 2020, Algorithms 2, 5, 6).

The paper calls p "k", and the rank "rho".
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.algorithm import WHOLE, Share, Tree
from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.rows import Row, Solution, locate
from subsieve.algorithms.common.swapping import feasible_set_of
from subsieve.algorithms.problem import Problem
from subsieve.algorithms.streaming.guessing import Arrivals, Guessing, Keep, system_p
from subsieve.core.arrays import Floats, Ints, Mask, frozen, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled, drive, is_compiled
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Kind
from subsieve.oracles.objective import Cursor, State
from subsieve.oracles.oracle import check_number


def stride(p: int) -> int:
    """Return h = ceil(log2(2p + 1)): levels this far apart are merged into one set."""
    return (2 * p).bit_length()


def factor(problem: Problem) -> float | None:
    """Return the alpha with f(E + T) <= alpha f(output) + tau/4 for every feasible T.

    That is Corollary 13. In a p-extendible system Lemma 15 saves a factor p; it is stated with 1/p,
    but what it proves is 1/4. Any system of rank at most p is p-extendible.
    """
    if (p := system_p(problem)) is None:
        return None
    extendible = problem.constraint.kind <= Kind.EXTENDIBLE or p == problem.rank
    return 4.0 * (1 if extendible else p) * stride(p) * (2 * p + 1)


class Depth:
    """Says how many levels, l + 1, each arriving row may use.

    A known rank fixes that (Algorithm 2). Otherwise it grows with a set G that takes every row that
    fits (Algorithm 5).
    """

    def __init__(self, problem: Problem, rank: int | None, rows: Sequence[Row] = ()) -> None:
        self.fixed = None if rank is None else (4 * max(rank, 1)).bit_length()
        self.rows = list(rows)
        self._p = system_p(problem) or 1
        self._feasible_set = feasible_set_of(problem.constraint.empty(), rows)

    def levels(self, block: Block, values: Floats, keep: Keep) -> Ints:
        """Return the number of levels for each row, and let G grow."""
        if self.fixed is not None:
            return np.full(len(block), self.fixed)
        held = np.array([row.key for row in self.rows], np.uint64)
        rows = np.flatnonzero((values > -np.inf) & ~np.isin(block.keys, held))
        taken = first_fit(self._feasible_set, block, rows)
        sizes = range(len(self.rows), len(self.rows) + len(taken) + 1)
        self._feasible_set.extend(block, taken)
        self.rows += [keep(block, row) for row in taken]
        # l = floor(2 log2(p |G|) + 3), in whole numbers.
        counts = indices([(8 * (self._p * size) ** 2).bit_length() for size in sizes])
        return counts[np.searchsorted(taken, np.arange(len(block)), "right")]


class ThresholdSets:
    """The feasible sets E_i of one threshold tau.

    A row that gains about tau / 2^i over them all joins E_i if it fits there.
    """

    def __init__(
        self, problem: Problem, start: State, threshold: float, tree: Tree | None = None
    ) -> None:
        self.threshold = threshold
        self.union = Solution(start, tree["rows"] if tree else ())  # E
        self._placed: list[int] = tree["levels"].tolist() if tree else []
        self._stride = stride(system_p(problem) or 1)
        self._empty = problem.constraint.empty()
        self._feasible_sets = {
            level: feasible_set_of(self._empty, rows) for level, rows in self.levels().items()
        }

    @property
    def accepted(self) -> list[Row]:
        """Every row that it ever took."""
        return self.union.rows

    def levels(self) -> dict[int, list[Row]]:
        """Return each E_i that is not empty, from the top."""
        found: dict[int, list[Row]] = {level: [] for level in sorted(set(self._placed))}
        for row, level in zip(self.union.rows, self._placed, strict=True):
            found[level].append(row)
        return found

    def feed(self, arrivals: Arrivals, rows: Ints) -> Ints:
        """Decide on these rows in turn, and return those that it turned down."""
        if not len(rows):
            return rows
        block, state, rows = arrivals.block, self.union.state, indices(rows)
        # BLAS and the cursor may round differently, and a row must not overshoot the top level.
        ceilings, counts = frozen(arrivals.values[rows]), indices(arrivals.levels[rows])
        # A level only fills up, so a row that it refuses now it will refuse later.
        refused = np.zeros((int(counts.max()), len(rows)), np.bool_)
        in_bulk = is_compiled(self._empty.cursor(block))
        left, cursor, start = np.ones(len(rows), np.bool_), state.cursor(block), 0
        while True:
            search = drive(_next_placed, cursor)
            place, level = search(cursor, rows, start, self.threshold, ceilings, counts, refused)
            state.meter.queries += min(place + 1, len(rows)) - start
            if place == len(rows):
                return rows[left]
            feasible_set, start = self._feasible_sets.get(level, self._empty), place + 1
            if feasible_set.admits(block, rows[place:start])[0]:
                self._feasible_sets[level] = feasible_set = (
                    feasible_set.copy() if feasible_set is self._empty else feasible_set
                )
                feasible_set.extend(block, rows[place:start])
                self.union.add(arrivals.keep(block, rows[place]))
                self._placed.append(level)
                left[place], cursor = False, state.cursor(block)
            elif in_bulk:
                refused[level, start:] = ~feasible_set.admits(block, rows[start:])

    def sets(self) -> list[list[Row]]:
        """Return each T_j that is not empty: what fits of E_j, E_j+h and so on, in that order."""
        merged: dict[int, list[Row]] = {}
        for level, rows in self.levels().items():
            merged.setdefault(level % self._stride, []).extend(rows)
        return [self._fitting(merged[residue]) for residue in sorted(merged)]

    def dump(self) -> Tree:
        """Return its state."""
        return {"rows": self.union.rows, "levels": np.array(self._placed, np.int16)}

    def _fitting(self, rows: list[Row]) -> list[Row]:
        block, numbers = locate(rows)
        named = dict(zip(numbers.tolist(), rows, strict=True))
        return [named[number] for number in first_fit(self._empty, block, numbers).tolist()]


@dataclass(frozen=True)
class KSystemSettings:
    """`threshold` is tau, if you know one from M to 2M, where M is the best value of a single row.

    With `use_rank` false it does without the constraint's bound on the size of a feasible set.
    """

    threshold: float | None = None
    use_rank: bool = True

    def __post_init__(self) -> None:
        if self.threshold is not None:
            check_number("threshold", self.threshold)
        if not isinstance(self.use_rank, bool):
            raise UsageError(f"use_rank must be true or false, not {self.use_rank!r}.")


class KSystem(Guessing[KSystemSettings, ThresholdSets]):
    """Sorts rows into feasible sets by the size of their gain, and merges those at the end.

    With h = ceil(log2(2p + 1)) and f monotone, it reaches 1 / (8h (2p + 1)) of the optimum in a
    p-extendible system, and 1 / (8ph (2p + 1)) in a p-system. Without a threshold it tries every
    power of two that can be the right one.

    >>> from subsieve import select
    >>> summary = select([{1, 2}, {2}, {3}], "coverage", 2, algorithm="k-system")
    >>> summary.ids, round(1 / summary.guarantee)
    ([0, 2], 48)
    """

    name = "k-system"
    settings_type = KSystemSettings
    takes = Kind.SYSTEM

    def __init__(self, problem: Problem, settings: KSystemSettings, share: Share = WHOLE) -> None:
        super().__init__(problem, settings, share)
        self._rank = problem.constraint.rank if settings.use_rank else None
        self.depth = Depth(problem, self._rank)

    def guarantee(self) -> float | None:
        alpha = factor(self.problem)
        if not (alpha and self.problem.monotone and self.problem.nonnegative and self._in_range()):
            return None
        return 1 / (2 * alpha)  # tau <= 2 OPT, so tau/4 costs half of OPT at most.

    def notes(self) -> list[str]:
        if self._in_range():
            return []
        return [
            f"k-system proves no ratio with the threshold {self.settings.threshold:g}: for these "
            f"rows it must be from {self.best_single:g} to {2 * self.best_single:g}."
        ]

    def _in_range(self) -> bool:
        threshold, best = self.settings.threshold, self.best_single
        return threshold is None or best == 0 or best <= threshold <= 2 * best

    def guess_span(self, values: Floats) -> tuple[Ints, Ints] | None:
        return super().guess_span(values) if self.settings.threshold is None else None

    def _fixed_levels(self) -> int | None:
        return self.depth.fixed

    def _levels(self, block: Block, values: Floats) -> Ints:
        return self.depth.levels(block, values, self._keep)

    def _offers(self, arrivals: Arrivals) -> dict[int, Ints]:
        if self.settings.threshold is None:
            return super()._offers(arrivals)
        rows = np.flatnonzero(arrivals.reach >= self.settings.threshold)
        return {0: rows} if self.share.owns(0) else {}

    def _alive(self, guess: int) -> bool:
        return self.settings.threshold is not None or super()._alive(guess)

    def _run(self, guess: int, tree: Tree | None = None) -> ThresholdSets:
        threshold = float(self.settings.threshold or self.grid.value(guess))
        return ThresholdSets(self.problem, self.start, threshold, tree)

    def _dump(self) -> Tree:
        return super()._dump() | {"fitting": self.depth.rows}

    def _restore(self, tree: Tree) -> None:
        super()._restore(tree)
        self.depth = Depth(self.problem, self._rank, tree["fitting"])


@compiled
def _next_placed(
    cursor: Cursor,
    rows: Ints,
    start: int,
    threshold: float,
    ceilings: Floats,
    counts: Ints,
    refused: Mask,
) -> tuple[int, int]:
    """Return the place and level of the next row that its level is not known to refuse."""
    for place in range(start, len(rows)):
        gain = min(cursor.gain(rows[place]), ceilings[place])
        if 0 < gain <= threshold and threshold / gain < np.inf:
            level = math.frexp(threshold / gain)[1] - 1  # floor(log2(tau / gain)), exactly
            if level < counts[place] and not refused[level, place]:
                return place, level
    return len(rows), 0
