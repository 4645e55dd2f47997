"""Sorts the rows of a batch into the user's groups."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Ints
from subsieve.core.arrow.columns import python_values
from subsieve.core.arrow.decoding import decoded, pandas_values
from subsieve.core.pick import jsonable
from subsieve.formats.columns.names import Columns

GroupBy = str | tuple[str, ...] | None
"""One column, several, or none."""

NO_GROUP = "null"
"""The key of ungrouped rows, and of rows whose group is missing or could not be read."""


def group_key(value: Any) -> str:
    """Return a group's value as JSON. 7, 7.0 and "7" are one group, as files spell it all ways."""
    value = jsonable(value)
    if isinstance(value, str):
        value = value.strip() or None
    whole = isinstance(value, str) and re.fullmatch(r"0|-?[1-9]\d{0,17}", value, re.ASCII)
    if whole or (isinstance(value, float) and value.is_integer()):
        value = int(value)
    return json.dumps(value, sort_keys=True)


def group_columns(group_by: GroupBy, exists: Callable[[str], object]) -> list[str]:
    """Return the columns to group by. Commas separate names, unless a column has the whole name."""
    names = [group_by] if isinstance(group_by, str) else group_by or ()
    parts = (part for name in names for part in ([name] if exists(name) else name.split(",")))
    return list(dict.fromkeys(parts))


def possible_columns(group_by: GroupBy) -> list[str]:
    """Return every name that `group_columns` may give."""
    return [*group_columns(group_by, lambda _: True), *group_columns(group_by, lambda _: False)]


def groups_of(table: pa.Table, group_by: GroupBy) -> tuple[list[str], Ints]:
    """Return the keys of the groups in a table, and the number among them of each row's.

    The key for several columns is a JSON list of their values, or `NO_GROUP` if all are missing.
    """
    names = group_columns(group_by, Columns(table).find)
    if len(names) <= 1 or not table.num_rows:
        return _groups_in_column(table, names[0] if names else None)
    columns = [_groups_in_column(table, name) for name in names]
    numbers = np.zeros(table.num_rows, np.int64)
    for keys, codes in columns:
        _, firsts, numbers = np.unique(
            numbers * len(keys) + codes, return_index=True, return_inverse=True
        )
    combinations = zip(
        *(np.array(keys, object)[codes[firsts]] for keys, codes in columns), strict=True
    )
    return [
        NO_GROUP if set(parts) == {NO_GROUP} else f"[{', '.join(parts)}]" for parts in combinations
    ], numbers


def _groups_in_column(table: pa.Table, name: str | None) -> tuple[list[str], Ints]:
    found = Columns(table).find(name) if name else None
    if found is None or not table.num_rows:
        return [NO_GROUP], np.zeros(table.num_rows, np.int64)
    column = decoded(found[1])
    if pa.types.is_nested(column.type) or pa.types.is_null(column.type):
        values, codes = python_values(column), np.arange(len(column))
    else:
        column = column.cast(pa.float32()) if pa.types.is_float16(column.type) else column
        encoded = column.dictionary_encode(null_encoding="encode")
        values, codes = python_values(encoded.dictionary), encoded.indices.to_numpy()
        if pandas_values(found[1][:0]) is not None:  # A period is not named by its number.
            values = pandas_values(found[1].take(np.unique(codes, return_index=True)[1])) or []
    keys, numbers = np.unique([group_key(value) for value in values], return_inverse=True)
    return keys.tolist(), numbers[codes]
