"""Bounds on the largest total score of a feasible set, in one pass and bounded memory.

Each relaxation is a family of fractional knapsacks, which greedy solves exactly by taking entries
in order of density (score / amount). Its solution is a *fill*. An entry that is left out of one
block's fill is also left out of the fill of all rows, so the fills of blocks can be merged.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.core.arrays import Floats, Ints, Keys, Sparse, frozen, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled
from subsieve.oracles.constraint import Constraint, Kind
from subsieve.oracles.constraints.at_least import (
    AtLeast,
    meets_minimums,
    size_limit,
    without_minimums,
)
from subsieve.oracles.constraints.budget import Budget
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.constraints.reservation import Reservation
from subsieve.oracles.table import TokenTable

Fill = dict[str, Any]
"""Greedy's solution for one line of scores, which is worth `settled` + densities @ amounts.

`entries` has the densities, amounts and limits of what it took, and `resources` their keys.
`settled` is score that counts in full, with no entry. `total`, `most` and `spills` are as in
`_Knapsacks`.
"""

# Both limits save memory and loosen the bound. Past the first, entries of nearly equal density are
# joined. Past the second, the fill's worth is settled and it starts again empty. That is safe,
# because the optimum of all rows is at most the sum of the optima of their parts.
EXACT_ENTRIES = 2**13
MOST_ENTRIES = 2**16
_DENSITY_STEPS = 512
_NO_ENTRIES: dict[str, Any] = {"resources": np.empty(0, np.uint64), "entries": np.empty((3, 0))}


@dataclass(frozen=True)
class _Knapsacks:
    """Entry i carries a share of the score of row `owners[i]`, and uses an amount of a resource.

    No resource may be used past its limit, nor all together past `total`. A fill keeps at most
    `most` entries. If it `spills`, the limits are places that minimum quotas reserve, and `total`
    limits only what is taken beyond them.
    """

    owners: Ints
    resources: Keys
    amounts: Floats
    limits: Floats
    total: float = math.inf
    shares: Floats | float = 1.0
    most: int = MOST_ENTRIES
    spills: bool = False

    @staticmethod
    def single(amounts: Floats, total: float) -> _Knapsacks:
        """Return one knapsack of capacity `total`, of which row i uses `amounts[i]`."""
        count = len(amounts)
        resources = np.zeros(count, np.uint64)
        return _Knapsacks(np.arange(count), resources, amounts, np.full(count, np.inf), total)

    def fill(self, scores: Floats) -> Fill:
        worths = scores[self.owners] * self.shares
        with np.errstate(all="ignore"):
            densities = worths / self.amounts
        free = (densities == np.inf) | (np.minimum(self.limits, self.total) == np.inf)
        places = np.flatnonzero((worths > 0) & ~free)
        settled = worths[free & (worths > 0)].sum() + np.delete(scores, self.owners).sum()
        entries = np.array([densities[places], self.amounts[places], self.limits[places]])
        fill = {"settled": float(settled), "total": float(self.total), "most": self.most}
        fill["spills"] = self.spills
        return _filled(fill, self.resources[places], entries)


def fills(
    constraint: Constraint, block: Block, scores: Floats, priced: tuple[Floats, float] | None = None
) -> list[list[Fill]]:
    """Return a fill for each relaxation and line. `scores` is lines by rows, and never negative.

    `priced` adds a knapsack: a charge for each row, and a total that no feasible set exceeds.
    """
    relaxations = [*_relaxations(constraint, block)]
    if priced is not None:
        relaxations.append(_Knapsacks.single(priced[0], priced[1] * (1 + 1e-11)))
    return [[knapsacks.fill(line) for line in scores] for knapsacks in relaxations]


def merged_fills(left: list[list[Fill]], right: list[list[Fill]]) -> list[list[Fill]]:
    """Combine the fills of different rows."""
    return [[*map(_merged, mine, theirs)] for mine, theirs in zip(left, right, strict=True)]


def best_totals(by_relaxation: list[list[Fill]]) -> Floats:
    """Return for each line the least bound on the total score of a feasible set."""
    return np.asarray(np.min([[*map(_worth, by_line)] for by_line in by_relaxation], axis=0))


def provable(constraint: Constraint, chosen: Block) -> Constraint:
    """Return the constraint, but without its minimums unless the chosen rows meet them.

    A survey counts a repeated id each time, so it may reserve places that no selection can fill.
    """
    return constraint if meets_minimums(constraint, chosen) else without_minimums(constraint)


def is_relaxed(part: Constraint) -> bool:
    """Say whether one part of a constraint gets knapsacks of its own, beyond the limit on size."""
    if isinstance(part, AtLeast):
        return part.supply.most_values == 1
    return isinstance(part, Budget) or (isinstance(part, Packing) and part.kind <= Kind.MATCHOID)


def _relaxations(constraint: Constraint, block: Block) -> Iterator[_Knapsacks]:
    """Yield the constraint's relaxations, in an order that is the same for every block."""
    rank = math.inf if constraint.rank is None else constraint.rank
    yield _Knapsacks.single(np.ones(len(block)), rank)
    for part in constraint.parts:
        if isinstance(part, Packing) and is_relaxed(part):
            yield from _packings(part, *part.demands(block), rank)
        elif isinstance(part, AtLeast) and is_relaxed(part):
            yield _reserved_places(part, size_limit(constraint), block)
    shares = [part.costs(block) for part in constraint.parts if isinstance(part, Budget)]
    shares += [np.full(len(block), 1 / rank)] if 0 < rank < math.inf else []
    if len(shares) > 1:  # A set that keeps each limit keeps their sum.
        yield _Knapsacks.single(np.sum(shares, axis=0), len(shares) * (1 + 1e-11))


def _reserved_places(part: AtLeast, k: int, block: Block) -> _Knapsacks:
    """Return the matroid of one column's minimums, on which greedy is exact."""
    reservation = Reservation.of([part], k)
    assert reservation is not None
    slots = reservation.slots(block)[:, 0]
    limits = reservation.reserved[slots].astype(np.float64)
    rows, total = np.arange(len(block)), float(reservation.open[0])
    return _Knapsacks(rows, slots.astype(np.uint64), np.ones(len(rows)), limits, total, spills=True)


def _packings(part: Packing, used: Sparse, limits: Floats, rank: float) -> Iterator[_Knapsacks]:
    owners = np.repeat(np.arange(len(used)), used.lengths)
    is_matchoid = part.kind <= Kind.MATCHOID
    if is_matchoid:
        # Charge each row only to its resource with the least limit. That leaves a partition
        # matroid, on which greedy is exact even with a limit on the size.
        tightest = np.lexsort((limits, owners))[used.indptr[:-1][used.lengths > 0]]
        amounts = np.minimum(used.amounts[tightest], 1)
        yield _Knapsacks(owners[tightest], used.tokens[tightest], amounts, limits[tightest], rank)
    if not (is_matchoid and part.p == 1):
        # Split each row's score evenly between its resources. This ignores any limit on the size,
        # so under one it helps only if the resources are few, and is given less memory.
        most = EXACT_ENTRIES if is_matchoid and rank < math.inf else MOST_ENTRIES
        shares = 1 / used.lengths[owners]
        yield _Knapsacks(owners, used.tokens, used.amounts, limits, shares=shares, most=most)


def _worth(fill: Fill) -> float:
    densities, amounts, _ = fill["entries"]
    return float(fill["settled"] + densities @ amounts)


def _merged(left: Fill, right: Fill) -> Fill:
    return _filled(
        left | {"settled": left["settled"] + right["settled"]},
        np.concatenate([left["resources"], right["resources"]]),
        np.concatenate([left["entries"], right["entries"]], axis=1),
    )


def _filled(fill: Fill, resources: Keys, entries: Floats) -> Fill:
    """Return `fill` with what greedy takes of these densities, amounts and limits."""
    order = indices(np.argsort(-entries[0]))
    used = TokenTable.empty(len(order) if (entries[2] < np.inf).any() else 1)
    spills = bool(fill.get("spills"))
    places, amounts = _take(order, frozen(resources), frozen(entries), fill["total"], spills, used)
    resources, entries = resources[places], entries[:, places]
    entries[1] = amounts
    if len(resources) > EXACT_ENTRIES:
        resources, entries = _coarse(resources, entries)
    fill = fill | {"resources": resources, "entries": entries}
    return fill | _NO_ENTRIES | {"settled": _worth(fill)} if len(resources) > fill["most"] else fill


def _coarse(resources: Keys, entries: Floats) -> tuple[Keys, Floats]:
    """Round densities up to a grid, by 0.4% at most, and join the entries that become alike."""
    fractions, exponents = np.frexp(entries[0])
    densities = np.ldexp(np.ceil(fractions * _DENSITY_STEPS) / _DENSITY_STEPS, exponents)
    order = np.lexsort((densities, resources))
    resources, densities = resources[order], densities[order]
    differs = (resources[1:] != resources[:-1]) | (densities[1:] != densities[:-1])
    starts = np.flatnonzero(np.append(True, differs))
    amounts = np.add.reduceat(entries[1, order], starts)
    return resources[starts], np.array([densities[starts], amounts, entries[2, order[starts]]])


@compiled
def _take(
    order: Ints, resources: Keys, entries: Floats, total: float, spills: bool, used: TokenTable
) -> tuple[Ints, Floats]:
    """Take as much of each entry in `order` as fits. Return the entries taken, and the amounts."""
    places, amounts = np.empty(len(order), np.int64), np.empty(len(order))
    count = 0
    for place in order:
        if total <= 0 and not spills:
            break
        before = used.get(resources[place])
        room = entries[2, place] - before
        reserved = min(max(room, 0.0), entries[1, place]) if spills else 0.0
        amount = min(entries[1, place], reserved + total if spills else min(room, total))
        if amount > 0:
            if entries[2, place] < np.inf:
                used.put(resources[place], before + amount)
            places[count], amounts[count] = place, amount
            total -= amount - reserved
            count += 1
    return places[:count], amounts[:count]
