"""The note on a swamped sum names weights under which both terms do well."""

import re

import numpy as np
import pytest

from subsieve import Selector, select
from subsieve.oracles import Coverage, FacilityLocation, FeatureBased, Linear

ROWS, K = 1200, 80
RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(ROWS, 6))
AMOUNTS = RNG.random((ROWS, 20)) ** 4
SCORES = RNG.random(ROWS)
FACILITY = FacilityLocation(kernel="cosine")


def facility_value(rows):
    units = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
    return (units @ units[rows].T).max(axis=1).mean()


def feature_value(rows):
    return np.sqrt(AMOUNTS[rows].sum(axis=0)).sum()


def named_weight(summary):
    notes = [note for note in summary.notes if "swamps" in note]
    return float(re.search(r"\+([\d.]+)\*linear\(score\)$", notes[0])[1]) if notes else None


def share_of_lead(value, rows, best):
    """Return how far some rows get from random ones to the best ones."""
    rng = np.random.default_rng(1)
    random = np.mean([value(rng.choice(ROWS, K, replace=False)) for _ in range(10)])
    return (value(rows) - random) / (value(best) - random)


@pytest.mark.parametrize("weight", [100.0, 1e-9])
@pytest.mark.parametrize(
    ("data", "term", "value", "algorithm"),
    [
        (POINTS, FACILITY, facility_value, "graph-greedy"),
        (POINTS, FACILITY, facility_value, "ladder"),
        (AMOUNTS, FeatureBased(), feature_value, "greedy"),
    ],
    ids=["graph", "ladder", "feature-based"],
)
def test_the_named_weight_does_well_on_both_terms(data, term, value, algorithm, weight):
    def run(weight):
        objective = term + weight * Linear("score")
        return select(data, objective, K, columns={"score": SCORES}, algorithm=algorithm, n_jobs=1)

    swamped = run(weight)
    stronger = "linear(score)" if weight > 1 else term.name
    assert any(note.startswith(f"{stronger} swamps") for note in swamped.notes)
    balanced = run(named_weight(swamped))
    assert named_weight(balanced) is None
    assert share_of_lead(value, balanced.ids, run(1e-12).ids) > 0.5
    assert share_of_lead(lambda rows: SCORES[rows].sum(), balanced.ids, SCORES.argsort()[-K:]) > 0.5


def test_a_stream_gets_the_note():
    selector = Selector(FACILITY + 0.1 * Linear("score"), K, n_jobs=1)
    assert named_weight(selector.update(POINTS, columns={"score": SCORES}).result()) < 0.01


def test_a_term_with_nothing_left_to_gain_is_not_swamped():
    constant = select(POINTS, FACILITY + Linear("score"), K, columns={"score": np.ones(ROWS)})
    rows = [{"tags": [row % 3], "score": score} for row, score in enumerate(SCORES)]
    covered = select(rows, Coverage() + Linear("score"), K, items="tags")
    assert (named_weight(constant), named_weight(covered)) == (None, None)
