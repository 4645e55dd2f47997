"""Many selections in one tree for the codec, which costs far less than a tree for each."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from subsieve.algorithms.selection import Selection
from subsieve.core.arrays import offsets
from subsieve.core.block import Block
from subsieve.core.notes import Note, NoteCode
from subsieve.core.scratch import RemoteFiles, Scratch
from subsieve.engine.pages import Pages
from subsieve.summary import Summary, outline_of


def packed(named: Mapping[str, Selection]) -> dict[str, Any]:
    """Return the summaries, the rows and the notes of finished selections, without their surveys.

    A selection with `pages` must come alone.
    """
    selections = list(named.values())
    summaries = [each.summary for each in selections]
    pages: Any = next((each.pages.load for each in selections if each.pages), None)
    picks = [pick for summary in summaries for pick in summary.selected]
    return {
        "names": list(named),
        # The picks are made again from the block, which has the records' own types.
        "summaries": [json.dumps(outline_of(summary, [])) for summary in summaries],
        "ends": offsets(np.array([len(each.block) for each in selections])),
        "gains": np.array([pick.gain for pick in picks]),
        "represents": json.dumps([pick.represents for pick in picks]),
        "block": Block.concat([each.block for each in selections]),
        "notes": json.dumps([[[n.code, n.text, n.detail] for n in e.notes] for e in selections]),
        "pages": pages and [pages.scratch.folder, pages.parts],
    }


def unpacked(
    tree: dict[str, Any], remote: RemoteFiles | None = None
) -> Iterator[tuple[str, Selection]]:
    """Undo `packed`. `remote` reaches the folder of any pages."""
    block, ends = tree["block"], tree["ends"].tolist()
    pages = None
    if tree["pages"]:
        folder, parts = tree["pages"]
        pages = Pages(Scratch(folder, remote), parts, block.serials).for_records()
    picks = block.picks(tree["gains"], np.array(json.loads(tree["represents"])), pages)
    for name, text, words, start, stop in zip(
        tree["names"], tree["summaries"], json.loads(tree["notes"]), ends, ends[1:], strict=False
    ):
        summary = replace(Summary.from_json(text), selected=tuple(picks[start:stop]))
        notes = tuple(Note(NoteCode(code), *rest) for code, *rest in words)
        yield name, Selection(summary, block[start:stop], notes=notes, pages=pages)
