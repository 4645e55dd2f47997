"""Facility location on a graph that joins each row to its nearest candidates.

A row is assumed to end up with at least its *floor*: its similarity to the farthest of those
candidates. So an edge holds only how far its similarity rises above the floor, times the row's
weight. Without floors, greedy would be paid for merely touching a row.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from subsieve.core.arrays import Floats, Ints, frozen, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place, inlined
from subsieve.oracles.objective import Cursor, Memory, Meter, State


class Edges(NamedTuple):
    """A sparse matrix in CSR form: a line for each candidate from `first` on, a column a row."""

    first: int
    indptr: Ints
    rows: NDArray[np.int32]
    values: NDArray[np.float32]

    @property
    def candidates(self) -> slice:
        """The numbers of its candidates."""
        return slice(self.first, self.first + len(self.indptr) - 1)


def by_candidate(neighbours: NDArray[np.int32], values: NDArray[np.float32], count: int) -> Edges:
    """Turn each row's list of candidates, in which -1 is none, into each candidate's rows."""
    indptr = offsets(np.bincount(neighbours.ravel() + 1, minlength=count + 1)[1:])
    edges = Edges(0, indptr, np.empty(indptr[-1], np.int32), np.empty(indptr[-1], np.float32))
    _scatter(neighbours, values, indptr[:-1].copy(), edges)
    return edges


@dataclass(eq=False)
class Graph:
    """The candidates, and their edges in regions of which one at a time is in memory.

    Attributes:
        block: The candidates, with the columns that the constraint reads.
        values: What each candidate is worth by itself, from a linear term.
        rows: How many rows there are to represent.
        scale: What a rise of 1 in one row's similarity is worth.
        regions: Each loads the edges of a range of candidates, with their rises.
    """

    block: Block
    values: Floats
    rows: int
    scale: float
    regions: Sequence[Callable[[], Edges]]
    loaded: Edges | None = field(default=None, init=False)
    _number: int = field(default=-1, init=False)

    def visit(self) -> Iterator[Edges]:
        """Load each region in turn, beginning at the end where the last visit stopped."""
        numbers = range(len(self.regions))
        for number in reversed(numbers) if self._number > 0 else numbers:
            if number != self._number:
                self.loaded = None
                self.loaded, self._number = self.regions[number](), number
            assert self.loaded is not None
            yield self.loaded

    def start(self, meter: Meter) -> State:
        """Return the state of no picks. It answers about the candidates of the loaded region."""
        return State(Rises(self), meter)

    def gains(self, state: State) -> Floats:
        """Return the gain of every candidate."""
        gains, numbers = np.empty(len(self.block)), np.arange(len(self.block))
        for region in self.visit():
            gains[region.candidates] = state.gains(self.block, numbers[region.candidates])
        return gains

    def extend(self, state: State, rows: Ints) -> Floats:
        """Add candidates, region by region, and return what each gained."""
        gains = np.zeros(len(rows))
        for region in self.visit():
            inside = (rows >= region.first) & (rows < region.candidates.stop)
            gains[inside] = state.extend(self.block, rows[inside], counted=False)
        return gains

    def served(self, picks: Ints, weights: Floats) -> Floats:
        """Return for each pick the weight of the rows that it raises most."""
        best, owners = np.zeros(self.rows, np.float32), np.full(self.rows, len(picks))
        for region in self.visit():
            _claim(region, frozen(picks), best, owners)
        return np.bincount(owners, weights, len(picks) + 1)[:-1].astype(np.float64)


class Rises(Memory):
    """How far the picks have raised each row above its floor."""

    def __init__(self, graph: Graph) -> None:
        self.best = np.zeros(graph.rows, np.float32)
        self._graph = graph

    def cursor(self, block: Block) -> Cursor:
        graph = self._graph
        assert graph.loaded is not None
        return _GraphCursor(self.best, graph.loaded, graph.scale, frozen(graph.values))

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.best = self.best.copy()
        return twin


class _GraphCursor(NamedTuple):
    best: NDArray[np.float32]
    edges: Edges
    scale: float
    values: Floats

    @inlined
    def gain(self, row: int) -> float:
        edges, total = self.edges, 0.0
        for at in range(edges.indptr[row - edges.first], edges.indptr[row - edges.first + 1]):
            place = np.uint64(at)
            total += max(edges.values[place] - self.best[np.uint32(edges.rows[place])], 0)
        return float(self.scale * total + self.values[row])

    @inlined
    def add(self, row: int) -> None:
        edges = self.edges
        for at in range(edges.indptr[row - edges.first], edges.indptr[row - edges.first + 1]):
            self.best[edges.rows[at]] = max(self.best[edges.rows[at]], edges.values[at])


@compiled_in_place
def _claim(edges: Edges, picks: Ints, best: NDArray[np.float32], owners: Ints) -> None:
    for rank in range(len(picks)):
        place = picks[rank] - edges.first
        if 0 <= place < len(edges.indptr) - 1:
            for at in range(edges.indptr[place], edges.indptr[place + 1]):
                if edges.values[at] > best[edges.rows[at]]:
                    best[edges.rows[at]], owners[edges.rows[at]] = edges.values[at], rank


@compiled_in_place
def _scatter(
    neighbours: NDArray[np.int32], values: NDArray[np.float32], ends: Ints, edges: Edges
) -> None:
    for row in range(len(neighbours)):
        for at in range(neighbours.shape[1]):
            candidate = neighbours[row, at]
            if candidate >= 0:
                place = ends[candidate]
                edges.rows[place] = row
                edges.values[place] = values[row, at]
                ends[candidate] = place + 1
