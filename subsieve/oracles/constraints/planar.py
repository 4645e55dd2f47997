"""The selected edges can be drawn without crossings."""

from __future__ import annotations

import copy
import importlib.util
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np

from subsieve.core.arrays import Ints, Mask
from subsieve.core.block import Block
from subsieve.errors import UsageError
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.constraints.edges import OnEdges
from subsieve.oracles.constraints.planar_graph import PlanarGraph


@dataclass(frozen=True, eq=False)
class Planar(OnEdges, Constraint):
    """Rows are edges, and the selected ones form a simple planar graph. It needs the `graph` extra.

    Simple means no loop, and at most one edge between two nodes in either direction. That makes it
    a 3-system (Haba et al., ICML 2020, Lemma 17), which it would not be with parallel edges.

    Args:
        source: The column of one end.
        target: The column of the other.

    >>> from itertools import combinations
    >>> from subsieve import select
    >>> from subsieve.oracles import Linear
    >>> edges = [{"source": a, "target": b, "weight": 1} for a, b in combinations("abcde", 2)]
    >>> len(edges), len(select(edges, Linear("weight"), constraint=Planar()).ids)
    (10, 9)
    """

    name = "planar"
    kind = Kind.SYSTEM
    p = 3
    _: KW_ONLY
    source: str = "source"
    target: str = "target"

    def __post_init__(self) -> None:
        self._check_ends()
        if importlib.util.find_spec("networkx") is None:
            raise UsageError("Planarity needs networkx. Run: pip install 'subsieve[graph]'")

    def empty(self) -> FeasibleSet:
        return _PlanarSet(self.source, self.target)


class _PlanarSet(FeasibleSet):
    def __init__(self, source: str, target: str) -> None:
        self._columns = source, target
        self._graph = PlanarGraph()

    def admits(self, block: Block, rows: Ints) -> Mask:
        return np.array([self._graph.admits(*edge) for edge in self._edges(block, rows)], np.bool_)

    def extend(self, block: Block, rows: Ints) -> None:
        for edge in self._edges(block, rows):
            self._graph.add(*edge)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin._graph = self._graph.copy()
        return twin

    def _edges(self, block: Block, rows: Ints) -> Iterator[tuple[int, int]]:
        if not len(rows):
            return iter(())
        sources, targets = (block.labels[name].tokens[rows].tolist() for name in self._columns)
        return zip(sources, targets, strict=True)
