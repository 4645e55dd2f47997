"""Each line must lie above the objective on every set, not only where it is the lowest."""

import itertools
import math
from functools import partial

import numpy as np
import pytest

from subsieve import oracles, select
from subsieve.certify.bounds import Guide, bound_of, facts
from subsieve.certify.bounds import ball_cover as ball_cover
from subsieve.certify.bounds.balls import Balls
from subsieve.engine import local
from subsieve.oracles.kernels import KERNELS, Kernel
from tests.definitions import CASES, kernel_case, similarity
from tests.instances import Instance


def determinant(ridge, alpha, matrix, chosen):
    part = matrix[np.ix_(chosen, chosen)]
    return math.log(np.linalg.det(ridge * np.eye(len(chosen)) + alpha * part))


def penalized(matrix, chosen):
    return matrix[chosen].sum() - 2.5 * matrix[np.ix_(chosen, chosen)].sum()


MORE = {
    f"{kind.name}-{alpha}": partial(
        kernel_case, kind=kind, value=partial(determinant, ridge, alpha), width=2, alpha=alpha
    )
    for kind, ridge, alphas in ((oracles.LogDet, 1, (0.01, 1e4)), (oracles.DPP, 0, (1.1, 1e4)))
    for alpha in alphas
} | {"penalty": partial(kernel_case, kind=oracles.DiverseCoverage, value=penalized, penalty=2.5)}


@pytest.mark.parametrize("name", [name for name in CASES | MORE if not name.endswith("sum")])
def test_every_line_lies_above_every_set(name):
    for seed in range(6):
        instance = Instance.draw(seed, (CASES | MORE)[name], n=9)
        objective, block, ids = instance.problem().objective, instance.block, instance.order
        f, given = instance.f, seed % 3
        survey = local.survey_of(instance.plan(), instance.chunks)
        bound = bound_of(objective, Guide(block[:given], block[given : given + seed], survey))
        scores, observed = bound.scores(block), bound.observe(block)
        for size in range(1, 10 - given):
            sets = np.array([*itertools.combinations(range(given, 9), size)])
            values = [f(ids[:given] + [ids[row] for row in rows]) - f(ids[:given]) for rows in sets]
            lines = bound.constants(observed, size)[:, None] + scores[:, sets].sum(axis=2)
            assert (lines >= np.array(values) - 1e-9).all()


@pytest.mark.parametrize(
    ("name", "width"), [*itertools.product(KERNELS[:3], (2, 6, 30)), ("haversine", 2)]
)
@pytest.mark.parametrize("spread", [1, 40])
def test_groups_never_understate_a_similarity(monkeypatch, name, width, spread):
    monkeypatch.setattr(ball_cover, "MOST_ROWS", 0)
    monkeypatch.setattr(facts, "MOST_BOXES", 20)
    rng = np.random.default_rng(width)
    x = spread * (
        rng.uniform(-2, 2, (8, width))[np.arange(60) % 8] + rng.normal(0, 0.05, (60, width))
    )
    gamma = 1 / 500 if name == "haversine" else 0.5 / width
    kernel = Kernel.of(name, gamma)
    counter = ball_cover.BallCover(kernel, x[: 8 if spread == 1 else 3], len(x))
    balls = counter.balls(facts.merged(counter.observe(x[:25]), counter.observe(x[25:])))
    assert balls.counts.sum() == 60 > len(balls.counts)

    apart = np.linalg.norm(Balls.of(kernel, x).points[:, None] - balls.points, axis=2)
    inside = apart <= balls.radii + 1e-7
    assert inside.any(axis=1).all()
    group = inside.argmax(axis=1)
    true = np.array([[similarity(name, gamma, a, b) for b in x] for a in x])
    bounded = balls.similarities(balls.points, balls.radii)[np.ix_(group, group)]
    assert (bounded + 1e-12 >= true).all()
    if spread == 1:
        assert bounded.mean() < true.mean() + 0.15


def test_a_cut_is_not_rounded_down_when_a_given_row_has_a_fractional_weight():
    rows = [
        {"node": "a", "neighbors": ["b", "c", "d"], "weights": [1.0, 1.0, 1.0]},
        {"node": "e", "neighbors": ["x", "y"], "weights": [1.0, 1.0]},
    ]
    given = [{"node": "g", "neighbors": ["a"], "weights": [0.5]}]
    summary = select(rows, oracles.Cut(), 1, id="node", given=given, certify=True)
    assert summary.value == 2.5
    assert summary.upper_bound == pytest.approx(2.5)
