"""Compiling leaves the user's own numba code, and the garbage collector, as they were."""

import gc
from typing import NamedTuple

import numba
import pytest

from subsieve import select
from subsieve.core.compiled import inlined


class Ours(NamedTuple):
    base: float

    @inlined
    def gain(self, row):
        return self.base + row


class Fields(NamedTuple):
    gain: int
    add: float
    get: float


class Plain(NamedTuple):
    base: float

    def gain(self, row):
        return self.base * row


class Overloaded(NamedTuple):
    base: float


def test_a_field_may_have_the_name_of_one_of_our_methods():
    assert select([{"v": 1}, {"v": 2}], "linear", 1, weight="v").ids == [1]
    assert numba.njit(lambda own: own.gain + own.add * own.get)(Fields(1, 2.0, 3.0)) == 7


def test_only_a_method_that_is_marked_can_be_called():
    ask = numba.njit(lambda own: own.gain(3))
    assert ask(Ours(2.0)) == 5
    with pytest.raises(numba.TypingError, match="Unknown attribute 'gain'"):
        ask(Plain(2.0))


def test_a_users_overload_may_have_the_name_of_one_of_our_methods():
    @numba.extending.overload_method(numba.types.BaseNamedTuple, "payment")
    def _(self, times, fee, tip):
        if self.instance_class is Overloaded:
            return lambda self, times, fee, tip: self.base * times + fee + tip
        return None

    assert numba.njit(lambda own: own.payment(3, 1, 1))(Overloaded(2.0)) == 8


def test_the_garbage_collector_runs_while_our_code_compiles():
    collecting = []

    def probe():
        pass

    @numba.extending.overload(probe)
    def _():
        collecting.append(gc.isenabled())
        return lambda: None

    def ours():
        probe()

    ours.__module__ = "subsieve.example"
    numba.njit(ours)()
    assert set(collecting) == {True}
