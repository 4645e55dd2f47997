"""Many selections in one tree for the codec, which costs far less than a tree for each."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from subsieve.algorithms.selection import Selection
from subsieve.core.arrays import offsets
from subsieve.core.block import Block
from subsieve.core.notes import Note, NoteCode
from subsieve.core.records import RecordPages
from subsieve.oracles.survey import Survey
from subsieve.summary import Summary, outline_of


def packed(selections: Sequence[Selection]) -> dict[str, Any]:
    """Return the summaries, the rows and the notes of finished selections."""
    summaries = [each.summary for each in selections]
    picks = [pick for summary in summaries for pick in summary.selected]
    return {
        # The picks are made again from the block, which has the records' own types.
        "summaries": [json.dumps(outline_of(summary, [])) for summary in summaries],
        "ends": offsets(np.array([len(each.block) for each in selections])),
        "gains": np.array([pick.gain for pick in picks]),
        "represents": json.dumps([pick.represents for pick in picks]),
        "block": Block.concat([each.block for each in selections]),
        "notes": json.dumps([[[n.code, n.text, n.detail] for n in e.notes] for e in selections]),
    }


def unpacked(
    tree: dict[str, Any], pages: RecordPages | None = None, survey: Survey | None = None
) -> Iterator[Selection]:
    """Undo `packed`. `pages` and `survey` belong to a selection that was packed alone."""
    block, ends = tree["block"], tree["ends"].tolist()
    picks = block.picks(tree["gains"], np.array(json.loads(tree["represents"])), pages)
    for text, words, start, stop in zip(
        tree["summaries"], json.loads(tree["notes"]), ends, ends[1:], strict=False
    ):
        summary = replace(Summary.from_json(text), selected=tuple(picks[start:stop]))
        notes = tuple(Note(NoteCode(code), *rest) for code, *rest in words)
        yield Selection(summary, block[start:stop], survey, notes, pages=pages)
