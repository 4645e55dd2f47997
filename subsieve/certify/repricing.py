"""Turns the pool of one read into prices for the next, and perhaps into a better selection."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.greedy import Picks
from subsieve.algorithms.finish import finish
from subsieve.algorithms.problem import Problem
from subsieve.certify.bounds import Pricing
from subsieve.certify.linear_program import solve
from subsieve.certify.resources import Limits
from subsieve.core.arrays import Floats
from subsieve.core.block import Block
from subsieve.oracles.constraints.at_least import meets_minimums
from subsieve.oracles.objective import Meter

_RANDOM_ROUNDINGS = 8  # Each is one more chance of a better selection, and takes time.
_LEAST_IMPROVEMENT = 1e-6


class Repriced(NamedTuple):
    """`prices` can be stored. `pool_bound` is about the least bound that any prices can prove."""

    prices: dict[str, Any]
    fractions: Floats
    pool_bound: float


def repriced(problem: Problem, pricing: Pricing, pool: Block, value: float, size: int) -> Repriced:
    """Solve the linear program on the pool, near a selection of this value and size."""
    covering, priced = pricing.covering(pool)
    keys, uses, limits = Limits(problem.constraint).program(pool)
    duals = solve(covering, uses, limits, value, size)
    resources = {"keys": keys, "prices": duals.resources, "total": float(duals.resources @ limits)}
    prices = {"items": priced(duals.items), "resources": resources}
    return Repriced(prices, duals.fractions, duals.bound)


def better_selection(
    problem: Problem, pool: Block, fractions: Floats, value: float, size: int
) -> tuple[Block, Floats] | None:
    """Round the program's fractions to a selection. Return its rows and gains if it beats `value`.

    Only the rows with the largest fractions are searched, since greedy seldom goes wrong on them.
    """
    order = np.argsort(-fractions, kind="stable")[: max(4 * size, 64)]
    block, weights = pool[order], fractions[order]
    random = np.random.default_rng(problem.seed)
    draws = [weights, *(weights * random.random((_RANDOM_ROUNDINGS, len(block))))]
    empty = problem.constraint.empty()
    sets = [first_fit(empty, block, np.argsort(-draw, kind="stable")) for draw in draws]
    best: Picks = finish(problem, block, sets, Meter(), improve=True)
    is_better = best.value > value * (1 + _LEAST_IMPROVEMENT)
    chosen = block.detached(best.rows)
    return (
        (chosen, best.gains) if is_better and meets_minimums(problem.constraint, chosen) else None
    )
