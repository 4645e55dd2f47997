"""Facility location on the user's own similarities."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from subsieve import Selector, UsageError, select
from subsieve.oracles import Budget, FacilityLocation, LogDet
from tests.vectors import clusters, lift, similarities, value

F = FacilityLocation(kernel="precomputed")
FORMS = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


@FORMS
@pytest.mark.parametrize("k", [15, 300])
def test_it_is_as_good_as_greedy(form, k):
    x, _ = clusters(1500, 8)
    matrix = similarities(x, x, gamma=0.2)
    matrix[matrix < 0.3] = 0
    summary = select(form(matrix), F, k)
    assert (summary.value, summary.value_is_estimate) == (
        pytest.approx(value(matrix, summary.ids)),
        False,
    )
    assert lift(matrix, summary.ids) > 0.97
    counts = np.bincount(matrix[summary.ids].argmax(axis=0), minlength=k)
    assert [pick.represents for pick in summary.selected] == counts.tolist()


@FORMS
@pytest.mark.parametrize("seed", range(5))
def test_the_bound_holds_for_a_matrix_that_is_not_symmetric_or_positive(form, seed):
    matrix = np.random.default_rng(seed).normal(size=(9, 9))
    summary = select(form(matrix), F, 3, certify=True)
    best = max(value(matrix, rows) for rows in combinations(range(9), 3))
    assert summary.value == pytest.approx(value(matrix, summary.ids), rel=1e-6)
    assert summary.upper_bound >= best * (1 - 1e-6)


def test_rows_are_candidates_and_columns_are_what_they_represent():
    matrix = np.array([[0.9, 0.9, 0.0], [0.0, 0.0, 1.0]])
    selector = Selector.from_bytes(Selector(F, 1).update(matrix).to_bytes())
    assert (selector.result().ids, selector.result().value) == ([0], pytest.approx(0.6))


def test_what_has_no_meaning_is_refused():
    with pytest.raises(UsageError, match="Only facility-location"):
        LogDet(kernel="precomputed")
    with pytest.raises(UsageError, match="no gamma"):
        FacilityLocation(kernel="precomputed", gamma=1)


@pytest.mark.parametrize("unit", [1e-50, 1, 1e20])
@pytest.mark.parametrize("given", [[], [0]])
def test_the_bound_allows_for_rounding_the_matrix_to_float32(unit, given):
    for seed in range(10):
        matrix = unit * np.random.default_rng(seed).random((6, 6))
        start = matrix[given].max(axis=0, initial=0)
        best = max(value(matrix, [row], start) for row in range(6))
        assert select(matrix, F, 1, given=given or None, certify=True).upper_bound >= best


@FORMS
def test_a_selection_of_no_rows_is_certified(form):
    summary = select(
        form(np.eye(3)), F, 2, constraint=Budget("cost", 1), columns={"cost": [2] * 3}, certify=True
    )
    assert (summary.ids, summary.value, summary.upper_bound) == ([], 0, 0)


def test_a_similarity_that_float32_cannot_add_up_rejects_its_row():
    summary = select(np.array([[1e39, 0.0], [0.5, 1.0]]), FacilityLocation(kernel="precomputed"), 1)
    assert (summary.ids, summary.value, summary.rows_rejected) == ([1], 0.75, 1)
