"""Cuts the rows of a table with many columns into cells.

For each column of text, Arrow's reader reserves room for all the bytes that it was given. With
thousands of columns that exhausts the address space, so here it reads all the cells as one column.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from subsieve.formats.text.csv.cells import MISSING, plain_integers

MOST_TEXT_COLUMNS = 64
"""The most columns that Arrow's reader is asked to give as text."""

_QUOTE, _LF, _CR = b'"\n\r'


def cells_of(data: pa.Buffer, delimiter: str, quoting: bool, rows: int, width: int) -> pa.Array:
    """Return all cells in one array, row by row. Quotes must stand where RFC 4180 allows them."""
    view = np.frombuffer(data, np.uint8).copy()
    is_line_end = (view == _LF) | (view == _CR)
    is_cell_end = is_line_end | (view == ord(delimiter))
    if quoting:
        is_cell_end &= ~np.logical_xor.accumulate(view == _QUOTE)
    cell_ends = np.flatnonzero(is_cell_end)
    last = is_line_end[cell_ends]
    if len(cell_ends) != rows * width or last.sum() != rows or not last[width - 1 :: width].all():
        raise pa.ArrowInvalid("a row has the wrong number of fields")
    view[cell_ends] = _LF
    # A first line of our own keeps Arrow from taking a cell's first bytes for a byte-order mark.
    table = arrow_csv.read_csv(
        pa.BufferReader(b"cell\n" + view.tobytes()),
        arrow_csv.ReadOptions(use_threads=False, block_size=len(view) + 16),
        arrow_csv.ParseOptions(
            delimiter=delimiter,
            quote_char='"' if quoting else False,
            newlines_in_values=True,
            ignore_empty_lines=False,
        ),
        arrow_csv.ConvertOptions(column_types={"cell": pa.string()}, check_utf8=False),
    )
    if len(table) != len(cell_ends):
        raise pa.ArrowInvalid("its cells cannot be told apart")
    return table.column(0).combine_chunks()


def columns_of(
    cells: pa.Array, width: int, indices: Sequence[int], *, integers: bool
) -> dict[int, pa.Array]:
    """Return the columns numbered `indices` from the result of `cells_of`, keyed by that number.

    They are text, or with `integers` int64 if every cell of them all is an integer or missing.
    """
    rows = len(cells) // width
    taken = cells.take(np.add.outer(np.array(indices, np.int64), np.arange(rows) * width).ravel())
    if integers:
        missing = pc.is_in(taken, pa.array(MISSING))
        plain = plain_integers(pc.if_else(missing, pa.scalar(None, pa.string()), taken))
        taken = taken if plain is None else plain
    return {index: taken.slice(at * rows, rows) for at, index in enumerate(indices)}
