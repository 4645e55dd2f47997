"""Data that is already in the process, as Arrow batches. Arrays are not copied whole."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrow.columns import distinct_names, taken
from subsieve.core.arrow.decoding import decoded
from subsieve.core.conversion.arraylike import (
    dimensions,
    is_array,
    is_chunk,
    is_column,
    is_dense,
    is_iterable,
    is_series,
    is_sparse,
    is_table,
    to_numpy,
)
from subsieve.core.conversion.tables import plain_column, series_values
from subsieve.core.conversion.values import as_record, is_pair, is_record, snapshot
from subsieve.core.threads import user_code
from subsieve.errors import UsageError, warn
from subsieve.formats.batch import Batch
from subsieve.formats.columns.features import is_text
from subsieve.formats.columns.names import whole
from subsieve.formats.columns.vectors import is_spark
from subsieve.formats.dicts import batches_from_dicts
from subsieve.formats.memory.chunks import chunk_batches
from subsieve.formats.memory.columns import Column, Mixed, column_of, with_columns

_ROWS = 4096


def is_repeatable(data: Any) -> bool:
    """Say whether the rows can be read more than once."""
    sized = hasattr(data, "__len__") and not isinstance(data, Iterator)
    return sized or is_chunk(data) or is_array(data)


@user_code
def batches_of(
    data: Any, start: int = 0, columns: Mapping[str, Any] | None = None
) -> Iterator[Batch]:
    """Yield the rows, numbered from `start`. `columns` adds more columns, each as long as the data.

    A matrix becomes the column `features`, and a sparse one `indices` and `values`. In an iterable,
    a set becomes `items`, text `text`, and a list or a number `features`.
    """
    pairs = () if columns is None else columns.items()
    extra = {str(name): _added(str(name), values) for name, values in pairs}
    end = start
    for batch in _batches(data, start):
        if not extra:
            yield batch
            continue
        end += batch.table.num_rows + len(batch.rejects)
        for name, column in extra.items():
            if len(column) < max(end, batch.positions.max(initial=-1) + 1) - start:
                raise UsageError(f"Column {name!r} has fewer values than there are rows.")
        names = distinct_names([*batch.table.column_names, *extra])[batch.table.num_columns :]
        for name, free in zip(extra, names, strict=True):
            if name != free:
                warn(f"The data has a column {name!r}, so the one in `columns` is named {free!r}.")
        yield from with_columns(batch, dict(zip(names, extra.values(), strict=True)), start)
    if any(len(column) > end - start for column in extra.values()):
        raise UsageError("A column in `columns` has more values than there are rows.")


def repeatable(columns: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    """Return added columns that can be read in every pass, though one may be an iterator."""
    if columns is None:
        return None
    return {name: [*each] if isinstance(each, Iterator) else each for name, each in columns.items()}


def _added(name: str, values: Any) -> Column:
    """Convert one of `columns`. Labels often come as a matrix of one column."""
    if not is_column(values):
        return column_of(name, [values])
    shape = getattr(values, "shape", ())
    if is_dense(values) and len(shape) > 1 and math.prod(shape[1:]) == 1:
        values = to_numpy(values).reshape(-1)
    return column_of(name, values)


def _batches(data: Any, start: int) -> Iterator[Batch]:
    if is_chunk(data) or is_sparse(data):
        return chunk_batches(data, start)
    if is_record(data):
        return _of_pieces([data], start)
    if isinstance(data, Mapping):
        if data and all(map(is_table, data.values())):
            raise UsageError(f"Expected rows, not several tables. Pass one of {[*data]!r}.")
        if all(map(is_column, data.values())):
            return chunk_batches(data, start)
        return _of_pieces([data], start)
    if is_dense(data):
        return _of_column(data, start)
    if isinstance(data, str | bytes | os.PathLike) or not is_iterable(data):
        raise UsageError(
            f"Expected rows (an array, a frame, a table or an iterable), not {type(data).__name__}."
            " To read files, use the command line or the Summarize transform."
        )
    if type(data) in (list, tuple):
        if data and all(map(_is_matrix_of_one_row, data)):
            data = [to_numpy(each).reshape(-1) for each in data]
        return _of_pieces(data, start)
    pieces = data if isinstance(data, Iterable) else map(data.__getitem__, range(len(data)))
    return _of_pieces(pieces, start, copy=True)


def _of_column(data: Any, start: int) -> Iterator[Batch]:
    """Read an array of one axis, in which every cell is a row, whatever its shape."""
    if is_series(data):
        return _of_rows(iter(series_values(data) if data.isna().any() else data), start, copy=False)
    column = plain_column(data)
    if isinstance(column, np.ndarray):
        if not column.ndim:
            raise UsageError("Expected rows, not a single value.")
        if column.dtype.kind in "biuf":
            return chunk_batches(column[:, None], start)
    elif not isinstance(arrow := column_of("", column), Mixed):
        return _of_arrow(arrow, start)
    return _of_rows(iter(column), start, copy=False)


def _of_arrow(column: pa.Array | pa.ChunkedArray, start: int) -> Iterator[Batch]:
    array = whole(column) if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_struct(array.type) and not is_spark(array.type):
        return chunk_batches(pa.Table.from_struct_array(array), start)
    name = "text" if is_text(decoded(array[:0]).type) else "features"
    return chunk_batches({name: column}, start)


def _of_pieces(pieces: Iterable[Any], start: int, *, copy: bool = False) -> Iterator[Batch]:
    """Read chunks and single rows. `copy` is for a source that may refill its buffer."""
    for chunked, group in itertools.groupby(map(_with_labels, pieces), _is_piece):
        for piece in group if chunked else [group]:
            for batch in _of_piece(piece, start, copy) if chunked else _of_rows(piece, start, copy):
                start += batch.table.num_rows + len(batch.rejects)
                yield batch


class _Labelled(dict[str, Any]):
    """The features and the labels of several rows."""


def _with_labels(piece: Any) -> Any:
    if not (type(piece) in (list, tuple) and is_pair(piece) and is_chunk(piece[0])):
        return piece
    batched = tuple(getattr(piece[1], "shape", ()))[:1] == tuple(piece[0].shape)[:1]
    return _Labelled(features=piece[0], label=piece[1]) if batched else piece


def _is_piece(piece: Any) -> bool:
    return type(piece) is _Labelled or is_chunk(piece)


def _of_piece(chunk: Any, start: int, copy: bool) -> Iterator[Batch]:
    if is_dense(chunk) and dimensions(chunk) == 3 and tuple(chunk.shape)[1] != 1:
        raise UsageError(
            f"Expected matrices of rows, not arrays of shape {tuple(chunk.shape)}. If each is one "
            "row, such as an image, stack them into one array or flatten each."
        )
    for batch in chunk_batches(chunk, start):
        yield (
            replace(batch, table=taken(batch.table, np.arange(len(batch.table)))) if copy else batch
        )


def _of_rows(rows: Iterator[Any], start: int, copy: bool) -> Iterator[Batch]:
    records = map(_copied, map(as_record, rows)) if copy else map(as_record, rows)
    while some := list(itertools.islice(records, _ROWS)):
        yield from batches_from_dicts(some, np.arange(start, start := start + len(some)))


def _copied(record: Any) -> Any:
    with contextlib.suppress(RecursionError):  # Such a row is rejected later, as too deep.
        return snapshot(record)
    return record


def _is_matrix_of_one_row(piece: Any) -> bool:
    return getattr(piece, "shape", (0,))[:1] == (1,) and is_chunk(piece) and is_dense(piece)
