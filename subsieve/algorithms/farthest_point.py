"""Farthest-point traversal for `max-min`, on all the rows or on a coreset of them.

A coreset's rows have a *reach*: each row that was dropped lies within the reach of some kept row,
or that near to a given row. It is a length between points of scale 1, for which the triangle
inequality holds. It travels as a column of the rows, so coresets merge as plain rows do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from subsieve.algorithms.algorithm import WHOLE, Algorithm, Candidates, Share, Spread, Tree
from subsieve.algorithms.common.minimums import completed
from subsieve.algorithms.common.rows import Row
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats, Ints
from subsieve.core.block import REACH, Block, stack
from subsieve.core.checks import check_count, check_number
from subsieve.neighbours.assignment import distances_to
from subsieve.neighbours.separation import spread_out
from subsieve.neighbours.space import Space
from subsieve.neighbours.traversal import Cover, Traversal
from subsieve.oracles import MaxMin
from subsieve.oracles.constraint import Kind
from subsieve.oracles.constraints.at_least import minimums_of
from subsieve.oracles.distances import Distances, Targets, paired
from subsieve.oracles.objective import Meter

# A stream writes its state again and again, so it holds less than a job on bounded input.
_BOUNDED_MEGABYTES, _STREAM_MEGABYTES = 512, 16
# A larger coreset loses less of the least distance, and costs each arriving row more comparisons.
_CORESET_PER_PICK, _LEAST_CORESET = 4, 1024
# Each sweep asks for this much more than the best least distance so far.
_SWEEP_STEP = 1.02
# Sweeps double the time. With many picks that counts, and the first pick's luck no longer does.
_USUAL_SWEEPS, _MOST_PICKS_SWEPT = 4, 1024
_SAMPLE_ROWS = 128
# The traversal compares in float32, so it may take a row for the farthest that is this much nearer.
_ROUNDING = 1e-4

RADIUS_IS_BOUND = (
    "Not all the rows fitted in memory, so the covering radius is an upper bound on the true one."
)
_FROM_CORESET = (
    "The picks come from a coreset of the rows, so no ratio is proven in advance, but the upper "
    "bound holds for all the rows. Raise the setting `megabytes` to keep more of them."
)
_NO_PAIR = "One row alone has no distance to another, so its value is 0."
_UNPROVEN = (
    "No ratio is proven in advance under constraints or with different rows of one id. The upper "
    "bound holds for every selection of as many rows."
)


@dataclass(frozen=True)
class FarthestPointSettings:
    """How much to hold, and how long to improve on the traversal.

    Attributes:
        megabytes: The rows and records to hold before a coreset is made. By default 512 for
            bounded input, and 16 for a stream or a `Selector`. Lanes share it.
        sweeps: The most tries to raise the least distance. By default 4 up to k = 1,024, else 0.
    """

    megabytes: float | None = None
    sweeps: int | None = None

    def __post_init__(self) -> None:
        if self.sweeps is not None:
            check_count("sweeps", self.sweeps, 0)
        if self.megabytes is not None:
            check_number("megabytes", self.megabytes)


class FarthestPoint(Algorithm[FarthestPointSettings]):
    """Takes k times the row that is farthest from those taken (Gonzalez 1985).

    With all the rows and a size limit alone, the least distance is at least half of the best
    (Ravi, Rosenkrantz and Tayi 1994), or a quarter for 1 - cos and 1 - T. A lane only gathers rows.
    `disperse` selects from those of all lanes, and says what is proven.

    When the rows outgrow `megabytes`, a longer traversal keeps 4k of them, and at least 1,024. A
    later row is dropped at once if it is as near to those as the dropped ones were.
    """

    name = "farthest-point"
    settings_type = FarthestPointSettings
    takes = Kind.SYSTEM
    spread = Spread.DATA
    proves = False
    needs_submodular = False

    def __init__(
        self, problem: Problem, settings: FarthestPointSettings, share: Share = WHOLE
    ) -> None:
        super().__init__(problem, settings, share)
        usual = _BOUNDED_MEGABYTES if problem.bounded else _STREAM_MEGABYTES
        self._most_bytes = (settings.megabytes or usual) * 2**20 / share.lanes
        self._size = max(_CORESET_PER_PICK * (problem.rank or 0), _LEAST_CORESET)
        self._coreset = Block.empty()
        self._radius = -math.inf
        self._waiting: list[Block] = []
        self._rows_held = self._bytes_held = 0

    @classmethod
    def refusal(
        cls, problem: Problem, settings: FarthestPointSettings, bounded: bool
    ) -> str | None:
        if not isinstance(problem.objective, MaxMin):
            return "takes only the objective max-min"
        return None

    def guarantee(self) -> None:
        return None

    def candidates(self) -> Candidates:
        return Candidates(Block.concat([self._coreset, *self._waiting]))

    def _consume(self, block: Block) -> None:
        block = self._screened(block) if self._radius >= 0 else block.detached()
        self._hold([block])
        if self._bytes_held > self._most_bytes and self._rows_held >= 2 * self._size:
            self._thin()

    def _hold(self, blocks: Sequence[Block]) -> None:
        self._waiting += filter(len, blocks)
        self._rows_held += sum(map(len, blocks))
        self._bytes_held += sum(block.nbytes for block in blocks)
        self.peak_stored = max(self.peak_stored, self._rows_held)

    def _start_with(self, coreset: Block) -> None:
        self._coreset, self._waiting = coreset, []
        self._rows_held, self._bytes_held = len(coreset), coreset.nbytes

    def _screened(self, block: Block) -> Block:
        """Let the coreset stand for the rows within its radius, and return the others."""
        pool = _Pool(self.problem, Block.concat([self._coreset, block]), self.meter)
        size = len(self._coreset)
        cover = pool.cover(np.arange(size), slice(size, None))
        lengths = pool.lengths(cover)
        near = lengths <= self._radius
        reaches = (lengths + reach_of(block))[near]
        self._coreset = _reaching(self._coreset, cover.nearest[near] - len(pool.given), reaches)
        return block.detached(np.flatnonzero(~near))

    def _thin(self) -> None:
        """Make a new coreset of all the rows that are held."""
        block = self.candidates().pool
        self._waiting = []
        pool = _Pool(self.problem, block, self.meter)
        traversal = pool.traverse(self._size, constrained=False)
        rows, cover = traversal.rows, traversal.cover()
        lengths = pool.lengths(cover)
        # Under constraints, or with few ids so far, a row may be needed however near it is.
        screens = not pool.constrained and len(rows) == self._size
        self._radius = math.sqrt(pool.least(rows)) / pool.scale if screens else -math.inf
        if pool.constrained:
            feasible = pool.traverse(self._size).rows
            rows = np.append(rows, feasible[~np.isin(feasible, rows)])
        kept = block.detached(rows if len(rows) else np.arange(1))
        places = cover.nearest - len(pool.given)
        self._start_with(_reaching(kept, places, lengths + reach_of(block)))

    def _sets(self) -> Sequence[Sequence[Row]]:
        return []

    def _dump(self) -> Tree:
        waiting = Block.concat(self._waiting)
        return {"coreset": self._coreset, "radius": self._radius, "waiting": waiting}

    def _restore(self, tree: Tree) -> None:
        self._radius = tree["radius"]
        self._start_with(tree["coreset"])
        self._hold([tree["waiting"]])


def reach_of(block: Block) -> Floats:
    """Return the reach of each row. A row of the input has none."""
    return block.numbers.get(REACH, np.zeros(len(block)))


def without_given(block: Block) -> Block:
    """Return a coreset as it is once its given rows are gone: dropped rows may lie anywhere."""
    unknown = {REACH: np.where(reach_of(block) > 0, np.inf, 0.0)}
    return replace(block, numbers={**block.numbers, **unknown}) if REACH in block.numbers else block


def _reaching(kept: Block, places: Ints, reaches: Floats) -> Block:
    """Extend the reach of the rows at some places. The last row takes those of the given rows."""
    reach = reach_of(kept).copy()
    np.maximum.at(reach, np.maximum(places, -1), reaches)
    return replace(kept, numbers={**kept.numbers, REACH: reach})


@dataclass(frozen=True)
class Dispersion:
    """A selection for `max-min`, and what is known of it. See `Summary` for the fields."""

    block: Block
    gains: Floats
    value: float = 0.0
    figures: dict[str, float] = field(default_factory=dict)
    upper_bound: float | None = None
    guarantee: float | None = None
    notes: Sequence[str] = ()
    is_exact: bool = False
    """Whether the covering radius was measured on every row."""


def disperse(
    problem: Problem,
    offers: Sequence[Candidates],
    settings: FarthestPointSettings | None,
    meter: Meter,
    *,
    improve: bool,
) -> Dispersion:
    """Select from all that the lanes offer. More rows come first, and then a larger value.

    `settings` are None if `farthest-point` did not run. Then the pools do not stand for all rows.
    """
    objective = problem.objective
    assert isinstance(objective, MaxMin)
    block = Block.concat([offer.pool for offer in offers])
    if not len(block):
        return Dispersion(block, np.empty(0))
    # Ties go to the earlier row, whichever lane held it.
    order = np.lexsort((block.keys.view(np.int64), block.serials))
    block = block if (np.diff(order) == 1).all() else block[order]
    places = np.split(np.argsort(order), np.cumsum([len(offer.pool) for offer in offers]))
    sets = [own[rows] for offer, own in zip(offers, places, strict=False) for rows in offer.sets]
    pool = _Pool(problem, block, meter)
    traversal = pool.traverse(problem.rank or 0) if settings or improve else None
    if traversal:
        usual = _USUAL_SWEEPS if len(traversal.rows) <= _MOST_PICKS_SWEPT else 0
        sweeps = usual if settings is None or settings.sweeps is None else settings.sweeps
        sets.insert(0, pool.swept(traversal.rows, sweeps if improve else 0))
    if minimums_of(problem.constraint):
        sets = [
            completed(problem.constraint, block, rows, problem.new_rows(block)) for rows in sets
        ]
    spacings = [objective.spacing(block[rows], problem.given) for rows in sets]
    best = max(range(len(sets)), key=lambda at: (len(sets[at]), spacings[at].value))
    rows, (value, gains) = sets[best], spacings[best]
    picks = block.detached(rows)
    picks = replace(picks, numbers={n: c for n, c in picks.numbers.items() if n != REACH})
    reach = reach_of(block)
    least = value if len(rows) and len(rows) + len(pool.given) > 1 else None
    notes = [_NO_PAIR] if len(rows) and least is None else []
    if pool.constrained and len(rows) < min(problem.rank or 0, len(block)):
        notes.append(f"Only {len(rows):,} rows were selected: no other candidate fits.")
    if not (traversal and settings and len(rows) and np.isfinite(reach).all()):
        return Dispersion(picks, gains, value, figures_of(least, None), notes=notes)

    cover = traversal.cover() if np.array_equal(rows, traversal.rows) else pool.cover(rows)
    radius = objective.distance((pool.lengths(cover) + reach).max())
    if pool.constrained:
        traversal = pool.traverse(len(rows), constrained=False)
    bound = 0.0
    if least is not None:
        lengths = traversal.cover().lengths()[1] / pool.scale
        bound = max(objective.upper_bound((lengths + reach).max()), value)
    is_exact = not reach.any()
    reached = value * objective.factor >= bound * (1 - _ROUNDING)
    proven = is_exact and reached and not pool.constrained
    if not proven:
        notes += [_UNPROVEN] if is_exact else [_FROM_CORESET, RADIUS_IS_BOUND]
    guarantee = 1 / objective.factor if proven else None
    figures = figures_of(least, float(radius))
    return Dispersion(picks, gains, value, figures, bound, guarantee, notes, is_exact)


def figures_of(least: float | None, radius: float | None) -> dict[str, float]:
    """Return a summary's `figures`, less those that are unknown."""
    figures = {"least_distance": least, "covering_radius": radius}
    return {name: figure for name, figure in figures.items() if figure is not None}


class _Pool:
    """Some rows and the problem's given rows as points. A query is one distance between two."""

    def __init__(self, problem: Problem, block: Block, meter: Meter) -> None:
        assert isinstance(problem.objective, MaxMin)
        assert block.features is not None
        self._problem, self._block, self._meter = problem, block, meter
        given = problem.given.features if len(problem.given) else block.features[:0]
        assert given is not None
        stack([block.features[:0], given[:0]])  # Compiled code would not notice a misfit.
        space = Space(problem.objective.scaled_to(block.features))
        self.points, self.given = space.points(block.features), space.points(given)
        self.scale = space.kernel.scale
        self.constrained = problem.constraint.kind != Kind.CARDINALITY

    def traverse(self, size: int, among: Ints | None = None, constrained: bool = True) -> Traversal:
        """Run a traversal over all rows, or `among` some. It then numbers those from 0."""
        block, points = self._block, self.points
        if among is not None:
            block, points = block[among], points[among]
        allowed = ~np.isin(block.keys, self._problem.given.keys)
        limits = self._problem.constraint.empty() if constrained and self.constrained else None
        traversal = Traversal(block, points, self.given, allowed, limits).run(size)
        self._meter.queries += len(block) * (len(self.given) + len(traversal.rows))
        return traversal

    def cover(self, rows: Ints, covered: slice = slice(None)) -> Cover:
        """Compare the `covered` rows with the given ones and then these."""
        centres = stack([self.given, self.points[rows]])
        assert centres is not None
        points = self.points[covered]
        self._meter.queries += len(points) * len(centres)
        return Cover.of(points, centres)

    def lengths(self, cover: Cover) -> Floats:
        """Return each row's distance to its centre, at scale 1."""
        return np.sqrt(paired(cover.points, cover.centres, cover.nearest)) / self.scale

    def swept(self, rows: Ints, sweeps: int) -> Ints:
        """Look for k rows that lie further apart than these.

        A sweep goes from the outermost row inwards, and keeps each that is far enough from those
        kept. That packs rows more tightly than a traversal, which takes the middle of each gap.
        """
        is_full = len(rows) == self._problem.rank
        if not (sweeps and is_full and len(rows) > 1 and (least := self.least(rows)) > 0):
            return rows
        order = np.argsort(-self._remoteness(), kind="stable")
        to_given = distances_to(self.points, self.given)[order]
        for _ in range(sweeps):
            target = least * _SWEEP_STEP**2
            clear = order[to_given >= target]
            kept = clear[spread_out(self.points[clear], target)]
            self._meter.queries += len(clear) * len(kept)
            if len(kept) < len(rows):
                break
            wider = kept[self.traverse(len(rows), kept).rows]
            if len(wider) < len(rows):
                break
            rows, least = wider, self.least(wider)
        return rows

    def least(self, rows: Ints) -> float:
        """Return the least squared distance of a traversal's rows, which is that of the last."""
        earlier = stack([self.given, self.points[rows[:-1]]])
        return float(distances_to(self.points[rows[-1:]], earlier)[0])

    def _remoteness(self) -> Floats:
        """Return each row's total squared distance to a sample of the rows."""
        count = len(self.points)
        sample = Targets(self.points[np.arange(0, count, count // _SAMPLE_ROWS + 1)])
        tiles = Distances(self.points, sample).tiles(np.arange(count), 0, len(sample))
        return np.concatenate([tile.sum(axis=1, dtype=np.float64) for _, _, tile in tiles])
