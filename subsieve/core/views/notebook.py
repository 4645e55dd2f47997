"""A summary as HTML, for notebooks."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from subsieve.core.pick import Pick, jsonable
from subsieve.core.views.tabular import as_text, free_name, own_columns

_MOST_ROWS = 50
_MOST_COLUMNS = 20
_MOST_CHARACTERS = 120
_INVISIBLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def _cell(tag: str, value: Any) -> str:
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else as_text(value)
    if len(text) > _MOST_CHARACTERS:
        text = text[: _MOST_CHARACTERS - 1] + "\u2026"
    text = _INVISIBLE.sub(lambda found: ascii(found[0])[1:-1], text)
    return f"<{tag}>{html.escape(text)}</{tag}>"


def summary_html(summary: Mapping[str, Any], picks: Sequence[Pick], share: float | None) -> str:
    """Return a summary's headline and its first picks as HTML, with all data escaped.

    `share` is the proven share of the possible gain over a random selection.
    """
    shown = picks[:_MOST_ROWS]
    records = [jsonable(pick.record) for pick in shown]
    keys = dict.fromkeys(key for record in records for key in record)
    columns = {free_name(name, keys): values for name, values in own_columns(shown).items()}
    columns |= {key: [record.get(key) for record in records] for key in keys}
    names = list(columns)[:_MOST_COLUMNS]
    facts = [f"{len(picks):,} of {summary['rows_read']:,} rows by {summary['algorithm']}"]
    labels = {
        "value": "estimated value" if summary["value_is_estimate"] else "value",
        "random_value": "a random selection",
        "guarantee": "guarantee",
        "upper_bound": "upper bound",
    }
    facts += [
        f"{label} {summary[key]:.6g}"
        for key, label in labels.items()
        if summary.get(key) is not None
    ]
    facts += [f"{key.replace('_', ' ')} {x:.4g}" for key, x in summary.get("figures", {}).items()]
    if summary["upper_bound"] and summary["value"] >= 0:
        facts.append(f"at least {_percent(summary['value'] / summary['upper_bound'])} of the best")
    if share is not None:
        facts.append(f"{_percent(share)} of the possible gain over random")
    hidden = {"rows": len(picks) - _MOST_ROWS, "columns": len(columns) - _MOST_COLUMNS}
    notes = [f"{count:,} more {what} are not shown." for what, count in hidden.items() if count > 0]
    head = "".join(_cell("th", name) for name in names)
    body = "".join(
        "<tr>" + "".join(_cell("td", value) for value in row) + "</tr>"
        for row in zip(*(columns[name] for name in names), strict=True)
    )
    below = "".join(f"<p>{html.escape(note)}</p>" for note in [*notes, *summary["notes"]])
    # The classes stop notebooks from typesetting text between dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(", ".join(facts))}</p>'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}</div>"
    )


def _percent(share: float) -> str:
    return f"{math.floor(100 * min(share, 1) + 1e-9)}%"
