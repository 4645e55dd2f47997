"""The keyed stateful stage of bounded input: each key runs one lane, which is the key's state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics
from apache_beam.transforms import userstate
from apache_beam.transforms.timeutil import TimeDomain

from subsieve.algorithms.algorithm import Share
from subsieve.core import codec
from subsieve.engine.lane import Lane
from subsieve.engine.local import in_random_order
from subsieve.engine.outcome import Outcome
from subsieve.engine.planning.plan import Plan
from subsieve.errors import InputError
from subsieve.oracles.survey import Survey
from subsieve.summary import Summary
from subsieve.transforms.coders import ParcelCoder, Slot, SlotCoder, encode_lane
from subsieve.transforms.common.routing import Keyed, Surveys, basis_of
from subsieve.transforms.common.timers import TimedDoFn

RELAYS = "relays"
"""The output for the next link of a chain: `Keyed` elements."""
AGAIN = "again"
"""The output for the next pass: (`lane_name`, the lane's bytes)."""


@dataclass(frozen=True)
class Stage:
    """One stateful step: which algorithm of the plan, in how many lanes, and which link of it.

    `shuffles` holds the rows back until the window ends, and then feeds them in a random order.
    `sorts` does likewise with the workers' pools, in input order, whichever of them came first.
    """

    plan: Plan
    number: int
    lanes: int
    copy: int | None = None
    shuffles: bool = False
    sorts: bool = False

    def start(self, lane: int, basis: Survey | None = None) -> Lane:
        """Return the part of the algorithm that one key runs, before any rows."""
        return Lane(self.plan, self.number, Share(lane, self.lanes, self.copy), basis)

    def restore(self, lane: int, data: bytes) -> Lane:
        """Undo `encode_lane`."""
        tree = codec.decode(data, "The state of a key")
        if tree["lanes"] != self.lanes:
            # Guesses would change hands, and their new lanes would have missed the earlier rows.
            raise InputError(f"The job's state is for {tree['lanes']} lanes, not {self.lanes}.")
        return Lane.restore(
            self.plan, self.number, Share(lane, self.lanes, self.copy), tree["lane"]
        )


def lane_name(key: tuple[str, int]) -> str:
    """Return a key as text, by which a side input can be searched."""
    return f"{key[1]}:{key[0]}"


def report_cost(result: Outcome | Summary) -> None:
    """Add the queries and the stored rows behind a result to the job's metrics."""
    Metrics.counter("subsieve", "queries").inc(result.queries)
    Metrics.distribution("subsieve", "rows_stored").update(result.peak_stored)


class RunLane(TimedDoFn):
    """`Keyed` -> (group, Outcome) when the window ends, which also clears the state."""

    LANE = userstate.ReadModifyWriteStateSpec("lane", SlotCoder())
    HELD = userstate.BagStateSpec("held", ParcelCoder())
    END = userstate.TimerSpec("end", TimeDomain.WATERMARK)

    def __init__(self, stage: Stage) -> None:
        self._stage = stage

    @beam.typehints.no_annotations
    def process(
        self,
        element: Keyed,
        surveys: Surveys = None,
        earlier: Mapping[str, Any] | None = None,
        window: Any = beam.DoFn.WindowParam,
        state: Any = beam.DoFn.StateParam(LANE),
        held: Any = beam.DoFn.StateParam(HELD),
        timer: Any = beam.DoFn.TimerParam(END),
    ) -> Iterator[Any]:
        """Take rows. `earlier` holds the lanes that asked the previous pass for another."""
        key, chunk = element
        slot = state.read()
        if slot is None:
            if (slot := self._first_slot(key, surveys, earlier)) is None:
                return
            timer.set(window.max_timestamp())
        lane = self._alive(key, slot)
        if self._stage.shuffles or self._stage.sorts:
            held.add(chunk)
        else:
            lane.receive(chunk)
        yield from _relays(key, lane)
        state.write(slot)

    @userstate.on_timer(END)
    def end(
        self,
        key: Any = beam.DoFn.KeyParam,
        state: Any = beam.DoFn.StateParam(LANE),
        held: Any = beam.DoFn.StateParam(HELD),
    ) -> Iterator[Any]:
        """Flush the lane, and clear it."""
        if (slot := state.read()) is None:
            return
        lane = self._alive(key, slot)
        if self._stage.shuffles:
            for chunk in in_random_order(self._stage.plan, held.read()):
                lane.receive(chunk)
            held.clear()
        elif self._stage.sorts:
            for chunk in sorted(held.read(), key=lambda each: each.block.serials[:1].tolist()):
                lane.receive(chunk)
            held.clear()
        state.clear()
        again = lane.end_pass()
        yield from _relays(key, lane)
        if again:
            yield beam.pvalue.TaggedOutput(AGAIN, (lane_name(key), encode_lane(lane)))
        else:
            outcome = lane.outcome()
            report_cost(outcome)
            yield key[0], outcome

    def _first_slot(
        self, key: tuple[str, int], surveys: Surveys, earlier: Mapping[str, Any] | None
    ) -> Slot | None:
        if earlier is not None:
            return next(map(Slot, earlier[lane_name(key)]), None)
        return Slot(self._stage.start(key[1], basis_of(surveys, key[0])))

    def _alive(self, key: tuple[str, int], slot: Slot) -> Lane:
        if isinstance(slot.content, bytes):
            slot.content = self._stage.restore(key[1], slot.content)
        return slot.content


def _relays(key: tuple[str, int], lane: Lane) -> list[Any]:
    return [beam.pvalue.TaggedOutput(RELAYS, (key, chunk)) for chunk in lane.relays()]
