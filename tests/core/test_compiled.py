"""Compiling leaves the process as it found it."""

import gc

import numba
import pytest

from subsieve.core import compiled  # noqa: F401  It listens to numba.


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_as_before_even_if_compiling_fails(collecting):
    seen = []

    def probe():
        pass

    @numba.extending.overload(probe)
    def _():
        seen.append(gc.isenabled())
        return lambda: None

    def ours(value):
        probe()
        return value + 1

    ours.__module__ = "subsieve.example"
    (gc.enable if collecting else gc.disable)()
    try:
        assert numba.njit(ours)(1) == 2
        assert (seen[0], gc.isenabled()) == (False, collecting)
        with pytest.raises(numba.TypingError):
            numba.njit(ours)(None)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
