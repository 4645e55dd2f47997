"""Checks that the installed Beam's local streaming runner behaves as `direct_runner` assumes.

A private name that is gone raises an error, but a method that Beam no longer calls would go
unnoticed. So each start begins with a trial pipeline of one element, which uses every addition.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from subsieve.compat import direct_runner
from subsieve.compat.direct_runner import FEATURE, Additions, Polled, Run
from subsieve.compat.lookup import incompatible, private

Pair = tuple[bytes, bytes]


class _Join(beam.DoFn):
    """Collects values. Its timer joins them, and adds the result to them and to the output."""

    VALUES = userstate.BagStateSpec("values", beam.coders.BytesCoder())
    DUE = userstate.TimerSpec("due", userstate.TimeDomain.WATERMARK)

    def process(
        self,
        pair: Pair,
        values: Any = beam.DoFn.StateParam(VALUES),
        _due: Any = beam.DoFn.TimerParam(DUE),
    ) -> Iterator[Pair]:
        values.add(pair[1])
        yield from ()

    @userstate.on_timer(DUE)
    def join(self, values: Any = beam.DoFn.StateParam(VALUES)) -> Iterator[Pair]:
        values.add(joined := b"".join(values.read()))
        yield b"key", joined


def _cell(step: str, values: list[bytes], *times: int) -> dict[str, Any]:
    """Return a `_Join`'s state and timers, as a checkpoint holds them."""
    state = {"user/values": values}
    timers = [[f"user/{_Join.DUE.name}", "WATERMARK", "", time] for time in times]
    return {"step": step, "key": b"key", "window": [], "state": state, "timers": timers}


def check_runner(options: Any) -> None:
    """Refuse a Beam in which the trial goes otherwise than in the tested releases."""
    workers = "_ExecutorServiceParallelExecutor.NUM_WORKERS"
    if private("apache_beam.runners.direct.executor", workers, FEATURE) != 1:
        raise incompatible(FEATURE, "a runner with one thread")
    calls: set[str] = set()
    runs: list[Run] = []
    saved: list[Any] = []

    class Watched(direct_runner.holding_evaluator()):  # type: ignore[misc]
        def process_element(self, element: Any) -> None:
            calls.add("idle" if runs[0].is_idle() else "busy")
            super().process_element(element)

        def process_timer_wrapper(self, firing: Any) -> None:
            calls.add("timer")
            super().process_timer_wrapper(firing)
            super().process_timer_wrapper(firing)  # The runner may do this too.

    def poll(_: Any, run: Run) -> Polled | None:
        if not saved:
            runs.append(run)
            run.restore([_cell("First", [b"a"], 5), _cell("Second", [b"x"], 6)])
        saved.append(run.is_idle() and copy.deepcopy(run.cells()))
        first = Polled(TimestampedValue((b"key", b"b"), Timestamp(0)), Timestamp(0))
        return {1: first, 2: Polled(None, Timestamp(micros=9))}.get(len(saved))

    try:
        # Making a pipeline sets Beam's options for the whole process, so these are the job's own.
        trial = beam.Pipeline("BundleBasedDirectRunner", options)
        pairs = trial | direct_runner.PolledSource().with_output_types(Pair)
        for label in ("First", "Second"):
            # This picks the key's coder, even where type checks are off.
            pairs.element_type = beam.typehints.KV[bytes, bytes]
            pairs |= label >> beam.ParDo(_Join())
        additions = Additions.of(trial)
        additions.evaluators[_Join] = Watched
        additions.evaluators[direct_runner.PolledSource] = direct_runner.source_evaluator(poll)
        trial.run(test_runner_api=False).wait_until_finish()
    except Exception as error:
        raise incompatible(FEATURE, f"a runner that does not raise {error!r}") from error
    if "timer" not in calls:
        raise incompatible(FEATURE, "a runner that calls process_timer_wrapper")
    if calls != {"timer", "busy"} or not all(saved):
        raise incompatible(FEATURE, "a runner that polls a source only when no step is busy")
    if [sorted(cells, key=lambda cell: cell["step"]) for cells in saved[1:]] != [
        [_cell("First", [b"a", b"b"], 5), _cell("Second", [b"x"], 6)],
        [_cell("First", [b"a", b"b", b"ab"]), _cell("Second", [b"x", b"ab", b"xab"])],
    ]:
        raise incompatible(FEATURE, "a runner that keeps state and fires timers as it used to")
