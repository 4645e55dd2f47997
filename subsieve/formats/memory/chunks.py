"""Many rows in columns, such as a matrix or a frame, as Arrow batches of a bounded size."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.conversion.arraylike import (
    columns_of,
    distinct_names,
    has,
    is_sparse,
    is_table,
    to_arrow,
    to_csr,
    to_numbers,
    to_numpy,
)
from subsieve.errors import UsageError
from subsieve.formats.batch import Batch
from subsieve.formats.memory.columns import (
    Mixed,
    column_of,
    sparse_lists,
    vectors_of,
    with_columns,
)

_MOST_ROWS = 32768
_MOST_CELLS = 2**20
_MATRIX_SCALE = 4  # A matrix is seldom copied, so larger batches cost little and save overhead.
_MOST_FILLED_IN = 1024


def chunk_batches(chunk: Any, start: int) -> Iterator[Batch]:
    """Yield the rows of a matrix, a table or a mapping of columns, numbered from `start`."""
    if is_sparse(chunk):
        return _of_sparse(to_csr(chunk), start)
    if has(chunk, "with_format") and has(chunk, "iter"):
        return _of_dataset(chunk, start)
    if has(chunk, "iloc") and any(has(kind, "fill_value") for kind in chunk.dtypes):
        return _of_sparse_frame(chunk, start)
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
    for rows in _slices(array.shape[0], width, _MATRIX_SCALE):
        part = to_numpy(array[rows])
        numbers = to_numbers(part)
        if numbers is None and part.dtype.kind == "O":
            numbers = np.full(part.shape, np.nan)
        if numbers is None or not width:
            raise UsageError(f"Expected a matrix of numbers, not {array.dtype} in {array.shape}.")
        yield _batch(pa.Table.from_arrays([vectors_of(numbers)], ["features"]), start + rows.start)


def _all_numbers(array: Any) -> bool:
    """Tell a matrix of objects from the values of a frame, some of whose columns are text."""
    numbers = to_numbers(to_numpy(array))
    return numbers is not None and not np.isnan(numbers).all(axis=0).any()


def _of_sparse(matrix: Any, start: int) -> Iterator[Batch]:
    for rows in _slices(matrix.shape[0], matrix.nnz // max(matrix.shape[0], 1), _MATRIX_SCALE):
        table = pa.Table.from_arrays(sparse_lists(matrix, rows), ["indices", "values"])
        yield _batch(table, start + rows.start)


def _of_dataset(dataset: Any, start: int) -> Iterator[Batch]:
    """Read a Hugging Face dataset, which may be far larger than memory, as its filters leave it."""
    for table in dataset.with_format("arrow").iter(4096):
        yield from _of_table(table, start)
        start += table.num_rows


def _of_sparse_frame(frame: Any, start: int) -> Iterator[Batch]:
    """Fill in a narrow frame a slice at a time, so that its columns keep their names."""
    zeros = np.array([getattr(kind, "fill_value", None) == 0 for kind in frame.dtypes])
    if zeros.sum() <= _MOST_FILLED_IN:
        for rows in _slices(*frame.shape):
            yield from _of_table(frame.iloc[rows], start + rows.start)
        return
    rest = columns_of(frame.iloc[:, ~zeros])
    names = distinct_names(["indices", "values", *(name for name, _ in rest)])[2:]
    others = {name: column_of(name, column) for name, (_, column) in zip(names, rest, strict=True)}
    for batch in _of_sparse(to_csr(frame.iloc[:, zeros].sparse.to_coo()), start):
        yield from with_columns(batch, others, start)


def _of_table(source: Any, start: int) -> Iterator[Batch]:
    table, mixed = _converted(source)
    for rows in _slices(table.num_rows, _size(table) // 8 // max(len(table), 1)):
        batch = _batch(table.slice(rows.start, rows.stop - rows.start), start + rows.start)
        yield from with_columns(batch, mixed, start) if mixed else [batch]


def _converted(source: Any) -> tuple[pa.Table, dict[str, Mixed]]:
    """Return a table, and the columns of mixed types, for which it holds nulls."""
    if isinstance(source, pa.Table | pa.RecordBatch):
        table = to_arrow(source)
        names = distinct_names(table.column_names)
        return table if names == table.column_names else table.rename_columns(names), {}
    pairs = columns_of(source)
    names = distinct_names(name for name, _ in pairs)
    columns = {name: column_of(name, each) for name, (_, each) in zip(names, pairs, strict=True)}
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


def _slices(count: int, cells: int, scale: int = 1) -> Iterator[slice]:
    step = min(max(scale * _MOST_CELLS // max(cells, 1), 256), scale * _MOST_ROWS)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _size(table: pa.Table) -> int:
    try:
        return int(table.nbytes)
    except pa.ArrowException:  # Arrow cannot measure a slice of a view.
        return int(table.get_total_buffer_size())
