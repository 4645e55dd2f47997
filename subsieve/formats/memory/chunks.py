"""Many rows in columns, such as a matrix or a frame, as Arrow batches of a bounded size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrow.columns import distinct_names
from subsieve.core.conversion.arraylike import (
    has,
    is_sparse,
    is_table,
    to_csr,
    to_numbers,
    to_numpy,
)
from subsieve.core.conversion.tables import columns_of, parts_of, row_slices, split_sparse
from subsieve.errors import UsageError
from subsieve.formats.batch import Batch
from subsieve.formats.limits import row_bytes
from subsieve.formats.memory.columns import (
    Mixed,
    column_of,
    nested_lists,
    sparse_lists,
    with_columns,
)

_MATRIX_SCALE = 4  # A matrix is seldom copied, so larger batches cost little and save overhead.


def chunk_batches(chunk: Any, start: int) -> Iterator[Batch]:
    """Yield the rows of a matrix, a table or a mapping of columns, numbered from `start`."""
    if is_sparse(chunk):
        return _of_sparse(to_csr(chunk), {}, start)
    if (split := split_sparse(chunk)) is not None:
        return _of_sparse(*split, start)
    if isinstance(chunk, Mapping) or is_table(chunk):
        return _of_table(chunk, start)
    return _of_array(chunk, start)


def _of_array(array: Any, start: int) -> Iterator[Batch]:
    # An array on disk (HDF5, Zarr, Dask) is read a slice at a time, as a memory map is.
    lazy = isinstance(array, np.ndarray) or (has(array, "chunks") and has(array, "__getitem__"))
    array = array if lazy else to_numpy(array)
    width = math.prod(array.shape[1:])
    if array.dtype.kind == "O" and len(array.shape) == 2 and not _all_numbers(array[:256]):
        yield from _of_table(dict(enumerate(np.asarray(array).T)), start)
        return
    for rows in row_slices(array.shape[0], width, _MATRIX_SCALE):
        part = to_numpy(array[rows])
        numbers = to_numbers(part)
        if numbers is None and part.dtype.kind == "O":
            numbers = np.full(part.shape, np.nan)
        if numbers is None or not width:
            raise UsageError(f"Expected a matrix of numbers, not {array.dtype} in {array.shape}.")
        vectors = nested_lists(numbers.reshape(-1, width))
        yield _batch(pa.Table.from_arrays([vectors], ["features"]), start + rows.start)


def _all_numbers(array: Any) -> bool:
    """Tell a matrix of objects from the values of a frame, some of whose columns are text."""
    numbers = to_numbers(to_numpy(array))
    return numbers is not None and not np.isnan(numbers).all(axis=0).any()


def _of_sparse(matrix: Any, others: Mapping[str, Any], start: int) -> Iterator[Batch]:
    """Yield the rows of a CSR matrix, with any other columns beside them."""
    names = distinct_names(["indices", "values", *others])
    added = zip(names[2:], others.values(), strict=True)
    columns = {name: column_of(name, values) for name, values in added}
    count = matrix.shape[0]
    for rows in row_slices(count, matrix.nnz // max(count, 1), _MATRIX_SCALE):
        table = pa.Table.from_arrays(sparse_lists(matrix, rows), names[:2])
        yield from with_columns(_batch(table, start + rows.start), columns, start)


def _of_table(source: Any, start: int) -> Iterator[Batch]:
    for table, mixed in map(_converted, parts_of(source)):
        for rows in row_slices(table.num_rows, int(row_bytes(table)) // 8):
            batch = _batch(table.slice(rows.start, rows.stop - rows.start), start + rows.start)
            yield from with_columns(batch, mixed, start)
        start += table.num_rows


def _converted(source: Any) -> tuple[pa.Table, dict[str, Mixed]]:
    """Return a table, and the columns of mixed types, for which it holds nulls."""
    if isinstance(source, pa.Table | pa.RecordBatch):
        table = pa.table(source)
        names = distinct_names(table.column_names)
        return table if names == table.column_names else table.rename_columns(names), {}
    columns = {name: column_of(name, values) for name, values in columns_of(source).items()}
    names = list(columns)
    for name, column in columns.items():
        if len(column) != (count := len(columns[names[0]])):
            raise UsageError(
                f"Column {name!r} has {len(column):,} values, and {names[0]!r} has {count:,}. "
                "If this is one row, put it in a list."
            )
    mixed = {name: column for name, column in columns.items() if isinstance(column, Mixed)}
    arrays = [pa.nulls(len(each)) if name in mixed else each for name, each in columns.items()]
    return pa.Table.from_arrays(arrays, names), mixed


def _batch(table: pa.Table, start: int) -> Batch:
    return Batch(table, np.arange(start, start + table.num_rows))
