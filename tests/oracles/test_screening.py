"""The quick screens of nested sets, against each objective's formula."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from subsieve.core import threads
from subsieve.core.arrays import Sparse
from subsieve.core.block import Block
from subsieve.oracles import DPP, Coverage, FeatureBased, LogDet

ROWS = 1500
SIZES = {
    "from empty": [0, 1, 2, 4, 7, 12, 30, 31, 60, 110],
    "after given rows": [20, 21, 23, 30, 70],
    "few": [0, 3],
    "one": [9],
    "many": list(range(0, 40, 2)),
}


def root_sums(rng, scale=1.0, zeros=0.0, dtype=np.float64):
    x = (scale * rng.gamma(0.4, size=(ROWS, 21)) * (rng.random((ROWS, 21)) >= zeros)).astype(dtype)

    def gains(size):
        totals = x[:size].sum(axis=0, dtype=np.float64)
        return (np.sqrt(totals + x) - np.sqrt(totals)).sum(axis=1)

    return FeatureBased(), x, gains


def items(rng, longest=30, first=0):
    held = rng.random((ROWS, 900)) < rng.random((ROWS, 1)) ** 3 * longest / 900
    rows = Sparse.from_scipy(sparse.csr_array(held))
    rows = Sparse(rows.indptr, rows.tokens + np.uint64(first), rows.values)
    return Coverage(), rows, lambda size: (held & ~held[:size].any(axis=0)).sum(axis=1)


def variances(rng, objective=LogDet(gamma=0.2), ridge=1, width=5, form=np.asarray):  # noqa: B008
    x = rng.normal(size=(ROWS, width)) * (5 / width) ** 0.5
    kernel = objective.alpha * np.exp(-0.2 * cdist(x[:110], x, "sqeuclidean"))

    def gains(size):
        solved = np.linalg.solve(ridge * np.eye(size) + kernel[:size, :size], kernel[:size])
        left = ridge + objective.alpha - (kernel[:size] * solved).sum(axis=0)
        return np.log(np.maximum(left, 1e-11))

    return objective, form(x), gains


CASES = {
    "roots": root_sums,
    "roots in float32": lambda rng: root_sums(rng, dtype=np.float32),
    "roots of mostly zeros": lambda rng: root_sums(rng, zeros=0.9),
    "roots of tiny values": lambda rng: root_sums(rng, scale=1e-15),
    "roots of huge values": lambda rng: root_sums(rng, scale=1e20),
    "items": items,
    "items in long rows": lambda rng: items(rng, longest=400),
    "hashed items": lambda rng: items(rng, first=2**60),
    "log-det": variances,
    "wide log-det": lambda rng: variances(rng, width=40),
    "sparse log-det": lambda rng: variances(rng, form=Sparse.from_dense),
    "dpp": lambda rng: variances(rng, DPP(gamma=0.2), ridge=0),
}


def nested_sets(objective, block, sizes):
    state, memories = objective.empty(), []
    for size in sizes:
        state = state.copy()
        state.extend(block, np.arange(size))
        memories.append(state.memory)
    return memories[0].nested(memories[1:])


@pytest.mark.parametrize("share", [0.002, 0.1])
@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_a_row_passes_just_if_it_beats_the_bar_of_some_set(case, sizes, share):
    objective, features, gains_after = case(np.random.default_rng(0))
    block = Block.of_features(features)
    gains = np.array([gains_after(size) for size in sizes], np.float64)[:, 110:]
    bars = np.maximum(np.quantile(gains, 1 - share, axis=1), 0)
    # Where all rows gain the same, the bar is set above them. Counts of items are exact.
    margin = 0 if isinstance(objective, Coverage) else 1e-3 * np.abs(gains).max(axis=1)
    bars += 2 * margin * (np.ptp(gains, axis=1) < 1e-9 * margin)
    nested = nested_sets(objective, block, sizes)
    with threads.using(2):
        passed, queries = nested.passing(block[110:], bars)
    surely, maybe = ((bars + side * margin < gains.T).any(axis=1) for side in (1, -1))
    assert set(np.flatnonzero(surely)) <= set(passed) <= set(np.flatnonzero(maybe))
    assert maybe.sum() < len(maybe)
    assert queries >= len(passed) > 0 or not surely.any()


@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
@pytest.mark.parametrize("name", [name for name in CASES if "roots" not in name])
def test_the_gains_of_all_sets_at_once(name, sizes):
    objective, features, gains_after = CASES[name](np.random.default_rng(1))
    block, rows = Block.of_features(features), np.arange(ROWS - 1, 110, -3)
    found = nested_sets(objective, block, sizes).estimates(block, rows)
    np.testing.assert_allclose(found, [gains_after(size)[rows] for size in sizes], atol=1e-3)


def test_values_past_float32_are_left_to_the_exact_gains():
    x = np.random.default_rng(0).random((200, 4))
    x[150, 2] = 1e60
    block = Block.of_features(x)
    nested = nested_sets(FeatureBased(), block, SIZES["from empty"])
    assert nested.passing(block, np.full(10, 5.0)) is None
