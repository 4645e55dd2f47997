"""The conformance suite for `max-min`: its plain definition, and exhaustive search."""

import itertools

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from subsieve import Selector, UsageError, select
from subsieve.algorithms import farthest_point
from subsieve.algorithms.registry import ALGORITHMS
from subsieve.neighbours import traversal
from subsieve.oracles import Budget, LogDet, MaxMin, Quota
from subsieve.transforms import Summarize
from tests.limits import LIMITS
from tests.transforms import harness
from tests.transforms.stream import events

KERNELS = ("rbf", "cosine", "haversine", "tanimoto")
TINY = {"megabytes": 1e-6}


def draw(rng, n, kernel="rbf"):
    if kernel == "haversine":
        return rng.uniform([-90, -180], [90, 180], (n, 2))
    if kernel == "tanimoto":
        return rng.integers(1, 6, (n, 3)) * (rng.random((n, 3)) < 0.7) + [1.0, 0, 0]
    return rng.normal(size=(n, 2 if kernel == "cosine" else 3))


def distances(x, kernel="rbf"):
    if kernel == "haversine":
        north, east = np.radians(x).T
        half = np.sin((north[:, None] - north) / 2) ** 2
        half += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
        return 2 * 6371.0088 * np.arcsin(np.sqrt(half))
    if kernel == "tanimoto":
        dots = x @ x.T
        return 1 - dots / (dots.diagonal()[:, None] + dots.diagonal() - dots)
    return cdist(x, x, "cosine" if kernel == "cosine" else "euclidean")


def least(between, chosen, given=()):
    pairs = [*itertools.combinations(chosen, 2), *itertools.product(chosen, given)]
    return min((between[pair] for pair in pairs), default=0.0)


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=1e-12)


def check(summary, between, given=(), rows=None, ids=None, exact=True):
    """Hold all that a summary says against the definitions. `rows` are its picks' numbers."""
    rows = summary.ids if rows is None else rows
    ids = np.arange(len(between)) if ids is None else ids
    assert len({ids[row] for row in [*rows, *given]}) == len(rows) + len(given)
    assert summary.value == close(least(between, rows, given))
    prefixes = [least(between, rows[: size + 1], given) for size in range(len(rows))]
    assert np.cumsum(summary.gains) == close(prefixes)
    assert summary.figures.get("least_distance", 0) == summary.value
    radius, reported = between[:, [*rows, *given]].min(axis=1).max(), summary.figures
    assert reported["covering_radius"] >= radius - 1e-9
    assert reported["covering_radius"] == close(radius) or not exact
    others = [row for row in range(len(between)) if row not in given]
    sets = (s for s in itertools.combinations(others, len(rows)) if len({*ids[[*s]]}) == len(rows))
    best = max(least(between, each, given) for each in sets)
    assert summary.upper_bound >= best - 1e-12
    assert summary.value >= (summary.guarantee or 0) * best - 1e-12


@pytest.fixture
def small_coreset(monkeypatch):
    monkeypatch.setattr(farthest_point, "_LEAST_CORESET", 1)
    monkeypatch.setattr(farthest_point, "_CORESET_PER_PICK", 1)


@pytest.mark.parametrize("kernel", KERNELS)
def test_every_claim_holds_against_exhaustive_search(kernel):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        x, k, given = draw(rng, 9, kernel), [1, 2, 3, 4, 12][seed % 5], list(range(seed % 3))
        x[8] = x[7] if seed % 4 else x[8]
        data = sparse.csr_matrix(x) if seed % 2 and kernel != "haversine" else x
        summary = select(data, MaxMin(kernel=kernel), k, given=given or None)
        assert len(summary.ids) == min(k, 9 - len(given))
        assert summary.guarantee == (0.25 if kernel in ("cosine", "tanimoto") else 0.5)
        check(summary, distances(x, kernel), given)


def test_one_minus_cosine_needs_the_factor_four():
    angles = np.radians([0, 10, 20, 30, 40, 50, 60])
    x = np.column_stack([np.cos(angles), np.sin(angles)])
    summary = select(x, MaxMin(kernel="cosine"), 4, settings={"finish": False})
    assert 0.25 < summary.value / (1 - np.cos(np.radians(20))) < 0.26
    check(summary, distances(x, "cosine"))


@pytest.mark.parametrize("limit", LIMITS)
def test_constraints_are_kept_and_the_bound_holds(limit):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, drawn = draw(rng, 9), LIMITS[limit](rng, 9)
        rows = [{"id": at, "x": list(x[at]), **drawn.rows[at]} for at in range(9)]
        summary = select(rows, "max-min", 4, constraint=drawn.constraint, features="x", id="id")
        assert drawn.feasible(summary.ids)
        fitting = (row for row in range(9) if row not in summary.ids)
        assert len(summary.ids) == 4 or not any(drawn.feasible([*summary.ids, r]) for r in fitting)
        assert (summary.guarantee is None) == (limit != "size")
        check(summary, distances(x))


def test_different_rows_of_one_id_give_no_false_claim():
    guarantees = set()
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x, ids = draw(rng, 9) * rng.lognormal(0, 2, (9, 1)), rng.integers(0, 4, 9)
        rows = [{"id": int(ids[at]), "x": list(x[at]), "at": at} for at in range(9)]
        summary = select(rows, "max-min", 3, features="x", id="id")
        check(summary, distances(x), rows=[each["at"] for each in summary.records], ids=ids)
        guarantees.add(summary.guarantee)
    assert guarantees == {None, 0.5}


@pytest.mark.usefixtures("small_coreset")
@pytest.mark.parametrize("kernel", KERNELS)
def test_bounds_from_stored_and_merged_coresets_hold_for_all_rows(kernel):
    for seed in range(8):
        x = draw(np.random.default_rng(seed), 20, kernel)
        rows = [{"id": at, "x": list(x[at])} for at in range(20)]
        given = [0, 1][: seed % 3]
        arguments = {"settings": TINY, "id": "id", "features": "x"}
        arguments["given"] = [rows[at] for at in given] or None
        halves = []
        for half in (rows[:10], rows[10:]):
            selector = Selector(MaxMin(kernel=kernel), 2, **arguments)
            for start in range(0, 10, 2):
                selector = Selector.from_bytes(selector.update(half[start : start + 2]).to_bytes())
            halves.append(selector)
        merged = halves[0].merge(halves[1]).result()
        assert (merged.guarantee, merged.rows_read, len(merged.ids)) == (None, 20, 2)
        assert merged.peak_stored < 12
        assert farthest_point.RADIUS_IS_BOUND in merged.notes
        check(merged, distances(x, kernel), given, exact=False)

        audited = select(rows, MaxMin(kernel=kernel), 2, **arguments)
        assert audited.passes == 2
        assert farthest_point.RADIUS_IS_BOUND not in audited.notes
        check(audited, distances(x, kernel), given)


@pytest.mark.usefixtures("small_coreset")
def test_a_coreset_keeps_the_rows_that_a_quota_needs():
    x = draw(np.random.default_rng(0), 60)
    x[59] = x[0]
    kinds = ["common"] * 59 + ["rare"]
    selector = Selector("max-min", 3, constraint=Quota("kind", 2), settings=TINY)
    for start in range(0, 60, 10):
        selector.update(x[start : start + 10], columns={"kind": kinds[start : start + 10]})
    assert 59 in selector.result().ids


@pytest.mark.parametrize("width", [2, 20])
@pytest.mark.parametrize("budgeted", [False, True])
def test_rounds_take_the_farthest_row_each_time(width, budgeted, monkeypatch):
    monkeypatch.setattr(traversal, "_CONTENDERS", 16)
    rng = np.random.default_rng(0)
    x, costs = rng.integers(0, 12, (600, width)).astype(float), rng.integers(1, 9, 600) * budgeted
    limits = {"constraint": Budget("cost", 300), "columns": {"cost": costs}} if budgeted else {}
    picks = select(x, "max-min", 150, settings={"sweeps": 0}, **limits).ids
    between = distances(x)
    assert len(set(picks)) == len(picks) > 50
    for size in range(1, len(picks)):
        nearest = between[picks[:size]].min(axis=0)
        fits = costs <= 300 - costs[picks[:size]].sum()
        assert nearest[picks[size]] == close(nearest[fits].max())


def test_sweeps_beat_the_traversal_from_any_start():
    x = np.random.default_rng(0).uniform(size=(1500, 3))
    between, values = distances(x), []
    for start in range(20):
        picks = [start]
        while len(picks) < 60:
            picks.append(between[picks].min(axis=0).argmax())
        values.append(least(between, picks))
    summary = select(x, "max-min", 60)
    assert summary.value == close(least(between, summary.ids))
    assert summary.value > max(values) > 3 * summary.random_value
    assert summary.figures["covering_radius"] == close(between[summary.ids].min(axis=0).max())


@pytest.mark.parametrize(("scale", "shift"), [(1e-25, 0), (1e25, 0), (1, 1e12)])
def test_the_scale_and_the_origin_change_nothing(scale, shift):
    x = np.random.default_rng(0).integers(0, 10**6, (200, 12)).astype(float)
    plain, moved = select(x, "max-min", 20), select(x * scale + shift, "max-min", 20)
    assert moved.ids == plain.ids
    assert moved.value / scale == close(plain.value)
    assert moved.upper_bound / scale == close(plain.upper_bound)


def test_a_fill_value_is_picked_and_costs_the_others_no_digits():
    x = np.random.default_rng(0).normal(size=(9, 12))
    x[4, 0] = 1e30
    summary = select(x, "max-min", 4)
    assert 4 in summary.ids
    assert summary.value == close(least(distances(x), summary.ids))
    assert 0 < summary.random_value <= summary.upper_bound == close(2 * summary.value)


def test_equal_rows_give_k_picks_and_no_rows_give_none():
    summary = select([[1.0, 2.0]] * 5, "max-min", 3)
    assert (summary.ids, summary.value, summary.upper_bound) == ([0, 1, 2], 0, 0)
    assert select([], "max-min", 3).ids == []


def test_random_is_a_baseline_with_true_figures():
    x = draw(np.random.default_rng(0), 9)
    summary = select(x, "max-min", 3, algorithm="random")
    assert summary.ids == select(x, "log-det", 3, algorithm="random").ids
    assert summary.guarantee is None
    check(summary, distances(x))


@pytest.mark.parametrize("name", sorted(set(ALGORITHMS) - {"farthest-point", "random"}))
def test_other_algorithms_refuse_it(name):
    with pytest.raises(UsageError, match=r"can take this problem: farthest-point, random\.$"):
        select([[0.0], [1.0]], "max-min", 2, algorithm=name)


def test_what_has_no_meaning_is_refused():
    with pytest.raises(UsageError, match="part of a sum"):
        _ = LogDet() + MaxMin()
    with pytest.raises(UsageError, match="no gamma"):
        MaxMin(gamma=1)
    with pytest.raises(UsageError, match="needs k"):
        Selector("max-min", constraint=Budget("cost", 1))
    with pytest.raises(UsageError, match="only the objective max-min"):
        Selector("log-det", 2, algorithm="farthest-point")


@pytest.mark.usefixtures("small_coreset")
@pytest.mark.parametrize("settings", [None, TINY])
def test_on_beam(settings):
    x = draw(np.random.default_rng(0), 24)
    rows = [{"id": at, "x": list(x[at]), "time": at % 10} for at in range(24)]
    arguments = {"features": "x", "id": "id", "settings": settings, "lanes": 2}
    (batch,) = harness.run(rows, Summarize("max-min", 3, **arguments))
    check(batch, distances(x))
    (stream,), _ = events.run([rows[:12], rows[12:]], "max-min", 3, window=10, **arguments)
    check(stream, distances(x), exact=not settings)
    assert batch.guarantee == stream.guarantee == (None if settings else 0.5)
    assert settings or batch.ids == select(rows, "max-min", 3, features="x", id="id").ids
