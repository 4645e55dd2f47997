"""Make event-time timers behave on Beam's local runners as they do on a cluster.

On all three, a step's timer may fire before it has the output of the step before. FnApiRunner fuses
stateful steps, and even mixes up their timers if these share a name. Prism fires a timer as soon as
the watermark equals its time. `Timed` keeps the steps apart on both. BundleBasedDirectRunner lets
the watermark pass a timer that has not fired, may fire it twice, and never forgets a key.
`correct_timers` mends that, for `TimedDoFn`s only.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.utils.timestamp import Timestamp

from subsieve.compat.direct_runner import Additions, holding_evaluator
from subsieve.compat.direct_runner_check import check_runner
from subsieve.compat.lookup import IncompatibleError
from subsieve.transforms.runners import capabilities


class TimedDoFn(beam.DoFn):
    """A stateful DoFn whose event-time timers hold back the watermark on every runner."""


class Timed(beam.PTransform):
    """Use in place of `beam.ParDo` for a `TimedDoFn`. The input needs a key-value type hint.

    `tags` name further outputs. The main one is `[None]` of the result. `alone` promises that
    no other stateful step shares this one's stage, which saves FnApiRunner encoding the input.
    """

    def __init__(
        self, dofn: TimedDoFn, *sides: Any, tags: tuple[str, ...] = (), alone: bool = False
    ) -> None:
        super().__init__(type(dofn).__name__)
        self._dofn, self._sides, self._tags, self._alone = dofn, sides, tags, alone

    def expand(self, keyed: beam.PCollection) -> Any:
        correct_timers(keyed)
        kind = keyed.element_type
        if keyed.is_bounded and capabilities(keyed.pipeline).fires_timers_early:
            # Staggered timers would not do: after any GroupByKey the rows themselves are stamped
            # with the window's last instant. This way a key's rows all arrive together.
            release = beam.FlatMap(_each, *self._sides).with_output_types(kind)
            keyed = keyed | "Wait" >> beam.GroupByKey() | "Release" >> release
        elif keyed.is_bounded and not self._alone:
            # FnApiRunner ends a stage at a Flatten of two inputs. Unlike a shuffle, that costs
            # other runners next to nothing.
            nothing = keyed | "Nothing" >> beam.FlatMap(lambda _: []).with_output_types(kind)
            keyed = (keyed, nothing) | "Unfuse" >> beam.Flatten().with_output_types(kind)
        process = beam.ParDo(self._dofn, *self._sides).with_input_types(kind)
        return keyed | "Process" >> process.with_outputs(*self._tags)


def correct_timers(rows: beam.PCollection) -> None:
    """Call this before applying a `TimedDoFn` to `rows` without `Timed`."""
    bundle_based = capabilities(rows.pipeline).bundle_based
    if bundle_based == "never":
        return
    # A runner that has a choice takes another engine for bounded input.
    needed = bundle_based == "always" or not rows.is_bounded
    try:
        additions = Additions.of(rows.pipeline)
        additions.evaluators[TimedDoFn] = holding_evaluator()
    except IncompatibleError:
        if needed:
            raise
    if needed:
        additions.check = check_runner


def set_at(timer: Any, time: int) -> None:
    """Set one of a family of timers, whose tag is its time in microseconds."""
    timer.set(Timestamp(micros=time), dynamic_timer_tag=str(time))


@beam.typehints.no_annotations
def _each(grouped: tuple[Any, Any], *_awaited: Any) -> Iterator[tuple[Any, Any]]:
    return ((grouped[0], value) for value in grouped[1])
