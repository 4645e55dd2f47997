"""Python chooses the objective that the command line does."""

import numpy as np
import pandas as pd
import pytest

from subsieve import Selector, UsageError, select
from subsieve.oracles import FacilityLocation
from subsieve.sklearn import SubsetSelector
from subsieve.transforms import Summarize

POINTS = np.random.default_rng(0).normal(size=(40, 2))
PLACES = pd.DataFrame({"lat": POINTS[:, 0], "lon": POINTS[:, 1], "height": np.arange(40.0)})
SETS = [{1, 2}, {2}, {3, 4, 5}]


@pytest.mark.parametrize(
    ("data", "objective", "columns"),
    [
        (POINTS, "facility-location", {}),
        (SETS, "coverage", {}),
        (["red fox", "red", "old grey owl"], "feature-based", {}),
        ({"a": {1, 2}, "b": {2}, "c": {3}}, "coverage", {}),
        (PLACES, FacilityLocation(kernel="haversine"), {"features": "lat,lon"}),
    ],
)
def test_select_chooses_from_the_columns(data, objective, columns):
    chosen = select(data, k=2)
    named = select(data, objective, 2, **columns)
    assert (chosen.ids, chosen.settings) == (named.ids, named.settings)


def test_a_selector_chooses_at_its_first_rows_and_keeps_the_choice():
    with pytest.raises(UsageError, match="name its objective"):
        Selector(k=2).to_bytes()
    merged = Selector(k=2).merge(Selector(k=2).update(SETS)).merge(Selector(k=2))
    assert Selector.from_bytes(merged.to_bytes()).result().value == 5
    with pytest.raises(UsageError, match="same settings"):
        merged.merge(Selector(k=2).update(POINTS))


def test_scikit_learn_chooses_when_asked_to():
    assert SubsetSelector(None, 2).fit(SETS).summary_.value == 5


def test_summarize_needs_a_column_to_choose_by():
    Summarize(k=2, items="tags")
    with pytest.raises(UsageError, match="Say what describes"):
        Summarize(k=2)
