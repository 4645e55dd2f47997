"""A run in shards on Beam. Rows and edges rest in a scratch folder, and only names are shuffled.

Each element is a group and the state of its run. A stage spreads one task a shard over the workers,
and gathers them again.
"""

from __future__ import annotations

import dataclasses
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from subsieve.algorithms.graph.stages import GraphStage
from subsieve.algorithms.graph.workspace import RunState
from subsieve.algorithms.selection import Selection
from subsieve.core.scratch import BUFFER_BYTES, Part, PartWriter, Scratch
from subsieve.engine.chunk import Tally
from subsieve.engine.groups import Grouped
from subsieve.engine.pages import CHANGED
from subsieve.engine.planning.plan import Execution, Plan
from subsieve.engine.sharded import ShardedRun, sharding_of, stages_of
from subsieve.errors import InputError
from subsieve.oracles.survey import Survey
from subsieve.transforms.common.batching import at_end
from subsieve.transforms.topology import typed

OTHERS = "others"
_MOST_OPEN = 64
Text = tuple[str, str]
"""A group, and JSON."""
TaskDone = Callable[[str, int], None]
"""Hears that a task has ended: its activity, and how many such tasks there are."""


def of_group(scratch: Scratch, group: str) -> Scratch:
    """Return a group's own part of a job's scratch folder."""
    return scratch.within(hashlib.sha256(group.encode()).hexdigest()[:20])


@dataclass(frozen=True)
class ShardedSteps:
    """Adds the steps of a plan for the groups that run in shards."""

    plan: Plan
    scratch: Scratch
    task_done: TaskDone | None = None

    def run(self, group: str) -> ShardedRun:
        """Return a group's run."""
        return ShardedRun(self.plan, of_group(self.scratch, group))

    def begin(self, surveys: beam.PCollection) -> beam.PCollection:
        """(group, Survey) -> the states of the groups that have enough rows for shards."""
        return typed(surveys | "Graph/Begin" >> beam.FlatMap(_begin, self), Text)

    def shard(self, chunks: beam.PCollection, states: beam.PCollection) -> tuple[Any, Any]:
        """Store the rows of groups that have a state. Return the states, and all other chunks."""
        write = beam.ParDo(_WriteParts(self, ShardedRun.write_rows), beam.pvalue.AsDict(states))
        written = chunks | "Graph/Shard" >> write.with_outputs(OTHERS)
        parts = typed(written[None], Text) | "Graph/Parts" >> beam.GroupByKey()
        sealed = parts | "Graph/Seal" >> beam.Map(_seal, self, beam.pvalue.AsDict(states))
        return typed(sealed, Text), typed(written[OTHERS], Grouped)

    def select(self, states: beam.PCollection) -> beam.PCollection:
        """Run the stages, and return the last states."""
        for stage in stages_of(self.plan):
            label = f"Graph/{stage.label}"
            if stage.each:
                tasks = typed(states | f"{label}/Tasks" >> beam.FlatMap(_tasks, stage), Text)
                done = tasks | f"{label}/Spread" >> beam.GroupByKey()
                done = typed(done | f"{label}/Each" >> beam.Map(_each, self, stage), Text)
                states = done | f"{label}/Wait" >> beam.GroupByKey()
                states |= f"{label}/Once" >> beam.MapTuple(lambda key, many: (key, min(many)))
            if stage.then:
                states = typed(states, Text) | f"{label}/Then" >> beam.Map(_then, self, stage)
            states = typed(states, Text)
        return states

    def fetch(self, chunks: beam.PCollection, states: beam.PCollection) -> beam.PCollection:
        """Take the picks from another pass over the input, and return (group, Selection)."""
        write = beam.ParDo(_WriteParts(self, ShardedRun.fetch_rows), beam.pvalue.AsDict(states))
        parts = typed((chunks | "Graph/Fetch" >> write.with_outputs(OTHERS))[None], Text)
        return (
            parts | "Graph/Pages" >> beam.GroupByKey() | "Graph/Finish" >> beam.Map(_finish, self)
        )


class _WriteParts(beam.DoFn):
    """(group, Chunk) -> for each bundle, the parts that it stored and the rows that it counted."""

    def __init__(self, steps: ShardedSteps, write: Callable[..., None]) -> None:
        self._steps, self._write = steps, write

    def start_bundle(self) -> None:
        self._runs: dict[str, ShardedRun] = {}
        self._writers: dict[str, PartWriter] = {}
        self._tallies: dict[str, Tally] = {}

    @beam.typehints.no_annotations
    def process(self, element: Grouped, states: Mapping[str, str]) -> Iterator[Any]:
        group, chunk = element
        if group not in states:
            yield beam.pvalue.TaggedOutput(OTHERS, element)
            return
        if group not in self._runs:
            if len(self._runs) >= _MOST_OPEN:
                self._runs.popitem()
            self._runs[group] = self._steps.run(group)
        run = self._runs[group]
        self._write(run, chunk.block, self._writers.setdefault(group, PartWriter(run.scratch)))
        self._tallies[group] = self._tallies.get(group, Tally()) + chunk.tally
        if sum(writer.nbytes for writer in self._writers.values()) > 2 * BUFFER_BYTES:
            max(self._writers.values(), key=lambda writer: writer.nbytes).flush()

    @beam.typehints.no_annotations
    def finish_bundle(self) -> Iterator[Any]:
        for group, writer in self._writers.items():
            report = json.dumps([writer.flush(), self._tallies[group].dump()])
            yield at_end((group, report), beam.window.GlobalWindow())
        self.start_bundle()


def _reported(reports: Iterable[str]) -> tuple[list[Part], Tally]:
    bundles = [json.loads(report) for report in reports]
    tallies = (Tally.restore(tally) for _, tally in bundles)
    return [(key, name) for parts, _ in bundles for key, name in parts], sum(tallies, Tally())


def _text(state: RunState) -> str:
    return json.dumps(dataclasses.asdict(state))


@beam.typehints.no_annotations
def _begin(element: tuple[str, Survey], steps: ShardedSteps) -> Iterator[Text]:
    group, survey = element
    if steps.plan.for_rows(survey.rows).execution != Execution.SHARDS:
        return
    if not survey.rows:
        raise InputError(CHANGED)
    yield group, _text(steps.run(group).begin(sharding_of(steps.plan, survey)))


@beam.typehints.no_annotations
def _seal(
    element: tuple[str, Iterable[str]], steps: ShardedSteps, states: Mapping[str, str]
) -> Text:
    group, reports = element
    steps.run(group).seal(*_reported(reports))
    return group, states[group]


@beam.typehints.no_annotations
def _tasks(element: Text, stage: GraphStage) -> Iterator[Text]:
    """A run that skips the stage still has one task, which carries its state through."""
    group, text = element
    state = RunState(**json.loads(text))
    for shard in range(state.shards if stage.wanted(state) else 1):
        yield f"{shard} {group}", text


@beam.typehints.no_annotations
def _each(element: tuple[str, Iterable[str]], steps: ShardedSteps, stage: GraphStage) -> Text:
    (shard, group), text = element[0].split(" ", 1), min(element[1])
    state = RunState(**json.loads(text))
    if stage.each and stage.wanted(state):
        stage.each(steps.run(group).workspace, state, int(shard))
        if steps.task_done:
            steps.task_done(stage.activity, state.shards)
    return group, text


@beam.typehints.no_annotations
def _then(element: Text, steps: ShardedSteps, stage: GraphStage) -> Text:
    group, text = element
    state = RunState(**json.loads(text))
    if stage.then and stage.wanted(state):
        state = stage.then(steps.run(group).workspace, state)
    return group, _text(state)


@beam.typehints.no_annotations
def _finish(element: tuple[str, Iterable[str]], steps: ShardedSteps) -> tuple[str, Selection]:
    group, reports = element
    return group, steps.run(group).selection(_reported(reports)[0], paged=True)
