"""Minimum quotas, held against counting and exhaustive search."""

import itertools
import warnings
from collections import Counter

import numpy as np
import pytest

from subsieve import Selector, UsageError, select
from subsieve.algorithms.common.minimums import first_fit_with_minimums
from subsieve.algorithms.graph import sizing
from subsieve.algorithms.registry import ALGORITHMS
from subsieve.engine import lane
from subsieve.oracles import AtLeast, Budget, Linear, MinDistance, Quota
from subsieve.oracles.constraint import FeasibleSet, Kind
from tests.instances import Instance
from tests.limits import Limit, budget, quota, size

MATROID_ALGORITHMS = [
    name for name, kind in ALGORITHMS.items() if kind.takes >= Kind.MATROID or kind.sharded
]


def minimum(rng, n, column="region", most_values=1, least=1):
    """Unlike the entries of LIMITS, `feasible` here means that the minimums are met."""
    cells = [
        rng.choice(list("abc"), rng.integers(most_values) + 1, False, [0.65, 0.25, 0.1]).tolist()
        for _ in range(n)
    ]
    supply = Counter(itertools.chain(*cells))

    def met(chosen):
        held = Counter(value for row in chosen for value in cells[row])
        return all(held[value] >= min(least, count) for value, count in supply.items())

    return Limit([{column: "|".join(cell)} for cell in cells], AtLeast(column, least), met)


def optimum(instance):
    rows = range(len(instance.order))
    sets = (each for count in range(6) for each in itertools.combinations(rows, count))
    return max(map(instance.f, filter(instance.feasible, sets)), default=None)


def counts(summary, column):
    return Counter(pick.record[column] for pick in summary.selected)


def skewed(n, rare, seed=0):
    """Rows whose rare kinds come last, and score the least."""
    rng = np.random.default_rng(seed)
    kinds = ["common"] * (n - sum(rare.values())) + [*Counter(rare).elements()]
    scores = rng.random(n) + (np.array(kinds) == "common")
    return [{"kind": kind, "score": score} for kind, score in zip(kinds, scores, strict=True)]


def best_total(rows, least, k):
    ranked = sorted(rows, key=lambda row: -row["score"])
    by_kind = itertools.groupby(
        sorted(ranked, key=lambda row: row["kind"]), lambda row: row["kind"]
    )
    owed = [row for _, group in by_kind for row in itertools.islice(group, least)]
    others = [row for row in ranked[: 2 * k] if row not in owed]
    return sum(row["score"] for row in (owed + others)[:k])


@pytest.mark.parametrize("name", MATROID_ALGORITHMS)
def test_every_algorithm_meets_the_minimums_and_its_guarantee(name):
    kind = ALGORITHMS[name]
    cases = ["facility-location"] * 2 if kind.sharded else ["coverage", "cut", "linear-signed"]
    for seed, case in enumerate(cases * 2):
        instance = Instance.draw(seed, case, lambda rng, n: minimum(rng, n) & size(rng, n, 4), 9)
        if kind.refusal(instance.problem(), kind.settings_type(), True):
            continue
        values = []
        for finish in (False, True):
            summary = instance.select(algorithm=name, settings={"finish": finish})
            assert instance.feasible(summary.ids)
            assert summary.value == pytest.approx(instance.f(summary.ids), rel=1e-4, abs=1e-5)
            if summary.guarantee and not kind.randomized:
                assert summary.value >= summary.guarantee * optimum(instance) - 1e-5
            assert summary.guarantee is None or instance.problem().monotone
            values.append(summary.value)
        assert values[1] >= values[0] - 1e-5


MIXES = {
    "size": lambda rng, n: size(rng, n, 5),
    "another column": lambda rng, n: minimum(rng, n, "trade") & size(rng, n, 4),
    "several values": lambda rng, n: minimum(rng, n, "tags", 2, 2) & size(rng, n, 5),
    "quota": lambda rng, n: quota(rng, n) & size(rng, n, 4),
    "budget": lambda rng, n: budget(rng, n) & size(rng, n, 5),
}


@pytest.mark.parametrize("mix", MIXES)
def test_beside_other_limits_they_are_met_if_they_can_be_and_no_bound_is_false(mix):
    for seed, case in enumerate(["coverage", "linear-signed", "cut"] * 5):
        instance = Instance.draw(seed, case, lambda rng, n: minimum(rng, n) & MIXES[mix](rng, n), 9)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            summary = instance.select(certify=True)
        if (best := optimum(instance)) is None:
            assert any("are not met" in note for note in summary.notes)
            assert any("are not met" in str(each.message) for each in warned)
            continue
        assert instance.feasible(summary.ids), seed
        assert summary.upper_bound >= best - 1e-6
        block = instance.block
        rows = first_fit_with_minimums(instance.problem().constraint, block, np.arange(len(block)))
        assert instance.feasible(block.keys[rows].tolist())


def test_swaps_evict_the_cheapest_member_of_each_conflict():
    for seed in range(10):
        both = lambda rng, n: minimum(rng, n) & MIXES["another column"](rng, n) & quota(rng, n)  # noqa: E731
        instance = Instance.draw(seed, "linear", both, 14)
        block, feasible_set = instance.block, instance.problem().constraint.empty()
        members = [
            feasible_set.extend(block, row) for row in np.arange(7)[:, None]
            if feasible_set.admits(block, row)[0]
        ]  # fmt: skip
        rows, values = np.arange(7, 14), np.random.default_rng(seed).integers(0, 3, len(members))
        quick = feasible_set.swaps(block, rows, values * 1.0)
        plain = FeasibleSet.swaps(feasible_set, block, rows, values * 1.0)
        assert quick.possible.tolist() == plain.possible.tolist()
        for place in np.flatnonzero(plain.possible):
            assert quick.evicted(place).tolist() == plain.evicted(place).tolist()


def test_a_linear_objective_gets_the_optimum_and_a_bound_that_equals_it():
    rows = skewed(9000, {"rare": 40, "pair": 2})
    summary = select(rows, Linear("score"), 20, constraint=AtLeast("kind", 5), certify=True)
    assert counts(summary, "kind") == {"common": 13, "rare": 5, "pair": 2}
    assert summary.value == pytest.approx(best_total(rows, 5, 20))
    assert summary.upper_bound == pytest.approx(summary.value)
    assert any("'pair' has 2 of 5" in note for note in summary.notes)


def test_the_random_baseline_meets_the_minimums_too():
    rows = [
        {"kind": "rare" if n < 5 else "common", "score": 0 if n < 5 else 1} for n in range(9000)
    ]
    summary = select(rows, Linear("score"), 8, constraint=AtLeast("kind", {"rare": 5}))
    assert summary.value == summary.random_value == 3


def test_minimums_that_exceed_k_are_refused():
    rows = skewed(30, {"rare": 4, "single": 1})
    with pytest.raises(UsageError, match="need 7 rows for its 3 values, but k is 6"):
        select(rows, Linear("score"), "20%", constraint=AtLeast("kind", 3))
    assert len(select(rows, Linear("score"), 7, constraint=AtLeast("kind", 3)).ids) == 7
    with pytest.raises(UsageError, match="but k is 5"):
        Selector(Linear("score"), 5, constraint=AtLeast("kind", {"a": 3, "b": 3}))
    with pytest.raises(UsageError, match="Minimums alone"):
        select(rows, Linear("score"), constraint=AtLeast("kind", 1))
    with pytest.raises(UsageError, match="minimum on 'kind'"):
        AtLeast("kind", -1)


def test_a_value_that_no_row_has_takes_no_place_and_is_named():
    with pytest.warns(UserWarning, match="kind=rar"):
        summary = select(skewed(30, {}), Linear("score"), 4, constraint=AtLeast("kind", {"rar": 2}))
    assert len(summary.ids) == 4


def test_given_rows_and_repeated_ids_leave_no_place_empty():
    rows = [row | {"id": n} for n, row in enumerate(skewed(20, {"rare": 2}))]
    asked = {"constraint": AtLeast("kind", 2), "id": "id", "certify": True, "algorithm": "greedy"}
    for summary, others in (
        (select(rows, Linear("score"), 5, given=[19], **asked), rows[:19]),
        (select(rows[:19] * 2, Linear("score"), 5, **asked), rows[:19]),
    ):
        assert counts(summary, "kind") == {"common": 4, "rare": 1}
        assert summary.upper_bound >= best_total(others, 2, 5) - 1e-9


def test_each_group_has_its_own_minimums():
    rows = [row | {"shop": n % 2} for n, row in enumerate(skewed(40, {"rare": 3}))]
    summaries = select(rows, Linear("score"), 4, constraint=AtLeast("kind", 2), group_by="shop")
    assert [counts(each, "kind")["rare"] for each in summaries] == [1, 2]


@pytest.mark.parametrize("name", ["ladder", "local-search", "k-system", "take-if-feasible"])
def test_a_stream_serves_values_that_come_late_through_saving_and_merging(name, monkeypatch):
    monkeypatch.setattr(lane, "_LEAST_WARM_UP", 64)
    rows = skewed(400, {"rare": 30, "single": 1})
    halves = []
    for part in (rows[:150], rows[150:]):
        selector = Selector(Linear("score"), 8, constraint=AtLeast("kind", 3), algorithm=name)
        for start in range(0, len(part), 50):
            selector = Selector.from_bytes(selector.update(part[start : start + 50]).to_bytes())
        halves.append(selector)
    for summary in (halves[1].result(), halves[0].merge(halves[1]).result()):
        assert counts(summary, "kind") == {"common": 4, "rare": 3, "single": 1}
        assert summary.guarantee is None
    assert name != "ladder" or summary.value == pytest.approx(best_total(rows, 3, 8))


def test_a_stream_with_too_many_values_shares_k_evenly_and_says_so(monkeypatch):
    monkeypatch.setattr(lane, "_LEAST_WARM_UP", 16)
    selector = Selector(Linear("score"), 5, constraint=AtLeast("kind", 2))
    selector.update(skewed(100, {"b": 5})).update(skewed(10, {"c": 5, "d": 5}))
    with pytest.warns(UserWarning, match="need more than k = 5 rows"):
        assert sorted(counts(selector.result(), "kind").values()) == [1, 1, 1, 2]
    selector.update([{"kind": n, "score": 0.0} for n in range(3000)])
    with pytest.warns(UserWarning, match="need more than k = 5 rows"):
        assert [*counts(selector.result(), "kind").values()] == [1] * 5
    assert len(selector._sketch.lanes[0].dump()["reserve"]) <= 12


@pytest.mark.parametrize(
    "other",
    [[], [AtLeast("side", 4)], [Quota("side", 6)], [Budget("cost", 12)], [MinDistance(0.3)]],
    ids=lambda other: "".join(part.name for part in other),
)
def test_graph_greedy_finds_rare_rows_outside_its_sample(other, monkeypatch):
    monkeypatch.setattr(sizing, "LEAST_KEPT", 256)
    monkeypatch.setattr(sizing, "ROWS_A_PICK", 16)
    rng = np.random.default_rng(0)
    points, kinds = rng.normal(size=(3000, 2)), np.zeros(3000, int)
    kinds[-6:] = [1, 1, 1, 2, 2, 3]
    points[-6:] = np.arange(6)[:, None] * 0.25  # Among the rows that greedy likes best.
    columns = {"kind": kinds, "side": np.arange(3000) % 2, "cost": 0.5 + 1.5 * (kinds > 0)}
    summary = select(
        points,
        "facility-location",
        12,
        constraint=[AtLeast("kind", 2), *other],
        columns=columns,
        algorithm="graph-greedy",
    )
    ids, names = np.array(summary.ids), [part.name for part in other]
    assert (np.bincount(kinds[ids]) >= [2, 2, 2, 1]).all()
    assert len(set(ids)) == (9 if "budget" in names else 12)
    assert np.bincount(ids % 2).min() >= {"at-least": 4, "quota": 6}.get("".join(names), 0)
    gaps = np.linalg.norm(points[ids, None] - points[ids], axis=2) + np.eye(len(ids))
    assert "min-distance" not in names or gaps.min() >= 0.3


@pytest.mark.parametrize("columns", [["kind"], ["kind", "side"]])
def test_max_min_takes_inner_rows_for_its_minimums(columns):
    points = np.random.default_rng(0).normal(size=(200, 2))
    inner = np.argsort(np.linalg.norm(points, axis=1))
    labels = {"kind": np.arange(200) == inner[0], "side": np.arange(200) == inner[1]}
    limits = [AtLeast(column, 1) for column in columns]
    ids = select(points, "max-min", 4, constraint=limits, columns=labels).ids
    assert len(ids) == 4
    assert set(inner[: len(columns)]) <= set(ids)


COMPOSED, DECOMPOSED = "Z\u00fcrich", "Zu\u0308rich"


@pytest.mark.parametrize("cell", [lambda town: town, lambda town: [town]], ids=["text", "list"])
def test_labels_that_differ_only_in_their_unicode_form_are_one(cell):
    towns = [COMPOSED, DECOMPOSED, "Bern", "Bern"]
    rows = [{"town": cell(town), "score": 4 - n} for n, town in enumerate(towns)]
    for limit in (1, {DECOMPOSED: 1}, {COMPOSED: 1}):
        assert select(rows, Linear("score"), 2, constraint=Quota("town", limit)).ids == [0, 2]
    assert select(rows, Linear("score"), 2, constraint=AtLeast("town", 1)).ids == [0, 2]
    least = AtLeast("town", {DECOMPOSED: 2})
    assert select(rows[::-1], Linear("score"), 2, constraint=least).ids == [3, 2]
