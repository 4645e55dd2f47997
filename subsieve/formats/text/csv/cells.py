"""Infers the type of each column of a CSV file, and converts its cells.

A *misfit* is a cell that is neither missing nor of its column's type. Its row goes into a separate
batch, in which that column is text or float, so all other rows keep their types.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from subsieve.errors import InputError
from subsieve.formats.options import ReadOptions
from subsieve.formats.rows import group_rows
from subsieve.formats.text.framing import flags, matches

Kind = Literal["text", "integer", "real", "boolean", "vector", "id"]

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "\\N")
LOOKS_NUMERIC = re.compile(r"\s*[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?\s*")
TIME = r"\d:\d\d|^\d{1,4}[-/.]\d\d?[-/.]\d{2,4}$"

_SPACES = " \u00a0\u202f\u2009"
_GROUPING = _SPACES + "'\u2019"
_SIGN = "[-+\u2212]?"
_INT64 = r"^(?:0|-?[1-9]\d{0,17}|-?[1-8]\d{18}|-?9[01]\d{17}|-?92[01]\d{16})$"
_CODE = r"^(?:[-+]?0\d+|\+\d{7,})$"  # Such as `007`, or a telephone number.
_LONG = r"^[-+]?\d{16,}$"  # An integer that float64 may round.
_BOOLEAN = "^(?i:true|false)$"
# Each combination of columns with misfits gets a batch. Past this many, all share one batch.
_MOST_MISFIT_BATCHES = 64


def _number_pattern(point: str, group: str) -> str:
    grouped = f"[1-9]\\d{{0,2}}(?:[{group}{_GROUPING}]\\d{{3}})+"
    if group == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"
    digits = f"(?:(?:\\d+|{grouped})(?:[{point}]\\d*)?|[{point}]\\d+)(?:[eE][-+]?\\d+)?"
    return f"^{_SIGN}(?:{digits}|(?i:nan|inf|infinity))$"


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
"""What a number looks like, for each decimal mark."""

_PLAIN = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_VECTOR = rf"^\[\s*{_PLAIN}(?:(?:\s*,\s*|\s+){_PLAIN})*\s*\]$"


@dataclass(frozen=True)
class Column:
    """A column's name, its kind, and the decimal mark of its numbers."""

    name: str
    kind: Kind = "text"
    decimal: str = "."


class CellSample:
    """Sample rows of one width, with masks of their cells as rows by columns.

    `point` and `comma` mark the cells that are numbers if that is the decimal mark.
    """

    def __init__(self, rows: Sequence[Sequence[str]], width: int) -> None:
        self.rows = rows
        self.width = width
        self._cells = _trim(pa.array([cell for row in rows for cell in row], pa.string()))
        self.missing = flags(pc.is_in(self._cells, pa.array(MISSING))).reshape(-1, width)
        self.point = self.test(NUMBER["."])
        self.comma = self.test(NUMBER[","])
        self.number = self.point | self.comma

    def test(self, pattern: str) -> NDArray[np.bool_]:
        """Say which cells match, as rows by columns."""
        return matches(self._cells, pattern).reshape(-1, self.width)


def settle_columns(
    path: str, names: Sequence[str], grid: CellSample, delimiter: str, options: ReadOptions
) -> tuple[tuple[Column, ...], list[str]]:
    """Return the kind and decimal mark of each column, and notes on what was guessed."""
    filled = (~grid.missing).sum(0)
    numbers = grid.number.sum(0)
    misfits = filled - numbers
    numeric = (numbers > misfits) & (misfits <= np.maximum(1, filled // 20))
    is_int64 = grid.test(_INT64)
    is_long = grid.test(_LONG)
    has_codes = (grid.test(_CODE) | (is_long & ~is_int64)).sum(0) > 0
    longs = is_long.sum(0)
    fractions = {mark: (grid.number & grid.test(f"[{mark}eE]")).sum(0) for mark in ".,"}
    # `1.5` proves a decimal point and `1,5` a decimal comma. `1.234` and `1,234` prove neither.
    points = (grid.point & ~grid.comma).sum(0)
    commas = (grid.comma & ~grid.point).sum(0)
    has_comma = grid.test(",")
    unclear_comma = grid.point & grid.comma & has_comma
    unclear_point = grid.point & grid.comma & grid.test(r"\.")
    booleans = grid.test(_BOOLEAN).sum(0)
    vectors = grid.test(_VECTOR).sum(0)
    # Lists of three-digit ids, such as `101 202 303`, are spelled like numbers in the millions.
    triples = grid.test(r"^\d{3}(?:[ ,.]\d{3})*$").sum(0) == numbers
    numeric &= ~(triples & grid.test(r"^\d{3}(?: |[,.]\d{3}[,.])").any(0))
    proven_marks = {mark for mark, seen in ((".", points), (",", commas)) if seen[numeric].any()}
    columns, notes = [], []
    for index, name in enumerate(names):
        needed = options.needs_number(name, index)
        column = Column(name)
        if options.is_id(name) and not (needed and has_comma[:, index].any()):
            column = Column(name, "id" if is_int64[:, index].sum() * 2 > filled[index] else "text")
        elif vectors[index] * 2 > filled[index]:
            column = Column(name, "vector")
        elif 0 < booleans[index] == filled[index]:
            column = Column(name, "boolean")
        elif (numeric[index] and not has_codes[index]) or (needed and numbers[index]):
            decimal = options.decimal
            if decimal is None and points[index] != commas[index]:
                decimal = "." if points[index] > commas[index] else ","
            if decimal is None and len(proven_marks) == 1:
                decimal = next(iter(proven_marks))
            doubtful = unclear_comma[:, index] | (unclear_point[:, index] & (delimiter == ";"))
            if decimal is None and doubtful.any():
                cell = grid.rows[int(doubtful.argmax())][index]
                doubt = (
                    f"{cell!r} in column {name!r} may have a decimal mark or a thousands "
                    "separator. Give --decimal . or --decimal ,"
                )
                if needed or (unclear_point[:, index].any() and not options.numeric):
                    raise InputError(f"In {path}, {doubt}")
                notes.append(f"{doubt} to read the column as numbers")
            elif decimal == "," or not has_codes[index]:
                decimal = decimal or "."
                integers = not fractions[decimal][index] or longs[index] * 2 > numbers[index]
                column = Column(name, "integer" if integers else "real", decimal)
                if commas[index] and not options.decimal and decimal == ",":
                    notes.append("numbers have a decimal comma (--decimal)")
        columns.append(column)
    return tuple(columns), list(dict.fromkeys(notes))


def _trim(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim(cells, _SPACES + "\t")


def _null_unless(cells: pa.Array, mask: NDArray[np.bool_]) -> pa.Array:
    return pc.if_else(pa.array(mask), cells, pa.scalar(None, cells.type))


def plain_integers(cells: pa.Array) -> pa.Array | None:
    """Convert to int64 if all cells are plain integers, unlike `007` or `0x1f`. Else give None."""
    try:
        values = cells.cast(pa.int64())
    except pa.ArrowInvalid:
        return None
    if not pc.any(pc.starts_with(cells, "-")).as_py():
        padded = pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))
        return None if pc.any(padded).as_py() else values
    return values if values.cast(pa.string()).equals(cells) else None


def to_reals(cells: pa.Array, decimal: str) -> pa.Array:
    """Convert trimmed cells to float64, with null for any that is not a number."""
    cells = _null_unless(cells, matches(cells, NUMBER[decimal]))
    with contextlib.suppress(pa.ArrowInvalid):
        if decimal == ".":
            return cells.cast(pa.float64())
    group = "," if decimal == "." else "."
    cells = pc.replace_substring_regex(cells, f"[{group}{_GROUPING}]", "")
    return pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-").cast(
        pa.float64()
    )


def _convert(cells: pa.Array, column: Column) -> tuple[pa.Array, NDArray[np.bool_] | None]:
    """Return a column's values, and a mask of its misfits, or None if it has none."""
    if column.kind == "text" or cells.type != pa.string():
        return cells, None
    if column.kind in ("integer", "id") and (plain := plain_integers(cells)) is not None:
        return plain, None
    cells = _trim(cells)
    if column.kind == "id":  # Only the one plain spelling of a whole number may become that number.
        is_int64 = matches(cells, _INT64)
        misfits = ~is_int64 & (pc.binary_length(cells).to_numpy() > 0)
        return _null_unless(cells, is_int64).cast(pa.int64()), misfits if misfits.any() else None
    if column.kind == "boolean":
        values = _null_unless(cells, matches(cells, _BOOLEAN)).cast(pa.bool_())
    elif column.kind == "vector":
        inner = pc.ascii_trim(_null_unless(cells, matches(cells, _VECTOR)), "[] \t\r\n\f")
        values = _cast_vectors(pc.ascii_split_whitespace(pc.replace_substring(inner, ",", " ")))
    elif column.kind == "real":
        values = to_reals(cells, column.decimal)
    else:
        values = _to_integers(cells, column.decimal)
    misfits = flags(values.is_null()) & ~flags(pc.is_in(cells, pa.array(MISSING)))
    return values, misfits if misfits.any() else None


def _exact_reals(cells: pa.Array, decimal: str) -> pa.Array:
    """Like `to_reals`, but null also for ids that a float would change."""
    return to_reals(_null_unless(cells, ~matches(cells, f"{_LONG}|{_CODE}")), decimal)


def _to_integers(cells: pa.Array, decimal: str) -> pa.Array:
    """Convert to int64, or to float64 if over 5% are fractions and no integer would be rounded."""
    values = _null_unless(cells, matches(cells, _INT64)).cast(pa.int64())
    reals = _exact_reals(cells, decimal)
    fraction = flags(reals.is_valid()) & matches(cells, f"[{decimal}eE]")
    if fraction.mean() > 0.05 and not matches(cells, _LONG).any():
        return reals
    whole = ~fraction & flags(pc.less(pc.abs(reals), 2.0**53))
    return pc.coalesce(values, _null_unless(reals, whole).cast(pa.int64()))


def _convert_misfits(cells: pa.Array, column: Column) -> pa.Array:
    """Return the cells as float64 if they and their column are all numeric, else as text."""
    if column.kind not in ("integer", "real"):
        return cells
    reals = _exact_reals(_trim(cells), column.decimal)
    return pc.coalesce(reals.cast(pa.string()), cells) if reals.null_count else reals


def _cast_vectors(tokens: pa.Array) -> pa.Array:
    integers = not matches(tokens.values, r"[.eE+]|\d{19}").any()
    return tokens.cast(pa.list_(pa.int64() if integers else pa.float64()))


def convert(
    raw: pa.Table, columns: Sequence[Column]
) -> Iterator[tuple[pa.Table, NDArray[np.int64] | slice]]:
    """Yield tables of converted cells, each with the indices of its rows in `raw`."""
    names = [column.name for column in columns]
    cells = [chunks.chunk(0) for chunks in raw.combine_chunks().columns]
    converted = [_convert(*pair) for pair in zip(cells, columns, strict=True)]
    values = [array for array, _ in converted]
    misfits = {index: mask for index, (_, mask) in enumerate(converted) if mask is not None}
    if not misfits:
        yield pa.table(values, names=names), slice(None)
        return
    masks = np.column_stack(list(misfits.values()))
    combinations, batch_of_row = np.unique(np.packbits(masks, axis=1), axis=0, return_inverse=True)
    if len(combinations) > _MOST_MISFIT_BATCHES:
        batch_of_row = np.minimum(masks.sum(axis=1), 1)
    for group in group_rows(batch_of_row.ravel().astype(np.int64)):
        arrays = [array.take(group) for array in values]
        for index, mask in misfits.items():
            if mask[group].any():
                arrays[index] = _convert_misfits(cells[index].take(group), columns[index])
        yield pa.table(arrays, names=names), group
