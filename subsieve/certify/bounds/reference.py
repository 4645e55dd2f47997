"""Bounds on facility location and diverse coverage, over all the rows and not a sample of them.

A *line* is a constant plus a score for each candidate (see `Bound`). A candidate's score depends on
every row that is to be represented. If those rows are known before the pass, candidates are scored
as they come. If not, the pass gathers the rows into `Balls`, and the scoring waits for its end.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from subsieve.certify.bounds.ball_cover import BallCover
from subsieve.certify.bounds.balls import Balls
from subsieve.certify.bounds.bound import Bound, Guide, Priced, Prices, Pricing
from subsieve.certify.bounds.facts import Facts, peaks
from subsieve.certify.bounds.gains import Prefixes
from subsieve.certify.linear_program import Covering, Entries
from subsieve.core.arrays import Features, Floats, Sparse, frozen
from subsieve.core.block import Block
from subsieve.core.compiled import compiled
from subsieve.oracles import DiverseCoverage, FacilityLocation
from subsieve.oracles.objectives.similarity import ReferenceObjective, WeightedObjective

# One line for each t here prices a row at second + t (best - second), of its similarities to picks.
_BETWEEN = (0.4, 0.7, 1.0)
# The linear program prices a row no lower than its similarity to its 4th nearest pick. A higher
# rank allows a closer bound, and makes the program larger.
_FLOOR_RANK = 4
# The pool is sized for a program of about so many entries. More give better prices, more slowly.
_PROGRAM_ENTRIES = 2**21
# No further read is made for a closer bound if it would compare more pairs of rows than this.
_MOST_PAIRS = 2**31
# The program leaves out a similarity that is less than this above the row's lowest price.
_NEGLIGIBLE = 1e-5
# Allowed for each similarity. That is far more than those in float64 are off by, and keeps a bound
# above a value that was measured in float32.
_ROUNDING = 2.0**-17


class _OverBalls(Bound):
    """Lines for the case that the rows to represent are known, as balls."""

    def __init__(self, objective: ReferenceObjective, balls: Balls) -> None:
        self.objective, self.balls = objective, balls

    def scores(self, block: Block) -> Floats:
        return self.scores_within(self.objective.points(block), None)

    def scores_within(self, points: Features, radii: Floats | None) -> Floats:
        """Bound the scores of all rows within `radii` of each point."""
        pieces = self.balls.pieces(len(points))
        return np.hstack(
            [self._scores(points[p], None if radii is None else radii[p]) for p in pieces]
        )

    @abstractmethod
    def _scores(self, points: Features, radii: Floats | None) -> Floats: ...


class _Levels(_OverBalls):
    """Facility location, by the dual of the k-median linear program.

    For any level u, a row's best similarity s to a set is at most u + the sum of max(s - u, 0) over
    the set. Each line gives every row a level. In the first it is the row's best similarity to the
    given rows, and in the last it is the row's cap. The others take `prices`, or use `_BETWEEN`.
    """

    def __init__(
        self, objective: FacilityLocation, guide: Guide, balls: Balls, prices: Floats | None = None
    ) -> None:
        super().__init__(objective, balls)
        self._shares = frozen(balls.masses / balls.masses.sum())
        given = _best(objective, balls, guide.given)
        if prices is None:
            second, first = np.maximum(_top(objective, balls, guide.chosen, 2), given)
            prices = second + np.outer(_BETWEEN, first - second)
        self._caps = _caps(objective, balls)
        self._levels = frozen(np.minimum(np.vstack([given, np.maximum(prices, given)]), self._caps))
        self.lines = len(self._levels) + 1

    def constants(self, facts: Facts, size: int) -> Floats:
        # Balls overstate what the given rows are worth, so the pass measures that row by row.
        given = facts.get("given", {"sum": self._levels[0] @ self.balls.masses})["sum"]
        means = np.append(self._levels @ self._shares, self._caps @ self._shares)
        return np.asarray(means - given / self.balls.masses.sum() + 2 * _ROUNDING)

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        return min(bound, 1.0)

    def _scores(self, points: Features, radii: Floats | None) -> Floats:
        capped = frozen(np.minimum(self.balls.similarities(points, radii), self._caps))
        above = _above(capped, self._levels, self._shares)
        return np.vstack([above, np.zeros(len(points))])


class _Overlaps(_OverBalls):
    """Diverse coverage, with a linear function in place of its penalty.

    Write similarity(x, y) = v(x) . v(y), and v(T) for the sum over a set. For the selection S and
    each t in `_STRETCHES`, the penalty |v(T)|^2 is at least 2 t v(S) . v(T) - t^2 |v(S)|^2. The
    first line, where t is 0, charges each row its similarity to itself instead.
    """

    _STRETCHES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
    lines = len(_STRETCHES)

    def __init__(self, objective: DiverseCoverage, guide: Guide, balls: Balls) -> None:
        super().__init__(objective, balls)
        self._penalty = objective.penalty
        self._given, self._chosen = (
            Balls.of(objective.function, rows.features) if len(rows) else None  # type: ignore[arg-type]
            for rows in (guide.given, guide.chosen)
        )
        self._square = _totals(self._chosen, self._chosen.points).sum() if self._chosen else 0.0
        pairs = balls.counts.sum() + 2 * self._penalty * (len(guide.given) + len(guide.chosen))
        self._slack = 2 * _ROUNDING * pairs

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.asarray(self._penalty * self._STRETCHES**2 * self._square)

    def _scores(self, points: Features, radii: Floats | None) -> Floats:
        relevance = self.balls.similarities(points, radii) @ self.balls.counts + self._slack
        overlaps = np.zeros((self.lines, len(points)))
        if radii is None:
            overlaps += 2 * np.outer(self._STRETCHES, _totals(self._chosen, points))
            overlaps += 2 * _totals(self._given, points)
        overlaps[0] += 1
        return np.asarray(relevance - self._penalty * overlaps)


class _Deferred(Bound):
    """For rows to represent that are not known before the pass, which gathers them into balls.

    At its end the balls are scored as candidates too. The best total for a set of the allowed size
    is the constant of a single line, on which every row scores 0.
    """

    def __init__(
        self, objective: ReferenceObjective, guide: Guide, over: Callable[[Balls], _OverBalls]
    ) -> None:
        self._objective, self._given, self._over = objective, guide.given, over
        self._ball_cover = BallCover(objective.function, _sample(guide), objective.population)
        self._additive = isinstance(objective, DiverseCoverage)

    def observe(self, block: Block) -> Facts:
        assert block.features is not None
        weights = _weights(self._objective, block)
        facts = self._ball_cover.observe(block.features, weights)
        if len(self._given) and not self._additive:
            rows = Balls.of(self._objective.function, block.features, weights)
            best = _best(self._objective, rows, self._given)
            facts["given"] = {
                "sum": float(rows.masses @ np.minimum(best, _caps(self._objective, rows)))
            }
        return facts

    def constants(self, facts: Facts, size: int) -> Floats:
        balls = self._ball_cover.balls(facts)
        bound = self._over(balls)
        scores = np.maximum(bound.scores_within(balls.points, balls.radii), 0)
        order = np.argsort(-scores)
        # In facility location a second row from one ball adds nothing to the bound on the first.
        seats = (balls.counts if self._additive else np.minimum(balls.counts, 1))[order]
        taken = np.clip(size - (seats.cumsum(axis=1) - seats), 0, seats)
        totals = (np.take_along_axis(scores, order, axis=1) * taken).sum(axis=1)
        return np.array([(bound.constants(facts, size) + totals).min()])

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        return bound if self._additive else min(bound, 1.0)

    def notes(self) -> list[str]:
        if self._ball_cover.exact:
            return []
        return [
            "The upper bound may be far above the optimum: there are too many rows to compare each "
            f"pair, so {self._objective.name} was bounded over groups of nearby rows, which is "
            "close only in two or three dimensions."
        ]


class RowPricing(Pricing):
    """Gets facility location's levels from a linear program.

    If the objective was fitted to a sample, `facts` holds the rows that the first read gathered.
    """

    def __init__(self, objective: FacilityLocation, guide: Guide, facts: Facts) -> None:
        self._objective, self._guide, self._facts = objective, guide, facts

    def pool_size(self, chosen: int) -> int:
        size = _PROGRAM_ENTRIES * max(chosen // _FLOOR_RANK, 1) // len(self._balls.counts)
        return min(max(size, 256), super().pool_size(chosen))

    def covering(self, pool: Block) -> tuple[Covering, Priced]:
        objective, balls, guide = self._objective, self._balls, self._guide
        shares = balls.masses / balls.masses.sum()
        floors = _top(objective, balls, guide.chosen, _FLOOR_RANK).min(axis=0)
        caps = _caps(objective, balls)
        given = np.minimum(_best(objective, balls, guide.given), caps)
        floors = np.clip(floors, given, caps)
        owners, items, worths = [], [], []
        for piece in balls.pieces(len(pool)):
            capped = np.minimum(balls.similarities(objective.points(pool)[piece]), caps)
            rises = (capped - floors) * shares
            rows, columns = np.nonzero(rises > _NEGLIGIBLE * shares)
            owners.append(rows + piece.start)
            items.append(columns)
            worths.append(rises[rows, columns])
        entries = Entries.of(np.hstack(owners), np.hstack(items), np.hstack(worths), len(pool))
        assured = float(shares @ (floors - given))
        covering = Covering(np.zeros(len(pool)), entries, len(shares), assured)
        return covering, lambda prices: {"levels": floors + prices / shares}

    def bound(self, prices: Prices) -> Bound:
        levels = _Levels(self._objective, self._guide, self._balls, prices.get("levels"))
        return _Informed(levels, self._facts)

    @property
    def is_affordable(self) -> bool:
        pairs = self._objective.population * len(self._balls.counts)
        return not self._objective.estimated or pairs <= _MOST_PAIRS

    @cached_property
    def _balls(self) -> Balls:
        objective = self._objective
        if not objective.estimated:
            return _known_balls(objective, self._guide).with_mass()
        cover = BallCover(objective.function, _sample(self._guide), objective.population)
        return cover.balls(self._facts).with_mass()


class _Informed(Bound):
    """Lines whose constants rest on the facts of an earlier read."""

    def __init__(self, bound: Bound, facts: Facts) -> None:
        self._bound, self._facts, self.lines = bound, facts, bound.lines

    def scores(self, block: Block) -> Floats:
        return self._bound.scores(block)

    def constants(self, facts: Facts, size: int) -> Floats:
        return self._bound.constants(self._facts, size)


class AllColumns(Prefixes):
    """For precomputed similarities: no selection is worth more than the mean column maximum.

    The lines are gains, which for a dense matrix are computed in float32. So they are raised by
    the error of a sum of 1,024 terms, and by that of rounding the matrix.
    """

    def __init__(self, objective: FacilityLocation, guide: Guide) -> None:
        super().__init__(objective, guide, 4)
        self._columns = objective.population

    def scores(self, block: Block) -> Floats:
        return super().scores(block) * (1 if isinstance(block.features, Sparse) else 1 + 2.0**-14)

    def observe(self, block: Block) -> Facts:
        if isinstance(rows := block.features, Sparse):
            return {"peaks": peaks(rows.tokens, rows.amounts)}
        return {"best": {"max": block.dense.max(axis=0).astype(np.float64).clip(0)}}

    def constants(self, facts: Facts, size: int) -> Floats:
        constants = super().constants(facts, size)
        if "best" not in facts:
            return constants
        rounding = 2.0**-22 * facts["best"]["max"].mean() + 2.0**-148
        return np.asarray(constants * (1 + 2.0**-14) + rounding)

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        if "best" not in facts and facts["peaks"] is None:
            return bound
        best = facts["best"]["max"] if "best" in facts else facts["peaks"][1]
        return float(min(bound, best.sum() * (1 + 1e-12) / self._columns))


def facility_location(objective: FacilityLocation, guide: Guide) -> Bound:
    """Return the lines above facility location."""
    return _bound(objective, guide, partial(_Levels, objective, guide))


def diverse_coverage(objective: DiverseCoverage, guide: Guide) -> Bound:
    """Return the lines above diverse coverage."""
    return _bound(objective, guide, partial(_Overlaps, objective, guide))


def _bound(
    objective: ReferenceObjective, guide: Guide, over: Callable[[Balls], _OverBalls]
) -> Bound:
    if objective.estimated:
        return _Deferred(objective, guide, over)
    return over(_known_balls(objective, guide))


def _known_balls(objective: ReferenceObjective, guide: Guide) -> Balls:
    if objective.reference is not None:
        return Balls.of(objective.function, objective.reference)
    assert guide.survey is not None
    return Balls.of(objective.function, _sample(guide), _weights(objective, guide.survey.sample))


def _weights(objective: ReferenceObjective, block: Block) -> Floats | None:
    if isinstance(objective, WeightedObjective) and objective.weighted:
        return objective.weights_of(block)
    return None


def _sample(guide: Guide) -> Features:
    assert guide.survey is not None
    assert guide.survey.sample.features is not None
    return guide.survey.sample.features


def _top(objective: ReferenceObjective, balls: Balls, rows: Block, count: int) -> Floats:
    """Bound each ball's `count` best similarities to one of the rows. The least comes first."""
    best = np.zeros((count, len(balls.counts)))
    for piece in balls.pieces(len(rows)):
        stacked = np.vstack([best, balls.similarities(objective.points(rows)[piece])])
        best = np.partition(stacked, -count, axis=0)[-count:]
    return best


def _best(objective: ReferenceObjective, balls: Balls, rows: Block) -> Floats:
    return np.asarray(_top(objective, balls, rows, 1)[0])


def _caps(objective: ReferenceObjective, balls: Balls) -> Floats:
    """Bound the most that a row of each ball can count: its best similarity to the query, or 1."""
    if not isinstance(objective, FacilityLocation) or objective.query is None:
        return np.ones(len(balls.counts))
    return _best(objective, balls, Block.of_features(objective.query))


def _totals(balls: Balls | None, points: Features) -> Floats:
    """Return each point's total similarity to the rows in the balls."""
    if balls is None:
        return np.zeros(len(points))
    return np.hstack([balls.similarities(points[p]).sum(axis=1) for p in balls.pieces(len(points))])


@compiled
def _above(similarities: Floats, levels: Floats, shares: Floats) -> Floats:
    """Return, for each line and candidate, the sum of share * max(similarity - level, 0)."""
    scores = np.empty((len(levels), len(similarities)))
    for row in range(len(similarities)):
        for line in range(len(levels)):
            total = 0.0
            for at in range(len(shares)):
                rise = similarities[row, at] - levels[line, at]
                total += shares[at] * (rise if rise > 0 else 0.0)
            scores[line, row] = total
    return scores
