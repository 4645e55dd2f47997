"""A query in process: the forms that it takes, and facility location with one at large k."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from subsieve import InputError, Selector, UsageError, select
from subsieve.algorithms.graph import search, sharding, sizing
from subsieve.engine import sharded
from subsieve.neighbours import assignment
from subsieve.oracles import FacilityLocation, LogDet, MinDistance, Quota, Relevance
from tests.vectors import clusters, distances, greedy, lift, similarities, value

X, LABELS = clusters(3500, 12)
GAMMA = 0.05
F = FacilityLocation(gamma=GAMMA)
# Near the rows of six clusters, and enough that a few hundred picks still gain something.
QUERY = X[LABELS < 6][::2] + 0.1 * np.random.default_rng(0).normal(size=(1, 12))
NEAR = similarities(X, QUERY, gamma=GAMMA).max(axis=1)


@pytest.fixture(scope="module")
def capped():
    return np.minimum(similarities(X, X, gamma=GAMMA), NEAR)


def check_figures(summary, matrix, **terms):
    assert summary.algorithm == "graph-greedy"
    assert summary.value == pytest.approx(value(matrix, summary.ids, **terms), rel=1e-4)
    assert sum(summary.gains) == pytest.approx(summary.value, rel=1e-5)
    assert sum(pick.represents for pick in summary.selected) == len(X)


@pytest.mark.parametrize("k", [10, 35, 350])
def test_graph_greedy_is_as_good_as_greedy(capped, k):
    summary = select(X, F, k, query=QUERY)
    assert len(set(summary.ids)) == k
    assert lift(capped, summary.ids) > 0.97
    check_figures(summary, capped)


def test_shards_on_disk_and_an_approximate_value(capped, monkeypatch):
    monkeypatch.setattr(sharding, "SHARD_ROWS", 600)
    monkeypatch.setattr(sharded, "IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(assignment, "EXACT_WORK", 0)
    summary = select(X, F, 200, query=QUERY)
    assert lift(capped, summary.ids) > 0.97
    check_figures(summary, capped)


def test_a_small_k_on_a_sample_of_the_rows(capped, monkeypatch):
    monkeypatch.setattr(search, "_DIRECT_EDGES", 0)
    monkeypatch.setattr(search, "_LEAST_SAMPLE", 1000)
    monkeypatch.setattr(sizing, "LEAST_KEPT", 0)
    monkeypatch.setattr(sizing, "ROWS_A_PICK", 100)
    summary = select(X, F, 20, query=QUERY)
    assert summary.peak_stored < len(X)
    assert lift(capped, summary.ids) > 0.95
    check_figures(summary, capped)


def test_given_rows_and_a_certificate(capped):
    given = list(range(0, 2000, 40))
    summary = select(X, F, 100, query=QUERY, given=given, certify=True)
    start = capped[given].max(axis=0)
    assert not set(given) & set(summary.ids)
    assert lift(capped, summary.ids, start=start) > 0.97
    check_figures(summary, capped, start=start)
    best = value(capped, greedy(capped, 100, start), start)
    assert best <= summary.upper_bound <= (NEAR - start).mean() + 1e-5


def test_a_relevance_term(capped):
    summary = select(X, F + 3e-4 * Relevance(), 200, query=QUERY)
    assert lift(capped, summary.ids, bonus=3e-4 * NEAR) > 0.97
    check_figures(summary, capped, bonus=3e-4 * NEAR)


@pytest.mark.parametrize("algorithm", ["graph-greedy", "ladder", "greedy"])
@pytest.mark.parametrize(("kernel", "gamma", "width"), [("rbf", GAMMA, 12), ("cosine", None, 96)])
def test_once_nothing_is_left_to_gain_the_most_relevant_rows_follow(
    algorithm, kernel, gamma, width
):
    """The query is a row, so that row alone has the whole value. Every row comes twice."""
    x = np.random.default_rng(0).permutation(clusters(1400, width)[0]).astype(np.float32)
    near = similarities(x, x[700:701], kernel, gamma)[:, 0]
    objective = FacilityLocation(kernel=kernel, gamma=gamma)
    summary = select(np.vstack([x, x]), objective, 20, query=x[700], algorithm=algorithm)
    assert summary.value == pytest.approx(near.mean(), rel=1e-5)
    assert len(picks := {row % len(x) for row in summary.ids}) == 20
    # The graph lacks some edges of that row, so a few others seem to gain a little. How many
    # depends on rounding: from 1 to 5 over a dozen shuffles.
    assert len(picks & {*np.argsort(-near)[:20]}) >= (15 if algorithm == "graph-greedy" else 20)


def test_relevance_alone_gives_the_nearest_rows_at_any_k():
    summary = select(X, Relevance(gamma=GAMMA), "20%", query=QUERY, certify=True)
    assert summary.value == pytest.approx(np.sort(NEAR)[-700:].sum(), rel=1e-6)
    assert summary.upper_bound == pytest.approx(summary.value, rel=1e-4)


@pytest.mark.parametrize("algorithm", ["graph-greedy", "ladder"])
@pytest.mark.parametrize("kernel", ["rbf", "cosine", "laplace"])
def test_no_bound_is_below_the_optimum(algorithm, kernel, monkeypatch):
    monkeypatch.setattr(sharding, "_SAMPLE_ROWS_A_SHARD", 2)
    gamma = None if kernel == "cosine" else 0.3
    for seed in range(24):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(sharding, "SHARD_ROWS", [2, 100][seed % 2])
        drawn = rng.normal(size=(13 + seed % 4, rng.choice([3, 12]))).astype(np.float32)
        x, query = np.split(drawn.astype(float), [12])
        labels, k, apart = rng.integers(0, 3, 12), rng.integers(1, 5), distances(x, x, kernel)
        least = float(np.quantile(apart, 0.3))
        constraint, fits = [
            (None, lambda s: True),
            (Quota("label", 1), lambda s: len(set(labels[s])) == len(s)),  # noqa: B023
            (MinDistance(least), lambda s: (apart[np.ix_(s, s)] < least).sum() == len(s)),  # noqa: B023
        ][seed % 3]
        given, weight = [0, 1] * (seed % 5 < 2), 0.1 * (seed % 7 < 3)
        reference = x[:5] * 0.9 if seed % 8 == 3 else None
        sampled = 4 if algorithm == "ladder" and reference is None and seed % 2 else None
        term = FacilityLocation(
            kernel=kernel, gamma=gamma, reference=reference, reference_size=sampled
        )
        summary = select(
            x,
            term + weight * Relevance() if weight else term,
            int(k),
            constraint=constraint,
            columns={"label": labels},
            given=given or None,
            query=query,
            algorithm=algorithm,
            settings={"neighbours": [None, 1, 3][seed // 8]} if algorithm != "ladder" else None,
            certify=True,
        )
        represented = x if reference is None else reference
        caps, near = (similarities(a, query, kernel, gamma).max(axis=1) for a in (represented, x))
        matrix = np.minimum(similarities(x, represented, kernel, gamma), caps)
        terms = {"start": matrix[given].max(axis=0, initial=0), "bonus": weight * near}
        rows = [row for row in range(12) if row not in given]
        sets = (list(s) for size in range(1, k + 1) for s in combinations(rows, size))
        assert fits(summary.ids)
        assert summary.value == pytest.approx(value(matrix, summary.ids, **terms), abs=1e-5), seed
        assert summary.upper_bound >= max(value(matrix, s, **terms) for s in sets if fits(s)), seed


PLACES = pd.DataFrame({"name": [*"abcd"], "x": [0.0, 1, 8, 9], "y": [0.0, 0, 5, 1]})
SETS = [{"tea", "cake"}, {"fish"}, {"fish", "soup", "tea"}]
BITS = np.array([[1, 1, 0, 0], [0, 0, 1, 0], [1, 0, 1, 1]])


@pytest.mark.parametrize(
    "query",
    [
        [[9.0, 0.0]],
        [9.0, 0.0],
        np.array([9.0, 0.0]),
        {"y": 0, "x": 9},
        [{"y": 0, "x": 9}],
        pd.DataFrame({"Y": [0], "other": [77], "X": [9]}),
    ],
)
def test_a_query_is_vectors_or_rows_like_the_input(query):
    summary = select(PLACES, Relevance(gamma=1.0), 1, id="name", query=query)
    assert (summary.ids, summary.value) == (["d"], pytest.approx(np.exp(-1)))


@pytest.mark.parametrize(
    ("data", "query"),
    [
        (SETS, [{"fish", "soup"}]),
        (SETS, {"fish", "soup"}),
        (["tea cake", "fish", "fish soup, tea"], "Fish soup"),
        (BITS, [[0, 0, 1, 1]]),
        (BITS.astype(bool), sparse.csr_array([[0, 0, 1, 1]])),
        (sparse.csr_array(BITS), np.array([[0, 0, 1, 1]])),
    ],
)
def test_sets_words_and_bits(data, query):
    summary = select(data, Relevance(kernel="tanimoto"), 2, query=query)
    assert (summary.ids, summary.gains) == ([2, 1], pytest.approx([2 / 3, 1 / 2]))


def test_relevance_takes_the_kernel_of_the_other_terms():
    summary = select(BITS, LogDet(kernel="tanimoto") + 2 * Relevance(), 1, query=[[0, 0, 1, 1]])
    assert summary.value == pytest.approx(np.log(2) + 2 * 2 / 3)


def test_a_saved_selector_keeps_its_query():
    def selector(query):
        return Selector(LogDet(gamma=GAMMA) + 2 * Relevance(), 5, query=query).update(X[:200])

    again = Selector.from_bytes(selector(QUERY[:3]).to_bytes()).update(X[200:400])
    assert again.result().ids == selector(QUERY[:3]).update(X[200:400]).result().ids
    with pytest.raises(UsageError, match="same settings"):
        again.merge(selector(QUERY[3:6]))


@pytest.mark.parametrize(
    ("objective", "query", "words"),
    [
        ("relevance", None, "needs a query"),
        ("log-det", [[1, 2]], "Nothing would use"),
        ("relevance", [[1, 2, 3]], "3 features, and the rows 2"),
        ("relevance", [{"x": 1}], "query cannot be used"),
        ("relevance", [{"x": 1, "y": np.nan}], "query cannot be used"),
        ("relevance", [[1, np.nan]], "query"),
        ("relevance", "tea", "query cannot be used"),
        ("relevance", [], "query has no rows"),
        (FacilityLocation(kernel="precomputed"), [[1, 2]], "no query"),
    ],
)
def test_a_query_that_cannot_serve_is_refused(objective, query, words):
    with pytest.raises((UsageError, InputError), match=words):
        select(PLACES, objective, 1, id="name", features="x,y", query=query)
