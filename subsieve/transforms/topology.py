"""Builds the pipeline for a plan, over bounded input or a stream.

    Chunks -> route -> keyed stateful DoFns -> candidates -> merge -> Summary

Step labels become operator ids on Flink, so savepoints depend on them. Do not rename them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.metrics import Metrics

from subsieve.algorithms.algorithm import Spread
from subsieve.algorithms.selection import Selection
from subsieve.engine.outcome import Outcome, conclude
from subsieve.engine.planning.plan import Choice, Plan
from subsieve.transforms.common.lanes import RELAYS, Stage
from subsieve.transforms.common.routing import FanOut, Keyed


@dataclass(frozen=True)
class Pass:
    """One pass of one algorithm over the input.

    Attributes:
        number: Which algorithm of the plan.
        turn: Which pass, from 1.
        earlier: The lanes that asked for it at the end of the pass before.
    """

    number: int
    turn: int = 1
    earlier: beam.PCollection | None = None


class Topology(ABC):
    """Adds the steps of a plan to a pipeline. Subclasses supply those in which a stream differs.

    Attributes:
        dead_letters: A line of JSON for each bad or late row, once the steps are added.
    """

    def __init__(self, plan: Plan, lanes: int) -> None:
        self.plan, self.lanes = plan, lanes
        self.dead_letters: beam.PCollection | None = None
        self._survey: beam.PCollection | None = None  # (group, Survey), if a pass draws them

    @abstractmethod
    def summaries(self) -> beam.PCollection:
        """Add all steps, and return a Summary for each window and group."""

    def _stages(self, run: Pass, chunks: beam.PCollection) -> Iterator[Any]:
        """Add one pass of one algorithm, and yield the outputs of each of its stateful stages."""
        plan, choice = self.plan, self.plan.choices[run.number]
        label = self._label(run)
        lanes = 1 if choice.kind.spread == Spread.NONE else self.lanes
        if choice.kind.spread == Spread.DATA:
            route = self._reduce(run, lanes)
        else:
            fan_out = FanOut(plan, run.number, lanes, counts=run.turn == 1)
            route = beam.ParDo(fan_out, side_input(self._survey))
        keyed = typed(chunks | f"{label}/Route" >> route, Keyed)
        copies = self._copies(choice)
        for copy in range(copies) if copies > 1 else [None]:
            name = f"{label}/Lanes" if copy is None else f"{label}/Copy{copy + 1}"
            step = keyed | name >> self._run_lanes(run, Stage(plan, run.number, lanes, copy))
            keyed = typed(step[RELAYS], Keyed)
            yield step

    @abstractmethod
    def _reduce(self, run: Pass, lanes: int) -> beam.PTransform:
        """Return the step from (group, Chunk) to `Keyed`, for an algorithm that merges."""

    @abstractmethod
    def _run_lanes(self, run: Pass, stage: Stage) -> beam.PTransform:
        """Return a stateful stage. Its outputs are candidates, `RELAYS`, and perhaps `AGAIN`."""

    def _label(self, run: Pass) -> str:
        """Return what the labels of a pass's steps start with."""
        return self.plan.choices[run.number].kind.name

    def _copies(self, choice: Choice) -> int:
        """Return the number of stateful stages in an algorithm's chain."""
        return choice.kind.copies(self.plan.problem, choice.settings)


def typed(collection: beam.PCollection, kind: Any) -> beam.PCollection:
    """Declare the type of a collection's elements, by which Beam chooses their coder."""
    collection.element_type = beam.typehints.typehints.normalize(kind)
    return collection


def side_input(keyed: beam.PCollection | None) -> Any:
    """Return a collection that may be absent as a side input, to be searched by key."""
    return None if keyed is None else beam.pvalue.AsMultiMap(keyed)


def finished(plan: Plan, outcome: Outcome) -> Selection:
    """Conclude, and add the finish's queries to those that the lanes have reported."""
    selection = conclude(plan, outcome)
    Metrics.counter("subsieve", "queries").inc(selection.summary.queries - outcome.queries)
    return selection
