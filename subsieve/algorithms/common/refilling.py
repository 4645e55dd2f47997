"""Local search that takes a few rows out of a selection, and lets greedy refill it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from subsieve.algorithms.common.greedy import Picks
from subsieve.core.arrays import Ints

_PATIENCE = 24
_BETTER = 1e-4


def refilled(best: Picks, refill: Callable[[Ints], Picks], rounds: int, step: int) -> Picks:
    """Take out the oldest `step` rows and refill, round after round, while that helps.

    Greedy's early picks are the ones that later picks make redundant.
    """
    rows, unchanged = best.rows, 0
    for _ in range(rounds):
        if unchanged >= min(len(rows), _PATIENCE * step):
            break
        tried = refill(rows[step:])
        unchanged += step
        if tried.value > best.value + _BETTER * abs(best.value):
            unchanged = 0
        if tried.value >= best.value:
            best, rows = tried, tried.rows
        else:
            rows = np.roll(rows, -step)
    return best
