"""Small random instances of every objective, each with its definition in plain Python.

A case is a function of a random generator and a number of rows. Listing it in `CASES` puts it
through the conformance suite.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from subsieve import oracles


@dataclass
class Case:
    """`f` takes row numbers. Each row has its number as `id`, so rows may come in any order."""

    rows: list[dict]
    objective: oracles.Objective
    f: Callable
    columns: dict = field(default_factory=dict)

    def __post_init__(self):
        self.rows = [{"id": number, **row} for number, row in enumerate(self.rows)]
        self.columns = {"id": "id", **self.columns}
        plain = cache(lambda chosen, f=self.f: float(f(sorted(chosen))))
        self.f = lambda chosen: plain(frozenset(chosen))


def item_sets(rng, n):
    return [rng.choice(2 * n + 6, rng.integers(1, 6), replace=False).tolist() for _ in range(n)]


def coverage(rng, n):
    sets = item_sets(rng, n)
    return Case(
        [{"items": items} for items in sets],
        oracles.Coverage(),
        lambda chosen: len({item for row in chosen for item in sets[row]}),
    )


def weighted_coverage(rng, n):
    sets, row_weights = item_sets(rng, n), rng.uniform(0.5, 2, n)
    weights = {item: rng.exponential() for item in range(0, 2 * n, 2)}

    def f(chosen):
        best = {}
        for row in chosen:
            for item in sets[row]:
                best[item] = max(best.get(item, 0), row_weights[row])
        return sum(weights.get(item, 0.25) * top for item, top in best.items())

    rows = [{"items": items, "w": w} for items, w in zip(sets, row_weights, strict=True)]
    return Case(rows, oracles.Coverage(weights, 0.25), f, {"items": "items", "weight": "w"})


def feature_based(rng, n, concave="sqrt"):
    x = rng.gamma(0.4, size=(n, 5))
    curve = {
        "sqrt": np.sqrt,
        "log": np.log1p,
        "power": lambda total: total**0.3,
        "min": lambda total: np.minimum(total, 1.5),
    }[concave]
    objective = oracles.FeatureBased(concave, exponent=0.3, cap=1.5)
    return Case(vector_rows(x), objective, lambda chosen: curve(x[chosen].sum(axis=0)).sum())


def sparse_feature_based(rng, n):
    x = rng.gamma(1, size=(n, 12)) * (rng.random((n, 12)) < 0.4)
    objective = oracles.FeatureBased()
    return Case(sparse_rows(x), objective, lambda chosen: np.sqrt(x[chosen].sum(axis=0)).sum())


def tweets(rng, n):
    words = [[f"w{item}" for item in items] for items in item_sets(rng, n)]
    retweets = rng.integers(1, 50, n).tolist()

    def f(chosen):
        vocabulary = {word for row in chosen for word in words[row]}
        totals = (sum(retweets[row] for row in chosen if w in words[row]) for w in vocabulary)
        return sum(map(math.sqrt, totals))

    rows = [
        {"text": f"{each[0].upper()}, {' '.join(each)}! http://t.example/{row}", "retweets": count}
        for row, (each, count) in enumerate(zip(words, retweets, strict=True))
    ]
    return Case(rows, oracles.FeatureBased(), f, {"text": "text", "weight": "retweets"})


def linear(rng, n, signed=False):
    values = rng.normal(size=n) if signed else rng.exponential(size=n)
    objective = oracles.Linear("value", signed=signed)
    return Case([{"value": value} for value in values], objective, lambda s: values[s].sum())


def vector_rows(x):
    return [{"x": row.tolist()} for row in x]


def sparse_rows(x):
    return [{"indices": np.flatnonzero(r).tolist(), "values": r[r != 0].tolist()} for r in x]


def similarity(kernel, gamma, a, b):
    if kernel == "haversine":
        (north_a, east_a), (north_b, east_b) = np.radians(a), np.radians(b)
        half = math.sin((north_b - north_a) / 2) ** 2
        half += math.cos(north_a) * math.cos(north_b) * math.sin((east_b - east_a) / 2) ** 2
        return math.exp(-gamma * 2 * 6371.0088 * math.asin(math.sqrt(half)))
    if kernel == "cosine":
        lengths = np.linalg.norm(a) * np.linalg.norm(b)
        return (1 + (a @ b / lengths if lengths else not a.any() and not b.any())) / 2
    if kernel == "tanimoto":
        return a @ b / (a @ a + b @ b - a @ b) if a.any() or b.any() else 1
    return math.exp(-gamma * math.dist(a, b) ** (2 if kernel == "rbf" else 1))


def kernel_case(rng, n, kind, value, kernel="rbf", width=3, sparse=False, **settings):
    x = rng.normal(size=(n, width))
    gamma = {"cosine": None, "tanimoto": None, "haversine": 1 / 4000}.get(kernel, 1.5 / width)
    if kernel == "haversine":
        x = np.column_stack([rng.uniform(-90, 90, n), rng.uniform(-180, 180, n)])
    if sparse:
        x *= rng.random(x.shape) < 0.5
        x[0, 0] = 1
    if kernel == "tanimoto":  # Bits, or if sparse, amounts.
        x = np.abs(x) if sparse else (x > 0.2).astype(float)
    if kernel in ("cosine", "tanimoto"):
        x[-1] = 0
    matrix = np.array([[similarity(kernel, gamma, a, b) for b in x] for a in x])
    return Case(
        sparse_rows(x) if sparse else vector_rows(x),
        kind(kernel=kernel, gamma=gamma, **settings),
        lambda chosen: value(matrix, chosen) if chosen else 0,
    )


def best_similarity(matrix, chosen, weights=None):
    return np.average(matrix[chosen].max(axis=0), weights=weights)


def ridge_determinant(matrix, chosen):
    return math.log(np.linalg.det(np.eye(len(chosen)) + matrix[np.ix_(chosen, chosen)]))


def plain_determinant(matrix, chosen):
    return math.log(np.linalg.det(3 * matrix[np.ix_(chosen, chosen)]))


def saturated(matrix, chosen):
    return np.minimum(matrix[chosen].sum(axis=0), 0.3 * matrix.sum(axis=0)).mean()


def equation_ten(matrix, chosen):
    return matrix[chosen].sum() - matrix[np.ix_(chosen, chosen)].sum()


def less_discrepancy(matrix, chosen, weights=None):
    to_data = np.average(matrix[chosen], axis=1, weights=weights).sum()
    return 2 / 3 * to_data - matrix[np.ix_(chosen, chosen)].sum() / 9


def weighted_case(rng, n, kind, value, **settings):
    """A fifth of the rows count for nothing."""
    weights = rng.gamma(1, size=n) * (np.arange(n) % 5 != 4)
    case = kernel_case(rng, n, kind, partial(value, weights=weights), weighted=True, **settings)
    rows = [row | {"counts": weight} for row, weight in zip(case.rows, weights, strict=True)]
    return Case(rows, case.objective, case.f, case.columns | {"weight": "counts"})


facility = partial(kernel_case, kind=oracles.FacilityLocation, value=best_similarity)
log_det = partial(kernel_case, kind=oracles.LogDet, value=ridge_determinant)


def query_case(rng, n, objective, value, kernel="rbf", width=3):
    """`value` also takes each row's best similarity to a query of two more rows."""
    x, query = np.split(rng.normal(size=(n + 2, width)), [n])
    if kernel == "tanimoto":
        x, query = (x > 0.2).astype(float), (query > 0).astype(float)
    gamma = 1.5 / width if kernel == "rbf" else None
    matrix = np.array([[similarity(kernel, gamma, a, b) for b in x] for a in x])
    near = np.array([max(similarity(kernel, gamma, a, b) for b in query) for a in x])
    return Case(
        vector_rows(x),
        objective(kernel=kernel, gamma=gamma, query=query),
        lambda chosen: value(matrix, near, chosen) if chosen else 0,
    )


def mutual_information(matrix, near, chosen):
    return np.minimum(matrix[chosen].max(axis=0), near).mean()


aimed = partial(query_case, objective=oracles.FacilityLocation, value=mutual_information)
relevance = partial(
    query_case, objective=oracles.Relevance, value=lambda _, near, chosen: near[chosen].sum()
)


def relevant_and_varied(rng, n):
    return query_case(
        rng,
        n,
        lambda query, **kernel: (
            oracles.LogDet(**kernel) + 2 * oracles.Relevance(query=query, **kernel)
        ),
        lambda matrix, near, chosen: ridge_determinant(matrix, chosen) + 2 * near[chosen].sum(),
    )


def graph_case(rng, n, objective, value, directed=False):
    weights = rng.uniform(0.1, 1, (n, n)) * (rng.random((n, n)) < min(0.4, 6 / n))
    if not directed:
        weights = np.triu(weights) + np.triu(weights, 1).T

    def f(chosen):
        outside = [node for node in range(n) if node not in chosen]
        return value(weights[np.ix_(chosen, outside)].sum(axis=0)).sum() if chosen else 0

    rows = [{"neighbors": r["indices"], "weights": r["values"]} for r in sparse_rows(weights)]
    return Case(rows, objective, f)


cut = partial(graph_case, objective=oracles.Cut(), value=lambda reach: reach)


def quality_and_diversity(rng, n):
    quality, diversity = linear(rng, n), log_det(rng, n)
    return Case(
        [a | b for a, b in zip(quality.rows, diversity.rows, strict=True)],
        0.3 * quality.objective + 2 * diversity.objective,
        lambda chosen: 0.3 * quality.f(chosen) + 2 * diversity.f(chosen),
    )


def root_of_total(records):
    return math.sqrt(sum(record["value"] for record in records))


def own_function(rng, n):
    base = linear(rng, n)
    objective = oracles.SetFunction(root_of_total, is_monotone=True)
    return Case(base.rows, objective, lambda chosen: math.sqrt(base.f(chosen)))


def own_function_and_linear(rng, n):
    base = linear(rng, n)
    return Case(
        base.rows,
        oracles.SetFunction(root_of_total, is_monotone=True) + 0.1 * base.objective,
        lambda chosen: math.sqrt(base.f(chosen)) + 0.1 * base.f(chosen),
    )


CASES = {
    "coverage": coverage,
    "coverage-weighted": weighted_coverage,
    "feature-based": feature_based,
    "feature-based-log": partial(feature_based, concave="log"),
    "feature-based-power": partial(feature_based, concave="power"),
    "feature-based-min": partial(feature_based, concave="min"),
    "feature-based-sparse": sparse_feature_based,
    "feature-based-text": tweets,
    "linear": linear,
    "linear-signed": partial(linear, signed=True),
    "facility-location": facility,
    "facility-location-wide": partial(facility, width=40),
    "facility-location-cosine": partial(facility, kernel="cosine"),
    "facility-location-laplace": partial(facility, kernel="laplace", width=30),
    "facility-location-haversine": partial(facility, kernel="haversine"),
    "facility-location-sparse": partial(facility, kernel="cosine", width=8, sparse=True),
    "log-det": log_det,
    "log-det-cosine": partial(log_det, kernel="cosine", width=30),
    "log-det-laplace": partial(log_det, kernel="laplace"),
    "log-det-haversine": partial(log_det, kernel="haversine"),
    "log-det-sparse": partial(log_det, width=8, sparse=True),
    "dpp": partial(kernel_case, kind=oracles.DPP, value=plain_determinant, width=6, alpha=3),
    "diverse-coverage": partial(kernel_case, kind=oracles.DiverseCoverage, value=equation_ten),
    "cut": cut,
    "cut-directed": partial(cut, directed=True),
    "revenue": partial(graph_case, objective=oracles.Revenue(0.7), value=lambda r: r**0.7),
    "sum": quality_and_diversity,
    "function": own_function,
    "function-sum": own_function_and_linear,
    "facility-location-tanimoto": partial(facility, kernel="tanimoto", width=16),
    "log-det-tanimoto": partial(log_det, kernel="tanimoto", width=8, sparse=True),
    "saturated-coverage": partial(
        kernel_case, kind=oracles.SaturatedCoverage, value=saturated, alpha=0.3
    ),
    "facility-location-query": aimed,
    "facility-location-query-cosine": partial(aimed, kernel="cosine", width=30),
    "relevance": relevance,
    "relevance-tanimoto": partial(relevance, kernel="tanimoto", width=16),
    "relevance-sum": relevant_and_varied,
    "facility-location-weighted": partial(
        weighted_case, kind=oracles.FacilityLocation, value=best_similarity
    ),
    "mmd": partial(kernel_case, kind=oracles.MMD, value=less_discrepancy, size=3),
    "mmd-weighted": partial(weighted_case, kind=oracles.MMD, value=less_discrepancy, size=3),
}
