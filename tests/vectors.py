"""Seeded vectors, and facility location on them in plain numpy."""

import heapq

import numpy as np
from scipy.spatial.distance import cdist

from tests.definitions import similarity


def clusters(rows, width, seed=0, centres=40):
    """Clusters of unequal sizes and spreads, one after another."""
    rng = np.random.default_rng(seed)
    labels = np.sort(rng.choice(centres, rows, p=rng.dirichlet(np.full(centres, 0.8))))
    spreads = rng.uniform(0.2, 0.7, centres)[labels, None]
    return rng.normal(size=(centres, width))[labels] + spreads * rng.normal(
        size=(rows, width)
    ), labels


def distances(left, right, kernel):
    """Euclidean distances, 1 - cos, or kilometres."""
    if kernel != "haversine":
        return cdist(left, right, "cosine" if kernel == "cosine" else "euclidean")
    (north, east), (other_north, other_east) = np.radians(left).T[:, :, None], np.radians(right).T
    across = np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(np.sin((north - other_north) / 2) ** 2 + across))


def similarities(left, right, kernel="rbf", gamma=None):
    apart = distances(left, right, kernel)
    if kernel == "cosine":
        return 1 - apart / 2
    return np.exp(-gamma * (apart**2 if kernel == "rbf" else apart))


def greedy(matrix, k, start=0.0, bonus=None, fits=lambda chosen, row: True):
    """Lazy greedy on a matrix of candidates by rows to represent."""
    best = np.zeros(matrix.shape[1]) + start
    bonus = np.zeros(len(matrix)) if bonus is None else bonus
    heap, chosen = [(-np.inf, row) for row in range(len(matrix))], []
    while heap and len(chosen) < k:
        _, row = heapq.heappop(heap)
        gain = np.maximum(matrix[row] - best, 0).mean() + bonus[row]
        if heap and gain < -heap[0][0]:
            heapq.heappush(heap, (-gain, row))
        elif fits(chosen, row):
            chosen.append(row)
            best = np.maximum(best, matrix[row])
    return chosen


def value(matrix, rows, start=0.0, bonus=None):
    covered = (np.maximum(matrix[list(rows)].max(axis=0), start) - start).mean()
    return covered + (0 if bonus is None else bonus[list(rows)].sum())


def random_value(matrix, k, **terms):
    rng = np.random.default_rng(1)
    return np.mean([value(matrix, rng.choice(len(matrix), k, False), **terms) for _ in range(8)])


def lift(matrix, rows, best=None, **terms):
    """The share of greedy's gain over a random selection."""
    best = greedy(matrix, len(rows), **terms) if best is None else best
    random = random_value(matrix, len(rows), **terms)
    return (value(matrix, rows, **terms) - random) / (value(matrix, best, **terms) - random)


HAZARDS = ("one fill", "half filled", "many fills", "offset", "far clusters", "float32", "float16")


def far_rows(rng, rows, width, hazard):
    """Rows with a spread of 1 and some zeros, of which some or all lie very far out."""
    x = rng.normal(size=(rows, width)) * (rng.random((rows, width)) < 0.8)
    half = rng.permutation(rows)[: rows // 2]
    fills = rng.choice([-9999, 2.0**31 - 1, 1e20, -1e30, 1e30], rows)
    if hazard == "one fill":
        x[half[0], 0] = 1e20
    elif hazard == "half filled":
        x[half, 0] = fills[0]
    elif hazard == "offset":
        x += rng.choice([0, 1.7e9, 1e15, 1e30], width) * (np.arange(width) % 4 == 0)
        x[:, -1] += 1e14
    elif hazard == "far clusters":
        x += (rng.normal(size=(3, width)) * [[30], [1e6], [1e13]])[rng.integers(3, size=rows)]
    else:
        x[half, rng.integers(2, size=len(half))] = fills[half]
    if hazard == "float16":
        return x.clip(-65504, 65504).astype(np.float16).astype(np.float32)
    return x.astype(np.float32) if hazard == "float32" else x


def plain_similarities(left, right, kernel, gamma):
    """As `similarities`, also for `tanimoto` and for rows of zeros."""
    left, right = left.astype(float), right.astype(float)
    if kernel not in ("cosine", "tanimoto"):
        return similarities(left, right, kernel, gamma)
    return np.array([[similarity(kernel, gamma, a, b) for b in right] for a in left])
