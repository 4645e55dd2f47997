"""Finds the title and the header among a CSV file's first rows, and names its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from subsieve.errors import InputError
from subsieve.formats.options import ReadOptions
from subsieve.formats.text.csv.cells import LOOKS_NUMERIC, TIME, CellSample

_MOST_TITLE_ROWS = 50
UNNAMED_INDEX = "unnamed"
"""The name of a first column that has none, if another column is named 0."""
DISPLACED_ZERO = "0_2"
"""Earlier releases named that first column 0, and the other this. So do jobs that use the name."""


@dataclass(frozen=True)
class Top:
    """How many rows stand above the table, whether a header follows, and whether that is sure."""

    skipped: int
    header: bool
    sure: bool = True


def is_comment(row: Sequence[str]) -> bool:
    """Say whether a row, if it stands at the top, is a remark or a setting."""
    return bool(row) and bool(re.match(r"#[ #]|#$|%|sep=", row[0]))


def are_names(cells: Sequence[str]) -> bool:
    """Say whether cells could be the names of columns."""
    return all(len(cell) <= 64 and not re.search(r"://|[.!]$|\n", cell) for cell in cells)


def is_title(row: Sequence[str]) -> bool:
    """Say whether a row looks like a title: all cells after its first are blank."""
    return not any(map(str.strip, row[1:]))


def _counts_up(cells: Sequence[str]) -> bool:
    """Say whether cells count up as numbered columns or years do."""
    if len(cells) < 2 or not all(re.fullmatch(r"[0-9]{1,5}", cell.strip()) for cell in cells):
        return False
    values = [int(cell) for cell in cells]
    steps = {after - before for before, after in pairwise(values)}
    return steps == {1} and (values[0] == 0 or 1800 < values[0] < 2200)


def has_header(path: str, rows: Sequence[list[str]]) -> tuple[bool, bool]:
    """Say whether the first row is a header, and whether that is sure. All rows have one width.

    A cell is *typed* if it is a number, time, boolean or list. Atop a column of mostly typed
    cells, text suggests a header and a typed cell data. A cell that recurs below suggests data.
    """
    first = rows[0]
    grid = CellSample(rows[:200], len(first))
    typed = grid.number | grid.test(TIME + r"|^(?i:true|false)$|^\[.*\]$")
    filled = (~grid.missing[1:]).sum(0)
    typed_columns = (typed[1:].sum(0) * 2 > filled) if len(rows) > 1 else typed[0]
    values = int((typed_columns & typed[0]).sum())
    names = int((typed_columns & ~typed[0] & ~grid.missing[0]).sum())
    if names > max(values, 1):
        return True, True
    if values:
        numbered = [cell for cell, number in zip(first, grid.number[0], strict=True) if number]
        if _counts_up(numbered) and len(rows) > 1:
            integers = grid.test(r"^\d+$")[1:, grid.number[0]]
            years = grid.test(r"^(?:18|19|20|21)\d\d$")[:, grid.number[0]]
            unlike_data = integers.mean() < 0.5 or (years[0].all() and years[1:].mean() < 0.5)
            if names or unlike_data or not first[0].strip():
                return True, False
            if len(numbered) > 2 and len(rows) > 3 and not _counts_up(rows[1][-len(numbered) :]):
                raise InputError(
                    f"The first row of {path} counts up from {numbered[0].strip()}, so it may be "
                    "a header or data. Give --header or --no-header."
                )
        has_letters = any(re.search(r"[^\W\d]", cell) for cell in first)
        return names == values and has_letters, not names
    below = zip(*(row for row in rows[1:] if row != first), strict=True)
    repeats = sum(
        bool(cell.strip()) and cell in rest for cell, rest in zip(first, below, strict=False)
    )
    if names:
        return repeats < max(1, len(first) - 1), not repeats
    return are_names(first) and not repeats, False


def top_from_flags(rows: Sequence[list[str]], width: int, options: ReadOptions) -> Top | None:
    """Take the table's first row as its header, if a flag names one of its cells."""
    if options.header is False or options.columns is not None:
        return None
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if len(row) == width and (width == 1 or not is_title(row)) and not is_comment(row):
            # `--features 3` may mean a column's number.
            names = (cell for cell in row if not (cell.strip().isdecimal() and float(cell) < width))
            return Top(at, True) if any(map(options.names, names)) else None
    return None


def find_top(path: str, rows: Sequence[list[str]], width: int, header: bool | None) -> Top:
    """Find where the table starts, below comments and rows of another width or with one cell.

    `header` is what the user said with `--header` or `--no-header`, or None.
    """
    comments = next((at for at, row in enumerate(rows) if not is_comment(row)), 0)
    if header is False:
        return Top(comments, False)
    top = comments if comments > 1 or len(rows[0]) != width else 0
    while top < min(len(rows) - 1, comments + _MOST_TITLE_ROWS) and (
        len(rows[top]) != width or (width > 1 and is_title(rows[top]))
    ):
        top += 1
    body = [row for row in rows[top:] if len(row) == width]
    if not body:
        return Top(comments, bool(header))
    if _spans_columns(path, body):
        return Top(rows.index(body[1]), True)
    if header and not top:
        return Top(0, True)
    is_header, sure = has_header(path, body)
    above = rows[top - 1] if top > comments else []
    if is_header and (sure or len(above) in (0, 1, width)):
        return Top(top, True, sure)
    if not is_title(above) and are_names(above) and not any(map(LOOKS_NUMERIC.fullmatch, above)):
        return Top(top - 1, True)
    if header:
        return Top(comments, True)
    titles = all(
        len(row) == width and re.search(r"[^\W\d]{3}", row[0]) for row in rows[comments:top]
    )
    return Top(top if titles and LOOKS_NUMERIC.fullmatch(body[0][0]) else comments, False)


def _spans_columns(path: str, rows: Sequence[list[str]]) -> bool:
    """Say whether the first row only groups the columns that the second names."""
    if len(rows) < 3 or all(map(str.strip, rows[0][1:-1])) or not all(map(str.strip, rows[1])):
        return False
    if any(map(LOOKS_NUMERIC.fullmatch, rows[0] + rows[1])) or len(set(rows[1])) < len(rows[1]):
        return False
    return has_header(path, rows[1:]) == (True, True)


def name_columns(
    path: str, header: list[str], body: Sequence[list[str]], width: int, options: ReadOptions
) -> list[str]:
    """Return a distinct name for each column, leaving out empty ones at the end with no name."""
    names = [" ".join(name.split()) for name in header]
    while names and not names[-1]:
        names.pop()
    if not names:
        return [str(index) for index in range(width)]
    names[0] = names[0].removeprefix("# ")
    if any(cell.strip() for row in body for cell in row[len(names) :]):
        if len(header) >= width:
            names += [""] * (width - len(names))
        elif len(names) == width - 1 and _has_row_names(body):
            names.insert(0, "")
        else:
            raise InputError(
                f"The header of {path} has {len(names)} names, but its rows have {width} fields. "
                "Name them all with --columns, or give the right --delimiter."
            )
    if not names[0] and "0" in names and not (options.names(DISPLACED_ZERO) or options.is_id("0")):
        names[0] = UNNAMED_INDEX
    distinct: dict[str, None] = {}
    for index, name in enumerate(names):
        chosen = name or str(index)
        copy = 1
        while chosen in distinct:
            copy += 1
            chosen = f"{name or index}_{copy}"
        distinct[chosen] = None
    return list(distinct)


def _has_row_names(body: Sequence[list[str]]) -> bool:
    """Say whether rows start with their number, to which R's header gives no name."""
    return len(body) > 2 and all(row[0] == str(at) for at, row in enumerate(body[:3], 1))
