"""The `given` argument in Python: summaries, rows, ids or a mask, or a list of those."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Mask
from subsieve.core.arrow.columns import python_values
from subsieve.core.block import Block
from subsieve.core.conversion.arraylike import dimensions, is_array, is_column, is_sparse, is_table
from subsieve.core.conversion.values import builtin, is_labelled, is_record
from subsieve.core.pick import Pick
from subsieve.engine.api.rounds import NO_LOOKUP, Reader, Round, given_block, table_round
from subsieve.engine.planning.plan import Plan
from subsieve.engine.planning.reference import with_matched_reference, with_reference_columns
from subsieve.engine.planning.tables import fitted_to_stand_ins
from subsieve.errors import InputError, UsageError
from subsieve.formats.batch import Batch
from subsieve.formats.columns.binding import Binder
from subsieve.formats.columns.preview import Preview
from subsieve.formats.memory.columns import Mixed, column_of
from subsieve.formats.memory.containers import batches_of
from subsieve.formats.memory.intent import rows_meant
from subsieve.summary import Summary


def with_given(plan: Plan, given: Any, read: Reader | None = None) -> Plan:
    """Return a settled plan with the `given` argument in it. Ids are looked up in `read()`."""
    if given is None:
        return plan
    rounds = [_round(plan, each, read) for each in _separate(given)]
    return plan.with_given(given_block(plan, rounds, read))


def settled_on_given(plan: Plan, given: Any) -> Plan:
    """Do as `with_given` does where the input cannot be previewed: the given rows stand in."""
    plan = with_reference_columns(plan)
    if given is None:
        return plan
    rounds = [_unsettled_round(plan, each) for each in _separate(given)]
    if plan.layout.encoding:  # It was fitted to the reference.
        return with_given(plan, rounds)
    plan = fitted_to_stand_ins(plan, [batch for each in rounds for batch in each.rows()])
    tables = [[batch.table for batch in each.rows()] for each in rounds]
    layout = plan.layout
    if not (layout.features or layout.items or layout.text):  # A label must not become a feature.
        tables = sorted(tables, key=lambda each: len(Preview(each).names))[-1:]
    try:
        layout = layout.settled_on_features(plan.binder.needs, [*itertools.chain(*tables)])
    except UsageError as error:
        raise UsageError(f"The given rows cannot be used. {error} {NO_LOOKUP}") from error
    return with_given(with_matched_reference(replace(plan, layout=layout)), rounds)


def _separate(given: Any) -> list[Any]:
    """Return the items of a list of summaries or tables, or else the one thing that was given."""
    given = list(given) if isinstance(given, Iterator) else given
    if isinstance(given, list | tuple) and any(map(_holds_rows, given)):
        return list(given)
    return [given]


def _holds_rows(item: Any) -> bool:
    if isinstance(item, int | float | str | dict | Pick):
        return False
    return isinstance(item, Summary | Round) or is_table(item) or _as_picks(item) is not None


def _known_round(plan: Plan, given: Any) -> Round | None:
    """Return picks or a table, whose meaning does not depend on the columns of the input."""
    if isinstance(given, Round):
        return given
    if (picks := _as_picks(given)) is not None:
        return Round(picks)
    if not is_table(given):
        return None
    table = rows_meant(given, plan.layout, plan.binder.needs, None, piece=True)[0]
    rows = table_round(batches_of(table))
    only_ids = [batch.table.column_names for batch in rows.batches][:1] == [["id"]]
    return Round(picks_of_ids(rows.ids("id"))) if only_ids else rows


def _unsettled_round(plan: Plan, given: Any) -> Round:
    if (known := _known_round(plan, given)) is not None:
        return known
    values = _single_values(given)
    if values and isinstance(values[0], float):
        return table_round(batches_of([given]))
    layout = plan.layout
    named = layout.id or layout.features or layout.items or layout.text
    if values and isinstance(values[0], str) and not named:
        return table_round(batches_of(values))
    return _round(plan, given, None)


def _round(plan: Plan, given: Any, read: Reader | None) -> Round:
    if (known := _known_round(plan, given)) is not None:
        return known
    layout = plan.layout
    if is_labelled(given) and {*layout.features, layout.items, layout.text} & {*given.index}:
        given = [given]  # One row of a frame.
    values = _single_values(given)
    if values is None or (layout.text and not layout.id and isinstance(values[0], str)):
        return table_round(batches_of({layout.text: values} if values else given))
    if _is_vector(plan, values, read is not None):
        return table_round(batches_of(_one_row(plan, values)))
    if read is None:
        raise UsageError(NO_LOOKUP)
    truths = all(isinstance(value, bool) for value in values)
    # Ids are not repeated, so a long list of nothing but 0 and 1 is a mask too.
    if truths or (len(values) > 2 and all(value in (0, 1) for value in values)):
        values = _marked_ids(plan, np.array(values, np.bool_), read())
    return Round(picks_of_ids(values))


def _single_values(given: Any) -> list[Any] | None:
    """Return ids, a mask or one vector as a list; None if there are rows, or nothing."""
    if isinstance(given, Mapping) or is_record(given) or is_table(given) or is_sparse(given):
        return None
    if is_array(given) and dimensions(given) > 1:
        return None
    if isinstance(given, Set) or not is_column(given):
        given = sorted(given, key=str) if isinstance(given, Set) else [given]
    first: Any = next(iter(_cells(given, 1)), [])
    if is_column(first) or isinstance(first, Mapping | Set) or is_record(first):
        return None
    return _cells(given, None)


def _cells(given: Any, count: int | None) -> list[Any]:
    if is_array(given) and not isinstance(column := column_of("given", given), Mixed):
        return python_values(column[:count])
    return [_plain(builtin(value)) for value in itertools.islice(given, count)]


def _plain(value: Any) -> Any:
    """Return a numpy number as Python's. A numpy time would become a number, so it stays."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "Mm" else value


def _is_vector(plan: Plan, values: list[Any], searchable: bool) -> bool:
    """Tell one row of numbers from ids, which pandas also gives as floats."""
    if not isinstance(values[0], float):
        return False
    layout = plan.layout
    if layout.id_type is not None and pa.types.is_floating(layout.id_type) and searchable:
        return False
    whole = all(isinstance(value, float) and value.is_integer() for value in values)
    return not (whole and searchable) or len(values) == (layout.width or len(layout.features))


def _one_row(plan: Plan, values: list[Any]) -> Any:
    names = plan.layout.features
    if plan.layout.width == 1 or (plan.layout.width is None and len(names) == 1):
        return {names[0]: np.array(values)[:, None] if plan.layout.width else values}
    if len(names) == len(values) and plan.layout.width is None:
        return [dict(zip(names, values, strict=True))]
    return [{names[0]: values} if len(names) == 1 else values]


def _marked_ids(plan: Plan, mask: Mask, batches: Iterable[Batch]) -> list[Any]:
    marked = np.flatnonzero(mask)
    binder = Binder(replace(plan.layout, weight=None), ())
    blocks = []
    count = 0
    for bound in map(binder.bind, batches):
        count += len(bound.block) + len(bound.rejects)
        rows = bound.block[np.flatnonzero(np.isin(bound.block.serials, marked))]
        blocks.append(replace(rows, records=rows.records.ids_only().detached()))
    if count != len(mask):
        raise UsageError(f"given is a mask of {len(mask):,} values, but there are {count:,} rows.")
    block = Block.concat(blocks)
    if len(lost := np.setdiff1d(marked, block.serials)):
        raise InputError(f"Row {lost[0]} is marked as given, but was rejected.")
    return [pick.id for pick in block.picks()]


def _as_picks(given: Any) -> Sequence[Pick] | None:
    if isinstance(given, Summary):
        return given.selected
    if isinstance(given, Pick):
        return [given]
    listed = isinstance(given, list | tuple) and given and isinstance(given[0], Pick)
    return given if listed else None


def picks_of_ids(ids: Iterable[Any]) -> list[Pick]:
    """Return picks that have nothing but an id. pandas may have made floats of whole numbers."""
    plain = (_plain(each) for each in ids)
    whole = (int(each) if isinstance(each, float) and each.is_integer() else each for each in plain)
    return [Pick(each, None, 0, {}) for each in whole]
