"""A user's own matroid."""

from __future__ import annotations

from dataclasses import dataclass

from subsieve.core.block import Block
from subsieve.core.threads import user_code
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.constraints.predicate import RecordSet, Test, check_declared


@dataclass(frozen=True, eq=False)
class Matroid(Constraint):
    """Allows the lists of records that `independent` accepts, which must form a matroid.

    That is, every part of an allowed list is allowed, and an allowed list can always grow by some
    row of a longer one. subsieve cannot check this, and its guarantees take your word. For any
    other rule, use `Predicate`.

    Args:
        independent: Called once for each row that is tried. It must not change the records.
        rank: Allow no more rows than this, whatever `independent` says.

    >>> import numpy as np
    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> def independent(rows):
    ...     return np.linalg.matrix_rank([row["axis"] for row in rows]) == len(rows)
    >>> rows = [{"axis": [1, 0], "v": 5}, {"axis": [2, 0], "v": 4}, {"axis": [1, 1], "v": 1}]
    >>> select(rows, Linear("v"), constraint=Matroid(independent, rank=2)).ids
    [0, 2]
    """

    name = "matroid"
    kind = Kind.MATROID
    p = 1
    independent: Test
    rank: int | None = None

    def __post_init__(self) -> None:
        check_declared(self.independent, rank=self.rank)

    def empty(self) -> FeasibleSet:
        return _MatroidSet(self.independent, self.rank)


class _MatroidSet(RecordSet):
    @user_code
    def conflicts(self, block: Block, row: int) -> list[list[int]] | None:
        size = len(self.records)
        if self.passes(self.records, block, row):
            return [list(range(size))] if size == self.rank else []
        if not size or not self.passes([], block, row):
            return None
        return [circuit] if (circuit := self._circuit(block, row, 0, size)) else None

    def _circuit(self, block: Block, row: int, start: int, stop: int) -> list[int]:
        """Return the members in this span that are in the row's circuit. There is at least one.

        The row fits without a span just if the span meets the circuit, so halving finds it.
        """
        if stop - start == 1:
            return [start]
        middle = (start + stop) // 2
        return [
            place
            for low, high in ((start, middle), (middle, stop))
            if self.passes(self.records[:low] + self.records[high:], block, row)
            for place in self._circuit(block, row, low, high)
        ]
