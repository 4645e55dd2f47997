"""Maximum mean discrepancy: how far the distribution of the picks is from that of the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from subsieve.core.arrays import Floats, frozen
from subsieve.core.block import Block
from subsieve.errors import UsageError
from subsieve.oracles.objective import Memory
from subsieve.oracles.objectives.diverse_coverage import OverlapMemory
from subsieve.oracles.objectives.similarity import WeightedObjective
from subsieve.oracles.oracle import check_count

TARGET, CANDIDATES, GIVEN, PICKS = range(4)
"""The sets of rows that `Discrepancy` compares."""


@dataclass(frozen=True, eq=False, kw_only=True)
class MMD(WeightedObjective):
    """f(S) = 2 / m * (sum of the picks' mean similarities to the data) - (sum of K in S) / m^2.

    For m picks this is a constant less their squared maximum mean discrepancy from the data (Kim,
    Khanna and Koyejo 2016). It is submodular, and not monotone. Takes `kernel`, `gamma`,
    `reference`, `reference_size`, `weighted` and `size`, which is m: by default k plus the number
    of given rows.

    >>> from subsieve import select
    >>> sorted(select([[0.0], [0.1], [0.2], [0.3], [9.0], [9.1]], MMD(gamma=1.0), k=3).ids)
    [1, 2, 4]
    """

    name = "mmd"
    precision = np.float64  # A gain is the small difference of two sums, and a bound rests on it.
    size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is not None:
            check_count("size", self.size)

    @property
    def monotone(self) -> bool:
        return False

    @property
    def fills(self) -> bool:
        return self.size is None  # Another size than k is no reason to take rows that do harm.

    @property
    def slows_with_size(self) -> bool:
        return True

    def for_size(self, size: int | None) -> Self:
        known = self.size or size == vars(self).get("_size")
        return self if known else self._with(_size=size)

    @property
    def intended_size(self) -> int:
        """m."""
        size: int | None = self.size or vars(self).get("_size")
        if size is None:
            raise UsageError("mmd compares k rows with the data, so it needs k.")
        return size

    def memory(self) -> Memory:
        scale = 1 / self.intended_size

        def relevance(block: Block) -> Floats:
            return frozen(2 * scale * block.derived(self.anchors, self.mean_similarities))

        return OverlapMemory(self, relevance, scale**2)


@dataclass(frozen=True)
class Discrepancy:
    """What the similarities between four sets of rows say about a selection.

    Attributes:
        sums: For two sets, the sum of the similarities of all their pairs, by the rows' weights.
        totals: The weight of each set: the `TARGET` to resemble, the `CANDIDATES` that a random
            sample is drawn from, the `GIVEN` rows and the `PICKS`. Only the first is weighted.
        noise: If the target is a sample of the data, 1 / its size - 1 / the data's size.
    """

    sums: Floats
    totals: Floats
    noise: float = 0.0

    @property
    def constant(self) -> float:
        """The mean similarity within the target, which no value of f exceeds."""
        return float(self.sums[TARGET, TARGET] / self.totals[TARGET] ** 2)

    def value(self, size: float, *sets: int) -> float:
        """Return f of the union of these sets, for m = `size`."""
        to_target = self.sums[TARGET, list(sets)].sum() / self.totals[TARGET]
        return float(2 * to_target / size - self.sums[np.ix_(sets, sets)].sum() / size**2)

    def gain(self, size: float) -> float:
        """Return what the picks add to f of the given rows."""
        return self.value(size, GIVEN, PICKS) - self.value(size, GIVEN)

    def at_random(self) -> Discrepancy:
        """Return the expected sums if the picks were as many random candidates."""
        size, count, sums = self.totals[PICKS], self.totals[CANDIDATES], self.sums.copy()
        sums[PICKS] = sums[:, PICKS] = size / count * self.sums[CANDIDATES]
        apart = (self.sums[CANDIDATES, CANDIDATES] - count) / max(count * (count - 1), 1)
        sums[PICKS, PICKS] = size + size * (size - 1) * apart
        return Discrepancy(sums, self.totals, self.noise)

    def distance(self) -> float:
        """Return the maximum mean discrepancy of the picks and the given rows from the data."""
        squared = self.constant - self.value(self.totals[GIVEN:].sum(), GIVEN, PICKS)
        return math.sqrt(max(squared + self.noise * (1 - self.constant), 0))

    def figures(self) -> dict[str, float]:
        """Return the discrepancy, and the root mean square of a random sample's if known."""
        if not (self.totals[PICKS] and self.totals[TARGET]):
            return {}
        figures = {"discrepancy": self.distance()}
        if self.totals[CANDIDATES]:
            figures["random_discrepancy"] = self.at_random().distance()
        return figures
