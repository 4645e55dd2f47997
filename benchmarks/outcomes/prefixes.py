"""The first picks of a large selection, as a share of a small selection's gain over random."""

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import datasets, tables
from subsieve import select
from subsieve.oracles import FacilityLocation

SIZES = (10, 50, 500)


def by_cosine(x, rows):
    return (1 + (x @ x[rows].T).max(axis=1).mean()) / 2


def by_rbf(x, rows):
    return np.exp(-datasets.LETTER_GAMMA * cdist(x, x[rows], "sqeuclidean").min(axis=1)).mean()


TASKS = {
    "tweets": (lambda: datasets.tweets()[0], FacilityLocation(kernel="cosine"), by_cosine),
    "letter": (datasets.letter, FacilityLocation(gamma=datasets.LETTER_GAMMA), by_rbf),
}


def main():
    tables.heading("Lift of a prefix", "picks", *(f"first {size}" for size in SIZES))
    for name, (load, objective, value) in TASKS.items():
        x, rng = load(), np.random.default_rng(0)
        random = [
            np.mean([value(x, rng.permutation(len(x))[:n]) for _ in range(10)]) for n in SIZES
        ]
        direct = [value(x, select(x, objective, size).ids) for size in SIZES]
        for k in (3000, 9000):
            picks = select(x, objective, k).ids
            first = np.array([value(x, picks[:size]) for size in SIZES])
            lifts = (first - random) / np.subtract(direct, random)
            tables.row(f"{k:,} of {name}", *(f"{lift:.2f}" for lift in lifts))
