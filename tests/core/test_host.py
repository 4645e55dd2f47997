"""A run leaves the rest of its process alone."""

import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pytest
from threadpoolctl import ThreadpoolController

from subsieve import Selector, UsageError, select
from subsieve.core import threads
from subsieve.oracles import Linear, Matchoid, Matroid, Predicate
from subsieve.oracles.constraint import Constraint, FeasibleSet, Kind
from subsieve.oracles.objective import Memory, Objective

BLAS = ThreadpoolController().select(user_api="blas")
ROWS = [{"v": float(number), "text": "a" * number} for number in range(1, 9)]
SEEN = set()


def blas_threads():
    return {library.num_threads for library in BLAS.lib_controllers}


def noted(result):
    SEEN.update(blas_threads())
    return result


@pytest.fixture(autouse=True)
def three_blas_threads():
    SEEN.clear()
    with BLAS.limit(limits=3):
        yield
        assert blas_threads() == {3}


class CountCursor:
    def gain(self, row):
        return noted(1.0)

    def add(self, row):
        noted(None)


class CountMemory(Memory):
    def cursor(self, block):
        return noted(CountCursor())

    def copy(self):
        return noted(self)

    def gains(self, block, rows):
        return noted(np.ones(len(rows)))


@dataclass(frozen=True, eq=False)
class Count(Objective):
    name = "count"

    def faults(self, block):
        yield noted(np.zeros(len(block), bool)), "never"

    def memory(self):
        return noted(CountMemory())


class AnySet(FeasibleSet):
    def admits(self, block, rows):
        return noted(np.ones(len(rows), bool))

    def extend(self, block, rows):
        noted(None)

    def copy(self):
        return noted(self)


@dataclass(frozen=True, eq=False)
class Anything(Constraint):
    name = "anything"
    kind = Kind.SYSTEM
    p = 1
    rank = None

    def empty(self):
        return noted(AnySet())


def pair(rows):
    return noted(len(rows) <= 2)


def limited(constraint, **more):
    return select(pa.Table.from_pylist(ROWS), Linear("v"), 3, constraint=constraint, **more)


def embed(texts):
    return noted([[len(text), 1.0] for text in texts])


CALLS = {
    "embed": lambda: select(ROWS, "facility-location", 2, text="text", embed=embed),
    "set function": lambda: select(ROWS, lambda rows: noted(len(rows)), 2),
    "predicate": lambda: limited(Predicate(pair)),
    "matroid": lambda: limited(Matroid(pair)),
    "matchoid": lambda: limited(
        Matchoid([(lambda row, n=n: noted(row["v"] == n), Matroid(pair)) for n in (1, 2)], p=1),
        n_jobs=2,
    ),
    "objective class": lambda: select(ROWS, Count(), 2),
    "constraint class": lambda: limited(Anything()),
    "iterator": lambda: select(map(noted, ROWS * 1000), Linear("v"), 2),
    "iterator of a selector": lambda: Selector(Linear("v"), 2).update(map(noted, ROWS)),
    "added column": lambda: select(ROWS, Linear("w"), 2, columns={"w": map(noted, range(8))}),
}


@pytest.mark.parametrize("call", CALLS)
def test_the_users_code_keeps_its_blas_threads(call):
    CALLS[call]()
    assert {3} == SEEN


def test_our_own_code_has_one_blas_thread_even_when_the_users_code_calls_it():
    with threads.using(2):
        with pytest.raises(ZeroDivisionError):
            threads.user_code(lambda: 1 / 0)()
        noted(None)
        for items in ([0], range(9)):
            threads.user_code(threads.mapped)(noted, items)
    assert {1} == SEEN


def test_a_runners_thread_gives_the_users_code_its_blas_threads():
    with threads.using(2, everywhere=True), ThreadPoolExecutor(1) as runner:
        assert runner.submit(threads.user_code(blas_threads)).result() == {3}
        assert runner.submit(blas_threads).result() == {1}


def test_blas_is_held_until_the_last_of_two_runs_ends():
    second = threads.using(1)
    with ThreadPoolExecutor(1) as other:
        with threads.using(1):
            other.submit(second.__enter__).result()
            assert threads.user_code(blas_threads)() == {1}
        assert blas_threads() == {1}
        other.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {3}


def test_after_a_run_another_thread_can_limit_blas():
    def limit():
        with BLAS.limit(limits=2):
            return blas_threads()

    select(ROWS, Linear("v"), 2)
    with ThreadPoolExecutor(1) as other:
        assert other.submit(limit).result() == {2}


def threaded_selection():
    points = np.random.default_rng(0).random((70_000, 8))
    return select(points, "feature-based", 5, n_jobs=3).ids


def meet_on_three_threads():
    barrier = threading.Barrier(3, timeout=60)
    with threads.using(3):
        return sorted(threads.mapped(lambda _: barrier.wait(), range(3)))


def in_a_fork(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(function).get(timeout=100)


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_fork_after_a_run_selects_the_same_and_has_threads_of_its_own():
    ids = threaded_selection()
    assert in_a_fork(threaded_selection) == ids
    assert in_a_fork(meet_on_three_threads) == [0, 1, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
def test_a_fork_during_another_threads_run_has_its_blas_threads():
    run = threads.using(2)
    with ThreadPoolExecutor(1) as other:
        other.submit(run.__enter__).result()
        in_child = in_a_fork(blas_threads)
        other.submit(run.__exit__, None, None, None).result()
    assert in_child == {3}


def test_a_selector_that_is_read_back_takes_n_jobs(tmp_path):
    counts = set()

    def size(rows):
        counts.add(threads.count())
        return len(rows)

    Selector(size, 2).update(ROWS).save(path := tmp_path / "selector")
    for n_jobs, selector in [
        (5, Selector.load(path, objective=size, n_jobs=5)),
        (7, Selector.from_bytes(path.read_bytes(), objective=size, n_jobs=7)),
    ]:
        counts.clear()
        selector.update(ROWS).result()
        assert counts == {n_jobs}
    with pytest.raises(UsageError, match="n_jobs cannot be 0"):
        Selector.load(path, objective=size, n_jobs=0)


SETTINGS_OF_THE_PROCESS = """
import gc, logging, os, signal, sys, warnings
import apache_beam, numba, numpy, pandas, pyarrow.compute, scipy.sparse, scipy.linalg, threadpoolctl

def settings():
    root = logging.getLogger()
    return dict(
        environment=dict(os.environ), path=[*sys.path], filters=[*warnings.filters],
        gc=(gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()), errors=numpy.geterr(),
        signals=[signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        logging=(root.level, [*root.handlers], logging.getLogger("subsieve").level),
        arrow=(pyarrow.cpu_count(), pyarrow.io_thread_count()),
    )

numba.njit(lambda: numpy.ones(1))()
before = settings()
import subsieve, subsieve.transforms
subsieve.select(numpy.eye(9), "feature-based", 2, certify=True)
print([name for name, value in settings().items() if value != before[name]])
"""


def test_importing_and_selecting_change_no_setting_of_the_process():
    ran = subprocess.run([sys.executable, "-c", SETTINGS_OF_THE_PROCESS], capture_output=True)
    assert ran.stdout.strip() == b"[]", ran.stderr
