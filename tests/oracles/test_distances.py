"""Squared distances, against plain subtraction."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from subsieve.core.arrays import Sparse
from subsieve.oracles.distances import Distances, Targets
from subsieve.oracles.kernels import default_gamma
from tests.vectors import HAZARDS, far_rows


@pytest.mark.parametrize("form", [np.asarray, Sparse.from_dense], ids=["dense", "sparse"])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 2e-5), (np.float64, 1e-11)])
@pytest.mark.parametrize("hazard", HAZARDS)
def test_every_distance_is_within_the_stated_error(hazard, dtype, error, form):
    for width in (2, 3, 5, 16, 100, 1000):
        x = far_rows(np.random.default_rng(width), 160, width, hazard)
        points, targets = x[:100], x[90:]
        true = cdist(points, targets, "sqeuclidean")
        near = Distances(form(points), Targets(form(targets), dtype)).matrix()
        usual = None if dtype == np.float32 else dtype
        lower = Distances(form(points), Targets(form(targets), usual, lower=True)).matrix()
        np.testing.assert_allclose(near.clip(0, 1e26), true.clip(0, 1e26), error)
        assert (lower <= true).all()
        np.testing.assert_allclose(lower.clip(0, 1e26), true.clip(0, 1e26), error * (width + 16))


@pytest.mark.parametrize("offset", [0, 1.7e9, 1e15])
def test_sparse_rows_get_the_gamma_of_the_dense_ones(offset):
    x = np.random.default_rng(0).poisson(0.3, (200, 10)) + offset * (np.arange(10) == 3)
    expected = 1 / cdist(x, x, "sqeuclidean").mean()
    assert default_gamma("rbf", Sparse.from_dense(x)) == pytest.approx(expected, 1e-3)
