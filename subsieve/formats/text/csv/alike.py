"""Lets a CSV file reuse the layout of an earlier file, which is cheaper than inferring its own."""

from __future__ import annotations

import functools
import re

import pyarrow as pa
import pyarrow.compute as pc

from subsieve.formats.files.splits import FilePlan
from subsieve.formats.text.csv.cells import MISSING
from subsieve.formats.text.csv.dialect import Shape
from subsieve.formats.text.encoding import is_utf8
from subsieve.formats.text.framing import literal
from subsieve.formats.text.reader import TextLayout, TextSample

_MOST_COLUMNS = 2048
_INTEGER = r"-?(?:0|[1-9][0-9]{0,14})"
_CELLS = {
    "integer": _INTEGER,
    "id": _INTEGER,
    "real": _INTEGER + r"(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?",
    "boolean": "(?i:true|false)",
}


def is_model(plan: FilePlan) -> bool:
    """Say whether other files may reuse this file's layout.

    It needs a header, plain spelling and no guess. A text column whose cells are all missing rules
    it out too, since another file may hold numbers there.
    """
    shape: Shape = plan.file.layout.details
    if plan.notes or plan.preview is None or shape.header is None or not shape.dialect.simple:
        return False
    if shape.spare or shape.padded or len(shape.columns) > _MOST_COLUMNS:
        return False
    texts = (cells for cells in plan.preview.columns if cells.type == pa.string())
    return all(column.decimal == "." for column in shape.columns) and all(
        pc.all(pc.is_in(cells, pa.array(MISSING))).as_py() is False for cells in texts
    )


def fits(sample: TextSample, layout: TextLayout) -> bool:
    """Say whether a file starts with the same header, and its rows plainly fit the same columns."""
    if sample.encoding != layout.encoding or not is_utf8(sample.data):
        return False
    match = _file_pattern(layout.details).match(sample.data)
    if match is None or sample.start + match.start("rows") != layout.start:
        return False
    return match.end() >= sample.data.rfind(b"\n")


@functools.lru_cache(maxsize=8)
def _file_pattern(shape: Shape) -> re.Pattern[bytes]:
    mark = literal(shape.dialect.delimiter)
    text = f'[^"{mark}\\r\\n]*+'
    if shape.dialect.quoting:
        text = f'(?:"(?:[^"]++|"")*+"|{text})'
    cells = (f"(?:{_CELLS[c.kind]})?" if c.kind in _CELLS else text for c in shape.columns)
    rows = f"[\\r\\n]++(?P<rows>(?:{mark.join(cells)}[\\r\\n]++)*+)"
    return re.compile(re.escape(str(shape.header).encode()) + rows.encode())
