"""Delimited text. Arrow parses it; only rows that Arrow would misread go through Python."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
from numpy.typing import NDArray

from subsieve.formats.batch import Batch
from subsieve.formats.files.splits import FilePlan
from subsieve.formats.options import ReadOptions
from subsieve.formats.rows import with_rejects
from subsieve.formats.text.csv import wide
from subsieve.formats.text.csv.cells import MISSING, convert
from subsieve.formats.text.csv.dialect import NO_DELIMITER, Shape, settle
from subsieve.formats.text.framing import flags, literal, matches
from subsieve.formats.text.reader import Rows, TextSample, plan_text

_TOTAL = "(?i:(?:grand |sub)?totals?)"
_TYPES = {
    "text": pa.string(),
    "integer": pa.int64(),
    "id": pa.int64(),
    "real": pa.float64(),
    "boolean": pa.bool_(),
    "vector": pa.list_(pa.float64()),
}


def plan(sample: TextSample, options: ReadOptions, split_bytes: int) -> FilePlan:
    """Infer the dialect and the columns from a file's sample, and cut the file into pieces."""
    layout, notes = settle(sample, options)
    planned = plan_text(sample, layout, parse, split_bytes, notes)
    if planned.preview is None and layout.details.columns:
        fields = [(column.name, _TYPES[column.kind]) for column in layout.details.columns]
        return replace(planned, preview=pa.schema(fields).empty_table())
    return planned


def parse(rows: Rows) -> Iterator[Batch]:
    """Parse rows into typed columns, and reject those that do not have the file's shape."""
    shape: Shape = rows.file.layout.details
    rows = rows.without(_headers_and_totals(rows, shape))
    if not shape.dialect.simple:
        rows = replace(rows, irregular=flags(pc.match_substring(rows.text, NO_DELIMITER)))
    raw = None
    if len(rows.text) and not rows.irregular.any():
        with contextlib.suppress(pa.ArrowInvalid):
            raw = _read(_with_byte_separator(rows, shape), shape)
    if raw is None:
        rows, raw = _read_mended(rows, shape)
    batches = []
    if raw is not None:
        if shape.padded:
            trimmed = [
                pc.ascii_trim(cells, " ") if cells.type == pa.string() else cells
                for cells in raw.columns
            ]
            raw = pa.table(trimmed, names=raw.column_names)
        batches = [
            Batch(table, rows.positions[indices], rows.file.path, rows.file.source)
            for table, indices in convert(raw, shape.columns)
        ]
    yield from with_rejects(batches, rows.rejects, rows.file.path, rows.file.source)


def _headers_and_totals(rows: Rows, shape: Shape) -> dict[int, str]:
    """Return, by index, a reason to reject each repeat of the header and each row of totals."""
    reasons = {}
    if shape.header is not None:
        for index in np.flatnonzero(flags(pc.starts_with(rows.text, shape.header))).tolist():
            if _row_text(rows, index) == shape.header:
                reasons[index] = "repeats the header"
    for index in np.flatnonzero(matches(rows.text, f'^"?{_TOTAL}')).tolist():
        label, *fields = shape.dialect.split(_row_text(rows, index)) or [""]
        kinds = [column.kind for column in shape.columns]
        texts = [field for field, kind in zip(fields, kinds[1:], strict=False) if kind == "text"]
        unlike_data = kinds[:1] != ["text"] or (texts and not any(texts))
        if unlike_data and re.fullmatch(_TOTAL + ":?", label):
            reasons[index] = "a row of totals"
    return reasons


def _row_text(rows: Rows, index: int) -> str:
    return str(rows.text[index].as_py()[:-1])


def _separator(shape: Shape) -> str:
    """Return the one-byte separator that Arrow is given."""
    return shape.dialect.delimiter if shape.dialect.simple else NO_DELIMITER


def _with_byte_separator(rows: Rows, shape: Shape) -> Rows:
    """Replace each run of white space or longer separator by one byte, as Arrow requires."""
    dialect = shape.dialect
    if dialect.delimiter == " " and not dialect.quoting:
        fields = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(rows.text))
        return replace(
            rows, text=pc.binary_join_element_wise(pc.binary_join(fields, " "), "\n", "")
        )
    if not dialect.simple:
        return replace(rows, text=pc.replace_substring(rows.text, dialect.delimiter, NO_DELIMITER))
    return rows


def _read(rows: Rows, shape: Shape, quoting: bool = False) -> pa.Table:
    """Parse with Arrow, or raise ArrowInvalid. Columns left as text are for `convert` to type."""
    data = rows.buffer()
    names = [str(index) for index in range(len(shape.columns) + shape.spare)]
    decimal_marks = {column.decimal for column in shape.columns if column.kind == "real"}
    decimal = "," if decimal_marks == {","} else "."
    quoting = quoting or shape.dialect.quoting

    def read_columns(types: dict[str, pa.DataType]) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 8),
            arrow_csv.ParseOptions(
                delimiter=_separator(shape),
                quote_char='"' if quoting else False,
                newlines_in_values=True,
            ),
            arrow_csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=MISSING,
                decimal_point=decimal,
                check_utf8=False,
            ),
        )

    def read_table(reals: bool) -> pa.Table:
        floats = {
            name: pa.float64()
            for name, column in zip(names, shape.columns, strict=False)
            if reals and column.kind == "real" and column.decimal == decimal
        }
        if len(names) - len(floats) <= wide.MOST_TEXT_COLUMNS:
            return read_columns(dict.fromkeys(names, pa.string()) | floats)
        parsed = read_columns(floats).columns if floats else []
        arrays = dict(zip(map(int, floats), parsed, strict=True))
        cells = wide.cells_of(data, _separator(shape), quoting, len(rows.text), len(names))
        integers = [at for at, column in enumerate(shape.columns) if column.kind == "integer"]
        arrays |= wide.columns_of(cells, len(names), integers, integers=True)
        rest = [at for at in range(len(names)) if at not in arrays]
        arrays |= wide.columns_of(cells, len(names), rest, integers=False)
        return pa.table([arrays[at] for at in range(len(names))], names=names)

    try:
        table = read_table(reals=True)
    except pa.ArrowInvalid:
        table = read_table(reals=False)
    if len(table) != len(rows.text):
        raise pa.ArrowInvalid("its rows cannot be told apart")
    spare = names[len(shape.columns) :]
    if any(pc.max(pc.binary_length(table[name])).as_py() for name in spare):
        raise pa.ArrowInvalid("a row has too many fields")
    return table.drop_columns(spare)


def _malformed(rows: Rows, shape: Shape) -> NDArray[np.bool_]:
    """Mark the rows that have quotes that Arrow would misread, or the wrong number of fields."""
    bare = rows.text
    quoted = flags(pc.match_substring(bare, '"'))
    malformed = rows.irregular if shape.dialect.quoting else rows.irregular | quoted
    if shape.dialect.quoting and quoted.any():
        bare = pc.replace_substring_regex(bare, '"[^"]*"', "")
    widths = pc.count_substring(bare, _separator(shape)).to_numpy() + 1
    if shape.spare:
        ending = literal(_separator(shape) * shape.spare) + r"[\r\n]$"
        malformed = malformed | ~matches(rows.text, ending)
    return np.asarray(malformed | (widths != len(shape.columns) + shape.spare))


def _read_mended(rows: Rows, shape: Shape) -> tuple[Rows, pa.Table | None]:
    """Requote or reject each malformed row. Return the rows that are left, and their table."""
    width = len(shape.columns)
    delimiter = shape.dialect.delimiter
    arrow_rows = _with_byte_separator(rows, shape)
    requoted, reasons = {}, {}
    for index in np.flatnonzero(_malformed(arrow_rows, shape)).tolist():
        fields = shape.dialect.split(_row_text(rows, index))
        if fields is None:
            reasons[index] = "a quote is not closed"
            continue
        if len(fields) > width and shape.overflow:
            last = delimiter.join(fields[width - 1 :]).removesuffix(delimiter * shape.spare)
            fields[width - 1 :] = [last]
        if len(fields) < width or any(map(str.strip, fields[width:])):
            many = "few" if len(fields) < width else "many"
            reasons[index] = f"too {many} fields for {width} columns"
        else:
            quoted = ('"' + field.replace('"', '""') + '"' for field in fields[:width])
            requoted[index] = _separator(shape).join([*quoted, *[""] * shape.spare]) + "\n"
    kept = rows.without(reasons)
    if not len(kept.text):
        return kept, None
    return kept, _read(arrow_rows.rewritten(requoted).without(reasons), shape, quoting=True)
