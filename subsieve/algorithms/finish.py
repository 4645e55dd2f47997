"""The offline finish: the best feasible set that can be made of the candidates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from subsieve.algorithms.common import budgets
from subsieve.algorithms.common.copies import without_copies
from subsieve.algorithms.common.exchange import exchanged
from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.greedy import Greedy, Picks, rankings
from subsieve.algorithms.common.minimums import Minimums
from subsieve.algorithms.common.refilling import refilled
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats, Ints
from subsieve.core.block import Block
from subsieve.core.compiled import is_compiled
from subsieve.oracles import Cardinality
from subsieve.oracles.constraints.at_least import minimums_of, without_minimums
from subsieve.oracles.objective import Meter

_SWAP_ROUNDS = 48
_PRICE_STEPS = 10
_EXCHANGE_ROUNDS = 96


def finish(
    problem: Problem, pool: Block, sets: Sequence[Ints], meter: Meter, *, improve: bool
) -> Picks:
    """Return the best of `sets`, or if `improve` the best that greedy and swaps find in the pool.

    The result is never worse than any of the sets, so it inherits their guarantees. Where the
    objective asks for distinct rows, the search adds a copy only to fill places that stay empty.
    Under minimum quotas the result is completed, which may cost value; see `_Completion`.
    """
    nothing = Picks(np.empty(0, np.int64), np.empty(0))
    if not len(pool):
        return nothing
    greedy = Greedy(pool, problem.start(meter), problem.constraint.empty())
    own = max(map(greedy.measure, sets), key=_value, default=None)
    completion = _Completion(problem, greedy) if minimums_of(problem.constraint) else None
    if own is not None and not improve:
        return completion.extended(own) if completion else own
    search = _Search(problem, greedy)
    starts = [] if own is None else [search.complete(own.rows)]
    best = first = max([*search.greedy_runs(), *starts, nothing], key=_value)
    if improve:
        best = search.exchange(search.swap(search.priced(best)))
    best = search.filled(best)
    if completion:
        best = completion.best([best, search.filled(first) if own is None else own])
        greedy = completion.greedy
    # Report the rows in greedy's order, so that every prefix is a good selection too.
    return greedy.run(among=np.sort(best.rows), floor=-math.inf)


def _value(picks: Picks) -> float:
    return picks.value


class _Completion:
    """Adds the rows that a selection lacks for its minimums.

    One column beside k has kept places for them. Under other limits, some picks may have to leave.
    """

    def __init__(self, problem: Problem, greedy: Greedy) -> None:
        self._minimums = Minimums(problem.constraint, greedy.block)
        self._problem = replace(problem, constraint=without_minimums(problem.constraint))
        self.greedy = replace(greedy, feasible_set=self._problem.constraint.empty())
        """Greedy under the other limits alone."""

    def extended(self, picks: Picks) -> Picks:
        """Return as many of the picks as fit beside the rows for the minimums, and those."""
        if not self._minimums.lacking(picks.rows):
            return picks
        return self._beside(self._cover(picks), picks)

    def best(self, selections: Sequence[Picks]) -> Picks:
        """Complete each selection, fill it up again, and return the best that lacks the least."""
        search = _Search(self._problem, self.greedy)
        options = []
        for picks in selections:
            if not self._minimums.lacking(picks.rows):
                options.append(picks)
                continue
            cover = self._cover(picks)
            kept = search.complete(self._beside(cover, picks).rows)
            options += map(search.filled, [kept, *search.refills(cover)])
        return max(options, key=lambda picks: (-self._minimums.lacking(picks.rows), picks.value))

    def _cover(self, picks: Picks) -> Ints:
        """Meet the minimums with the picks, then with greedy's next choices, then with any rows."""
        after, minimums = self.greedy.after(picks.rows), self._minimums
        others = np.setdiff1d(self._problem.new_rows(after.block), picks.rows)
        others = others[np.argsort(-after.state.gains(after.block, others), kind="stable")]
        after = replace(after, feasible_set=minimums.room_beside(picks.rows).empty())
        best = after.run(minimums.lacking(picks.rows), among=others, floor=-math.inf).rows
        return minimums.cover(np.concatenate([picks.rows, best, others[~np.isin(others, best)]]))

    def _beside(self, cover: Ints, picks: Picks) -> Picks:
        rows = self._minimums.filled(cover, picks.rows)
        staying = picks.rows[np.isin(picks.rows, rows)]
        return self.greedy.measure(np.append(staying, rows[~np.isin(rows, staying)]))


class _Search:
    def __init__(self, problem: Problem, greedy: Greedy) -> None:
        self._problem, self._lenient = problem, greedy
        self._constraint = without_copies(problem, problem.constraint, greedy.block)
        self._greedy = greedy = replace(greedy, feasible_set=self._constraint.empty())
        costs = problem.constraint.costs(greedy.block)
        sized = any(isinstance(part, Cardinality) for part in problem.constraint.parts)
        self._spends = costs is not None and not sized
        """Whether filling up with rows that gain nothing would only use up a budget."""
        self._styles = rankings(problem.constraint, greedy.block)
        self._shares = budgets.shares_of(problem.constraint, greedy.block)
        self._charges: Floats | None = None
        self._longest = 0

    def greedy_runs(self) -> Iterator[Picks]:
        """Run greedy in each style; for non-monotone f, again on the rows that it left."""
        everything = np.arange(len(self._greedy.block))
        for costs in self._styles:
            yield (picks := self._greedy.run(self._problem.rank, costs=costs))
            self._longest = max(self._longest, len(picks.rows))
            if not self._problem.monotone:
                left = np.setdiff1d(everything, picks.rows)
                yield self._greedy.run(self._problem.rank, among=left, costs=costs)

    def complete(self, rows: Ints) -> Picks:
        """Add to `rows` greedily."""
        return self._greedy.after(rows).grown(rows, self._problem.rank)

    def filled(self, best: Picks) -> Picks:
        """Fill the places that are left, with rows that gain nothing and at last with copies."""
        if self._spends or not self._problem.objective.fills:
            return best
        barred = self._constraint is not self._problem.constraint
        for greedy in (self._greedy, self._lenient)[: 1 + barred]:
            if len(best.rows) != self._problem.rank:
                best = greedy.after(best.rows).grown(best.rows, self._problem.rank, floor=-math.inf)
        return best

    def priced(self, best: Picks) -> Picks:
        """Under budgets, try greedy by gain less a charge, with the picks cut down to fit."""
        block, count = self._greedy.block, len(self._shares)
        if not (count and best.value > 0 and self._longest < len(block)):
            return best
        relaxed = replace(
            self._greedy, feasible_set=budgets.without_budgets(self._constraint).empty()
        )
        limit = min(2 * self._longest + 2, self._problem.rank or len(block))
        steps = _PRICE_STEPS * (min(count, 3) ** 2 if self._is_quick(limit) else 1)
        tried = set()
        for charges, rows in budgets.priced_runs(relaxed, self._shares, limit, best.value, steps):
            self._charges = charges
            fitting = first_fit(self._greedy.feasible_set, block, rows)
            if (key := np.sort(fitting).tobytes()) not in tried:
                tried.add(key)
                best = max(best, self.complete(fitting), key=_value)
        return best

    def exchange(self, best: Picks) -> Picks:
        """Under budgets, take out a few rows at random and look two rows ahead to refill.

        Greedy cannot see that an expensive and a cheap row fit where two middling ones were.
        """
        if self._charges is None:
            return best
        block, random = self._greedy.block, np.random.default_rng(self._problem.seed)
        rounds = _EXCHANGE_ROUNDS if self._is_quick(len(best.rows)) else _EXCHANGE_ROUNDS // 12
        for turn in range(min(rounds, len(block))):
            rows = random.permutation(best.rows)[2 + turn % 2 :]
            after = self._greedy.after(rows)
            for looks_ahead in (False, True)[1 - turn % 2 :]:
                fit = np.flatnonzero(after.feasible_set.admits(block, np.arange(len(block))))
                gains = np.zeros(len(block))
                gains[fit] = after.state.gains(block, fit)
                fit = fit[gains[fit] > 0]
                if looks_ahead:
                    left = 1 - self._shares[:, rows].sum(axis=1)
                    pick = budgets.first_of_best_pair(fit, gains, self._charges, self._shares, left)
                else:
                    pick = random.permutation(fit[np.argsort((self._charges - gains)[fit])[:8]])[:1]
                rows, after = np.append(rows, pick), after.after(pick)
            best = max(after.grown(rows, self._problem.rank), best, key=_value)
        return best

    def swap(self, best: Picks) -> Picks:
        """Replace rows by better ones, while that helps."""
        greedy = self._greedy
        rows = exchanged(self._problem, greedy.block, best.rows, greedy.state.meter)
        if rows is not None:
            return max(best, greedy.measure(rows), key=_value)
        rounds = _SWAP_ROUNDS if self._is_quick(len(best.rows)) else _SWAP_ROUNDS // 6
        step = max(2 * len(best.rows) // _SWAP_ROUNDS, 1)
        return refilled(best, lambda rows: max(self.refills(rows), key=_value), rounds, step)

    def refills(self, rows: Ints) -> Iterator[Picks]:
        """Add to `rows` greedily, in each style."""
        after, rank = self._greedy.after(rows), self._problem.rank
        for costs in self._styles if self._charges is None else self._styles[:2]:
            yield after.grown(rows, rank, costs=costs)
        if self._charges is not None:
            more = after.grown(rows, rank, charges=self._charges).rows
            yield after.after(more[len(rows) :]).grown(more, rank)

    def _is_quick(self, size: int) -> bool:
        """Say whether a greedy run for so many rows is cheap enough to repeat often."""
        block = self._greedy.block
        cursors = self._greedy.state.cursor(block), self._greedy.feasible_set.cursor(block)
        cubic = self._problem.objective.slows_with_size and size > 256
        return all(map(is_compiled, cursors)) and not cubic
