"""Copies and converts Arrow columns of any type. No value makes these fail."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.core.arrays import Ints
from subsieve.core.arrow.decoding import pandas_values

_FAILURES = (pa.ArrowException, ValueError, OverflowError, KeyError, TypeError)
_SMALL_DICTIONARY = 1024


def arrow_numbers(values: NDArray[Any]) -> pa.Array:
    """Wrap all the numbers of an array without `pa.array`, whose first call imports pandas."""
    dtype = np.dtype(np.uint8) if values.dtype.kind == "b" else values.dtype
    data = pa.py_buffer(np.ascontiguousarray(values, dtype).reshape(-1))
    return pa.Array.from_buffers(pa.from_numpy_dtype(dtype), values.size, [None, data])


def arrow_ints(values: Ints) -> pa.Array:
    """Wrap integers as int64."""
    return arrow_numbers(np.asarray(values, np.int64))


def taken(table: pa.Table, rows: Ints) -> pa.Table:
    """Copy some rows, and keep the schema."""
    try:
        return table.take(arrow_ints(rows))
    except pa.ArrowNotImplementedError:
        columns = [_taken(column, rows) for column in table.columns]
        return pa.Table.from_arrays(columns, schema=table.schema)


def _taken(column: pa.ChunkedArray, rows: Ints) -> Any:
    """Arrow cannot take from views, or from run-end encoded columns."""
    for kind in (column.type, without_views(column.type)):
        try:
            return column.cast(kind).take(arrow_ints(rows)).cast(column.type)
        except pa.ArrowException:
            continue
    slices = [chunk for row in rows.tolist() for chunk in column.slice(row, 1).chunks]
    return pa.chunked_array(slices, column.type)


def without_views(kind: pa.DataType) -> pa.DataType:
    """Return the type with plain text and bytes in place of views of them."""
    types = pa.types
    if types.is_string_view(kind):
        return pa.large_string()
    if types.is_binary_view(kind):
        return pa.large_binary()
    if types.is_struct(kind):
        return pa.struct([field.with_type(without_views(field.type)) for field in kind])
    if types.is_map(kind):
        return pa.map_(without_views(kind.key_type), without_views(kind.item_type))
    if types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind):
        field = kind.value_field.with_type(without_views(kind.value_type))
        if types.is_large_list(kind):
            return pa.large_list(field)
        return pa.list_(field, getattr(kind, "list_size", -1))
    return kind


def compacted(table: pa.Table) -> pa.Table:
    """Join a table's chunks, and drop what no row uses of large dictionaries."""
    columns, given = [], table.columns
    if all(each.num_chunks < 2 and not pa.types.is_dictionary(each.type) for each in given):
        return table
    for column in given:
        if pa.types.is_dictionary(column.type):
            column = pa.chunked_array(map(_used_only, column.chunks), column.type)
        try:
            columns.append(column.combine_chunks() if column.num_chunks > 1 else column)
        except pa.ArrowException:  # Dictionaries that differ may not fit one type of index.
            columns.append(column)
    return pa.Table.from_arrays(columns, schema=table.schema)


def _used_only(array: pa.DictionaryArray) -> pa.DictionaryArray:
    if len(array.dictionary) <= _SMALL_DICTIONARY:
        return array
    numbers = (
        array.indices.fill_null(array.indices.drop_null()[0])
        if array.null_count < len(array)
        else None
    )
    used, places = np.unique([] if numbers is None else numbers.to_numpy(), return_inverse=True)
    missing = array.is_null().to_numpy(zero_copy_only=False)
    indices = pa.array(places if len(used) else missing * 0, array.type.index_type, mask=missing)
    values = array.dictionary.take(arrow_ints(used))
    return pa.DictionaryArray.from_arrays(indices, values, ordered=array.type.ordered)


def python_values(column: pa.Array | pa.ChunkedArray) -> list[Any]:
    """Return Python objects. A value that Python has none for, such as the year 0, becomes text."""
    if (values := pandas_values(column)) is not None:
        return values
    # Asking for maps as dicts makes Arrow convert many times more slowly.
    maps = "map<" in str(column.type) or "extension<" in str(column.type)
    try:
        if not maps:
            return list(column.to_pylist())
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of repeated keys.
            return list(column.to_pylist(maps_as_pydicts="lossy"))
    except _FAILURES:
        return [_python_value(scalar) for scalar in column]


def _python_value(scalar: pa.Scalar) -> Any:
    kind, types = scalar.type, pa.types
    if not scalar.is_valid:
        return None
    if types.is_struct(kind):
        return {field.name: _python_value(scalar[at]) for at, field in enumerate(kind)}
    if types.is_map(kind):
        keys, items = (python_values(scalar.values.field(side)) for side in (0, 1))
        hashable = (str(key) if isinstance(key, list | dict) else key for key in keys)
        return dict(zip(hashable, items, strict=True))
    if isinstance(scalar, pa.ListScalar):
        return python_values(scalar.values)
    try:
        return scalar.as_py()
    except _FAILURES:
        pass
    if isinstance(getattr(scalar, "value", None), pa.Scalar):  # Dictionaries, unions, extensions.
        return _python_value(scalar.value)
    if types.is_date(kind) or types.is_timestamp(kind):
        unit: Any = getattr(kind, "unit", "D" if types.is_date32(kind) else "ms")
        zone = "+00:00" if getattr(kind, "tz", None) else ""
        return str(np.datetime64(scalar.value, unit)) + zone
    if types.is_duration(kind) or types.is_time(kind):
        return f"{scalar.value} {kind.unit}"
    return scalar.as_buffer().to_pybytes().decode(errors="backslashreplace")


def distinct_names(names: Iterable[Any]) -> list[str]:
    """Return the names as text. A second `x` becomes `x_2`, as it does in a CSV file."""
    texts = [str(name) for name in names]
    if len(taken := set(texts)) == len(texts):
        return texts
    found: dict[str, None] = {}
    for text in texts:
        name, copy = text, 1
        while name in found or (copy > 1 and name in taken):
            name = f"{text}_{(copy := copy + 1)}"
        found[name] = None
    return list(found)
