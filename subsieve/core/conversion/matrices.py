"""Rows of numbers in any container as one matrix, for settings that hold rows."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Features, Floats, Sparse
from subsieve.core.arrow.columns import python_values
from subsieve.core.arrow.decoding import viewed
from subsieve.core.conversion.arraylike import (
    is_column,
    is_mapping,
    is_series,
    is_sparse,
    is_table,
    to_csr,
    to_numbers,
    to_numpy,
)
from subsieve.core.conversion.tables import columns_of, plain_column
from subsieve.core.conversion.values import builtin, is_stored_vector
from subsieve.errors import UsageError

_FAILURES = (TypeError, ValueError, pa.ArrowException)

ID_LIKE = re.compile(
    r"(.*[_ ])?(?i:id)|.*[a-z]Id|__index_level_\d+__|\.\.\.\d+|"
    r"(?i:index|idx|level_\d+|unnamed: [\d.]+(_level_\d+)?|row_?(names?|nr|num|number))|"
)
"""The names of columns that number or name rows, and so are never inferred to be features."""


@dataclass(frozen=True)
class NamedColumns:
    """The columns of a table that hold numbers or vectors, each as a matrix.

    `source` has all its columns as they came, for an encoding to read.
    """

    matrices: Mapping[str, Floats]
    vectors: tuple[str, ...]
    source: Mapping[str, Any]

    @property
    def likely(self) -> list[str]:
        """The columns that are the features, if nothing else says which."""
        return [*self.vectors[:1]] or [
            name
            for name, matrix in self.matrices.items()
            if not ID_LIKE.fullmatch(name) and np.isfinite(matrix).all()
        ]

    def joined(self, names: Iterable[str]) -> Floats:
        """Return some columns side by side."""
        return np.hstack([self.matrices[name] for name in names])


def reference_rows(rows: Any, name: str = "reference") -> tuple[Features, NamedColumns | None]:
    """Return a copy of the rows as a matrix, and their columns by name if they have names."""
    with contextlib.suppress(*_FAILURES):
        features, named = _converted(rows)
        values = features.values if isinstance(features, Sparse) else features
        size = len(features) if isinstance(features, Sparse) else features.size
        if size and np.isfinite(values).all():
            return features, named
    raise UsageError(f"{name} must be a matrix of finite numbers with at least one row.")


def _converted(rows: Any) -> tuple[Features, NamedColumns | None]:
    if isinstance(rows, Sparse):
        return rows, None
    if is_table(rows) or is_mapping(rows):
        return _of_columns(columns_of(rows))
    rows = plain_column(rows)
    if is_sparse(rows):
        return Sparse.from_scipy(rows), None
    first = rows[0] if isinstance(rows, list) and rows else None
    if is_mapping(first) and not is_stored_vector(first):
        return _converted({name: [row.get(name) for row in rows] for name in rows[0]})
    return np.atleast_2d(_numbers(rows)), None


def _of_columns(columns: Mapping[str, Any]) -> tuple[Floats, NamedColumns]:
    """Keep the columns that hold numbers or vectors, and join those likely to be the features."""
    arrays = {}
    for name, column in columns.items():
        with contextlib.suppress(*_FAILURES):
            if is_series(column):  # The way through Arrow would take three times as long.
                arrays[name] = _numbers(to_numpy(column))
            elif is_column(column):
                arrays[name] = _numbers(plain_column(column))
    named = NamedColumns(
        matrices={name: array.reshape(len(array), -1) for name, array in arrays.items()},
        vectors=tuple(name for name, array in arrays.items() if array.ndim == 2),
        source=columns,
    )
    return named.joined(named.likely), named


def _numbers(column: Any) -> Floats:
    """Return one number or one vector for each row of a plain column."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        column = _of_arrow(column)
    elif is_sparse(column):
        column = column.toarray()
    if isinstance(column, list) or (column.dtype.kind == "O" and column.ndim == 1):
        column = np.array([_cell(cell) for cell in column])
    if (numbers := to_numbers(column)) is None:
        raise ValueError("not numbers")
    return np.array(numbers.reshape(len(numbers), -1) if numbers.ndim > 2 else numbers, np.float64)


def _of_arrow(column: pa.Array | pa.ChunkedArray) -> Any:
    """Return plain numbers as a numpy array, and any other values as a list."""
    kind = column.type
    if column.null_count or not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return python_values(column)
    return viewed(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)


def _cell(value: Any) -> Any:
    """Return a number or a dense array. A numpy record is not made one, as it has names."""
    cell: Any = value if isinstance(value, np.generic) else builtin(value)
    if not is_stored_vector(cell):
        return to_csr(cell).toarray() if is_sparse(cell) else cell
    if cell["indices"] is None:
        return cell["values"]
    vector = np.zeros(int(cell["size"]))
    vector[np.asarray(cell["indices"], np.int64)] = cell["values"]
    return vector
