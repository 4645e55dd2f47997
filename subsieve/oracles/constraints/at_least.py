"""A least number of rows for each value of a column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from subsieve.core.arrays import Ints, Keys
from subsieve.core.block import Block
from subsieve.core.hashing import tokens_of_values
from subsieve.core.spellings import matching_tokens
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.constraints.cardinality import MAX_K, Cardinality
from subsieve.oracles.oracle import Needs, check_count
from subsieve.oracles.survey import MOST_COUNTED, Counts, Survey


class Supply(NamedTuple):
    """The values that have a minimum, as sorted tokens.

    Attributes:
        minimums: What each value is asked for.
        rows: How many rows have it.
        most_values: The most of these values that one row has.
    """

    values: Keys
    minimums: Ints
    rows: Ints
    most_values: int = 1

    @property
    def owed(self) -> Ints:
        """How many rows of each value a selection must have."""
        return np.minimum(self.minimums, self.rows)

    @property
    def least_size(self) -> int:
        """No smaller selection meets the minimums."""
        return int(max(-(-self.owed.sum() // self.most_values), self.owed.max(initial=0)))

    def owed_within(self, k: int) -> Ints:
        """Return `owed`, lowered evenly if it takes more than k rows."""
        if self.least_size <= k:
            return self.owed
        places = k * self.most_values
        low, high = 0, k
        while low < high:  # The highest level at which every value can be served.
            level = (low + high + 1) // 2
            fits = np.minimum(self.owed, level).sum() <= places
            low, high = (level, high) if fits else (low, level - 1)
        lowered = np.minimum(self.owed, low)
        lowered[np.flatnonzero(self.owed > low)[: places - lowered.sum()]] += low < k
        return lowered


@dataclass(frozen=True, eq=False)
class AtLeast(Constraint):
    """At least `minimum` rows for each value of a column. A value with fewer gives all it has.

    While rows are picked, a set is feasible if it can still be completed: the sum over values of
    max(rows picked, minimum) is at most k. That is a matroid (El Halabi et al., NeurIPS 2020). The
    rows that are still lacking are added at the end.

    A row with several values (a list, or text such as `a|b`) counts for each. Empty cells form a
    group of their own.

    Args:
        column: The column of values.
        minimum: One minimum for every value, or a mapping from value to minimum.
        default: With a mapping, the minimum of the values that it leaves out.
        separator: What separates several values in a cell of text; None to take cells whole.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> rows = [{"shop": "a", "stars": 5}, {"shop": "a", "stars": 4}, {"shop": "b", "stars": 1}]
    >>> select(rows, Linear("stars"), k=2, constraint=AtLeast("shop", 1)).ids
    [0, 2]
    """

    name = "at-least"
    column: str
    minimum: int | Mapping[Any, int]
    _: KW_ONLY
    default: int | None = None
    separator: str | None = "|"

    def __post_init__(self) -> None:
        for minimum in [*self.listed.values(), self._unlisted_minimum]:
            check_count(f"A minimum on {self.column!r}", minimum, 0, MAX_K)
        if self.default is not None and not isinstance(self.minimum, Mapping):
            raise UsageError("A minimum has a default only beside a minimum for each value.")

    @property
    def kind(self) -> Kind:
        return Kind.MATROID

    @property
    def p(self) -> int:
        return 1

    @property
    def listed(self) -> Mapping[Any, int]:
        """The minimums of the values that are named."""
        return self.minimum if isinstance(self.minimum, Mapping) else {}

    @property
    def supply(self) -> Supply:
        """What it has been fitted to. Before that, no value is known."""
        nothing = np.empty(0, np.int64)
        supply: Supply = vars(self).get("_supply", Supply(np.empty(0, np.uint64), nothing, nothing))
        return supply

    def empty(self) -> FeasibleSet:
        return Cardinality(MAX_K).empty()  # Only beside k, in an intersection, does it bar a row.

    def needs(self) -> Needs:
        return Needs(labels=((self.column, self.separator),))

    def counted(self) -> tuple[str, ...]:
        return (self.column,)

    def measure(self, block: Block) -> dict[str, float]:
        owners, _, _ = self.entries(block)
        return {f"minimums:{self.column}": float(np.bincount(owners).max(initial=1))}

    def fitted(self, survey: Survey) -> Self:
        counts = survey.counts.get(self.column)
        if counts is None:  # Until the rows have been counted, the named values are taken to exist.
            counts = Counts(tokens_of_values(self.listed), np.full(len(self.listed), MAX_K))
        most_values = int(survey.maxima.get(f"minimums:{self.column}", 1))
        return self._supplied(counts, most_values)

    def fitted_to_rows(self, block: Block, rows: Ints) -> Self:
        """Return this constraint for an input of just these rows."""
        owners, values, _ = self.entries(block)
        inside = np.isin(owners, rows)
        counts = Counts(*np.unique(values[inside], return_counts=True))
        return self._supplied(counts, int(np.bincount(owners[inside]).max(initial=1)))

    def check(self, k: int, survey: Survey | None) -> None:
        """Refuse minimums that exceed k. Without a survey, only the named values are known."""
        subject = f"The minimums on {self.column!r} need"
        if survey and self._unlisted_minimum and survey.counts.get(self.column, ()) is None:
            raise UsageError(f"{subject} too many rows: it has over {MOST_COUNTED:,} values.")
        supply = self.fitted(survey or Survey()).supply
        size = supply.least_size if survey else max(supply.least_size, self._unlisted_minimum)
        if size > k:
            values = f" for its {len(supply.values):,} values" * (len(supply.values) > 1)
            raise UsageError(
                f"{subject} {size:,} rows{values}, but k is {k:,}. Raise k, or lower the minimums."
            )

    def entries(self, block: Block) -> tuple[Ints, Keys, Ints]:
        """Return the row, the value and its minimum, for each value of a row that has a minimum."""
        if not len(block):
            return np.empty(0, np.int64), np.empty(0, np.uint64), np.empty(0, np.int64)
        labels = block.labels[self.column]
        values, minimums = self._looked_up(labels.tokens)
        asked = minimums > 0
        owners = np.repeat(np.arange(len(block)), labels.lengths)
        return owners[asked], values[asked], minimums[asked]

    def places(self, block: Block) -> tuple[Ints, Ints]:
        """Return the row, and the value's place in `supply`, for each entry that is there."""
        owners, values, _ = self.entries(block)
        known = np.isin(values, self.supply.values)
        return owners[known], np.searchsorted(self.supply.values, values[known])

    def tally(self, chosen: Block) -> Ints:
        """Count the rows that have each value of `supply`."""
        return np.bincount(self.places(chosen)[1], minlength=len(self.supply.values))

    @property
    def _unlisted_minimum(self) -> int:
        return (self.default or 0) if isinstance(self.minimum, Mapping) else self.minimum

    def _supplied(self, counts: Counts, most_values: int) -> Self:
        values, minimums = self._looked_up(counts.tokens)
        asked = minimums > 0
        values, firsts, places = np.unique(values[asked], return_index=True, return_inverse=True)
        rows = np.bincount(places, counts.rows[asked]).astype(np.int64)
        return self._with(_supply=Supply(values, minimums[asked][firsts], rows, most_values))

    def _looked_up(self, tokens: Keys) -> tuple[Keys, Ints]:
        """Return one token for all spellings of a value, and the value's minimum."""
        others = np.full(len(tokens), self._unlisted_minimum, np.int64)
        if not self.listed:
            return tokens, others
        spellings, values, minimums = self._spellings
        at = np.searchsorted(spellings[:-1], tokens)
        named = spellings[at] == tokens
        return np.where(named, values[at], tokens), np.where(named, minimums[at], others)

    @cached_property
    def _spellings(self) -> tuple[Keys, Keys, Ints]:
        """The sorted tokens that stand for a named value, with its own token and its minimum."""
        spellings, places = zip(*sorted(matching_tokens(self.listed).items()), strict=True)
        values = tokens_of_values(self.listed)[[*places]]
        minimums = np.array([*self.listed.values()], np.int64)[[*places]]
        return np.array(spellings, np.uint64), values, minimums


def minimums_of(constraint: Constraint) -> list[AtLeast]:
    """Return the parts of a constraint that are minimums."""
    return [part for part in constraint.parts if isinstance(part, AtLeast)]


def size_limit(constraint: Constraint) -> int:
    """Return k, or the largest k that there can be if the constraint has none."""
    sizes = (part.rank for part in constraint.parts if isinstance(part, Cardinality))
    return min(sizes, default=MAX_K)


def without_minimums(constraint: Constraint) -> Constraint:
    """Return the other parts of a constraint."""
    if not minimums_of(constraint):
        return constraint
    others = [part for part in constraint.parts if not isinstance(part, AtLeast)]
    return Constraint.intersect(others or [Cardinality(MAX_K)])


def with_supply(constraint: Constraint, block: Block, rows: Ints) -> Constraint:
    """Return the constraint with its minimums fitted to these rows. Each id counts once."""
    if not minimums_of(constraint):
        return constraint
    rows = rows[np.unique(block.keys[rows], return_index=True)[1]]
    return Constraint.intersect(
        [p.fitted_to_rows(block, rows) if isinstance(p, AtLeast) else p for p in constraint.parts]
    )


def meets_minimums(constraint: Constraint, chosen: Block) -> bool:
    """Say whether a selection has all the rows that the fitted minimums ask for."""
    return all((part.tally(chosen) >= part.supply.owed).all() for part in minimums_of(constraint))
