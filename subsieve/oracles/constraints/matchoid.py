"""Several of a user's own matroids, each over some of the rows."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from subsieve.core.arrays import Ints, Mask, indices
from subsieve.core.block import Block
from subsieve.core.threads import user_code
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.constraints.matroid import Matroid
from subsieve.oracles.constraints.predicate import Record, ask, check_declared
from subsieve.oracles.survey import Survey


@dataclass(frozen=True, eq=False)
class Matchoid(Constraint):
    """Each matroid must allow those of the selected rows that it applies to.

    If no row is in more than p of the matroids, this is a p-matchoid. That gives better ratios
    than their intersection, whose p is the number of matroids. A row in none is always allowed.

    Args:
        matroids: Pairs of a function that says whether a record is in a matroid, and the `Matroid`.
        p: Found from the data by default. If you declare it, a row in more matroids is rejected.

    >>> from subsieve import select
    >>> from subsieve.oracles import Linear, Matroid
    >>> one = Matroid(lambda rows: len(rows) <= 1)
    >>> rule = Matchoid([(lambda row: row["red"], one), (lambda row: row["big"], one)])
    >>> rows = [dict(red=1, big=0, v=5), dict(red=1, big=1, v=4), dict(red=0, big=1, v=2)]
    >>> select(rows, Linear("v"), constraint=rule).ids
    [0, 2]
    """

    name = "matchoid"
    matroids: Sequence[tuple[Callable[[Record], bool], Matroid]]
    p: int | None = None

    def __post_init__(self) -> None:
        try:
            pairs = tuple((applies, matroid) for applies, matroid in self.matroids)
        except (TypeError, ValueError):
            pairs = ()
        if not pairs or not all(isinstance(matroid, Matroid) for _, matroid in pairs):
            raise UsageError(
                f"Expected one or more pairs of a function and a Matroid, not {self.matroids!r}."
            )
        check_declared(*(applies for applies, _ in pairs), p=self.p)
        object.__setattr__(self, "matroids", pairs)

    @property
    def kind(self) -> Kind:
        return Kind.MATROID if self.p == 1 else Kind.MATCHOID

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        if self.p is not None and self.p < len(self.matroids):
            counts = self.membership(block, np.arange(len(block))).sum(axis=1)
            yield counts > self.p, f"in more than the declared p = {self.p} matroids"

    def measure(self, block: Block) -> dict[str, float]:
        if self.p is not None:
            return {}
        counts = self.membership(block, np.arange(len(block))).sum(axis=1)
        return {self._measured: float(counts.max(initial=0))}

    def fitted(self, survey: Survey) -> Self:
        return self._with(p=self.p or max(int(survey.maxima.get(self._measured, 1)), 1))

    def empty(self) -> FeasibleSet:
        return _MatchoidSet(self)

    @user_code
    def membership(self, block: Block, rows: Ints) -> Mask:
        """Say for each of these rows and each matroid whether the one is in the other."""
        known, inside = block.derived(self.matroids, self._unknown)
        for row in rows[~known[rows]].tolist():
            record = block.python_records()[row]
            inside[row] = [ask(applies, record, block, row) for applies, _ in self.matroids]
            known[row] = True
        return inside[rows]

    def _unknown(self, block: Block) -> tuple[Mask, Mask]:
        return np.zeros(len(block), np.bool_), np.zeros((len(block), len(self.matroids)), np.bool_)

    @property
    def _measured(self) -> str:
        # Matchoids of one length share a name, and so the largest p among them, which is safe.
        return f"matroids:{len(self.matroids)}"


class _MatchoidSet(FeasibleSet):
    def __init__(self, matchoid: Matchoid) -> None:
        self._matchoid = matchoid
        self._feasible_sets = [matroid.empty() for _, matroid in matchoid.matroids]
        # Members by matroids.
        self._inside: Mask = np.zeros((0, len(self._feasible_sets)), np.bool_)

    @user_code
    def admits(self, block: Block, rows: Ints) -> Mask:
        inside = self._matchoid.membership(block, rows)
        admitted = np.ones(len(rows), np.bool_)
        for number in np.flatnonzero(inside.any(axis=0)):
            asked = admitted & inside[:, number]
            admitted[asked] = self._feasible_sets[number].admits(block, rows[asked])
        return admitted

    def extend(self, block: Block, rows: Ints) -> None:
        inside = self._matchoid.membership(block, rows)
        for number in np.flatnonzero(inside.any(axis=0)):
            self._feasible_sets[number].extend(block, rows[inside[:, number]])
        self._inside = np.concatenate([self._inside, inside])

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._feasible_sets = [feasible_set.copy() for feasible_set in self._feasible_sets]
        return twin

    @user_code
    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        circuits = []
        for number in np.flatnonzero(self._matchoid.membership(block, indices([row]))):
            if (found := self._feasible_sets[number].conflicts(block, row)) is None:
                return None
            places = np.flatnonzero(self._inside[:, number])
            circuits += [places[circuit].tolist() for circuit in found]
        return circuits
