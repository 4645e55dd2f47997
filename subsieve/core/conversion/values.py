"""One value or one row from any library as the Python value or the record that means the same."""

from __future__ import annotations

import array
import collections
import dataclasses
import datetime
import decimal
import functools
import os
import uuid
from collections.abc import KeysView, Mapping, Set, ValuesView
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrow.columns import python_values
from subsieve.core.arrow.decoding import ARROW_FAILURES
from subsieve.core.conversion.arraylike import (
    has,
    is_array,
    is_dense,
    is_mapping,
    is_sparse,
    to_csr,
    to_numpy,
)

SPARK_FIELDS = {"type", "size", "indices", "values"}
"""The fields in which Spark ML stores a vector. Type 0 is sparse, and type 1 dense."""

_SCALARS = {int, float, str, bool, bytes, type(None)}
_NUMBERS = (int, float, np.integer, np.floating, np.bool_, decimal.Decimal)
_ORDINARY = (*_NUMBERS, str, bytes, list, tuple, set, frozenset, dict, datetime.date)
_LISTABLE = (range, array.array, collections.deque, KeysView, ValuesView)
_MISSING = ("NAType", "NaTType", "MaskedConstant")


@functools.cache
def is_ordinary(kind: type) -> bool:
    """Say whether `builtin` would leave every value of a type as it is."""
    odd = kind.__name__ in _MISSING or kind is np.longdouble or hasattr(kind, "tocsr")
    return issubclass(kind, _ORDINARY) and not odd


def builtin(value: Any) -> Any:
    """Return a tensor as a numpy array or a number, a missing value as None, and so on."""
    kind: type = type(value)
    if kind is np.ndarray and value.ndim and value.dtype.isbuiltin == 1:
        return value if value.itemsize <= 8 else to_numpy(value)
    if value is None or is_ordinary(kind):
        return value
    if kind.__name__ in _MISSING:
        return None
    if is_sparse(value) and (matrix := to_csr(value)).shape[0] == 1:
        return _vector(matrix.shape[1], matrix.indices, matrix.data)
    if is_spark_vector(value):
        if hasattr(value, "indices"):
            return _vector(value.size, value.indices, value.values)
        return _vector(None, None, value.toArray())
    if isinstance(value, pa.Scalar):
        return python_values(pa.repeat(value, 1))[0]
    if isinstance(value, np.generic) and value.dtype.kind in "Vf":
        value = np.asarray(value)
    if is_dense(value):
        dense = to_numpy(value)
        if np.ma.isMaskedArray(dense) or (not dense.ndim and dense.dtype.kind == "V"):
            return dense.tolist()
        return dense if dense.ndim else dense[()]
    if isinstance(value, _LISTABLE):
        return list(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value


def is_spark_vector(value: Any) -> bool:
    """Say whether this is a dense or a sparse vector of pyspark."""
    return has(value, "toArray")


def is_stored_vector(value: Any) -> bool:
    """Say whether this is a vector as Spark ML stores it, which is also how `builtin` gives one."""
    return isinstance(value, Mapping) and len(value) == 4 and set(value) == SPARK_FIELDS


def _vector(size: int | None, indices: Any, values: Any) -> dict[str, Any]:
    """Return a vector as Spark ML stores it, which keeps a sparse one sparse."""
    return {
        "type": int(indices is None),
        "size": None if size is None else int(size),
        "indices": None if indices is None else np.asarray(indices, np.int64),
        "values": np.asarray(values, np.float64),
    }


def is_record(row: Any) -> bool:
    """Say whether this is one row that has names for its fields, other than a mapping."""
    if isinstance(row, np.void):
        return row.dtype.names is not None
    if dataclasses.is_dataclass(row):
        return not isinstance(row, type)
    return hasattr(row, "_asdict") or has(row, "asDict") or has(row, "model_dump")


def is_labelled(row: Any) -> bool:
    """Say whether this is a pandas series with names in its index, as a row of a frame is."""
    series = has(row, "iloc") and has(row, "dtype")
    return series and len(row) > 0 and all(isinstance(label, str) for label in row.index)


def as_record(row: Any) -> Any:
    """Return one row of any kind as a mapping, if it can be one."""
    if type(row) is dict or is_mapping(row):
        return {"features": row} if len(row) == 4 and is_stored_vector(row) else row
    if isinstance(row, str):
        return {"text": row}
    if isinstance(row, Set):
        return {"items": sorted(row, key=str)}
    if type(row) not in (list, tuple, np.ndarray):
        if is_labelled(row):
            return {
                name: None if gone else row.iloc[at]
                for at, (name, gone) in enumerate(row.isna().items())
            }
        if is_record(row) and not is_spark_vector(row):
            return _fields(row)
    value = builtin(row)
    if isinstance(value, list | tuple) and is_pair(value):
        return {"features": value[0], "label": value[1]}
    if isinstance(value, str | Mapping):
        return as_record(value)
    numeric = isinstance(value, list | tuple | np.ndarray | int | float | np.number)
    return {"features": value} if numeric else row


def is_pair(row: list[Any] | tuple[Any, ...]) -> bool:
    """Say whether this is an array and its label, or a batch of both, as torch's loaders give."""
    if len(row) != 2 or not (axes := len(getattr(row[0], "shape", ()))):
        return False
    return len(getattr(row[1], "shape", ())) < axes and not isinstance(row[1], list | tuple)


def snapshot(value: Any) -> Any:
    """Copy what the source of a row could overwrite with the next row."""
    if type(value) in _SCALARS:
        return value
    if is_mapping(value):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(value) if not value or type(value[0]) in _SCALARS else [*map(snapshot, value)]
    plain = builtin(value)
    if isinstance(plain, np.ndarray | set | bytearray):
        return plain.copy()
    return plain if plain is value else snapshot(plain)


def _fields(row: Any) -> Mapping[str, Any]:
    if isinstance(row, np.void):
        return {name: row[name] for name in row.dtype.names or ()}
    if dataclasses.is_dataclass(row):
        own = {field.name: getattr(row, field.name) for field in dataclasses.fields(row)}
        return own | getattr(row, "__dict__", {})
    method = next(name for name in ("_asdict", "asDict", "model_dump") if hasattr(row, name))
    fields: Mapping[str, Any] = getattr(row, method)()
    return fields


def typed(values: list[Any]) -> pa.Array:
    """Do as `pa.array` does with values of one kind, but never round or drop a part of one."""
    present = [value for value in values if value is not None]
    first = present[0] if present else None
    if isinstance(first, uuid.UUID):
        stored = [None if value is None else value.bytes for value in values]
        return pa.ExtensionArray.from_storage(pa.uuid(), pa.array(stored, pa.binary(16)))
    if type(first).__name__ in ("Period", "Interval") and "pandas" in type(first).__module__:
        import pandas as pd

        return pa.array(pd.array(values))
    if isinstance(first, datetime.time) and any(value.tzinfo for value in present):
        raise ValueError("Arrow has no time of day with a zone.")
    array = pa.array(values)
    if isinstance(first, datetime.datetime) and any(getattr(v, "nanosecond", 0) for v in present):
        return pa.array(values, pa.timestamp("ns", array.type.tz))
    if isinstance(first, datetime.timedelta) and any(getattr(v, "nanoseconds", 0) for v in present):
        return pa.array(values, pa.duration("ns"))
    return array


def single(value: Any) -> pa.Array:
    """Return an array of one scalar, as a column of such values would hold it."""
    if is_array(value) or (isinstance(value, np.generic) and value.dtype.kind == "V"):
        value = to_numpy(np.asarray(value) if isinstance(value, np.generic) else value).tolist()
    try:
        return typed([value.as_py() if has(value, "as_py") else value])
    except ARROW_FAILURES:
        return pa.array([str(value)])
