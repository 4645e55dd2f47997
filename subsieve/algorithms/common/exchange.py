"""The exchange algorithm of Fedorov (1972), for a log-determinant under a size limit.

Replacing row i by row j multiplies the determinant by P[i, i] d[j] + B[i, j]^2. Here P is the
inverse of the selection's matrix, B is P times its similarities to the candidates, and d[j] is what
the selection leaves of a candidate's variance. So one step weighs every exchange.
"""

from __future__ import annotations

import numpy as np

from subsieve.algorithms.common.copies import copy_hashes
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats, Ints
from subsieve.core.block import Block
from subsieve.oracles import LogDet
from subsieve.oracles.constraint import Kind
from subsieve.oracles.kernels import Anchors
from subsieve.oracles.objective import Meter
from subsieve.oracles.objectives.linear import Modular
from subsieve.oracles.objectives.weighted_sum import terms_of

_MOST_ROWS = 512
_CANDIDATES_A_ROW, _LEAST_CANDIDATES = 6, 256
_MOST_ALPHA = 1e3  # Past it, the updates lose too many digits.
_BETTER = 1e-5


def exchanged(problem: Problem, pool: Block, rows: Ints, meter: Meter) -> Ints | None:
    """Return rows that no one exchange improves, or None if the problem is of another kind."""
    terms = terms_of(problem.objective)
    main = [(term, weight) for term, weight in terms if not isinstance(term, Modular)]
    if len(main) != 1 or type(term := main[0][0]) is not LogDet or term.alpha > _MOST_ALPHA:
        return None
    given = problem.given
    if problem.constraint.kind != Kind.CARDINALITY or not 0 < len(rows) <= _MOST_ROWS - len(given):
        return None
    block, values = Block.concat([pool, given]), np.zeros(len(pool) + len(given))
    for each, weight in terms:
        if isinstance(each, Modular):
            values += weight / main[0][1] * each.values(block)
    members = np.append(rows, np.arange(len(pool), len(block)))
    labels = [block.keys, copy_hashes(block)][: 1 + bool(term.distinct)]
    search = _Exchanges(term, block, members, len(rows), values, np.array(labels))
    for _ in range(2 * len(rows)):
        meter.queries += len(search.columns)
        if not search.step():
            break
    return search.members[: len(rows)]


class _Exchanges:
    """The first `free` members may leave. No row may join that shares a label with one."""

    def __init__(
        self, term: LogDet, block: Block, members: Ints, free: int, values: Floats, labels: Ints
    ) -> None:
        self.members, self._free, self._values, self._labels = members, free, values, labels
        self._alpha, self._points = term.alpha, term.points(block)
        own = Anchors(term.function, self._points[members], np.float64)
        crossed = self._alpha * own.similarities(self._points).T
        self._inverse = np.linalg.inv(crossed[:, members] + np.eye(len(members)))
        self._solved = self._inverse @ crossed
        self._left = 1 + self._alpha - np.einsum("ij,ij->j", crossed, self._solved)
        self.columns = np.arange(len(block))
        self._clashes = (labels[:, members, None] == labels[:, None]).sum(axis=(0, 1))
        most = max(_CANDIDATES_A_ROW * free, _LEAST_CANDIDATES)
        kept = np.union1d(np.argsort(-self._ratios().max(axis=0), kind="stable")[:most], members)
        self.columns, self._solved = kept, np.ascontiguousarray(self._solved[:, kept])
        self._left, self._clashes = self._left[kept], self._clashes[kept]
        self._anchors = Anchors(term.function, self._points[kept], np.float64)

    def step(self) -> bool:
        """Make the best exchange, and say whether there was one that helps."""
        ratios = self._ratios()
        out, new = divmod(int(ratios.argmax()), ratios.shape[1])
        if not ratios[out, new] > 1 + _BETTER:
            return False
        row, inverse, solved = self.columns[new], self._inverse, self._solved
        crossed = self._alpha * self._anchors.similarities(self._points[row : row + 1])[0]
        # First without the row that leaves, then with the one that joins.
        gone, lost = inverse[out] / inverse[out, out], solved[out].copy()
        self._left += lost**2 / inverse[out, out]
        weights, rest = solved[:, new] - gone * lost[new], self._left[new]
        among = crossed[np.searchsorted(self.columns, self.members)]
        added = (crossed - among @ solved + (among @ gone) * lost) / rest
        weights[out] = -1
        solved -= np.column_stack([gone, weights]) @ np.array([lost, added])
        inverse += np.column_stack([-gone, weights / rest]) @ np.array([inverse[out], weights])
        self._left -= added**2 * rest
        for each in self._labels:
            self._clashes += each[self.columns] == each[row]
            self._clashes -= each[self.columns] == each[self.members[out]]
        self.members[out] = row
        return True

    def _ratios(self) -> Floats:
        """Return the exponential of what each exchange adds: members by candidates."""
        free = self._free
        ratios = np.square(self._solved[:free])
        ratios += self._inverse.diagonal()[:free, None] * np.where(self._clashes, -1e9, self._left)
        if self._values.any():
            rises = self._values[self.columns] - self._values[self.members[:free], None]
            ratios *= np.exp(rises.clip(-50, 50))
        return np.asarray(ratios)
