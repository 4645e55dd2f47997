"""Small random instances of every constraint, each with its definition in plain Python.

Listing one in `LIMITS` puts it through the conformance suite.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import combinations
from operator import itemgetter

from subsieve import oracles


@dataclass
class Limit:
    """`rows` are the columns that the constraint reads. `feasible` takes row numbers.

    `cost` gives the share of the budgets that a row takes, added up.
    """

    rows: list[dict]
    constraint: oracles.Constraint
    feasible: Callable
    cost: Callable = lambda _: 0

    def __and__(self, other):
        return Limit(
            [a | b for a, b in zip(self.rows, other.rows, strict=True)],
            self.constraint & other.constraint,
            lambda chosen: self.feasible(chosen) and other.feasible(chosen),
            lambda row: self.cost(row) + other.cost(row),
        )


def size(rng, n, k=None):
    k = k or int(rng.integers(1, 5))
    return Limit([{}] * n, oracles.Cardinality(k), lambda chosen: len(chosen) <= k)


def _within(labels, limit_of):
    def feasible(chosen):
        counts = Counter(label for row in chosen for label in labels[row])
        return all(count <= limit_of(label) for label, count in counts.items())

    return feasible


def quota(rng, n):
    labels, most = [[f"g{g}"] for g in rng.integers(0, 3, n)], int(rng.integers(1, 3))
    rows = [{"group": label} for (label,) in labels]
    return Limit(rows, oracles.Quota("group", most), _within(labels, lambda _: most))


def quota_by_value(rng, n):
    labels, limits = [[int(g)] for g in rng.integers(0, 4, n)], {0: 2, 1: 0}
    rows = [{"shelf": label} for (label,) in labels]
    constraint = oracles.Quota("shelf", limits, default=1)
    return Limit(rows, constraint, _within(labels, lambda label: limits.get(label, 1)))


def _completable(labels, least_of, extra):
    """Return k, which leaves `extra` places open, and whether a set can be completed within it."""
    owed = {label: min(least_of(label), count) for label, count in Counter(labels).items()}
    k = max(sum(owed.values()) + extra, 1)

    def feasible(chosen):
        counts = Counter(labels[row] for row in chosen)
        return sum(max(counts[label], least) for label, least in owed.items()) <= k

    return k, feasible


def minimums(rng, n):
    labels = rng.choice(["north", "south", "isle"], n, p=[0.6, 0.3, 0.1]).tolist()
    k, feasible = _completable(labels, lambda _: 1, int(rng.integers(0, 3)))
    constraint = oracles.AtLeast("region", 1) & oracles.Cardinality(k)
    return Limit([{"region": label} for label in labels], constraint, feasible)


def minimums_by_value_and_quota(rng, n):
    capped = quota(rng, n)
    labels = [row["group"] for row in capped.rows]
    least = {labels[0]: capped.constraint.limit}
    k, feasible = _completable(labels, lambda label: least.get(label, 0), int(rng.integers(1, 3)))
    constraint = oracles.AtLeast("group", least) & oracles.Cardinality(k)
    return Limit(capped.rows, constraint, feasible) & capped


def genres(rng, n):
    labels = [rng.choice(list("abcd"), rng.integers(1, 3), replace=False) for _ in range(n)]
    rows = [{"genres": "|".join(each)} for each in labels]
    return Limit(rows, oracles.Quota("genres", 2), _within(labels, lambda _: 2))


def budget(rng, n, column="cost"):
    costs = rng.choice([0, 1, 1.5, 2, 2.5, 3, 9], n, p=[0.04, 0.24, 0.2, 0.2, 0.14, 0.14, 0.04])
    rows = [{column: cost} for cost in costs]
    return Limit(
        rows,
        oracles.Budget(column, 5),
        lambda chosen: costs[list(chosen)].sum() <= 5,
        lambda row: costs[row] / 5,
    )


def _on_records(rows, constraint, test):
    return Limit(rows, constraint, lambda chosen: test([rows[row] for row in chosen]))


def independent_bits(records):
    """Linear independence over GF(2): no two subsets have the same exclusive or."""
    span = {0}
    for record in records:
        span |= {bits ^ record["bits"] for bits in span}
    return len(span) == 2 ** len(records)


def matroid(rng, n):
    rows = [{"bits": int(bits)} for bits in rng.integers(0, 16, n)]
    constraint = oracles.Matroid(independent_bits, rank=3)
    return _on_records(rows, constraint, lambda some: len(some) <= 3 and independent_bits(some))


def matchoid(rng, n):
    clubs = ("chess", "choir", "rowing")
    joined = [rng.choice(clubs, rng.integers(1, 3), replace=False) for _ in range(n)]
    rows = [{"bits": int(rng.integers(1, 4))} | {c: c in own for c in clubs} for own in joined]
    pairs = [(itemgetter(club), oracles.Matroid(independent_bits)) for club in clubs]

    def test(some):
        return all(independent_bits([row for row in some if row[club]]) for club in clubs)

    return _on_records(rows, oracles.Matchoid(pairs), test)


def spaced(records):
    return all(abs(a["hour"] - b["hour"]) >= 3 for a, b in combinations(records, 2))


def predicate(rng, n):
    rows = [{"hour": int(hour)} for hour in rng.integers(0, 10, n)]
    return _on_records(rows, oracles.Predicate(spaced, p=2), spaced)


def _edges(rng, n, nodes):
    ends = rng.integers(0, nodes, (n, 2)).tolist()
    return [{"source": a, "target": b} for a, b in ends], [frozenset(pair) for pair in ends]


def matching(rng, n):
    rows, edges = _edges(rng, n, 5)
    b = {0: 2, 1: int(rng.integers(0, 3))}
    return Limit(rows, oracles.Matching(b, default=1), _within(edges, lambda node: b.get(node, 1)))


def planar(rng, n):
    """On four nodes every simple graph is planar. tests/oracles/test_planar.py has larger ones."""
    rows, edges = _edges(rng, n, 4)

    def simple(chosen):
        return len({edges[row] for row in chosen if len(edges[row]) == 2}) == len(chosen)

    return Limit(rows, oracles.Planar(), simple)


def independent_set(rng, n):
    listed, symmetric = rng.random((n, n)) < 0.25, bool(rng.integers(2))
    listed = listed | listed.T if symmetric else listed
    rows = [{"rivals": row.nonzero()[0].tolist()} for row in listed]

    def feasible(chosen):
        return not any(listed[a, b] or listed[b, a] for a, b in combinations(chosen, 2))

    return Limit(rows, oracles.IndependentSet("rivals", symmetric=symmetric), feasible)


LIMITS = {
    "size": size,
    "quota": quota,
    "quota-by-value": quota_by_value,
    "quota-and-size": lambda rng, n: quota(rng, n) & size(rng, n),
    "two-quotas": lambda rng, n: quota(rng, n) & quota_by_value(rng, n),
    "genres": genres,
    "genres-and-size": lambda rng, n: genres(rng, n) & size(rng, n),
    "budget": budget,
    "quota-and-budgets": lambda rng, n: quota(rng, n) & budget(rng, n) & budget(rng, n, "time"),
    "matroid": matroid,
    "matchoid": matchoid,
    "predicate": predicate,
    "matching": matching,
    "independent-set": independent_set,
    "minimums": minimums,
    "minimums-and-quota": minimums_by_value_and_quota,
}
if find_spec("networkx"):
    LIMITS["planar"] = planar
