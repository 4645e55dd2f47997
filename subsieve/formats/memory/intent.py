"""What the user means by data that could be one row or many. The settings often tell."""

from __future__ import annotations

from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from subsieve.core.conversion.arraylike import (
    dimensions,
    has,
    is_chunk,
    is_column,
    is_dense,
    is_mapping,
    is_sparse,
    is_table,
    to_numpy,
)
from subsieve.core.conversion.values import as_record, is_labelled, is_record, is_spark_vector
from subsieve.errors import warn
from subsieve.formats.columns.layout import Layout
from subsieve.formats.columns.names import find_column
from subsieve.formats.limits import MAX_VECTOR_LENGTH
from subsieve.oracles.oracle import Needs

_MANY_KEYS = 32
_OWN_NAMES = ("id", "features", "items", "text")


def rows_meant(
    data: Any, layout: Layout, needs: Needs, columns: Any = None, *, piece: bool = False
) -> tuple[Any, Layout]:
    """Return the data in a form that has one reading, and the layout with any ids that it gives.

    `piece` says that more data will follow, so that this may well be a single row.
    """
    if is_mapping(data) and data:
        if not _is_keyed(data, layout, needs, piece):
            return data, layout
        rows = [{**_record(row, needs), layout.id or "id": key} for key, row in data.items()]
        return rows, replace(layout, id=layout.id or "id")
    if is_table(data) and has(data, "reset_index"):
        return _with_named_index(data, layout, needs), layout
    if piece and _is_one_row(data, layout, needs, columns):
        return [data], layout
    if isinstance(data, list | tuple) and _may_be_images(data):
        warn(
            f"Each of these {len(data):,} matrices is read as {data[0].shape[0]:,} rows. If each "
            "is one row, such as an image, stack them into one array."
        )
    return data, layout


def is_flat(data: Any) -> bool:
    """Say whether this is a list or an array of plain numbers."""
    return not isinstance(data, Set) and not is_chunk(data) and _flat_length(data) > 0


def _with_named_index(frame: Any, layout: Layout, needs: Needs) -> Any:
    """Make a column of each level of a pandas index that a setting names."""
    levels = [name for name in frame.index.names if isinstance(name, str)]
    if not levels:
        return frame
    columns = [str(name) for name in frame.columns]
    lacking = [name for name in layout.named_with(needs) if find_column(name, columns) is None]
    wanted = {find_column(name, levels) for name in lacking}
    levels = [name for name in levels if name in wanted]
    return frame.reset_index(levels) if levels else frame


def _record(row: Any, needs: Needs) -> Any:
    record = as_record(row)
    if needs.features == "graph" and record is not row:
        return {"neighbors": next(iter(record.values()))}
    return record if isinstance(record, Mapping) else {"features": row}


def _is_keyed(data: Mapping[Any, Any], layout: Layout, needs: Needs, piece: bool) -> bool:
    """Say whether a mapping is from ids to rows, rather than from names to columns or fields."""
    values, keys = list(data.values()), [str(key) for key in data]
    named = [*layout.named_with(needs), *_OWN_NAMES]
    heads = {part for name in named for part in (name, name.partition(".")[0])}
    if any(find_column(name, keys) for name in heads):
        return False
    if all(isinstance(value, Set) for value in values):
        return len(values) > 1 or not piece or bool(layout.id)
    if all(isinstance(value, Mapping) for value in values):
        return all(isinstance(name, str) for value in values for name in value)
    if all(isinstance(value, str) for value in values):
        return (len(values) > 1 and not piece) or layout.text == "text"
    if not all(is_column(value) and has(value, "__len__") for value in values):
        return False
    if any(map(is_table, values)) or any(map(is_sparse, values)):
        return False
    if layout.features or layout.items or layout.text:
        return bool({*layout.features, layout.items} & {"features", "items", "neighbors"})
    if len(lengths := {len(value) for value in values}) > 1:
        return needs.features in ("tokens", "graph")
    if len(values) < _MANY_KEYS or any(isinstance(cell, str) for v in values for cell in [*v][:1]):
        return False
    count, length = len(values), lengths.pop()
    if count > length:
        warn(
            f"This mapping is read as {count:,} rows, whose ids are its keys. If the keys name "
            "columns, pass a frame."
        )
    else:
        warn(
            f"This mapping is read as {count:,} columns of {length:,} rows. If each value is a "
            "row, pass {'id': list(keys), 'features': list(values)}."
        )
    return count > length


def _is_one_row(data: Any, layout: Layout, needs: Needs, columns: Any) -> bool:
    """Say whether a vector, a set or a series is one row, rather than one value a row."""
    added = [] if columns is None else [values for _, values in columns.items()]
    if is_chunk(data) or any(
        has(each, "__len__") and is_column(each) and len(each) > 1 for each in added
    ):
        return False
    if is_spark_vector(data):
        return True
    if is_labelled(data):
        first = data.iloc[0]
        if not (layout.features or layout.items or layout.text):
            return len({type(value) for value in data}) > 1 or not is_column(first)
        named = [*layout.features, layout.items, layout.text]
        return any(name and find_column(name, list(data.index)) for name in named)
    if needs.features in (None, "optional") or layout.text or not (length := _flat_length(data)):
        return False
    if layout.items or layout.width:
        return layout.width != 1
    if layout.features or length > MAX_VECTOR_LENGTH:
        return False
    if length > 1 and not isinstance(data, Set):
        warn(
            f"These {length:,} numbers are read as one row. For {length:,} rows of one number, "
            "pass a matrix of one column."
        )
    return length > 1 or isinstance(data, Set)


def _flat_length(data: Any) -> int:
    """Return the length of a vector of numbers or of a set of items, and 0 for anything else."""
    if isinstance(data, Set):
        return len(data) * all(isinstance(item, int | str | np.integer) for item in data)
    if isinstance(data, list | tuple):
        numbers = all(isinstance(item, int | float | np.number) for item in data)
        return len(data) * (numbers and not is_record(data))
    if not is_dense(data) or dimensions(data) != 1:
        return 0
    array = to_numpy(data)
    return len(array) * (array.dtype.kind in "biuf")


def _may_be_images(pieces: list[Any] | tuple[Any, ...]) -> bool:
    """Say whether matrices of one shape are square, or so many that they are hardly batches."""
    shape = tuple(getattr(pieces[0], "shape", ())) if len(pieces) > 1 else ()
    if len(shape) != 2 or shape[0] == 1 or is_table(pieces[0]) or is_sparse(pieces[0]):
        return False
    alike = all(tuple(getattr(piece, "shape", ())) == shape for piece in pieces)
    return alike and (shape[0] == shape[1] or len(pieces) > max(shape[0], _MANY_KEYS))
