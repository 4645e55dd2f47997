"""A proven upper bound on the optimum for this data, from reads of it in any order.

A *line* is a linear function above the objective: a constant plus a score for each selected row.
The objective supplies lines. The constraint supplies relaxations, under which the best total score
is easy to find. Each pair of a line and a relaxation gives a bound, and the least is kept.

One read always gives a bound. For some objectives it also gathers a pool of good rows, on which a
linear program proposes closer lines and a better selection. Another read then scores all rows by
those lines, and adds the rows that they underrate to the pool.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.algorithms.common.versions import Versions
from subsieve.algorithms.problem import Problem
from subsieve.certify.bounds import (
    Bound,
    Guide,
    Pricing,
    bound_of,
    has_pricing,
    obstacle,
    pricing_of,
)
from subsieve.certify.bounds.facts import Facts, merged
from subsieve.certify.pool import Pool, merged_pools, pool_of
from subsieve.certify.relaxation import best_totals, fills, is_relaxed, merged_fills, provable
from subsieve.certify.repricing import better_selection, repriced
from subsieve.certify.resources import Limits
from subsieve.core.arrays import Floats, Ints, indices
from subsieve.core.block import Block
from subsieve.oracles import Cardinality, Linear, Objective
from subsieve.oracles.objectives.weighted_sum import terms_of
from subsieve.oracles.survey import Survey

Evidence = dict[str, Any]
"""What one read keeps of its rows: `facts` for the constants, `fills` for the scores, a `pool`."""
Progress = dict[str, Any]
"""What earlier reads pass on: their number, their bound, the pool, and the prices for the next."""

MOST_READS = 4
_TILE_ROWS = 8192
# Far more than float64 loses in these sums. Lines that rest on float32 allow for that themselves.
_ROUNDING = 1e-9
# Another read of the input is made only if it may lower the bound by this share.
_WORTH_A_READ = 0.005


@dataclass(frozen=True)
class NextRead:
    """What the certificate of another read needs, and perhaps better rows with their gains."""

    progress: Progress
    better: tuple[Block, Floats] | None = None


def most_reads(problem: Problem) -> int:
    """Return how often a certificate may ask to read the input. The problem need not be fitted."""
    size_limit_only = all(isinstance(part, Cardinality) for part in problem.constraint.parts)
    exact_already = isinstance(problem.objective, Linear) and size_limit_only
    return MOST_READS if has_pricing(problem.objective) and not exact_already else 1


def why_unprovable(objective: Objective) -> str | None:
    """Say why no bound can be proven for this objective, or return None."""
    return next(filter(None, (obstacle(term) for term, _ in terms_of(objective))), None)


def merged_evidence(left: Evidence, right: Evidence) -> Evidence:
    """Combine the evidence on two disjoint sets of rows. The evidence on no rows is `{}`."""
    if not (left and right):
        return left or right
    return {
        "facts": [*map(merged, left["facts"], right["facts"])],
        "fills": merged_fills(left["fills"], right["fills"]),
        "pool": left["pool"] and merged_pools(left["pool"], right["pool"]),
    }


class Certificate:
    """Bounds the optimum of a fitted problem. `chosen` may be any rows, feasible or not.

    A weighted sum gets the lesser of two bounds: the sum of its terms' bounds, and the bound from
    sums of their lines, in which all terms share one selection. `progress` is from the `NextRead`
    of the read before.
    """

    def __init__(
        self,
        problem: Problem,
        chosen: Block,
        survey: Survey | None,
        progress: Progress | None = None,
    ) -> None:
        self._problem = problem
        self._limits = Limits(problem.constraint)
        self._relaxed = provable(problem.constraint, chosen)
        start = {"reads": 0, "bound": math.inf, "pool": Block.empty()}
        self._progress: Progress = progress or start
        chosen = _distinct(chosen[np.flatnonzero(~np.isin(chosen.keys, problem.given.keys))])
        self._guide = Guide(_distinct(problem.given), chosen, survey)
        self._terms, self._weights = zip(*terms_of(problem.objective), strict=True)
        self._versions = Versions(problem)
        self._versions.learn(chosen)

    def examine(self, block: Block) -> Evidence:
        """Return the evidence on the rows of a block, as a tree that the codec can store."""
        evidence: Evidence = {}
        for tile in block.tiles(_TILE_ROWS):
            evidence = merged_evidence(evidence, self._examine(tile))
        return evidence

    def upper_bound(self, evidence: Evidence) -> float:
        """Return a number that f(T + given) - f(given) exceeds for no feasible T."""
        totals = best_totals(evidence["fills"])
        size = math.floor(totals[-1] * (1 + _ROUNDING))
        if not size:
            return 0.0
        terms = [*zip(self._bounds, evidence["facts"], strict=True)]
        term_constants = [bound.constants(facts, size) for bound, facts in terms]
        constants = np.concatenate([*term_constants, *self._summed_lines(term_constants)])
        by_line = constants + totals[:-1] + _ROUNDING * (np.abs(constants) + totals[:-1])
        by_line = np.where(np.isnan(by_line), np.inf, by_line)
        *by_term, by_summed_line = np.split(by_line, np.cumsum([*map(len, term_constants)]))
        term_bounds = [
            bound.tightened(proven.min(), facts, size)
            for (bound, facts), proven in zip(terms, by_term, strict=True)
        ]
        least = by_summed_line.min(initial=np.dot(self._weights, term_bounds))
        return max(float(min(least, self._progress["bound"])), 0.0)

    def next_read(self, evidence: Evidence, value: float, *, improve: bool) -> NextRead | None:
        """Return what another read needs, or None if none would pay.

        Args:
            evidence: The merged evidence on all rows.
            value: What the chosen rows add to the given ones, over all rows.
            improve: Whether to look for a better selection too.
        """
        problem = self._problem
        chosen = self._guide.chosen
        if not (evidence and self._may_read_again and value > 0):
            return None
        bound = self.upper_bound(evidence)
        if not value * (1 + _WORTH_A_READ) < bound < math.inf:
            return None
        progress: Progress = self._progress | {"reads": self._progress["reads"] + 1, "bound": bound}
        if self._lacks_reference_rows:
            progress |= {"facts": evidence["facts"][0], "notes": self._bounds[0].notes()}
            return NextRead(progress) if self._pricing_by(progress["facts"]).is_affordable else None
        pool = _distinct(Block.concat([chosen, self._progress["pool"], evidence["pool"]["rows"]]))
        solved = repriced(problem, self._pricing, pool, value, len(chosen))
        better = None
        if improve and not problem.objective.estimated:
            better = better_selection(problem, pool, solved.fractions, value, len(chosen))
        if better is None and bound <= solved.pool_bound * (1 + _WORTH_A_READ):
            return None
        return NextRead(progress | {"pool": pool.detached(), "prices": solved.prices}, better)

    def notes(self) -> list[str]:
        """Return what the user should know about how close the bound is."""
        notes = [note for bound in self._bounds for note in bound.notes()]
        notes += self._progress.get("notes", [])
        notes += [
            f"The upper bound may be far above the optimum: of the {part.name} constraint it uses "
            "only which rows are allowed alone, and any limit on their number."
            for part in self._problem.constraint.parts
            if not (isinstance(part, Cardinality) or is_relaxed(part))
        ]
        return [*dict.fromkeys(notes)]

    @property
    def _may_read_again(self) -> bool:
        return bool(self._progress["reads"] + 1 < most_reads(self._problem))

    @property
    def _lacks_reference_rows(self) -> bool:
        """Whether pricing must wait until this read has gathered the rows to represent."""
        return self._problem.objective.estimated and not self._progress["reads"]

    @cached_property
    def _pricing(self) -> Pricing:
        return self._pricing_by(self._progress.get("facts", {}))

    def _pricing_by(self, facts: Facts) -> Pricing:
        return pricing_of(self._problem.objective, self._guide, facts)

    @cached_property
    def _bounds(self) -> list[Bound]:
        if not self._progress["reads"]:
            return [bound_of(term, self._guide) for term in self._terms]
        return [self._pricing.bound(self._progress.get("prices", {}).get("items", {}))]

    def _examine(self, block: Block) -> Evidence:
        problem = self._problem
        term_scores = [bound.scores(block) for bound in self._bounds]
        if len(others := self._versions.others(block)):
            # These rows have the id of a chosen row but other contents, so the lines may score
            # them too low. What a row gains alone is always a safe score.
            for lines, term in zip(term_scores, self._terms, strict=True):
                alone = self._guide.start(term).gains(block[others])
                lines[:, others] = np.maximum(lines[:, others], alone)
        # The last line counts rows, and so bounds the size of a feasible set.
        scores = np.vstack([*term_scores, *self._summed_lines(term_scores), np.ones(len(block))])
        scores[np.isnan(scores)] = np.inf
        usable = self._relaxed.empty().admits(block, indices(np.arange(len(block))))
        usable = usable & ~np.isin(block.keys, problem.given.keys)
        scores = np.where(usable & (scores > 0), scores, 0)
        priced = None
        if resources := self._progress.get("prices", {}).get("resources"):
            priced = self._limits.charges(block, resources), resources["total"]
        pool = None
        if self._may_read_again and not self._lacks_reference_rows:
            fresh = usable & ~np.isin(block.keys, self._progress["pool"].keys)
            pool = self._pool(block, np.flatnonzero(fresh), scores[:-1], priced and priced[0])
        return {
            "facts": [bound.observe(block) for bound in self._bounds],
            "fills": fills(self._relaxed, block, scores, priced),
            "pool": pool,
        }

    def _pool(self, block: Block, rows: Ints, lines: Floats, charges: Floats | None) -> Pool:
        """Return the best of these rows, by their mean score less the price of what they use."""
        block = block[rows]
        size = self._pricing.pool_size(len(self._guide.chosen))
        worths = lines.mean(axis=0)[rows]
        if charges is not None:
            worths = worths - charges[rows]
        costs = self._problem.constraint.costs(block) if charges is None else None
        costs = np.ones(len(rows)) if costs is None else costs + 1 / max(len(self._guide.chosen), 1)
        return pool_of(block, worths, costs, self._limits.shares(block), size)

    def _summed_lines(self, by_term: list[Floats]) -> list[Floats]:
        """Return weighted sums of one line from each term, given their scores or their constants.

        A term with fewer lines than another repeats them. A lone term has no sums.
        """
        if len(by_term) == 1:
            return []
        count = max(map(len, by_term))
        aligned = [lines[np.arange(count) * len(lines) // count] for lines in by_term]
        return [np.tensordot(self._weights, aligned, 1)]


def _distinct(block: Block) -> Block:
    return block[np.sort(np.unique(block.keys, return_index=True)[1])]
