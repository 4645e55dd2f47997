"""Takes a table of any library apart, into columns of Arrow, numpy, scipy or Python values."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrow.columns import distinct_names
from subsieve.core.arrow.decoding import ARROW_FAILURES, extension_name
from subsieve.core.conversion.arraylike import (
    has,
    is_array,
    is_dataset,
    is_series,
    is_sparse,
    is_table,
    to_csr,
    to_numpy,
)

_MOST_ROWS = 32768
_MOST_CELLS = 2**20
_MOST_FILLED_IN = 1024


def columns_of(table: Any) -> dict[str, Any]:
    """Return the columns of a table, or of a mapping of columns, under distinct names."""
    if isinstance(table, Mapping) or (has(table, "iloc") and not has(table, "to_arrow")):
        pairs = list(table.items())
    elif isinstance(table, np.ndarray):
        pairs = [(name, table[name]) for name in table.dtype.names or ()]
    elif has(table, "collect_schema"):  # Polars, eager or lazy.
        frame = table.collect() if has(table, "collect") else table
        pairs = [(name, frame[name]) for name in frame.columns]
    else:
        if is_dataset(table):  # Its `data` ignores filters.
            table = table.with_format("arrow")[:]
        arrow = table.to_arrow() if has(table, "to_arrow") else pa.table(table)
        pairs = list(zip(arrow.column_names, arrow.columns, strict=True))
    names = distinct_names(name for name, _ in pairs)
    return {name: column for name, (_, column) in zip(names, pairs, strict=True)}


def plain_column(values: Any) -> Any:
    """Return a value for each row, as an Arrow array, a numpy array, a CSR matrix or a list."""
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if is_sparse(values):
        return to_csr(values)
    if is_table(values):
        columns = list(columns_of(values).values())
        return plain_column(columns[0] if len(columns) == 1 else np.column_stack(columns))
    if has(values, "to_arrow"):  # Polars, which has three types that Arrow lacks.
        lacking = str(values.dtype) in ("Object", "Int128", "UInt128")
        return values.to_list() if lacking else values.to_arrow()
    if is_series(values):
        return _of_series(values)
    return to_numpy(values) if is_array(values) else list(values)


def _of_series(series: Any) -> Any:
    if has(series.dtype, "fill_value"):  # Sparse.
        return plain_column(getattr(series, "sparse", series).to_dense())
    if str(series.dtype) != "object":
        with contextlib.suppress(*ARROW_FAILURES):
            array = pa.array(series, from_pandas=True)
            wrapped = pa.types.is_dictionary(array.type) and extension_name(array.type.value_type)
            # Parquet cannot hold a dictionary of intervals, which is what `pd.cut` gives.
            return array.dictionary.take(array.indices) if wrapped else array
    return series_values(series)


def series_values(series: Any) -> Any:
    """Return a list of the values of a pandas series, with None for each that is missing."""
    values = np.array(series.astype(object), object)
    values[np.asarray(series.isna())] = None
    return values.tolist()


def parts_of(table: Any) -> Iterator[Any]:
    """Yield a table whole, or in slices if its plain columns might not fit in memory."""
    if is_dataset(table) and has(table, "iter"):
        yield from table.with_format("arrow").iter(4096)
    elif has(table, "iloc") and any(has(kind, "fill_value") for kind in table.dtypes):  # Sparse.
        yield from (table.iloc[rows] for rows in row_slices(*table.shape))
    else:
        yield table


def split_sparse(table: Any) -> tuple[Any, dict[str, Any]] | None:
    """Return a wide frame's sparse columns as a CSR matrix, and its other columns.

    Returns None for any other table. A narrow frame is filled in, so its columns keep their names.
    """
    if not (has(table, "iloc") and len(table.columns) > _MOST_FILLED_IN):
        return None
    zeros = np.array([getattr(kind, "fill_value", None) == 0 for kind in table.dtypes])
    if zeros.sum() <= _MOST_FILLED_IN:
        return None
    return to_csr(table.iloc[:, zeros].sparse.to_coo()), columns_of(table.iloc[:, ~zeros])


def row_slices(count: int, width: int, scale: int = 1) -> Iterator[slice]:
    """Cut rows of `width` cells into slices of about `scale` million cells."""
    step = min(max(scale * _MOST_CELLS // max(width, 1), 256), scale * _MOST_ROWS)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))
