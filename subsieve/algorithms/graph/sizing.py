"""What the survey says of a run: how many picks to expect, and which rows are worth keeping."""

from __future__ import annotations

import numpy as np

from subsieve.algorithms.graph.problem import GraphProblem
from subsieve.core.arrays import Features, Floats
from subsieve.core.block import Block
from subsieve.neighbours.assignment import distances_to
from subsieve.neighbours.space import Space
from subsieve.oracles import AtLeast, Budget, Quota
from subsieve.oracles.constraints.label_shares import LabelShares
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.survey import Survey
from subsieve.oracles.table import TokenTable

# The graph is built on a sample of so many rows for each pick, or of `LEAST_KEPT` if that is more.
ROWS_A_PICK = 512
LEAST_KEPT = 2**16
_FEW_A_PICK, _LEAST_FEW = 64, 4096  # The same for the candidates, where central rows are best.
_LEAST_A_VALUE = 256  # The candidates for a value that has a minimum.


def expected_picks(problem: GraphProblem, survey: Survey) -> int:
    """Return about how many rows a selection will have. A least distance is not counted."""
    sample, sizes = survey.sample, [survey.rows, problem.constraint.rank or survey.rows]
    scale = survey.rows / len(sample)
    for part in problem.constraint.parts:
        if isinstance(part, Packing):
            used, limits = part.demands(sample)
            _, resources, counts = np.unique(used.tokens, return_inverse=True, return_counts=True)
            asked = scale * np.bincount(resources, used.amounts)[resources]
            # The share of the rows that fit is a resource's limit over what all rows ask of it.
            # A value that the sample has once may well be on no other row.
            shares = np.where(counts[resources] > 1, limits / np.maximum(asked, 1e-300), limits > 0)
            fits = np.ones(len(sample))
            np.minimum.at(fits, np.repeat(np.arange(len(sample)), used.lengths), shares)
            # Greedy prefers cheap rows, so more of them fit than of typical ones.
            sizes.append(int(scale * fits.sum() * (2 if isinstance(part, Budget) else 1)))
    return max(min(sizes), 1)


def effective_picks(problem: GraphProblem, space: Space, sample: Features, picks: int) -> int:
    """Return the number of picks to size the run for: up to 16 times k under a narrow kernel.

    There a few picks serve only the densest places. Each then stands for fewer rows than n / k, and
    it takes a larger sample to tell them apart. The mean similarity of rows to k random ones shows
    how much of the data is served.
    """
    half = len(sample) // 2
    if problem.facility is None or not 0 < picks <= min(half, 1024):
        return picks
    rows, others = space.points(sample[:half][:512]), space.points(sample[half : half + picks])
    served = space.similarities(distances_to(rows, others)).mean()
    return int(picks / np.clip(4 * served, 1 / 16, 1))


def sampling_rate(picks: int, rows: int) -> float:
    """Return the share of the rows that the graph is built on. A few picks do not need them all."""
    return min(max(ROWS_A_PICK * picks, LEAST_KEPT) / rows, 1.0)


def sample_candidates(picks: int, few: bool) -> int:
    """Return the number of candidates in the graph that chooses the shortlist.

    With more, a row's edges would end long before its nearest pick, and most gains would be unseen.
    """
    most = ROWS_A_PICK * picks
    return min(max(_FEW_A_PICK * picks, _LEAST_FEW), most) if few else most


def candidate_rates(problem: GraphProblem, survey: Survey, rate: float, block: Block) -> Floats:
    """Return each row's chance to be a candidate, where only `rate` of the rows are sampled.

    A uniform sample would lack the rows that are picked for something other than their place: those
    of a high linear value, near the query, of a low cost, or with a label that few rows have.
    """
    rates, sample = np.full(len(block), rate), survey.sample
    if problem.linear:
        rates[problem.values(block) > np.quantile(problem.values(sample), 1 - rate)] = 1
    if (term := problem.facility) and term.query is not None:
        near, usual = (term.relevance(term.points(each)) for each in (block, sample))
        rates[near > np.quantile(usual, 1 - rate)] = 1
    for part in problem.constraint.parts:
        if isinstance(part, Budget):
            rates[part.costs(block) < np.quantile(part.costs(sample), rate)] = 1
        elif isinstance(part, AtLeast):
            owners, places = part.places(block)
            wanted = np.maximum(_FEW_A_PICK * part.supply.owed, _LEAST_A_VALUE)
            # Values that were too many to count may be on one row each.
            counted = part.supply.rows if survey.counts.get(part.column) else 1
            np.maximum.at(rates, owners, (wanted / counted)[places])
        elif isinstance(part, Quota | LabelShares):
            (known, known_limits), (labels, limits) = part.demands(sample), part.demands(block)
            tokens, counts = np.unique(known.tokens[known_limits > 0], return_counts=True)
            seen = TokenTable.of(tokens, counts.astype(np.float64)).lookup(labels.tokens)
            # Each label gets as many candidates as the average one, however few rows have it.
            even = rate * len(sample) / max(len(tokens), 1) / np.maximum(seen, 1 / 16)
            owners = np.repeat(np.arange(len(block)), labels.lengths)
            np.maximum.at(rates, owners, even * (limits > 0))
    return rates
