"""Four rounds of labelling, weighted by a model's doubt, beside one selection of as many rows."""

import warnings

import numpy as np
from sklearn.linear_model import LogisticRegression

from benchmarks import tables
from benchmarks.outcomes.labelled import split
from subsieve import select

BUDGETS = {"banking77": 600, "ag-news": 240, "letter": 600}
ROUNDS, SEEDS = 4, 10


def model_of(data, rows):
    return LogisticRegression(C=10, max_iter=300).fit(data.x[rows], data.y[rows])


def in_rounds(data, k):
    rows = select(data.x, "facility-location", k).ids
    for _ in range(ROUNDS - 1):
        second, top = np.sort(model_of(data, rows).predict_proba(data.x))[:, -2:].T
        doubt = {"doubt": 1 - (top - second)}
        rows += select(
            data.x, "facility-location", k, given=rows, weight="doubt", columns=doubt
        ).ids
    return rows


def accuracies(data, total):
    random = np.random.default_rng(0).choice(len(data.y), total, replace=False)
    ways = random, select(data.x, "facility-location", total).ids, in_rounds(data, total // ROUNDS)
    return [100 * model_of(data, rows).score(data.test_x, data.test_y) for rows in ways]


def main():
    warnings.simplefilter("ignore")
    tables.heading("Accuracy after labelling", "", "random", "one selection", "weighted rounds")
    means = []
    for name, total in BUDGETS.items():
        means.append(np.mean([accuracies(split(name, seed), total) for seed in range(SEEDS)], 0))
        tables.row(f"{name}, {total} rows", *(f"{each:.1f}" for each in means[-1]))
    tables.row("mean", *(f"{each:.1f}" for each in np.mean(means, axis=0)))
