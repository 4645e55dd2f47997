"""Gains of a sum of square roots, in float32, which is several times as quick."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from subsieve.core import threads
from subsieve.core.arrays import Dense, Features, Floats, Ints, Sparse, frozen, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, inlined
from subsieve.oracles.objective import NestedSets

_PIECE_NUMBERS = 2**19
_TINY = 1e-15


class RootSums(NestedSets):
    """Sets given by their columns' totals. Those of an empty set may have no columns yet."""

    def __init__(self, amounts: Callable[[Block], Features], totals: Sequence[Floats]) -> None:
        self._amounts = amounts
        self._totals = np.zeros((len(totals), max(map(len, totals))))
        for line, each in zip(self._totals, totals, strict=True):
            line[: len(each)] = each

    def passing(self, block: Block, bars: Floats) -> tuple[Ints, int] | None:
        found = self.first_above(block, indices(np.arange(len(block))), bars)
        return found and (np.flatnonzero(found[0] > -np.inf), found[1])

    def first_above(self, block: Block, rows: Ints, bars: Floats) -> tuple[Floats, int] | None:
        """Return each row's first gain that beats its set's bar, or -inf, and the queries.

        None says that the rows are sparse, of another width, or out of float32's range.
        """
        amounts = self._amounts(block)
        if isinstance(amounts, Sparse) or self._totals.shape[1] not in (0, amounts.shape[1]):
            return None
        width, gains = amounts.shape[1], np.empty(len(rows))
        if not 1e-20 < max(self._totals.max(initial=0), amounts[rows[:8]].max()) < 1e30:
            return None
        sets = _Sets.of(self._totals if self._totals.size else np.zeros((len(bars), width)), bars)

        def estimate(span: slice) -> int:
            return _first_above(sets, amounts, rows[span], np.empty(width, np.float32), gains[span])

        queries = sum(threads.mapped(estimate, threads.spans(len(rows), _PIECE_NUMBERS // width)))
        return (gains, queries) if gains.max() < np.inf else None


class _Sets(NamedTuple):
    """For each set: the columns' totals, their roots, and a bar, without and with those roots.

    A gain is at most that along the tangents. `slopes` has the steepest tangent of this set and all
    later ones, each in units of its bar. So a row whose product with it is at most 1 passes none.
    """

    totals: Dense
    roots: Dense
    slopes: Dense
    bars: Floats
    heights: Floats

    @staticmethod
    def of(totals: Floats, bars: Floats) -> _Sets:
        single = totals.astype(np.float32)
        roots = np.sqrt(single)
        slopes = 0.5 / (np.maximum(roots, _TINY) * np.maximum(bars, _TINY)[:, None])
        steepest = np.maximum.accumulate(slopes[::-1])[::-1].astype(np.float32)
        return _Sets(single, roots, steepest, frozen(bars), bars + roots.sum(axis=1))


@inlined
def _root_or_more(value: Any) -> Any:
    """Halve the exponent of a float32. That gives its square root, or up to 6% more."""
    bits = np.float32(value).view(np.uint32) >> np.uint32(1)
    return np.uint32(bits + np.uint32(0x1FC00000)).view(np.float32)


@compiled_in_place
def _first_above(sets: _Sets, amounts: Dense, rows: Ints, row: Dense, gains: Floats) -> int:
    totals, roots, slopes, bars, heights = sets
    queries, width = 0, np.uint64(len(row))
    for place in range(len(rows)):
        number, bound, gains[place] = np.uint64(rows[place]), np.inf, -np.inf
        if len(bars) > 3:
            # Most rows end at this one sweep. The first sets' tangents are too steep to be of use.
            one = two = three = later = np.float32(0)
            for at in range(width):
                amount = np.float32(amounts[number, at])
                one += _root_or_more(totals[0, at] + amount)
                two += _root_or_more(totals[1, at] + amount)
                three += _root_or_more(totals[2, at] + amount)
                later += amount * slopes[3, at]
            if (one <= heights[0]) & (two <= heights[1]) & (three <= heights[2]) & (later <= 1):
                queries += 1
                continue
        for at in range(width):
            row[at] = amounts[number, at]
        for step in range(len(bars)):
            if bound <= bars[step]:  # A row's last gain bounds its next.
                continue
            linear = gain = np.float32(0)
            for at in range(width):
                linear += row[at] * slopes[step, at]
            if linear <= 1 and bars[step] >= 0:
                break
            for at in range(width):
                gain += np.sqrt(totals[step, at] + row[at]) - roots[step, at]
            bound, queries = float(gain), queries + 1
            if bound > bars[step]:
                gains[place] = bound
                break
    return queries
