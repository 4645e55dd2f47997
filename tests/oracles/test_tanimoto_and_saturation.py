"""What the conformance suite's small instances do not reach: the graph, and a sample of rows."""

from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from subsieve import select
from subsieve.algorithms.graph import sharding
from subsieve.errors import SubsieveWarning
from subsieve.oracles import FacilityLocation, MinDistance, SaturatedCoverage
from tests.vectors import clusters, greedy, lift, similarities, value

TANIMOTO = FacilityLocation(kernel="tanimoto")
BITS = clusters(1500, 64)[0] > 0.5


def jaccard(left, right):
    return 1 - cdist(left, right, "jaccard")


@pytest.mark.parametrize("shard_rows", [400, 2**15])
@pytest.mark.parametrize("as_sets", [False, True])
def test_graph_greedy_on_bits_and_sets(monkeypatch, as_sets, shard_rows):
    monkeypatch.setattr(sharding, "SHARD_ROWS", shard_rows)
    data = [set(np.flatnonzero(row).tolist()) for row in BITS] if as_sets else BITS
    summary = select(data, TANIMOTO, 150, algorithm="graph-greedy", certify=True)
    matrix = jaccard(BITS, BITS)
    assert summary.value == pytest.approx(value(matrix, summary.ids), rel=1e-5)
    assert lift(matrix, summary.ids) > 0.95
    assert summary.upper_bound >= value(matrix, greedy(matrix, 150))


@pytest.mark.parametrize("aimed", [False, True])
def test_no_bound_of_the_graph_is_below_the_optimum(aimed):
    for seed in range(12):
        x, query = np.split(np.random.default_rng(seed).random((14, 10)) < 0.4, [12])
        caps = jaccard(x, query).max(axis=1) if aimed else 1
        matrix, k = np.minimum(jaccard(x, x), caps), 1 + seed % 4
        settings = {"neighbours": 1 + seed % 3}
        summary = select(
            x, TANIMOTO, k, query=query if aimed else None, settings=settings, certify=True
        )
        assert summary.value == pytest.approx(value(matrix, summary.ids), abs=1e-5)
        assert summary.upper_bound >= max(value(matrix, s) for s in combinations(range(12), k))


@pytest.mark.parametrize("algorithm", ["graph-greedy", "greedy"])
def test_a_least_distance_is_one_less_the_jaccard_index(algorithm):
    kept = select(BITS[:500], TANIMOTO, constraint=MinDistance(0.4), algorithm=algorithm).ids
    apart = 1 - jaccard(BITS[:500], BITS[kept])
    assert (apart[kept] < 0.4 - 1e-9).sum() == len(kept)
    assert apart.min(axis=1).max() < 0.4


def test_a_row_with_a_negative_value_is_rejected():
    with pytest.warns(SubsieveWarning, match="negative value"):
        summary = select([[1, 0], [1, -1], [0, 2]], TANIMOTO, 3)
    assert (sorted(summary.ids), summary.rows_rejected) == ([0, 2], 1)


def test_saturated_coverage_on_a_sample_is_close_and_claims_nothing():
    x = clusters(2000, 6)[0]
    matrix = similarities(x, x, gamma=0.2)

    def run(size):
        objective = SaturatedCoverage(gamma=0.2, alpha=0.01, reference_size=size)
        summary = select(x, objective, 20, certify=True)
        return summary, np.minimum(matrix[summary.ids].sum(0), 0.01 * matrix.sum(0)).mean()

    (whole, best), (sampled, reached) = run(2000), run(500)
    assert whole.upper_bound >= whole.value == pytest.approx(best)
    assert (sampled.value_is_estimate, sampled.upper_bound) == (True, None)
    assert sampled.value == pytest.approx(reached, rel=0.1)
    assert reached > 0.95 * best
