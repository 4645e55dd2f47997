"""Settles the columns of a bounded PCollection, and their encoding, once for all workers."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import replace

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import AsList, AsSingleton

from subsieve.core.arrow.columns import taken
from subsieve.engine.planning.plan import Plan
from subsieve.engine.planning.reference import columns_beside
from subsieve.engine.planning.tables import Draft, compares_distances, scale_warning
from subsieve.errors import warn
from subsieve.formats.batch import Batch
from subsieve.formats.columns.layout import Layout
from subsieve.formats.columns.tables.sample import Sample
from subsieve.formats.rows import PREVIEW_ROWS, preview_of


def may_be_table(plan: Plan) -> bool:
    """Say whether the rows may need an encoding, and no rows have become features without it."""
    layout = plan.layout
    if layout.items or layout.text or layout.embed or not compares_distances(plan):
        return False
    if len(plan.problem.given) or columns_beside(plan, None):
        return False
    return len(layout.features) != 1 or layout.scale is not None


class SettleColumns(beam.PTransform):
    """Batches -> one Layout, or None if there are no rows."""

    def __init__(self, plan: Plan) -> None:
        super().__init__()
        self._plan = plan

    def expand(self, batches: beam.PCollection) -> beam.PCollection:
        batches |= "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        first = batches | "Preview" >> beam.CombineGlobally(_FirstRows()).without_defaults()
        draft = batches.pipeline | "Start" >> beam.Impulse()
        draft |= "Draft" >> beam.Map(_draft, AsList(first), self._plan)
        samples = batches | "Sample" >> beam.FlatMap(_sample, AsSingleton(draft))
        samples |= "Merge" >> beam.CombineGlobally(_merged).without_defaults()
        start = batches.pipeline | "Restart" >> beam.Impulse()
        return start | "Fit" >> beam.Map(_layout, AsSingleton(draft), AsList(samples))


class _FirstRows(beam.CombineFn):
    def create_accumulator(self) -> list[Batch]:
        return []

    def add_input(self, held: list[Batch], batch: Batch) -> list[Batch]:
        room = PREVIEW_ROWS - sum(len(each.table) for each in held)
        if not len(rows := np.arange(min(room, len(batch.table)))):
            return held
        return [*held, Batch(taken(batch.table, rows), rows)]

    def merge_accumulators(self, many: Iterable[list[Batch]]) -> list[Batch]:
        return functools.reduce(self.add_input, (batch for held in many for batch in held), [])

    def extract_output(self, held: list[Batch]) -> list[Batch]:
        return held


@beam.typehints.no_annotations
def _draft(_: bytes, first: list[list[Batch]], plan: Plan) -> Draft | None:
    preview = preview_of(batch for batches in first for batch in batches)
    return None if preview is None else Draft.of(plan, [preview])


@beam.typehints.no_annotations
def _sample(batch: Batch, draft: Draft | None) -> list[Sample]:
    return [draft.wanted.including([batch])] if draft and draft.wanted else []


@beam.typehints.no_annotations
def _merged(samples: Iterable[Sample | None]) -> Sample | None:
    drawn = list(filter(None, samples))
    return functools.reduce(Sample.merged, drawn) if drawn else None


@beam.typehints.no_annotations
def _layout(_: bytes, draft: Draft | None, samples: list[Sample]) -> Layout | None:
    if draft is None:
        return None
    layout = draft.completed(lambda empty: replace(_merged(samples) or empty, complete=True))
    uneven = scale_warning(replace(draft.plan, layout=layout), draft.preview)
    for text in filter(None, [*layout.guesses, uneven]):
        warn(text)
    return layout
