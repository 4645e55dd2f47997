"""Undoes Arrow's encodings, views and extension types, so that one kernel can read them all."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.core.arrays import Ints, offsets

LISTS = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
ARROW_FAILURES = (pa.ArrowException, ValueError, TypeError, OverflowError)

_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


def decoded(array: pa.Array) -> pa.Array:
    """Return the same values in the plainest type that holds them.

    A UUID and a pandas interval become their text. The fields of a struct are left as they are.
    """
    kind, types = array.type, pa.types
    if types.is_primitive(kind):
        return array
    if isinstance(kind, pa.BaseExtensionType):
        return _unwrapped(array)
    if types.is_dictionary(kind):
        return decoded(array.dictionary).take(array.indices)
    if types.is_run_end_encoded(kind):
        rows = np.arange(array.offset, array.offset + len(array))
        return decoded(array.values).take(np.searchsorted(array.run_ends, rows, side="right"))
    if types.is_string_view(kind) or types.is_binary_view(kind):
        return array.cast(pa.large_string() if types.is_string_view(kind) else pa.large_binary())
    if types.is_union(kind):
        return _united(array.to_pylist())
    if isinstance(kind, pa.ListViewType | pa.LargeListViewType):
        return relisted(array, decoded(array.flatten()))
    if isinstance(kind, LISTS) and not types.is_primitive(kind.value_type):
        flat = decoded(array.flatten())
        return array if flat.type == kind.value_type else relisted(array, flat)
    return array


def viewed(column: pa.Array) -> NDArray[Any]:
    """View a column of plain numbers without nulls. `to_numpy` would import pandas."""
    kind = column.type
    letter = "f" if pa.types.is_floating(kind) else "iu"[pa.types.is_unsigned_integer(kind)]
    dtype = np.dtype(f"{letter}{kind.byte_width}")
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)


def lengths_of(lists: pa.Array) -> Ints:
    """Return the length of each list, 0 for null."""
    if lists.null_count or not (len(lists) and isinstance(lists.type, LISTS)):
        import pyarrow.compute as pc

        return np.asarray(pc.list_value_length(lists).fill_null(0), np.int64)
    if pa.types.is_fixed_size_list(lists.type):
        return np.full(len(lists), lists.type.list_size, np.int64)
    ends = viewed(lists.offsets)
    return np.asarray(np.subtract(ends[1:], ends[:-1], dtype=np.int64))


def offsets_of(lists: pa.Array) -> Ints:
    """Return where each list starts in `lists.flatten()`, then where the last one ends."""
    if lists.null_count or not (len(lists) and isinstance(lists, pa.ListArray | pa.LargeListArray)):
        return offsets(lengths_of(lists))
    ends = viewed(lists.offsets)
    return np.asarray(np.subtract(ends, ends[0], dtype=np.int64))


def relisted(like: pa.Array, flat: pa.Array, ends: Ints | None = None) -> pa.Array:
    """Cut values into lists that are null where `like` is, and by default as long as its own."""
    ends = offsets_of(like) if ends is None else ends
    mask = like.is_null() if like.null_count else None
    return pa.LargeListArray.from_arrays(pa.array(ends), flat, mask=mask)


def flattened(column: pa.Array) -> pa.Array:
    """Make one list of each list of lists, so that a (1, d) array or an image is a vector."""
    while isinstance(column.type, LISTS) and isinstance(column.type.value_type, LISTS):
        inner = column.flatten()
        ends = offsets_of(inner)[offsets_of(column)]
        column = relisted(column, inner.flatten(), ends)
    return column


def extension_name(kind: pa.DataType) -> str | None:
    """Return the name of an extension type, and None for any other."""
    return kind.extension_name if isinstance(kind, pa.BaseExtensionType) else None


def pandas_values(column: pa.Array | pa.ChunkedArray) -> list[Any] | None:
    """Return pandas' periods or intervals, of which Arrow gives only the numbers; else None."""
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if extension_name(kind) not in ("pandas.period", "pandas.interval"):
        return None
    import pandas as pd

    def made(stored: Any) -> Any:
        if isinstance(stored, dict):
            ends = stored["left"], stored["right"]
            return None if None in ends else pd.Interval(*ends, kind.closed)
        return None if stored is None else pd.Period(ordinal=stored, freq=kind.freq)

    return [made(stored) for stored in column.to_pylist()]


def _unwrapped(array: pa.ExtensionArray) -> pa.Array:
    name = extension_name(array.type)
    if name == "arrow.uuid":
        return _uuid_text(array.storage)
    if name == "arrow.bool8":
        return array.storage.cast(pa.bool_())
    if name == "pandas.interval":
        return _as_text(pandas_values(array) or [])
    return decoded(array.storage)


def _uuid_text(stored: pa.Array) -> pa.Array:
    import pyarrow.compute as pc

    count = len(stored)
    data = np.frombuffer(stored.buffers()[1] or b"", np.uint8, 16 * count, 16 * stored.offset)
    digits = _HEX[np.column_stack([data >> 4, data & 15])].reshape(count, 32)
    spelled = np.ascontiguousarray(np.insert(digits, [8, 12, 16, 20], ord("-"), axis=1))
    buffers = [None, pa.py_buffer(np.arange(count + 1) * 36), pa.py_buffer(spelled.reshape(-1))]
    text = pa.Array.from_buffers(pa.large_string(), count, buffers)
    return pc.if_else(stored.is_valid(), text, None)


def _united(values: list[Any]) -> pa.Array:
    """Give the values of a union one type. Numbers have the same tokens as their text."""
    try:
        return pa.array(values)
    except ARROW_FAILURES:
        return _as_text(values)


def _as_text(values: list[Any]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())
