"""A limit on the rows that share a value in some column."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from subsieve.core.arrays import Floats, Sparse
from subsieve.core.block import Block
from subsieve.core.spellings import matching_tokens
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Kind
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.oracle import Needs, check_count
from subsieve.oracles.survey import Survey
from subsieve.oracles.table import TokenTable


@dataclass(frozen=True, eq=False)
class Quota(Packing):
    """At most `limit` rows for each value of a column.

    With one value a row this is a matroid. A row with several (a list, or text such as `a|b`)
    counts against each; that is a p-matchoid, where p is the most values that any row has. Empty
    cells form a group of their own.

    Args:
        column: The column of values.
        limit: One limit for every value, or a mapping from value to limit.
        default: With a mapping, the limit of the values that it leaves out; None for no limit.
        separator: What separates several values in a cell of text; None to take cells whole.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> rows = [{"shop": "a", "stars": 5}, {"shop": "a", "stars": 4}, {"shop": "b", "stars": 1}]
    >>> select(rows, Linear("stars"), constraint=Quota("shop", 1)).ids
    [0, 2]
    """

    name = "quota"
    column: str
    limit: int | Mapping[Any, int]
    _: KW_ONLY
    default: int | None = None
    separator: str | None = "|"

    def __post_init__(self) -> None:
        limits = self.limit.values() if isinstance(self.limit, Mapping) else [self.limit]
        for limit in [*limits, self.default or 0]:
            check_count(f"A quota on {self.column!r}", limit, 0)
        if self.default is not None and not isinstance(self.limit, Mapping):
            raise UsageError("A quota has a default only beside a limit for each value.")

    @property
    def kind(self) -> Kind:
        return Kind.MATROID if self.p == 1 else Kind.MATCHOID

    @property
    def p(self) -> int | None:
        found: int | None = vars(self).get("_most_values")
        return found

    @property
    def rank(self) -> int | None:
        if isinstance(self.limit, Mapping) and self.default == 0:
            return int(sum(self.limit.values()))
        return None

    @property
    def listed(self) -> Mapping[Any, int]:
        """The limits of the values that are named."""
        return self.limit if isinstance(self.limit, Mapping) else {}

    def needs(self) -> Needs:
        return Needs(labels=((self.column, self.separator),))

    def measure(self, block: Block) -> dict[str, float]:
        return {f"values:{self.column}": float(block.labels[self.column].lengths.max())}

    def fitted(self, survey: Survey) -> Self:
        return self._with(_most_values=int(survey.maxima.get(f"values:{self.column}", 1)))

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        labels = block.labels[self.column]
        if not isinstance(self.limit, Mapping):
            return labels, np.full(len(labels.tokens), float(self.limit))
        listed = self._listed.lookup(labels.tokens) - 1
        return labels, np.where(
            listed < 0, np.inf if self.default is None else self.default, listed
        )

    @cached_property
    def _listed(self) -> TokenTable:
        """Each limit plus one, since the table gives 0 for what it does not hold."""
        assert isinstance(self.limit, Mapping)
        places = matching_tokens(self.limit)
        limits = np.array([*self.limit.values()])[[*places.values()]]
        return TokenTable.of(np.array([*places], np.uint64), limits + 1.0)
