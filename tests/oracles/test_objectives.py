"""The conformance suite for objectives."""

import numpy as np
import pytest

from subsieve.algorithms.common.greedy import Greedy
from subsieve.core import codec
from subsieve.oracles.objective import Meter
from subsieve.oracles.registry import OBJECTIVES, build
from tests.definitions import CASES
from tests.instances import Instance
from tests.limits import size

every_case = pytest.mark.parametrize("case", CASES)


def close(expected):
    return pytest.approx(expected, rel=2e-5, abs=2e-6)  # Similarities are float32.


def draw(seed, case, n):
    instance = Instance.draw(seed, case, lambda rng, n: size(rng, n, 6), n)
    return instance, instance.block, instance.problem()


def test_every_objective_has_a_case():
    covered = {case(np.random.default_rng(0), 4).objective.name for case in CASES.values()}
    assert covered == {name for name, kind in OBJECTIVES.items() if kind.submodular}


@every_case
def test_gains_equal_the_definition(case):
    for seed in range(3):
        instance, block, problem = draw(seed, case, 44)
        state, ids = problem.start(Meter()), instance.order
        for held in range(8):
            chosen, rest = ids[:held], np.arange(held, len(ids))
            expected = [instance.f([*chosen, ids[row]]) - instance.f(chosen) for row in rest]
            assert state.value == close(instance.f(chosen))
            assert state.gains(block, rest) == close(expected)
            assert state.gain(block, held) == close(expected[0])
            estimates = state.gains(block, rest, exact=False)
            assert estimates == pytest.approx(expected, rel=1e-3, abs=1e-5)
            # From a block of its own, as kept rows come.
            assert state.add(block.detached(rest[:1]), 0) == close(expected[0])


@every_case
def test_gains_only_fall_and_claims_hold(case):
    for seed in range(8):
        _, block, problem = draw(100 + seed, case, 12)
        state = problem.start(Meter())
        before = state.gains(block)
        for row in range(len(block)):
            state.add(block, row)
            after = state.gains(block)
            assert (after <= before + 1e-7).all()
            assert not problem.monotone or (after[row + 1 :] >= 0).all()
            assert not problem.nonnegative or state.value >= -1e-5
            before = after


@every_case
def test_a_copy_is_independent_and_a_member_cannot_join_again(case):
    _, block, problem = draw(0, case, 8)
    state = problem.start(Meter())
    state.extend(block, [0, 1])
    before, value = state.gains(block), state.value
    twin = state.copy()
    assert twin.extend(block, [2, 1, 3, 2])[[1, 3]].tolist() == [0, 0]
    assert (state.gains(block).tolist(), state.value) == (before.tolist(), value)
    assert np.isneginf(before).tolist() == [True] * 2 + [False] * 6


@every_case
def test_lazy_greedy_takes_a_best_row_each_time(case):
    instance, block, problem = draw(1, case, 30)
    greedy = Greedy(block, problem.start(Meter()), problem.constraint.empty())
    picks = greedy.after(np.array([0])).run(floor=-np.inf)
    chosen = instance.order[:1]
    assert len(picks.rows) == 5
    for row, gain in zip(picks.rows, picks.gains, strict=True):
        rest = set(instance.order) - set(chosen)
        best = max(instance.f([*chosen, other]) for other in rest)
        assert gain == close(best - instance.f(chosen))
        chosen.append(instance.order[row])
        assert instance.f(chosen) == close(best)


@every_case
def test_a_scan_stops_at_the_first_row_and_counts_its_queries(case):
    _, block, problem = draw(2, case, 12)
    state = problem.start(meter := Meter())
    state.add(block, 0)
    gains, rows = state.gains(block), np.arange(12)
    assert meter.queries == 12
    first = int(np.argmax(gains >= gains.max() - 1e-9))
    assert state.first_above(block, rows, gains.max() - 1e-9) == first
    assert state.first_above(block, rows, gains.max() + 1) == 12
    assert meter.queries == 12 + first + 1 + 12


@pytest.mark.parametrize("case", [name for name in CASES if "function" not in name])
def test_an_objective_is_rebuilt_from_its_stored_description(case):
    objective = CASES[case](np.random.default_rng(0), 5).objective
    stored = codec.encode(objective.describe())
    assert codec.encode(build(codec.decode(stored)).describe()) == stored
