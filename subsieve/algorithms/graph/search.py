"""Builds the graph: each shard searches among its candidates, and one task joins the edges."""

from __future__ import annotations

import enum
import functools
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from subsieve.algorithms.graph.edges import Edges, Graph, by_candidate
from subsieve.algorithms.graph.sharding import (
    CANDIDATE,
    FIRST_CANDIDATE,
    REPRESENTED,
    Sharding,
    capped,
    has_role,
    to_query,
    values_of,
)
from subsieve.algorithms.graph.workspace import Roster, Workspace, points_of, without_points
from subsieve.core.arrays import Floats, Ints, frozen, offsets
from subsieve.core.block import Block
from subsieve.core.compiled import compiled_in_place
from subsieve.core.hashing import uniform
from subsieve.neighbours.assignment import distances_to
from subsieve.neighbours.index import Index
from subsieve.neighbours.kmeans import fit_centres
from subsieve.neighbours.space import as_dense
from subsieve.oracles.kernels import Kernel

_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 32, 2048
_COMPARISONS = 2000
_PROBES = 8
_REGION_EDGES = 2**27
# With up to so many rows a pick, or so many edges, one graph has all the rows and candidates.
_DIRECT_RATIO, _DIRECT_EDGES = 48, 2**24
_SAMPLE_ROWS_A_PICK, _LEAST_SAMPLE = 32, 3072
_SAMPLE_STREAM = 13
_LEAST_FITTED_ROWS = 4096
_CELLS_A_PICK = 3  # `_central` makes four, but some of them share their candidates.
_CENTRAL_ROWS, _LEAST_A_CELL, _MOST_A_CELL = 200, 2, 16


class Scope(enum.Enum):
    """Which rows and candidates a graph has."""

    ALL = "all"
    SAMPLE = "sample"
    """A sample of the rows, and all or many candidates."""
    POOL = "pool"
    """All rows, and the candidates that greedy found promising on the sample."""


def needs_pool(sharding: Sharding) -> bool:
    """Say whether so few rows are picked that a graph of all of them would have too many edges."""
    candidates = sharding.survey.rows * sharding.rate
    ratio = candidates / sharding.picks
    most = _DIRECT_EDGES // 4 if sharding.only_centres else _DIRECT_EDGES
    return ratio > _DIRECT_RATIO and 4 * ratio * _represented(sharding) > most


def search(workspace: Workspace, scope: Scope, shard: int) -> None:
    """Store the edges of a shard's candidates, with their squared distances."""
    sharding, settings, scratch = workspace.sharding, workspace.settings, workspace.scratch
    home, visitors = workspace.home(shard), workspace.visitors(shard)
    first = scope == Scope.SAMPLE
    candidates = np.flatnonzero(has_role(home, FIRST_CANDIDATE if first else CANDIDATE))
    ratio = (
        sharding.survey.rows * (sharding.first_rate if first else sharding.rate) / sharding.picks
    )
    if scope == Scope.POOL:
        pool = scratch.get(f"pool-{shard}")
        candidates, ratio = pool["rows"], pool["ratio"]
        if sharding.has_centres:
            candidates = np.union1d(candidates, _central(sharding, home))
            ratio += _CELLS_A_PICK * _central_a_cell(sharding)
    else:
        scratch.put(f"rows-{shard}", without_points(home))
        scratch.put(f"given-{shard}", capped(distances_to(points_of(home), sharding.given), home))
    count = settings.neighbours or min(max(round(4 * ratio), _LEAST_NEIGHBOURS), _MOST_NEIGHBOURS)
    if sharding.survey.rows <= _MOST_NEIGHBOURS:
        count = settings.neighbours or sharding.survey.rows
    comparisons = settings.comparisons or max(_COMPARISONS, 6 * count)
    index = Index(points_of(home, candidates), workspace.seed, comparisons // _PROBES)
    rate = max(_SAMPLE_ROWS_A_PICK * sharding.picks, _LEAST_SAMPLE) / _represented(sharding)
    numbers, edges, floors = np.append(candidates, -1).astype(np.int32), [], []
    for block, share in ((home, 1.0), (visitors, 0.5)):
        asks = has_role(block, REPRESENTED)
        if first:
            asks &= uniform(block.serials.view(np.uint64), workspace.seed, _SAMPLE_STREAM) < rate
        rows, wanted = np.flatnonzero(asks), math.ceil(share * count)
        found = index.search(points_of(block, rows), wanted, share * comparisons)
        if sharding.problem.query is not None:
            np.maximum(found.squared, to_query(block)[rows, None], out=found.squared)
        farthest = found.squared.max(axis=1, initial=0, where=found.rows >= 0)
        everything = wanted >= len(candidates) and index.is_exact(share * comparisons)
        farthest[everything | (found.rows[:, 0] < 0)] = np.inf
        some = by_candidate(numbers[found.rows], found.squared, len(home))
        edges.append([block.serials[rows], some.indptr, some.rows, some.values])
        floors.append([block.serials[rows], farthest, np.diff(some.indptr)])
    scratch.put(f"edges-{scope.value}-{shard}", edges)
    scratch.put(f"floors-{scope.value}-{shard}", floors)


def load_graph(workspace: Workspace, roster: Roster, scope: Scope) -> tuple[Graph, Floats]:
    """Return the graph, and each row's floor. A row that it does not have has the floor 0."""
    count = len(roster.block)
    squared, asked = np.concatenate(list(workspace.each("given"))), np.zeros(count, np.bool_)
    degrees = np.zeros(count, np.int64)
    for shard, found in enumerate(workspace.each(f"floors-{scope.value}")):
        for serials, farthest, own in found:
            rows = roster.numbers(serials)
            squared[rows], asked[rows] = np.minimum(squared[rows], farthest), True
            degrees[roster.span(shard)] += own
    floors = workspace.sharding.space.similarities(squared) * asked
    ends = offsets(degrees)
    regions = workspace.settings.regions or max(math.ceil(ends[-1] / _REGION_EDGES), 1)
    cuts = np.searchsorted(ends, np.linspace(0, ends[-1], regions + 1)[1:-1]).tolist()
    cuts = sorted({0, *cuts, count})
    stored: set[int] = set()

    def load(start: int, stop: int) -> Edges:
        name = f"region-{scope.value}-{start}"
        if start in stored:
            return Edges(start, *workspace.scratch.get(name))
        edges = _region(workspace, roster, scope, floors, ends[start : stop + 1], start)
        if len(cuts) > 2:
            workspace.scratch.put(name, list(edges[1:]))
            stored.add(start)
        return edges

    loaders = [functools.partial(load, *pair) for pair in itertools.pairwise(cuts)]
    scale = workspace.problem.weight / max(int(asked.sum()), 1)
    return Graph(roster.block, values_of(roster.block), count, scale, loaders), floors


def _central(sharding: Sharding, home: Block) -> Ints:
    """Return the candidates nearest to the centres of k-means, from one cell to two a pick.

    Those are the best ones, and greedy on a sample cannot tell them from their neighbours.
    Its early picks serve large cells, and its late ones small cells.
    """
    rows, candidates = (np.flatnonzero(has_role(home, role)) for role in (REPRESENTED, CANDIDATE))
    if not len(rows):
        return rows
    points, seed = as_dense(points_of(home, rows)), sharding.problem.whole.seed
    most = 2 * sharding.picks * len(rows) / _represented(sharding)
    counts = {math.ceil(most / 2**halvings) for halvings in range(int(most).bit_length() + 1)}
    centres = [fit_centres(points, count, seed, _LEAST_FITTED_ROWS) for count in sorted(counts)]
    index = Index(points_of(home, candidates), seed)
    found = index.search(np.concatenate(centres), _central_a_cell(sharding)).rows
    return candidates[found[found >= 0]]


def _central_a_cell(sharding: Sharding) -> int:
    """A few picks can afford more candidates each."""
    return min(max(_CENTRAL_ROWS // sharding.picks, _LEAST_A_CELL), _MOST_A_CELL)


def _represented(sharding: Sharding) -> float:
    reference = sharding.reference
    return sharding.survey.rows * sharding.rate if reference is None else len(reference)


def _region(
    workspace: Workspace, roster: Roster, scope: Scope, floors: Floats, ends: Ints, start: int
) -> Edges:
    """Join the edges of some candidates, and keep those that rise above their row's floor."""
    stop, most = start + len(ends) - 1, ends[-1] - ends[0]
    # The pages that no edge reaches are never touched, and take no memory.
    rows, rises = np.empty(most, np.int32), np.empty(most, np.float32)
    region = Edges(start, np.zeros(len(ends), np.int64), rows, rises)
    for shard in range(workspace.sharding.count):
        span = roster.span(shard)
        low, high = max(span.start, start), min(span.stop, stop)
        if low < high:
            home, visitors = workspace.scratch.get(f"edges-{scope.value}-{shard}")
            numbers = tuple(roster.numbers(each[0]) for each in (home, visitors))
            parts = tuple(Edges(span.start, *each[1:]) for each in (home, visitors))
            _raise(region, low, high, parts, numbers, workspace.problem.kernel, frozen(floors))
    return region._replace(rows=rows[: region.indptr[-1]], values=rises[: region.indptr[-1]])


@compiled_in_place
def _raise(
    region: Edges,
    low: int,
    high: int,
    parts: tuple[Edges, ...],
    numbers: tuple[NDArray[np.int64], ...],
    kernel: Kernel,
    floors: Floats,
) -> None:
    size = region.indptr[low - region.first]
    for candidate in range(low, high):
        for side in range(2):
            part, rows = parts[side], numbers[side]
            place = candidate - part.first
            for at in range(part.indptr[place], part.indptr[place + 1]):
                row = rows[part.rows[at]]
                rise = kernel.similarity(np.float64(part.values[at])) - floors[row]
                region.rows[size], region.values[size] = row, rise
                size += rise > 0
        region.indptr[candidate - region.first + 1] = size
