"""The report's own pass over the input."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from subsieve.algorithms.selection import Selection
from subsieve.core.block import Block
from subsieve.core.pick import Pick
from subsieve.core.sampling import sampled
from subsieve.engine.chunk import Chunk
from subsieve.engine.groups import Grouped, grouped_chunks
from subsieve.engine.planning.plan import Plan
from subsieve.formats.columns.groups import NO_GROUP
from subsieve.formats.inputs import read_input
from subsieve.oracles.survey import Survey
from subsieve.pipelines.jobs.pipeline.batch import execute
from subsieve.pipelines.jobs.planning.prepare import Prepared
from subsieve.pipelines.jobs.settings import runner
from subsieve.summary import Summary
from subsieve.transforms.batch.topology import BatchTopology
from subsieve.transforms.coders import TreeCoder
from subsieve.transforms.io.files import BeamFiles

_LEAST_ROWS, _MOST_ROWS = 5000, 40_000
_MOST_NUMBERS = 2**25


@dataclass(frozen=True)
class ReportSample:
    """A uniform sample of a group's rows, and the survey that fits the problem as the run did."""

    block: Block = field(default_factory=Block.empty)
    survey: Survey = field(default_factory=Survey)


def draw_samples(
    prepared: Prepared, options: PipelineOptions | None, groups: Collection[str], picks: int
) -> dict[str, ReportSample]:
    """Return a sample of each of these groups, large enough to draw `picks` rows from."""
    plan = prepared.plan
    width = plan.layout.vector_length or 1
    size = min(max(4 * picks, _LEAST_ROWS), _MOST_ROWS, max(_MOST_NUMBERS // width, 100))
    combine = _SampleRows(plan, size)
    if options is None or runner.is_local(options):
        trees = {group: combine.create_accumulator() for group in groups}
        for group, chunk in _read(prepared):
            if group in trees:
                trees[group] = combine.add_input(trees[group], chunk)
        return {group: combine.extract_output(tree) for group, tree in trees.items()}

    def build(graph: BatchTopology) -> beam.PCollection:
        chunks = graph.chunks("Sampling", None) | "Shown" >> beam.Filter(_among, set(groups))
        chunks.element_type = beam.typehints.typehints.normalize(Grouped)
        return chunks | "Sample" >> beam.CombinePerKey(combine) | "Wrap" >> beam.Map(_wrapped)

    found = {
        each.summary.settings["group"]: ReportSample(each.block, each.survey or Survey())
        for each in execute(prepared, options, build)
    }
    return {group: found.get(group, ReportSample()) for group in groups}


def _read(prepared: Prepared) -> Iterable[Grouped]:
    if prepared.plan.layout.group_by is None:
        return ((NO_GROUP, chunk) for chunk in prepared.read())
    return grouped_chunks(prepared.plan, read_input(prepared.input, BeamFiles()))


class _SampleRows(beam.CombineFn):
    """Chunks -> their Sample. Accumulators are trees that the codec can store."""

    def __init__(self, plan: Plan, size: int) -> None:
        self._problem, self._size = plan.problem, size

    def create_accumulator(self) -> dict[str, Any]:
        return {"block": Block.empty(), "survey": Survey().dump()}

    @beam.typehints.no_annotations
    def add_input(self, tree: dict[str, Any], chunk: Chunk) -> dict[str, Any]:
        survey = self._problem.surveyed(Survey.restore(tree["survey"]), chunk.block)
        return self._with(tree, chunk.block, survey)

    def merge_accumulators(self, trees: Iterable[dict[str, Any]]) -> dict[str, Any]:
        return functools.reduce(self._merged, trees)

    @beam.typehints.no_annotations
    def extract_output(self, tree: dict[str, Any]) -> ReportSample:
        return ReportSample(tree["block"], replace(Survey.restore(tree["survey"]), complete=True))

    def get_accumulator_coder(self) -> TreeCoder:
        return TreeCoder()

    def _merged(self, left: dict[str, Any], right: dict[str, Any]) -> dict[str, Any]:
        mine, theirs = Survey.restore(left["survey"]), Survey.restore(right["survey"])
        return self._with(left, right["block"], mine.merged(theirs, self._problem.survey_size))

    def _with(self, tree: dict[str, Any], block: Block, survey: Survey) -> dict[str, Any]:
        kept = sampled(tree["block"], block, self._size, self._problem.seed)
        return {"block": kept, "survey": survey.dump()}


@beam.typehints.no_annotations
def _among(element: Grouped, groups: Collection[str]) -> bool:
    return element[0] in groups


@beam.typehints.no_annotations
def _wrapped(element: tuple[str, ReportSample]) -> tuple[str, Selection]:
    """Dress a sample as a Selection, since that is what `execute` brings back.

    The group goes in the settings: a summary that names its group comes back without its survey.
    """
    group, sample = element
    blank = (Pick(None, None, 0.0, {}),) * len(sample.block)
    summary = Summary(algorithm="sample", settings={"group": group}, selected=blank, value=0.0)
    return group, Selection(summary, sample.block, sample.survey)
