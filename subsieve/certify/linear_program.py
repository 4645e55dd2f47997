"""Proposes prices from the linear program of a covering problem on a pool of rows.

The program takes a fraction of each row, within limits on resources, to maximize a `Covering`. Its
dual has a price u[i] >= 0 for each item and v[r] >= 0 for each resource, and minimizes

    sum(u) + limits @ v + the sum over rows j of max(score[j], 0), where
    score[j] = row_worths[j] + the sum over items i of max(worth[j, i] - u[i], 0) - uses[j] @ v.

No proof rests on how well it is solved: any prices give a true bound once all rows are scored.

The dual is smoothed and handed to L-BFGS, rather than solved exactly. Exact prices sit at a vertex
that suits the pool alone. Smoothed ones leave a margin, and so hold better for the other rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.core.arrays import Floats, Ints, frozen
from subsieve.core.compiled import compiled

# The width of the smoothing at each stage, as a share of what a selected row is worth on average.
_WIDTHS = (0.1, 0.03, 0.01, 0.003, 0.001)
_STEPS = 60  # Of L-BFGS at each stage. More give closer prices, and take longer.
_KEPT_STAGES = 3  # Each gives a line, on which the next read must score every row.


class Entries(NamedTuple):
    """A sparse matrix in CSR form: the rows of the pool by items, or by resources."""

    indptr: Ints
    columns: Ints
    amounts: Floats

    @staticmethod
    def of(owners: Ints, columns: Ints, amounts: Floats, rows: int) -> Entries:
        """Return the matrix of `rows` rows that has amounts[i] at (owners[i], columns[i])."""
        order = np.argsort(owners, kind="stable")
        indptr = np.searchsorted(owners[order], np.arange(rows + 1))
        return Entries(frozen(indptr), frozen(columns[order]), frozen(amounts[order]))


@dataclass(frozen=True)
class Covering:
    """f(T) = constant + the `row_worths` of T + for each item, its largest worth in a row of T."""

    row_worths: Floats
    worths: Entries
    items: int
    constant: float = 0.0


class Duals(NamedTuple):
    """The solution of the program.

    Attributes:
        items: The items' prices after each of the last stages, as stages by items.
        resources: The resources' prices after the last stage.
        fractions: How much of each row the primal solution takes, from 0 to 1.
        bound: What the last prices would prove if there were no rows but the pool's.
    """

    items: Floats
    resources: Floats
    fractions: Floats
    bound: float


def solve(covering: Covering, uses: Entries, limits: Floats, value: float, size: int) -> Duals:
    """Solve the program, given that a good selection has about this value and size."""
    from scipy.optimize import Bounds, minimize

    unit = max(value - covering.constant, value / 100) / size
    items = covering.items
    row_worths = frozen(covering.row_worths / unit)
    worths = covering.worths._replace(amounts=frozen(covering.worths.amounts / unit))
    highest = np.zeros(items)
    lowest = np.full(items, np.inf)
    np.maximum.at(highest, worths.columns, worths.amounts)
    np.minimum.at(lowest, worths.columns, worths.amounts)
    ranges = np.maximum(highest - lowest, 0)
    fitting = _fitting_rows(uses, limits, size)
    # The solver's point is prices / scales, so that the curvature is about the same on every axis.
    scales = np.append(np.ones(items), np.sqrt(fitting) / limits)
    box = Bounds(0, np.append(highest, np.full(len(limits), np.inf)))
    point = np.append(highest / 4, np.sqrt(fitting) / 2 / max(fitting.sum() / size, 1))
    fractions = np.empty(len(row_worths))

    def dual(point: Floats, width: float) -> tuple[float, Floats]:
        prices = point * scales
        total, gradient = _dual(
            prices, row_worths, worths, uses, frozen(limits), ranges * width, width, fractions
        )
        return total, gradient * scales

    stages = []
    for width in _WIDTHS:
        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "ftol": 1e-7, "maxcor": 6}
        point = minimize(dual, point, (width,), "L-BFGS-B", True, bounds=box, options=options).x
        stages.append(np.clip(np.nan_to_num(point), box.lb, box.ub) * scales * unit)
    bound = dual(point, 1e-9)[0] * unit + covering.constant
    dual(point, _WIDTHS[-2])  # This writes the fractions that are returned.
    return Duals(np.array(stages[-_KEPT_STAGES:])[:, :items], stages[-1][items:], fractions, bound)


def _fitting_rows(uses: Entries, limits: Floats, size: int) -> Floats:
    """Estimate how many selected rows share each resource."""
    totals = np.bincount(uses.columns, uses.amounts, len(limits))
    means = totals / np.bincount(uses.columns, minlength=len(limits))
    return np.asarray(np.clip(limits / means, 1, size))


@compiled
def _dual(
    prices: Floats,
    row_worths: Floats,
    worths: Entries,
    uses: Entries,
    limits: Floats,
    item_widths: Floats,
    width: float,
    fractions: Floats,
) -> tuple[float, Floats]:
    """Return the smoothed dual and its gradient, and write each row's fraction.

    `prices` has the items first, then the resources. Each max(worth - price, 0) is smoothed to a
    parabola over its item's width (Huber), and each max(score, 0) to a softplus of `width`.
    """
    items = len(item_widths)
    gradient = np.ones(len(prices))
    total = 0.0
    for place in range(len(prices)):
        gradient[place] = 1.0 if place < items else limits[place - items]
        total += gradient[place] * prices[place]
    for row in range(len(row_worths)):
        score = row_worths[row]
        for at in range(worths.indptr[row], worths.indptr[row + 1]):
            item = worths.columns[at]
            excess, corner = worths.amounts[at] - prices[item], item_widths[item]
            if excess > 0:
                score += excess - corner / 2 if excess >= corner else excess * excess / (2 * corner)
        for at in range(uses.indptr[row], uses.indptr[row + 1]):
            score -= uses.amounts[at] * prices[items + uses.columns[at]]
        fractions[row] = 0.0
        if score < -20 * width:
            continue
        tail = np.exp(-abs(score) / width)
        total += max(score, 0.0) + width * np.log1p(tail)
        fractions[row] = fraction = (1.0 if score > 0 else tail) / (1 + tail)
        for at in range(worths.indptr[row], worths.indptr[row + 1]):
            item = worths.columns[at]
            excess, corner = worths.amounts[at] - prices[item], item_widths[item]
            if excess >= 0:
                gradient[item] -= fraction if excess >= corner else fraction * excess / corner
        for at in range(uses.indptr[row], uses.indptr[row + 1]):
            gradient[items + uses.columns[at]] -= fraction * uses.amounts[at]
    return total, gradient
