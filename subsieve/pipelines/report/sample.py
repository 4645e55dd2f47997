"""The report's own pass over the input."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve.algorithms.problem import Problem
from subsieve.core.block import Block
from subsieve.core.sampling import sampled
from subsieve.core.scratch import Scratch
from subsieve.engine.chunk import Chunk
from subsieve.engine.groups import Grouped, grouped_chunks
from subsieve.formats.columns.groups import NO_GROUP
from subsieve.formats.inputs import read_input
from subsieve.oracles.survey import Survey
from subsieve.pipelines.jobs.delivery import staging
from subsieve.pipelines.jobs.pipeline.batch import execute
from subsieve.pipelines.jobs.planning.prepare import Prepared
from subsieve.pipelines.jobs.settings import runner
from subsieve.transforms.batch.topology import BatchTopology
from subsieve.transforms.coders import DumpCoder
from subsieve.transforms.io.connector import digest
from subsieve.transforms.io.files import BeamFiles
from subsieve.transforms.topology import typed

_LEAST_ROWS, _MOST_ROWS = 5000, 40_000
_MOST_NUMBERS = 2**25


@dataclass(frozen=True)
class ReportSample:
    """A uniform sample of a group's rows, and the survey that fits the problem as the run did."""

    block: Block = field(default_factory=Block.empty)
    survey: Survey = field(default_factory=Survey)

    def dump(self) -> list[Any]:
        """Return a tree that the codec can store."""
        return [self.block, self.survey.dump()]

    @staticmethod
    def restore(tree: list[Any]) -> ReportSample:
        """Undo `dump`."""
        return ReportSample(tree[0], Survey.restore(tree[1]))


class _SampleCoder(DumpCoder):
    kind = ReportSample


def draw_samples(
    prepared: Prepared, options: PipelineOptions | None, groups: Collection[str], picks: int
) -> dict[str, ReportSample]:
    """Return a sample of each of these groups, large enough to draw `picks` rows from."""
    plan = prepared.plan
    width = plan.layout.vector_length or 1
    size = min(max(4 * picks, _LEAST_ROWS), _MOST_ROWS, max(_MOST_NUMBERS // width, 100))
    combine = _SampleRows(plan.problem, size)
    samples = dict.fromkeys(groups, ReportSample())
    if options is None or runner.is_local(options):
        for group, chunk in _read(prepared):
            if group in samples:
                samples[group] = combine.add_input(samples[group], chunk)
        return {group: combine.extract_output(sample) for group, sample in samples.items()}

    with staging.job_scratch(options) as scratch:
        assert scratch is not None  # The selections came back through such a folder.

        def build(graph: BatchTopology) -> beam.PCollection:
            shown = beam.Filter(lambda element: element[0] in groups)
            chunks = typed(graph.chunks("Sampling", None) | "Shown" >> shown, Grouped)
            drawn = chunks | "Sample" >> beam.CombinePerKey(combine)
            return drawn | "Store" >> beam.FlatMap(_store, scratch)

        execute(prepared, options, build)
        stored = staging.trees(scratch, "*.sample")
        return samples | {group: ReportSample.restore(tree) for group, tree in stored}


def _read(prepared: Prepared) -> Iterable[Grouped]:
    if prepared.plan.layout.group_by is None:
        return ((NO_GROUP, chunk) for chunk in prepared.read())
    return grouped_chunks(prepared.plan, read_input(prepared.input, BeamFiles()))


class _SampleRows(beam.CombineFn):
    """Chunks -> their ReportSample."""

    def __init__(self, problem: Problem, size: int) -> None:
        self._problem, self._size = problem, size

    def create_accumulator(self) -> ReportSample:
        return ReportSample()

    def add_input(self, sample: ReportSample, chunk: Chunk) -> ReportSample:
        block = sampled(sample.block, chunk.block, self._size, self._problem.seed)
        return ReportSample(block, self._problem.surveyed(sample.survey, chunk.block))

    def merge_accumulators(self, samples: Iterable[ReportSample]) -> ReportSample:
        return functools.reduce(self._merged, samples)

    def extract_output(self, sample: ReportSample) -> ReportSample:
        return replace(sample, survey=replace(sample.survey, complete=True))

    def get_accumulator_coder(self) -> _SampleCoder:
        return _SampleCoder()

    def _merged(self, left: ReportSample, right: ReportSample) -> ReportSample:
        block = sampled(left.block, right.block, self._size, self._problem.seed)
        return ReportSample(block, left.survey.merged(right.survey, self._problem.survey_size))


@beam.typehints.no_annotations
def _store(element: tuple[str, ReportSample], scratch: Scratch) -> None:
    group, sample = element
    scratch.put(f"{digest(group)}.sample", [group, sample.dump()])
