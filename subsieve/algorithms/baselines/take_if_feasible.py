"""The simplest streaming baseline: take every row that fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from subsieve.algorithms.algorithm import WHOLE, Algorithm, NoSettings, Share, Spread, Tree
from subsieve.algorithms.common.first_fit import first_fit
from subsieve.algorithms.common.rows import Row, locate
from subsieve.algorithms.problem import Problem
from subsieve.core.block import Block
from subsieve.oracles.constraint import Kind


class TakeIfFeasible(Algorithm[NoSettings]):
    """Takes each arriving row that keeps the set feasible, and never asks the objective.

    This is the "streaming greedy" baseline of Haba et al. (ICML 2020). It has no guarantee.

    >>> from subsieve import select
    >>> select([{1}, {2}, {3, 4, 5}], "coverage", 2, algorithm="take-if-feasible").ids
    [0, 1]
    """

    name = "take-if-feasible"
    takes = Kind.SYSTEM
    spread = Spread.DATA
    baseline = True
    proves = False

    def __init__(self, problem: Problem, settings: NoSettings, share: Share = WHOLE) -> None:
        super().__init__(problem, settings, share)
        self._taken: list[Row] = []
        self._feasible_set = problem.constraint.empty()

    def guarantee(self) -> None:
        return None

    def _consume(self, block: Block) -> None:
        rows = np.arange(len(block))
        if self._taken:
            rows = rows[self._feasible_set.admits(block, rows)]
        held = np.array([row.key for row in self._taken] if len(rows) else [], np.uint64)
        rows = rows[~np.isin(block.keys[rows], np.append(held, self.problem.given.keys))]
        rows = first_fit(self._feasible_set, block, rows)
        self._feasible_set.extend(block, rows)
        self._taken += [self._keep(block, row) for row in rows.tolist()]

    def _sets(self) -> Sequence[Sequence[Row]]:
        return [self._taken]

    def _dump(self) -> Tree:
        return {"taken": self._taken}

    def _restore(self, tree: Tree) -> None:
        self._taken, self._feasible_set = tree["taken"], self.problem.constraint.empty()
        if self._taken:
            self._feasible_set.extend(*locate(self._taken))
