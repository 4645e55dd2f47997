"""The note on a sum in which one term swamps the others.

A term sways the choice of a pick by its *pull*: its weight, times how much more a row that is good
for it gains than a typical row. Terms are in balance when their pulls are equal.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats
from subsieve.core.block import WEIGHT, Block
from subsieve.core.notes import Note, NoteCode
from subsieve.oracles import FacilityLocation, Linear, Objective, SetFunction
from subsieve.oracles.objective import Meter
from subsieve.oracles.objectives.linear import Modular
from subsieve.oracles.objectives.similarity import KernelObjective
from subsieve.oracles.objectives.weighted_sum import terms_of
from subsieve.oracles.oracle import is_built_in

# At this ratio of pulls, the weaker term gets little more than it would from random rows.
_SWAMPED = 10
_LEAST_PICKS = 5
_USUAL_LEAD = 0.3  # About this share of a greedy pick's gain is more than a random row's.
_SAMPLE_ROWS = 512
_MOST_COMPARED = 4096  # Comparing more picks with each other again would slow a job down.
# A pull that is this small beside the gains is rounding: the term has nothing left to gain.
_ROUNDING = 1e-6


class _Pull(NamedTuple):
    """A term's pull on the later half of the picks, and on all but the first tenth."""

    late: float
    overall: float


def balance_notes(
    problem: Problem, picks: Block, gains: Floats, lead: float | None, sample: Block, rows: int
) -> list[Note]:
    """Return a note if one term decides nearly all the picks. It names weights that are in balance.

    Args:
        problem: The fitted problem.
        gains: What each pick added to the whole sum.
        lead: How much more the picks are worth than random rows, if that is known.
        sample: Some of the input's rows, which number `rows`, in random order.
    """
    terms = terms_of(problem.objective)
    if len(terms) < 2 or not _LEAST_PICKS <= len(picks) < rows or len(sample) < _LEAST_PICKS:
        return []
    pulls = _pulls(problem, picks, gains, lead, sample, len(picks) / rows)
    strongest = max(pulls, key=lambda place: pulls[place].late, default=0)
    swamped = [at for at, pull in pulls.items() if _SWAMPED * pull.overall < pulls[strongest].late]
    if not swamped:
        return []
    first, *others = pulls
    weights = [
        _rounded(weight * pulls[first].late / pulls[place].late) if place in others else weight
        for place, (_, weight) in enumerate(terms)
    ]
    names = [_name(term) for term, _ in terms]
    balanced = "+".join(
        name if weight == 1 else f"{np.format_float_positional(weight, trim='-')}*{name}"
        for name, weight in zip(names, weights, strict=True)
    )
    text = (
        f"{names[strongest]} swamps {' and '.join(names[place] for place in swamped)}: it decides "
        f"nearly all the picks. These weights would balance the terms: {balanced}"
    )
    return [Note(NoteCode.SWAMPED_TERM, text)]


def _pulls(
    problem: Problem, picks: Block, gains: Floats, lead: float | None, sample: Block, share: float
) -> dict[int, _Pull]:
    """Return the pull of each term that has one, by its place in the sum."""
    terms = dict(enumerate(terms_of(problem.objective)))
    # One costly term need not be asked again: its gains are what the others leave of the sum's.
    costly = [
        place
        for place, (term, _) in terms.items()
        if isinstance(term, FacilityLocation | SetFunction) or not is_built_in(term)
    ]
    if len(costly) > 1 and problem.calls_user_code:
        return {}
    pulls = {}
    rest = gains
    others_lead = 0.0  # For one pick, and no less than chance may have made it.
    for place, (term, weight) in terms.items():
        if place not in costly[:1]:
            if (asked := _gains(problem, term, picks, sample)) is None:
                return {}
            own, sampled = (weight * each for each in asked)
            typical = sampled.mean()
            best = np.sort(sampled)[-math.ceil(share * len(sampled)) :].mean()
            late = max(_late(own).mean(), best) - typical
            pulls[place] = _pull(own, late, _overall(own).mean() - typical)
            rest = rest - own
            others_lead += late + 4 * sampled.std() / math.sqrt(min(len(own), len(sampled)))
    if costly:
        pulls[costly[0]] = _pull_from_gains(rest, lead, others_lead)
    return {place: pulls[place] for place in sorted(pulls) if pulls[place].late > 0}


def _pull_from_gains(gains: Floats, lead: float | None, others_lead: float) -> _Pull:
    """Estimate a term's pull from the gains of the picks alone.

    If other terms chose the picks, these are like random rows to it, and their gains scatter by
    its pull. If it chose them itself, its pull is what each pick adds to the lead over random rows.
    """
    mean = _late(gains).mean()
    if mean <= 0:
        return _Pull(0.0, 0.0)
    own_lead = (_USUAL_LEAD * mean if lead is None else lead / len(gains)) - others_lead
    late = min(max(_late(gains).std(), own_lead), mean)
    return _pull(gains, late, _overall(gains).std())


def _pull(gains: Floats, late: float, overall: float) -> _Pull:
    return _Pull(late if late > _ROUNDING * np.abs(gains).mean() else 0.0, max(late, overall))


def _late(gains: Floats) -> Floats:
    return gains[len(gains) // 2 :]


def _overall(gains: Floats) -> Floats:
    return gains[math.ceil(len(gains) / 10) :]


def _gains(
    problem: Problem, term: Objective, picks: Block, sample: Block
) -> tuple[Floats, Floats] | None:
    """Return a term's gains for the picks in turn, and for rows of the sample after them all."""
    needs = term.needs()
    reads_features = needs.features and not (needs.weight and WEIGHT in picks.numbers)
    if (reads_features and picks.features is None) or sample.numbers.keys() != picks.numbers.keys():
        return None  # Many picks wait on disk, and an old stored sample has only features.
    if isinstance(term, Modular):
        return term.values(picks), term.values(sample)
    if isinstance(term, KernelObjective) and len(picks) > _MOST_COMPARED:
        return None
    # `[:]` makes new blocks, so the similarities cached on them are freed after this call.
    state = replace(problem, objective=term, given=problem.given[:]).start(Meter())
    own = [state.extend(tile, np.arange(len(tile))) for tile in picks[:].tiles(term.block_rows)]
    sampled = state.gains(sample[:_SAMPLE_ROWS])
    sampled = sampled[np.isfinite(sampled)]  # Picks in the sample have no gain.
    return (np.concatenate(own), sampled) if len(sampled) else None


def _rounded(weight: float) -> float:
    return float(f"{weight:.0e}")


def _name(term: Objective) -> str:
    return f"linear({term.column})" if isinstance(term, Linear) and term.column else term.name
