"""A user's own test of which sets are allowed."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from subsieve.core.arrays import Ints, Mask
from subsieve.core.block import Block
from subsieve.core.threads import user_code
from subsieve.errors import OracleError, UsageError
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.oracle import check_count

Record = dict[str, Any]
Test = Callable[[list[Record]], bool]


@dataclass(frozen=True, eq=False)
class Predicate(Constraint):
    """Allows the lists of records for which `test` is true.

    Every part of an allowed list must be allowed too, in any order: "at most" rules work, and
    "at least" rules do not. subsieve cannot check that, or `p`, and takes your word.

    Args:
        test: Called once for each row that is tried. It must not change the records.
        p: Among any rows, one maximal allowed set is at most p times as large as another: a
            p-system. Without it no ratio is proven, beyond what the largest size alone implies.
        rank: Allow no more rows than this, whatever `test` says.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> def spaced(talks):
    ...     hours = sorted(talk["hour"] for talk in talks)
    ...     return all(late - early >= 2 for early, late in zip(hours, hours[1:]))
    >>> talks = [{"hour": 9, "votes": 5}, {"hour": 10, "votes": 4}, {"hour": 11, "votes": 2}]
    >>> select(talks, Linear("votes"), constraint=Predicate(spaced, p=2)).ids
    [0, 2]
    """

    name = "predicate"
    kind = Kind.SYSTEM
    test: Test
    p: int | None = None
    rank: int | None = None

    def __post_init__(self) -> None:
        check_declared(self.test, p=self.p, rank=self.rank)

    def empty(self) -> FeasibleSet:
        return RecordSet(self.test, self.rank)


def check_declared(*functions: Any, **counts: int | None) -> None:
    """Refuse a function that cannot be called, and a count that is given but not positive."""
    for function in functions:
        if not callable(function):
            raise UsageError(f"A constraint's function must be callable, and {function!r} is not.")
    for name, count in counts.items():
        if count is not None:
            check_count(name, count)


def ask(function: Callable[[Any], bool], argument: Any, block: Block, row: int) -> bool:
    """Call a user's function about a row. If it fails, say so and name the row."""
    try:
        answer: bool | None = function(argument)
        if answer is not None:
            return bool(answer)
    except Exception as error:
        raise OracleError(f"The constraint raised {error!r} on {block.name_row(row)}.") from error
    raise OracleError(f"The constraint returned None, not true or false, on {block.name_row(row)}.")


class RecordSet(FeasibleSet):
    """The records of S, for a test that takes them all."""

    def __init__(self, test: Test, rank: int | None) -> None:
        self.test, self.rank = test, rank
        self.records: list[Record] = []

    @user_code
    def admits(self, block: Block, rows: Ints) -> Mask:
        if len(self.records) == self.rank:
            return np.zeros(len(rows), np.bool_)
        return np.array([self.passes(self.records, block, row) for row in rows.tolist()], np.bool_)

    def extend(self, block: Block, rows: Ints) -> None:
        self.records = self.records + [block.python_records()[row] for row in rows]

    def copy(self) -> Self:
        return copy.copy(self)

    def passes(self, records: list[Record], block: Block, row: int) -> bool:
        """Test these records together with one row."""
        return ask(self.test, [*records, block.python_records()[row]], block, row)
