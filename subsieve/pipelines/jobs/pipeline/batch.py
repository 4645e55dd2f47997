"""The pipeline of a job over files."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pvalue import AsIter

from subsieve.algorithms.selection import Selection
from subsieve.core.process import expect_workers
from subsieve.engine.groups import summary_order
from subsieve.engine.outcome import require_rows_in
from subsieve.errors import OutputError
from subsieve.pipelines.jobs.delivery import staging
from subsieve.pipelines.jobs.delivery.assignments import AssignmentParts
from subsieve.pipelines.jobs.delivery.results import Delivery
from subsieve.pipelines.jobs.pipeline.launch import add_rejects, launch, make_pipeline
from subsieve.pipelines.jobs.pipeline.spooling import spool_for
from subsieve.pipelines.jobs.planning.prepare import Prepared
from subsieve.pipelines.jobs.settings import runner
from subsieve.pipelines.terminal.progress import Progress, showing
from subsieve.transforms.batch.graph import Shared
from subsieve.transforms.batch.spooling import Spool
from subsieve.transforms.batch.topology import BatchTopology
from subsieve.transforms.io.connectors import is_stream
from subsieve.transforms.io.files import FindSplits, ReadSplits, SplitOwners
from subsieve.transforms.io.scratch import FolderScratch
from subsieve.transforms.runners import has_racing_workers, lanes_for


class Built(NamedTuple):
    """Each (group, Selection), and the message of each side output that could not be written."""

    selections: beam.PCollection
    failures: beam.PCollection | None = None


Build = Callable[[BatchTopology], beam.PCollection | Built]
"""Adds a command's steps, and returns their (group, Selection)."""


class Undelivered(NamedTuple):
    """What a finished pipeline leaves. `prepared` can read the input without embedding it again."""

    selections: list[Selection]
    assignments: AssignmentParts | None
    prepared: Prepared


def execute(prepared: Prepared, options: PipelineOptions, build: Build) -> list[Selection]:
    """Run the steps that `build` adds, and return their Selections whole."""
    with executed(prepared, options, build) as left:
        return [staging.in_memory(each) for each in left.selections]


@contextlib.contextmanager
def executed(
    prepared: Prepared, options: PipelineOptions, build: Build, delivery: Delivery | None = None
) -> Iterator[Undelivered]:
    """Run the steps that `build` adds, and give what is left for the launcher to deliver.

    That rests in a temporary folder, which lasts until the body ends. If a side output could not be
    written, that is raised only then, or after the workers have delivered the result.
    """
    if (runner.local_workers(options) or 1) > 1:
        expect_workers()
    pipeline, job = make_pipeline(options), prepared.job
    by_workers = delivery if delivery and delivery.by_workers else None
    if not by_workers:
        staging.check_returnable(options)
    paths = (path for path in (job.assignments, job.output) if path and not is_stream([path]))
    with staging.job_folder(options, next(paths, None)) as folder:
        parts, prepared = None, prepared.caching_in(f"{folder}/vectors") if folder else prepared
        if folder and prepared.plan.assigns:
            parts = AssignmentParts(prepared.plan, FolderScratch(folder), len(prepared.files) > 1)
        with (
            showing(prepared.input.total_bytes, runner.in_process(options)) as progress,
            spool_for(prepared, pipeline, progress) as spool,
        ):
            graph = _graph_of(prepared, pipeline, progress, folder, parts, spool)
            found, unsaved = built if isinstance(built := build(graph), Built) else Built(built)
            sides = [each for each in (unsaved, add_rejects(prepared, graph)) if each is not None]
            if by_workers:
                done = found | "Write" >> _Deliver(by_workers, folder, parts, job.assignments)
                if sides:
                    done |= "Delivered" >> beam.combiners.Count.Globally()
                    _ = done | "Sides" >> beam.Map(_raise_any, *map(AsIter, sides))
            else:
                _ = found | "Stage" >> beam.ParDo(staging.WriteSelections(str(folder)))
                for number, side in enumerate(sides):
                    _ = side | f"Side{number}" >> beam.Map(staging.stage_failure, folder, number)
            launch(pipeline, options, streaming=False)
        yield Undelivered([] if by_workers else staging.staged(str(folder)), parts, prepared)
        if sides and not by_workers:
            _raise_any(None, staging.failures(str(folder)))


def _graph_of(
    prepared: Prepared,
    pipeline: beam.Pipeline,
    progress: Progress | None,
    folder: str | None,
    parts: AssignmentParts | None,
    spool: Spool | None,
) -> BatchTopology:
    """Return a graph that reads the job's files."""
    splits = pipeline | "Input" >> FindSplits(prepared.input.pieces)
    assignment = None
    if has_racing_workers(pipeline):
        assignment = SplitOwners.of(
            prepared.input.pieces, runner.local_workers(pipeline.options) or 1
        )

    def read(label: str, wanted: beam.PCollection | None) -> beam.PCollection:
        watch = progress and replace(progress, label=label).watch
        column = prepared.job.file_column
        return splits | f"{label}/Files" >> ReadSplits(wanted, watch, assignment, column)

    lanes = lanes_for(pipeline, prepared.job.lanes)
    shared = None
    if folder:
        shared = Shared(FolderScratch(folder).of_group, progress.task_done if progress else None)
    return BatchTopology(
        prepared.plan,
        read,
        lanes,
        timing=prepared.timing,
        alone=True,
        shared=shared,
        assigned=parts.store if parts else None,
        spool=spool,
    )


@dataclass(eq=False)
class _Deliver(beam.PTransform):
    """Delivers each (group, Selection), unless no row at all was usable, and then tidies up."""

    delivery: Delivery
    folder: str | None
    parts: AssignmentParts | None
    assignments: str | None

    def __post_init__(self) -> None:
        super().__init__()

    def expand(self, selections: beam.PCollection) -> Any:
        stored = selections | "Encode" >> beam.Map(staging.encoded).with_output_types(bytes)
        start = selections.pipeline | "Start" >> beam.Impulse()
        if self.delivery.in_one_file:
            done = start | "Write" >> beam.Map(_deliver_together, self.delivery, AsIter(stored))
        else:
            usable = selections | "Usable" >> beam.FlatMapTuple(
                lambda _, found: [True] if found.summary.rows_read else []
            )
            done = stored | "Write" >> beam.Map(_deliver, self.delivery, AsIter(usable))
        # A shuffle between the steps, so that none is retried after the next has deleted its input.
        done = done | "Written" >> beam.combiners.Count.Globally()
        if self.parts and self.assignments:
            done |= "Assignments" >> beam.Map(_write_assignments, self.parts, self.assignments)
            done |= "Assigned" >> beam.combiners.Count.Globally()
        return done | "Tidy" >> beam.Map(_tidy, self.folder)


@beam.typehints.no_annotations
def _deliver(data: bytes, delivery: Delivery, usable: Iterable[bool]) -> None:
    selection = staging.decoded(data)
    if not selection.summary.rows_read and not any(usable):
        require_rows_in([selection])
    delivery.deliver(selection.summary)


@beam.typehints.no_annotations
def _deliver_together(_: bytes, delivery: Delivery, stored: Iterable[bytes]) -> None:
    delivery.write_all(sorted(map(staging.decoded, stored), key=summary_order))


@beam.typehints.no_annotations
def _write_assignments(_: int, parts: AssignmentParts, path: str) -> None:
    parts.write(path)


@beam.typehints.no_annotations
def _raise_any(_: Any, *failures: Iterable[str]) -> None:
    if messages := [message for some in failures for message in some]:
        raise OutputError(" ".join(messages))


@beam.typehints.no_annotations
def _tidy(_: int, folder: str | None) -> None:
    if folder:
        staging.remove(folder)
