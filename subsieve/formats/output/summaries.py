"""Writes summaries, and reads a selection back."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import re
from collections.abc import Iterable, Sequence
from io import BytesIO
from typing import Any

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq

from subsieve.core.pick import Pick, jsonable
from subsieve.core.views.tabular import CLASH_PREFIX, OWN_COLUMNS, REPRESENTS, PicksTable, as_text
from subsieve.errors import InputError, UsageError
from subsieve.formats.columns.names import find_column
from subsieve.formats.detect import extension
from subsieve.formats.files.filesystem import FileSystem
from subsieve.formats.files.streams import blaming
from subsieve.formats.output import tables
from subsieve.formats.registry import by_extension, by_magic
from subsieve.formats.text.encoding import decode_line, settle_encoding
from subsieve.summary import FORMAT_VERSION, Summary, json_pieces, outline_of

_HEAD_BYTES = 2**16


def _extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def names_a_file(path: str) -> bool:
    """Say whether a path's extension is that of an output format."""
    return _extension(path) in tables.WRITERS


def check_output(path: str, flag: str = "--output") -> None:
    """Refuse a path whose extension names no output format."""
    if not names_a_file(path):
        raise UsageError(f"{flag} {path} must end in one of {', '.join(tables.WRITERS)}.")


def write_summaries(summaries: Sequence[Summary], path: str, fs: FileSystem) -> None:
    """Write summaries to one file, in the format that its extension names."""
    check_output(path)
    with fs.create(path) as file:
        if _extension(path) in (".json", ".jsonl"):
            for summary in summaries:
                for piece in itertools.chain(json_pieces(summary), ["\n"]):
                    file.write(piece.encode())
            return
        picks = _table(summaries)
        described = [outline_of(each, jsonable(each.ids)) for each in summaries]
        # `selected` lists only ids, whose types a column may not keep.
        metadata = {
            "format_version": max([2, *(summary.format_version for summary in summaries)]),
            "columns": picks.schema.names,
            "represents": any(p.represents is not None for s in summaries for p in s.selected),
            "summaries": described,
        }
        tables.WRITERS[_extension(path)](file, picks.schema, picks, json.dumps(metadata))


def write_table(schema: pa.Schema, slices: Iterable[pa.Table], path: str, fs: FileSystem) -> None:
    """Write any table to one file, in the format that its extension names."""
    with fs.create(path) as file:
        tables.WRITERS[_extension(path)](file, schema, slices, None)


def context_of(summaries: Sequence[Summary]) -> dict[str, list[Any]]:
    """Return the columns that tell the summaries' windows and groups, with one value for each."""
    context: dict[str, list[Any]] = {}
    if any(summary.window for summary in summaries):
        for edge in ("start", "end"):
            context[f"window_{edge}"] = [(each.window or {}).get(edge) for each in summaries]
    if any(summary.group is not None for summary in summaries):
        context["group"] = [
            # The values of several columns may differ in type, so they are one text of JSON.
            as_text(each.group) if isinstance(each.group, tuple) else each.group
            for each in summaries
        ]
    return context


def _table(summaries: Sequence[Summary]) -> PicksTable:
    """Return the picks, after columns for the window and the group if there are any."""
    leading = {
        name: [v for v, summary in zip(values, summaries, strict=True) for _ in summary.selected]
        for name, values in context_of(summaries).items()
    }
    leading["rank"] = [rank + 1 for each in summaries for rank in range(len(each.selected))]
    return PicksTable([pick for summary in summaries for pick in summary.selected], leading)


def summary_name(window: dict[str, str] | None, group: Any) -> str:
    """Return the file name for a window and a group. Names sort by the window's start.

    The readable part drops whatever a file system might mind, and the digest tells the rest apart.
    """
    if window is None and group is None:
        return "summary.json"
    edges = [window["start"], window["end"]] if window else []
    parts = [re.sub(r"[^0-9T]", "", edge)[:15] for edge in edges]
    if group is not None:
        parts.append(re.sub(r"[^a-z0-9]+", "-", as_text(group).lower())[:40].strip("-"))
    kind = "text" if isinstance(group, str) else "other"
    identity = json.dumps([edges, kind, group if isinstance(group, str) else as_text(group)])
    digest = hashlib.sha256(identity.encode()).hexdigest()[:20]
    return "_".join(filter(None, ["summary", *parts, digest])) + ".json"


def read_selection(path: str, fs: FileSystem) -> list[Pick]:
    """Read the picks of any output, of a JSON list of ids, or of a file of one id a line.

    Text does not say whether an id is a number, so ids from it are integers if all of them can be.
    """
    with blaming(path):
        with fs.open(path) as stream:
            data = stream.read()
        return _selection(path, data)


def selection_in(path: str, data: bytes, columns: Sequence[str]) -> list[Pick] | None:
    """Do as `read_selection` does for an output or a list of ids. Return None for another table.

    A first line that is one of `columns` is the header of a table, and not an id.
    """
    with blaming(path):
        if _is_other_table(path, data, columns):
            return None
        return _selection(path, data)


def _is_other_table(path: str, data: bytes, columns: Sequence[str]) -> bool:
    kind = by_magic(path, data) or by_extension(path)
    if kind == "parquet":
        return _own_place(pq.ParquetFile(pa.BufferReader(data)).schema_arrow.names) is None
    if kind == "avro":
        return tables.METADATA_KEY not in fastavro.reader(BytesIO(data)).metadata
    if kind not in (None, "csv", "json", "jsonl", "lines", "sets") or data.startswith(b"PK\3\4"):
        return True
    head = data[:_HEAD_BYTES].decode(settle_encoding(path, data, None) or "utf-8", "replace")
    head = head.lstrip("\ufeff").strip()
    if re.match(r'\[\s*[{\[]|\{\s*"', head):
        return not ('"format_version"' in head or b'"format_version"' in data)
    if head.startswith("[") or not head:
        return False
    names = [name.strip('" ') for name in re.split(r"[,;\t]", head.splitlines()[0])]
    if len(names) == 1 or kind != "csv":  # An id on a line of its own may have commas in it.
        return any(find_column(name, columns) for name in names)
    return _own_place(names) is None


def _selection(path: str, data: bytes) -> list[Pick]:
    kind = by_magic(path, data) or extension(path).lstrip(".")
    if kind == "parquet":
        return _picks(path, *tables.from_parquet(data))
    if kind == "avro":
        return _picks(path, *tables.from_avro(data))
    encoding = settle_encoding(path, data, None)
    text = data.decode(encoding) if encoding else decode_line(data, None)
    if text is None:
        raise ValueError("it is not UTF-8")
    text = text.lstrip("\ufeff").strip()
    if kind in ("json", "jsonl") or re.match(r'\{\s*"|\[.*\]$', text, re.DOTALL):
        return _from_json(path, text)
    lines = [line.strip() for line in re.split(r"[\r\n]", text) if line.strip()]
    if kind == "csv" and lines and re.search(r'[,;\t]|^"?id"?$', lines[0], re.IGNORECASE):
        return _picks(path, *tables.from_csv(text), from_text=True)
    return [Pick(value, None, 0.0, {}) for value in _ids_from_text(lines)]


def _ids_from_text(texts: list[str]) -> list[Any]:
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) for text in texts)
    return [int(text) for text in texts] if whole else list(texts)


def _from_json(path: str, text: str) -> list[Pick]:
    if text.startswith("["):
        ids = json.loads(text)
        if any(value is None or isinstance(value, list | dict) for value in ids):
            raise InputError(f"{path} is a JSON list, but not of ids.")
        return [Pick(value, None, 0.0, {}) for value in ids]
    picks: list[Pick] = []
    while text:
        end = json.JSONDecoder().raw_decode(text)[1]
        try:
            picks += Summary.from_json(text[:end]).selected
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        text = text[end:].lstrip()
    return picks


def _bare(names: Sequence[str]) -> list[str]:
    return [re.sub(f"^(?:{CLASH_PREFIX})+", "", name.strip().lower()) for name in names]


def _own_place(names: Sequence[str]) -> int | None:
    """Return where our own columns start, if this is one of our tables."""
    bare = _bare(names)
    return next((at for at in range(4) if tuple(bare[at : at + 4]) == OWN_COLUMNS), None)


def _picks(
    path: str,
    names: list[str],
    rows: list[list[Any]],
    metadata: dict[str, Any],
    from_text: bool = False,
) -> list[Pick]:
    """Return the picks of one of our tables, or of any table with a column `id`."""
    if metadata.get("format_version", 0) > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {metadata['format_version']}, and this release reads up "
            f"to {FORMAT_VERSION}. Upgrade subsieve."
        )
    if any(len(row) != len(names) for row in rows):
        raise ValueError("a row has the wrong number of fields")
    bare = _bare(names)
    own = _own_place(names)
    if own is None and "id" not in bare:
        raise InputError(f"{path} is not a selection: it has no column `id`.")
    ids = [row[bare.index("id")] for row in rows]
    if from_text:
        ids = _ids_from_text(ids)
    elif metadata:
        listed = [value for summary in metadata["summaries"] for value in summary["selected"]]
        if len(listed) != len(ids):
            raise ValueError(f"it has {len(ids)} of its {len(listed)} rows")
        ids = [
            exact if isinstance(seen, str) else seen
            for seen, exact in zip(ids, listed, strict=True)
        ]
    if own is None:
        return [Pick(value, None, 0.0, {}) for value in ids]
    # A CSV file has no metadata to say whether the next column is ours, but ours holds counts.
    counted = bare[own + 4 : own + 5] == [REPRESENTS] and (
        all(str(row[own + 4]).isdecimal() for row in rows)
        if from_text
        else metadata.get(REPRESENTS)
    )
    first = own + 4 + bool(counted)
    return [
        Pick(
            value,
            row[own + 2] or None,
            float(str(row[own + 3] or 0).replace(",", ".")),
            dict(zip(names[first:], row[first:], strict=True)),
            int(row[own + 4]) if counted and row[own + 4] is not None else None,
        )
        for value, row in zip(ids, rows, strict=True)
    ]
