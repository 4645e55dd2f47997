"""Which columns describe the rows of a stream, where no first rows can be previewed and trusted."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Ints
from subsieve.engine.planning.plan import Plan
from subsieve.errors import InputError, UsageError
from subsieve.formats.columns.layout import Layout
from subsieve.formats.columns.names import column_in
from subsieve.formats.columns.vectors import vector_lengths
from subsieve.formats.limits import MAX_VECTOR_LENGTH
from subsieve.oracles import WeightedSum

_PATTERN = re.compile(r".*[*?\[].*|\s*\d+-\d+\s*|.+\.\..+")


def is_fixed(plan: Plan) -> bool:
    """Say whether the settings alone give every usable row the same features."""
    layout, wanted = plan.layout, plan.binder.needs.features
    if not wanted or layout.items or layout.text or layout.encoding:
        return True
    if not layout.features:
        return wanted == "optional" and bool(layout.weight)
    plain = not any(map(_PATTERN.fullmatch, layout.features))
    return plain and (len(layout.features) > 1 or layout.width is not None)


def shapes_of(plan: Plan, table: pa.Table) -> Iterator[tuple[Layout, Ints, str | None]]:
    """Split a table by what its rows' features are: (layout, rows, a reason to reject them)."""
    known = _known_width(plan)
    for layout, rows, fault in _layouts(plan, table):
        if not fault and known not in (None, layout.vector_length):
            fault = f"not {known} numbers, as the reference or the given rows have"
        yield layout, rows, fault


def _layouts(plan: Plan, table: pa.Table) -> Iterator[tuple[Layout, Ints, str | None]]:
    asked, rows = plan.layout, np.arange(table.num_rows)
    if is_fixed(plan):
        yield asked, rows, None
        return
    try:
        # The width is a stand-in, so that one absurd length is not taken for all.
        layout = replace(asked, width=1).settled_on_features(plan.binder.needs, [table])
    except (UsageError, InputError):
        yield asked, rows, "the columns that describe a row are missing or unclear"
        return
    # Neither the order of a message's keys nor the text in its batch may change the meaning.
    features = tuple(sorted(layout.features))
    layout = replace(layout, features=features, separator=asked.separator, width=None)
    lengths = None
    if len(features) == 1 and (column := column_in(table, features[0])) is not None:
        lengths = vector_lengths(column)
    if lengths is None:
        yield layout, rows, None
        return
    for length in np.unique(lengths).tolist():
        if asked.width not in (None, length) or not 0 < length <= MAX_VECTOR_LENGTH:
            wanted = asked.width or f"1 to {MAX_VECTOR_LENGTH:,}"
            yield (
                asked,
                rows[lengths == length],
                f"{features[0]!r} is not a list of {wanted} numbers",
            )
        else:
            yield replace(layout, width=length), rows[lengths == length], None


def _known_width(plan: Plan) -> int | None:
    objective = plan.problem.objective
    terms = objective.terms if isinstance(objective, WeightedSum) else [objective]
    references = (getattr(term, "reference", None) for term in terms)
    for features in (plan.problem.given.features, *references):
        if isinstance(features, np.ndarray) and features.ndim == 2:
            return int(features.shape[1])
    return None
