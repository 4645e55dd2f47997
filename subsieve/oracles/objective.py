"""The Objective contract: a submodular function, asked about many rows at a time."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from subsieve.core.arrays import Floats, Ints, Keys, indices
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, drive, inlined, is_compiled
from subsieve.core.threads import Extensible
from subsieve.oracles.oracle import Oracle
from subsieve.oracles.table import TokenTable


class Cursor(Protocol):
    """A set together with the rows of one block, asked about one row at a time."""

    def gain(self, row: int) -> float:
        """Return f(S + row) - f(S)."""

    def add(self, row: int) -> None:
        """Put the row into S."""


class Memory(Extensible, ABC):
    """What an objective remembers of a set S. This is the part that each objective writes."""

    @abstractmethod
    def cursor(self, block: Block) -> Cursor:
        """Return a cursor that reads and writes this memory."""

    @abstractmethod
    def copy(self) -> Self:
        """Return a memory that can change without changing this one."""

    def reserve(self, block: Block, rows: Ints | int) -> None:
        """Make space for adding these rows of the block, or any so many, through a cursor."""

    def gains(self, block: Block, rows: Ints) -> Floats:
        """Return the gain of each row. Override it where BLAS beats the cursor."""
        return gains_of(self.cursor(block), rows)

    def estimates(self, block: Block, rows: Ints) -> Floats:
        """Return the gains to about three digits, if that is quicker. No proof may rest on them."""
        return self.gains(block, rows)

    def extend(self, block: Block, rows: Ints) -> Floats:
        """Add the rows in order, and return what each gained."""
        self.reserve(block, rows)
        return gains_of(self.cursor(block), rows, adding=True)

    def nested(self, larger: Sequence[Self]) -> NestedSets | None:
        """Return this set and ever larger ones together. None says that set by set is as quick.

        Each was made from the one before by adding rows, and none changes afterwards.
        """
        return None


class NestedSets(ABC):
    """Sets of which each holds the one before. Its gains are good to about three digits."""

    @abstractmethod
    def passing(self, block: Block, bars: Floats) -> tuple[Ints, int] | None:
        """Return the rows whose gain beats the bar of some set, and the queries spent.

        None says that these rows must be asked about set by set.
        """

    def estimates(self, block: Block, rows: Ints) -> Floats | None:
        """Return each set's gain for each row, if that costs little more than the last set's."""
        return None


@dataclass(frozen=True, eq=False)
class Objective(Oracle, ABC):
    """A submodular function f with f(empty set) = 0. Combine several with `+` and `*`."""

    # `WeightedSum`, which puts itself here: it is a subclass, so this module cannot import it.
    weighted_sum: ClassVar[Callable[..., Objective]]
    submodular: ClassVar[bool] = True
    """False for `max-min` alone, which has no memory and no gains."""
    default_algorithm: ClassVar[str | None] = None
    """The algorithm that runs if none is named, where the usual ones cannot take it."""

    @abstractmethod
    def memory(self) -> Memory:
        """Return the memory of the empty set."""

    @property
    def monotone(self) -> bool:
        """Whether no gain is ever negative."""
        return True

    @property
    def nonnegative(self) -> bool:
        """Whether no set has a negative value. Every proven ratio needs this."""
        return self.monotone

    @property
    def fills(self) -> bool:
        """Whether a selection is filled up to k, even with rows that add nothing to its value."""
        return self.monotone

    @property
    def estimated(self) -> bool:
        """Whether values come from a sample of the data."""
        return False

    @property
    def offset(self) -> float:
        """A constant that is added to every value that is reported."""
        return 0.0

    @property
    def block_rows(self) -> int:
        """How many rows to score at once, so that what is derived from them stays in cache."""
        return 32768

    @property
    def slows_with_size(self) -> bool:
        """Whether a gain costs more as the set grows."""
        return False

    def for_size(self, size: int | None) -> Self:
        """Return the objective for selections of so many rows, given ones included, if known."""
        return self

    def sample_size(self, k: int) -> int:
        """Return how many sample rows `fitted` needs for a selection of about k rows."""
        return 0

    def empty(self, meter: Meter | None = None) -> State:
        """Return the state of the empty set, which counts its queries on `meter`."""
        return State(self.memory(), meter or Meter())

    def __add__(self, other: Objective) -> Objective:
        both = [self, other]
        return Objective.weighted_sum(both) if isinstance(other, Objective) else NotImplemented

    def __mul__(self, weight: float) -> Objective:
        return Objective.weighted_sum([self], [weight])

    __rmul__ = __mul__


@dataclass
class Meter:
    """Counts queries. A query is one marginal gain."""

    queries: int = 0


class State:
    """A set S and its value. All queries pass through here, and are counted here.

    A row whose key is already in S has the gain -inf, so no threshold rule can take it twice.
    """

    def __init__(self, memory: Memory, meter: Meter) -> None:
        self.memory = memory
        self.meter = meter
        self.value = 0.0
        self._members = TokenTable.empty()

    def gains(self, block: Block, rows: Ints | None = None, *, exact: bool = True) -> Floats:
        """Return f(S + x) - f(S) for these rows of the block, or for all.

        Without `exact` they are estimates, for screening, and rows of S are not told apart.
        """
        rows = indices(np.arange(len(block)) if rows is None else rows)
        if not len(rows):
            return np.empty(0)
        self.meter.queries += len(rows)
        if not exact:
            return self.memory.estimates(block, rows)
        gains = self.memory.gains(block, rows)
        if self._members.filled[0]:
            gains[self._members.lookup(block.keys[rows]) != 0] = -np.inf
        return gains

    def gain(self, block: Block, row: int) -> float:
        """Return f(S + x) - f(S) for one row."""
        return float(self.gains(block, indices([row]))[0])

    def first_above(self, block: Block, rows: Ints, threshold: float) -> int:
        """Return the place in `rows` of the first that gains `threshold` or more, else len(rows).

        It asks about no row after that one, so it costs just what a row-by-row rule costs.
        """
        if not len(rows):
            return 0
        cursor = self.cursor(block)
        place = drive(_first_above, cursor)(cursor, indices(rows), float(threshold))
        self.meter.queries += min(place + 1, len(rows))
        return place

    def add(self, block: Block, row: int) -> float:
        """Put a row into S and return its gain. It is no query: the caller has asked already."""
        return float(self.extend(block, [row], counted=False)[0])

    def extend(self, block: Block, rows: Sequence[int] | Ints, *, counted: bool = True) -> Floats:
        """Put rows into S in order and return their gains; 0 for one that is in S already."""
        rows = indices(rows)
        gains = np.zeros(len(rows))
        self._members = self._members.with_space(len(rows))
        fresh = _enrol(self._members, block.keys, rows)
        if len(fresh):
            gains[fresh] = self.memory.extend(block, indices(rows[fresh]))
        for gain in gains.tolist():  # In order, so that the value is the same however S was built.
            self.value += gain
        self.meter.queries += len(rows) * counted
        return gains

    def copy(self) -> State:
        """Return a state that can change without changing this one. It shares the meter."""
        twin = copy.copy(self)
        twin.memory, twin._members = self.memory.copy(), self._members.copy()
        return twin

    def cursor(self, block: Block) -> Cursor:
        """Return a cursor for a driver that only asks for gains, and adds them to the meter.

        It is valid until S changes. Run the driver through `subsieve.compiled.drive`.
        """
        inner = self.memory.cursor(block)
        guard = _Guard if is_compiled(inner) else _PythonGuard
        return guard(inner, self._members, block.keys)

    def scratch(self, block: Block, adds: int, *, once: bool = False) -> Cursor:
        """Return a cursor over a copy of S, to which a driver may add up to `adds` rows.

        `once` promises that it asks about no row of S, and about none that it has added.
        """
        if once and not block.repeats_keys:
            (memory := self.memory.copy()).reserve(block, int(adds))
            return memory.cursor(block)
        twin = self.copy()
        twin.memory.reserve(block, int(adds))
        twin._members = twin._members.with_space(adds)
        return twin.cursor(block)


class Interpreted:
    """Makes any cursor quick to call from a driver that has to run interpreted."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor

    def gain(self, row: int) -> float:
        """Return f(S + row) - f(S)."""
        return drive(_gain, self._cursor)(self._cursor, row)

    def add(self, row: int) -> None:
        """Put the row into S."""
        drive(_add, self._cursor)(self._cursor, row)


class _Guard(NamedTuple):
    inner: Any
    members: TokenTable
    keys: Keys

    @inlined
    def gain(self, row: int) -> float:
        return -np.inf if self.members.get(self.keys[row]) else self.inner.gain(row)

    @inlined
    def add(self, row: int) -> None:
        self.members.put(self.keys[row], 1.0)
        self.inner.add(row)


class _PythonGuard:
    def __init__(self, inner: Cursor, members: TokenTable, keys: Keys) -> None:
        self._inner, self._members, self._keys = inner, members, keys

    def gain(self, row: int) -> float:
        member = self._members.lookup(self._keys[row : row + 1])[0]
        return -np.inf if member else self._inner.gain(row)

    def add(self, row: int) -> None:
        _enrol(self._members, self._keys, indices([row]))
        self._inner.add(row)


@compiled_in_place
def _gain(cursor: Cursor, row: int) -> float:
    return cursor.gain(row)


@compiled_in_place
def _add(cursor: Cursor, row: int) -> None:
    cursor.add(row)


def gains_of(cursor: Cursor, rows: Ints, *, adding: bool = False) -> Floats:
    """Return the gain of each row. With `adding`, each is added before the next is asked about."""
    drive(_sweep, cursor)(cursor, rows, adding, gains := np.empty(len(rows)))
    return gains


@compiled_in_place
def _sweep(cursor: Cursor, rows: Ints, adding: bool, gains: Floats) -> None:
    for place in range(len(rows)):
        gains[place] = cursor.gain(rows[place])
        if adding:
            cursor.add(rows[place])


@compiled_in_place
def _first_above(cursor: Cursor, rows: Ints, threshold: float) -> int:
    for place in range(len(rows)):
        if cursor.gain(rows[place]) >= threshold:
            return place
    return len(rows)


def _enrol(members: TokenTable, keys: Keys, rows: Ints) -> Ints:
    """Mark the rows as members, and return the places of those that were not."""
    return np.flatnonzero(members.update(keys[rows], np.ones(len(rows))) == 0)
