"""Recognises containers by their protocols, and converts arrays to numpy's or scipy's."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from subsieve.errors import UsageError

_PROTOCOLS = ("__array__", "__dlpack__", "__cuda_array_interface__")
_NEVER_CHUNKS = {dict, list, tuple, set, frozenset, str, int, float}
_FAILURES = (TypeError, ValueError, RuntimeError, BufferError, AttributeError, SystemError)


def has(value: Any, name: str) -> bool:
    """Say whether a value's class has an attribute. A frame also offers its columns as such."""
    return hasattr(type(value), name)


def is_array(value: Any) -> bool:
    """Say whether numpy can read this as an array: a tensor, say, but not a list or a number."""
    return not isinstance(value, np.generic) and any(has(value, name) for name in _PROTOCOLS)


def is_sparse(value: Any) -> bool:
    """Say whether this is a sparse array of scipy, pydata or torch."""
    if has(value, "tocsr"):
        return True
    return has(value, "to_sparse_coo") and "sparse" in str(getattr(value, "layout", ""))


def is_table(value: Any) -> bool:
    """Say whether this holds many rows in named columns."""
    if isinstance(value, np.ndarray):
        return value.dtype.names is not None and value.ndim == 1
    if isinstance(value, Mapping | tuple):
        return False
    if has(value, "collect_schema") or has(value, "__dataframe__"):
        return True
    named = has(value, "column_names") or has(value, "columns")
    return (named or "columns" in getattr(value, "__dict__", ())) and hasattr(value, "shape")


def is_dense(value: Any) -> bool:
    """Say whether this is an array that is neither sparse nor a table."""
    return is_array(value) and not is_table(value) and not is_sparse(value)


def is_dataset(value: Any) -> bool:
    """Say whether this is a Hugging Face dataset."""
    return has(value, "with_format")


def is_series(value: Any) -> bool:
    """Say whether this is a series, a flat index or an extension array of pandas."""
    other = has(value, "to_arrow") or has(value, "levels")  # cuDF's, or a MultiIndex.
    return has(value, "isna") and has(value, "dtype") and not other


def is_mapping(value: Any) -> bool:
    """Say whether this is a mapping. scipy's DOK matrix is a dict, but does not count."""
    return isinstance(value, Mapping) and not has(value, "tocsr")


def is_iterable(value: Any) -> bool:
    """Say whether this can be iterated or, as a torch dataset, has a length and items."""
    return isinstance(value, Iterable) or (has(value, "__getitem__") and has(value, "__len__"))


def is_column(values: Any) -> bool:
    """Say whether this could hold one value for each of several rows."""
    if is_array(values):
        return getattr(values, "shape", None) != ()
    if is_sparse(values) or is_table(values):
        return True
    one_value = isinstance(values, str | bytes | Set | Mapping | pa.Scalar | np.generic)
    return is_iterable(values) and not one_value


def is_chunk(data: Any) -> bool:
    """Say whether this is many rows in columns, such as a matrix or a frame, and not one row."""
    if type(data) in _NEVER_CHUNKS:
        return False
    if is_table(data):
        # A dataset with a transform gives its rows one by one, through the user's function.
        return not (is_dataset(data) and getattr(data, "format", {}).get("type") == "custom")
    return (is_array(data) or is_sparse(data)) and dimensions(data) >= 2


def dimensions(value: Any) -> int:
    """Return the number of axes of an array, dense or sparse."""
    shape = getattr(value, "shape", None)
    if shape is None:
        return 1 if isinstance(value, pa.Array | pa.ChunkedArray) else to_numpy(value).ndim
    return len(shape)


def to_numpy(value: Any) -> NDArray[Any]:
    """Return an array in one of numpy's own types, without a copy if it can. A mask is kept."""
    array = value if isinstance(value, np.ndarray) else _converted(value)
    if isinstance(array, np.matrix):
        array = np.asarray(array)
    if array.dtype.type.__module__.startswith("ml_dtypes"):  # bfloat16 and the smaller types.
        return array.astype(np.float32)
    if array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return array.astype(np.float64)
    return array if array.dtype.isnative else array.astype(array.dtype.newbyteorder("="))


def _converted(value: Any) -> NDArray[Any]:
    for step in ("detach", "cpu"):
        value = getattr(value, step)() if has(value, step) else value
    if has(value, "is_quantized") and value.is_quantized:
        value = value.dequantize()
    if has(value, "__cuda_array_interface__") and has(value, "get"):
        value = value.get()
    only_dlpack = has(value, "__dlpack__") and not has(value, "__array__")
    read: Any = np.from_dlpack if only_dlpack else np.asanyarray
    attempts = (
        lambda: read(value),
        lambda: read(value.float()),  # numpy has no bfloat16.
        lambda: np.from_dlpack(value),
        lambda: np.array(value.tolist()),
    )
    errors = []
    for attempt in attempts:
        try:
            array: NDArray[Any] = attempt()
            return array
        except _FAILURES as error:
            errors.append(error)
    raise UsageError(f"This {type(value).__name__} cannot be read as an array: {errors[0]}")


def to_numbers(array: NDArray[Any]) -> NDArray[Any] | None:
    """Return real numbers, with NaN where one is masked or missing; None for other values."""
    if array.dtype.kind == "O":
        numbers = np.asarray(np.frompyfunc(_number, 1, 1)(np.ma.filled(array, None)), np.float64)
        return None if array.size and np.isnan(numbers).all() else numbers
    if array.dtype.kind not in "biuf":
        return None
    if np.ma.is_masked(array):
        return np.ma.filled(array if array.dtype.kind == "f" else array.astype(float), np.nan)
    return np.asarray(array)


def _number(value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        return float(value)
    return np.nan


def to_csr(value: Any) -> Any:
    """Return a sparse array as scipy's CSR. A sparse vector becomes one row."""
    if not has(value, "tocsr"):
        from scipy import sparse

        entries = value.detach().cpu().to_sparse_coo().coalesce()
        amounts = to_numpy(entries.values())
        amounts = amounts.astype(np.promote_types(amounts.dtype, np.float32))
        value = sparse.coo_array((amounts, tuple(to_numpy(entries.indices()))), tuple(value.shape))
    if len(value.shape) > 2 or value.dtype.kind not in "biuf":
        raise UsageError(f"Expected a matrix of numbers, not {value.dtype} in {value.shape}.")
    return (value if len(value.shape) == 2 else value.reshape((1, -1))).tocsr()
