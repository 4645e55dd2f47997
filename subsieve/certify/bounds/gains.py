"""Lines for any submodular function, from marginal gains (Nemhauser, Wolsey and Fisher 1978)."""

from __future__ import annotations

import itertools

import numpy as np

from subsieve.certify.bounds.bound import Bound, Guide, Priced, Prices, Pricing
from subsieve.certify.bounds.facts import Facts
from subsieve.certify.linear_program import Covering, Entries
from subsieve.core.arrays import Floats, Ints
from subsieve.core.block import Block
from subsieve.oracles.objective import Objective, State
from subsieve.oracles.objectives.graph import GraphObjective
from subsieve.oracles.table import TokenTable

# A gain is a difference of two values, and so is off by a few roundings of the larger.
_CANCELLATION = 1e-13


def _gains(state: State, block: Block) -> Floats:
    """Return the gains, with 0 for the rows that the state holds."""
    gains = state.gains(block)
    return np.where(gains == -np.inf, 0, gains)


def _extended(state: State, block: Block, rows: Ints) -> State:
    grown = state.copy()
    grown.extend(block, rows)
    return grown


class Singles(Bound):
    """f(T) is at most the total of what its rows are worth alone."""

    def __init__(self, objective: Objective, guide: Guide) -> None:
        self._start = guide.start(objective)

    def scores(self, block: Block) -> Floats:
        return _gains(self._start, block)[None]

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.zeros(1)


class ResourcePricing(Pricing):
    """Prices only the resources, since a linear objective is already its own exact line."""

    def __init__(self, objective: Objective, guide: Guide) -> None:
        self._singles = Singles(objective, guide)

    def covering(self, pool: Block) -> tuple[Covering, Priced]:
        no_items = Entries.of(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), len(pool))
        return Covering(self._singles.scores(pool)[0], no_items, 0), lambda _: {}

    def bound(self, prices: Prices) -> Bound:
        return self._singles


class Prefixes(Bound):
    """For monotone f and any set S, f(T) <= f(S) + the total gain of T's rows over S.

    S runs through prefixes of the selection. The mean of several lines is a line too, and often a
    lower one, since the rows that gain most differ from prefix to prefix.
    """

    def __init__(self, objective: Objective, guide: Guide, steps: int) -> None:
        sizes = np.unique(np.linspace(0, len(guide.chosen), steps + 1).round().astype(np.int64))
        self._states = [guide.start(objective)]
        for low, high in itertools.pairwise(sizes):
            self._states.append(_extended(self._states[-1], guide.chosen, np.arange(low, high)))
        count = len(sizes)
        # One line for each prefix, and means over the longest prefixes and over the shortest.
        longest = np.triu(np.ones((count - 1, count)))[::2]
        shortest = np.tril(np.ones((count, count)))[2:-1:3]
        mixes = np.concatenate([np.eye(count), longest, shortest])
        self._mixes = mixes / mixes.sum(axis=1, keepdims=True)
        self._offset = objective.offset
        self.lines = len(mixes)

    def scores(self, block: Block) -> Floats:
        return np.asarray(self._mixes @ [_gains(state, block) for state in self._states])

    def constants(self, facts: Facts, size: int) -> Floats:
        values = np.array([state.value for state in self._states])
        slack = _CANCELLATION * (size + 1) * (np.abs(values).max() + abs(self._offset))
        return np.asarray(self._mixes @ (values - values[0]) + slack)


class Unordered(Bound):
    """Lines for an objective that is not monotone, for which `Prefixes` does not hold.

    First, f(T) <= f(S) + the sum of f(x) over T - S, less the sum of f(S) - f(S - x) over S - T,
    where S is a prefix of the selection. The lines mix this with `Singles` in several proportions.
    Second, if f is never negative and A and B are disjoint, f(T) <= f(T + A) + f(T + B). A and B
    are halves of the selection, and the gains over each half bound its term.
    """

    def __init__(self, objective: Objective, guide: Guide) -> None:
        self._start = start = guide.start(objective)
        chosen = guide.chosen
        rows = np.arange(len(chosen))
        prefix = rows[: 64 if objective.slows_with_size else 1024]
        last = np.array(_last_gains(start.copy(), chosen, prefix))
        self._drops = TokenTable.of(chosen.keys[prefix], last - start.gains(chosen, prefix))
        self._shares = np.linspace(0, 1, 5)
        value = _extended(start, chosen, prefix).value
        self._constants = self._shares * (value - start.value - last.sum())
        self._scale = abs(value) + abs(start.value) + np.abs(last).sum() + abs(objective.offset)

        # Except on a graph, f may be negative on sets that hold given rows from outside the input.
        sign_is_known = isinstance(objective, GraphObjective) or not len(guide.given)
        self._halves = []
        if objective.nonnegative and sign_is_known:
            self._halves = [_extended(start, chosen, rows[first::2]) for first in (0, 1)]
            total = sum(half.value for half in self._halves) - start.value
            self._constants = np.append(self._constants, total)
        self.lines = len(self._constants)

    def scores(self, block: Block) -> Floats:
        lines = _gains(self._start, block) + np.outer(self._shares, self._drops.lookup(block.keys))
        if not self._halves:
            return lines
        return np.vstack([lines, _gains(self._halves[0], block) + _gains(self._halves[1], block)])

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.asarray(self._constants + _CANCELLATION * (size + 1) * self._scale)


def _last_gains(state: State, block: Block, rows: Ints) -> list[float]:
    """Return what each row gains over all the others, in n log n additions. Changes `state`."""
    if len(rows) <= 1:
        return [state.gain(block, row) for row in rows]
    left, right = np.array_split(rows, 2)
    left_gains = _last_gains(_extended(state, block, right), block, left)
    state.extend(block, left)
    return left_gains + _last_gains(state, block, right)
