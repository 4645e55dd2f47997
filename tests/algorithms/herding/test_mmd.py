"""`mmd` by herding, against the definition on the whole matrix."""

from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from subsieve import Selector, UsageError, select
from subsieve.algorithms.graph import sharding, sizing
from subsieve.algorithms.herding import comparison, population
from subsieve.engine import sharded
from subsieve.oracles import MMD, AtLeast, Quota
from tests.definitions import similarity
from tests.vectors import clusters, similarities

ROWS = 2400
X, LABELS = clusters(ROWS, 8)
F = MMD(gamma=0.02)


@pytest.fixture(scope="module")
def matrix():
    return similarities(X, X, gamma=0.02)


def discrepancy(matrix, rows, weights=None):
    signed = np.ones(len(matrix)) if weights is None else weights.astype(float)
    signed = signed / signed.sum() - np.bincount(rows, minlength=len(matrix)) / len(rows)
    return np.sqrt(signed @ matrix @ signed)


def at_random(matrix, k, weights=None, given=()):
    rng, others = np.random.default_rng(0), np.setdiff1d(np.arange(ROWS), given)
    draws = ([*given, *rng.choice(others, k, replace=False)] for _ in range(40))
    return np.sqrt(np.mean([discrepancy(matrix, rows, weights) ** 2 for rows in draws]))


def value(matrix, rows, size):
    return 2 / size * matrix[rows].mean(axis=1).sum() - matrix[np.ix_(rows, rows)].sum() / size**2


def test_in_one_cell_it_is_plain_kernel_herding():
    matrix, picks = similarities(X[:300], X[:300], gamma=0.02), []
    for size in range(1, 21):
        scores = size * matrix.mean(axis=1) - matrix[picks].sum(axis=0)
        scores[picks] = -np.inf
        picks.append(int(scores.argmax()))
    summary = select(X[:300], F, 20)
    assert (summary.algorithm, summary.ids) == ("herding", picks)
    prefixes = [value(matrix, picks[:size], 20) for size in range(1, 21)]
    np.testing.assert_allclose(np.cumsum(summary.gains), prefixes, atol=1e-6)


@pytest.mark.parametrize("k", [12, 240, 1200])
@pytest.mark.parametrize("shard_rows", [500, 2**15])
def test_it_is_far_closer_than_a_random_sample_and_says_how_close(
    matrix, monkeypatch, k, shard_rows
):
    monkeypatch.setattr(population, "CELL_ROWS", 200)
    monkeypatch.setattr(sharding, "SHARD_ROWS", shard_rows)
    monkeypatch.setattr(sharded, "IN_MEMORY_BYTES", 0)
    summary, random = select(X, F, k), at_random(matrix, k)
    assert len(set(summary.ids)) == k
    assert discrepancy(matrix, summary.ids) < (0.8 if k < shard_rows / 20 else 0.5) * random
    assert summary.value == pytest.approx(value(matrix, summary.ids, k), rel=1e-5)
    assert summary.figures["discrepancy"] == pytest.approx(
        discrepancy(matrix, summary.ids), rel=0.01
    )
    assert summary.figures["random_discrepancy"] == pytest.approx(random, rel=0.15)
    assert summary.value - summary.random_value == pytest.approx(
        summary.figures["random_discrepancy"] ** 2 - summary.figures["discrepancy"] ** 2
    )


@pytest.mark.parametrize("sampled", [False, True])
def test_estimates_are_close_and_say_so(matrix, monkeypatch, sampled):
    monkeypatch.setattr(population, "CELL_ROWS", 200)
    monkeypatch.setattr(comparison, "EXACT_WORK", 0)
    if sampled:
        monkeypatch.setattr(sizing, "LEAST_KEPT", 1200)
        monkeypatch.setattr(sizing, "ROWS_A_PICK", 1)
    summary = select(X, F, 60)
    assert summary.value_is_estimate
    assert "estimates" in summary.notes[0]
    assert summary.value == pytest.approx(value(matrix, summary.ids, 60), rel=0.03)
    assert summary.figures["discrepancy"] == pytest.approx(
        discrepancy(matrix, summary.ids), rel=0.25
    )


def test_weights_a_reference_and_given_rows_move_the_target(matrix):
    weights, given = (LABELS < 10) * 5.0 + 0.1, np.flatnonzero(LABELS == 0)[:20].tolist()
    weighted = select(X, F, 100, weight="w", columns={"w": weights})
    aimed = select(X, MMD(gamma=0.02, reference=X[LABELS < 10]), 100)
    later = select(X, F, 100, given=given)
    assert not set(given) & set(later.ids)
    for summary, target, earlier in (
        (weighted, weights, []),
        (aimed, LABELS < 10, []),
        (later, None, given),
    ):
        found, random = (
            discrepancy(matrix, earlier + summary.ids, target),
            at_random(matrix, 100, target, earlier),
        )
        assert summary.figures == pytest.approx(
            {"discrepancy": found, "random_discrepancy": random}, rel=0.15
        )
        assert summary.figures["discrepancy"] == pytest.approx(found, rel=1e-3)
        assert found < 0.7 * random


def test_a_quota_holds_and_k_is_still_reached():
    summary = select(
        X, F, 60, constraint=Quota("side", 30), columns={"side": np.arange(ROWS) < 100}
    )
    assert (len(summary.ids), sum(row < 100 for row in summary.ids)) == (60, 30)


@pytest.mark.parametrize("others", [[], [Quota("side", 30)]])
def test_rare_values_get_their_minimum_at_little_cost(matrix, others):
    columns = {"rare": np.minimum(np.arange(ROWS), 5), "side": np.arange(ROWS) % 2}
    summary = select(X, F, 60, constraint=[AtLeast("rare", 1), *others], columns=columns)
    assert len(summary.ids) == 60
    assert {0, 1, 2, 3, 4} < set(summary.ids)
    assert discrepancy(matrix, summary.ids) < at_random(matrix, 60)


@pytest.mark.parametrize("kernel", ["cosine", "laplace", "tanimoto"])
def test_other_kernels_on_sparse_rows(kernel):
    data = np.where(X[::16] > 0.3, X[::16], 0)
    gamma = 0.2 if kernel == "laplace" else None
    summary = select(sparse.csr_array(data), MMD(kernel=kernel, gamma=gamma), 15)
    matrix = np.array([[similarity(kernel, gamma, x, y) for y in data] for x in data])
    found = discrepancy(matrix, summary.ids)
    assert summary.figures["discrepancy"] == pytest.approx(found, rel=1e-2)
    assert found < 0.7 * summary.figures["random_discrepancy"]


@pytest.mark.parametrize("seed", range(6))
def test_no_selection_exceeds_the_bound(seed):
    data, given = np.random.default_rng(seed).normal(size=(11, 2)), [0] * (seed % 2)
    matrix, size = similarities(data, data, gamma=0.5), 3 + len(given)
    sets = (each for k in (1, 2, 3) for each in combinations(range(len(given), 11), k))
    best = max(value(matrix, [*given, *each], size) for each in sets) - value(matrix, given, size)
    for algorithm in (None, "ladder"):
        more = {"given": given or None, "certify": True, "algorithm": algorithm}
        summary = select(data, MMD(gamma=0.5), 3, **more)
        assert summary.value - 1e-6 <= best <= summary.upper_bound
        assert summary.guarantee is None


def test_a_stream_gets_k_rows_even_where_they_lower_the_value(matrix):
    assert len(Selector(MMD(gamma=1e4), 30).update(X).result().ids) == 30
    summary = Selector(F, 30).update(X).result()
    assert summary.figures["discrepancy"] == pytest.approx(
        discrepancy(matrix, summary.ids), rel=1e-2
    )
    assert summary.figures["random_discrepancy"] == pytest.approx(at_random(matrix, 30), rel=0.15)


def test_awkward_input():
    assert select(X[:5], F, 9).figures["discrepancy"] == pytest.approx(0, abs=1e-3)
    assert len(select(np.ones((4500, 2)), "mmd", 7).ids) == 7
    assert select(X[:3], F, 2, given=[0, 1, 2]).ids == []
    with pytest.raises(UsageError, match="needs k"):
        select(X, F, constraint=Quota("a", 1), columns={"a": LABELS})
