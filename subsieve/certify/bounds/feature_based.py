"""Feature-based: a concave function lies below its tangents."""

from __future__ import annotations

import numpy as np

from subsieve.certify.bounds.bound import Bound, Guide
from subsieve.certify.bounds.facts import Facts, merged, totals
from subsieve.core.arrays import Floats, Keys, Sparse
from subsieve.core.block import Block
from subsieve.oracles import FeatureBased
from subsieve.oracles.table import TokenTable

# Where the tangents touch, as multiples of the selection's column totals. Each gives one line.
_STRETCHES = (0.75, 0.9, 1.0, 1.15, 1.5)
_ROUNDING = 1e-9


class Tangents(Bound):
    """Bounds each column's curve by g, which is its tangent at z up to z and the curve beyond z.

    g is concave, so g(the sum of x) <= g(0) + the sum of (g(x) - g(0)), over the rows' amounts x.
    This also holds for z = 0, in a column that the selection lacks, where sqrt has no tangent.
    """

    lines = len(_STRETCHES)

    def __init__(self, objective: FeatureBased, guide: Guide) -> None:
        self._objective = objective
        self._given_rows = guide.given
        self._given = self._column_totals(guide.given)
        self._chosen = self._column_totals(guide.chosen)

    def scores(self, block: Block) -> Floats:
        rows = self._objective.amounts(block)
        if isinstance(rows, Sparse):
            columns, amounts = rows.tokens, rows.amounts
        else:
            columns, amounts = np.arange(rows.shape[1], dtype=np.uint64), rows.astype(np.float64)
        base, chosen = self._given.lookup(columns), self._chosen.lookup(columns)
        alone = self._curve(base + amounts) - self._curve(base)
        lines = []
        for stretch in _STRETCHES:
            slope, intercept = self._tangent(base, stretch * chosen)
            parts = np.where(amounts <= stretch * chosen, slope * amounts, alone - intercept)
            lines.append(rows.row_sums(parts) if isinstance(rows, Sparse) else parts.sum(axis=1))
        return np.array(lines)

    def constants(self, facts: Facts, size: int) -> Floats:
        base, chosen = self._given.lookup(self._chosen.keys), self._chosen.values
        cancellation = 1e-13 * (size + 1) * self._curve(self._given.values).sum()
        return np.array(
            [self._tangent(base, t * chosen)[1].sum() + cancellation for t in _STRETCHES]
        )

    def observe(self, block: Block) -> Facts:
        return {"totals": totals(*self._column_amounts(block))} if len(block) else {}

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        """Cap the bound at what all rows add together, unless there are very many columns."""
        if (columns := merged(facts, self.observe(self._given_rows))["totals"]) is None:
            return bound
        all_rows = self._curve(columns[1]).sum() * (1 + _ROUNDING)
        return float(min(bound, all_rows - self._curve(self._given.values).sum()))

    def _column_amounts(self, block: Block) -> tuple[Keys, Floats]:
        """Return columns, which may repeat, and amounts that add up to each column's total."""
        rows = self._objective.amounts(block)
        if isinstance(rows, Sparse):
            return rows.tokens, rows.amounts
        return np.arange(rows.shape[1], dtype=np.uint64), rows.sum(axis=0, dtype=np.float64)

    def _column_totals(self, block: Block) -> TokenTable:
        if not len(block):
            return TokenTable.empty()
        columns, amounts = self._column_amounts(block)
        distinct, places = np.unique(columns, return_inverse=True)
        return TokenTable.of(distinct, np.bincount(places, amounts).astype(np.float64))

    def _curve(self, sums: Floats) -> Floats:
        objective = self._objective
        if objective.concave == "log":
            return np.log1p(sums)
        if objective.concave == "min":
            return np.minimum(sums, objective.cap)
        return sums**self._exponent

    def _tangent(self, base: Floats, step: Floats) -> tuple[Floats, Floats]:
        """Return the slope and intercept of curve(base + t) - curve(base) at t = step."""
        touch = np.where(step > 0, base + step, 1)
        if self._objective.concave == "log":
            slope = 1 / (1 + touch)
        elif self._objective.concave == "min":
            slope = (touch < self._objective.cap).astype(np.float64)
        else:
            slope = self._exponent * touch ** (self._exponent - 1)
        return slope, self._curve(base + step) - self._curve(base) - slope * step

    @property
    def _exponent(self) -> float:
        return 0.5 if self._objective.concave == "sqrt" else self._objective.exponent
