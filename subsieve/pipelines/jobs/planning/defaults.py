"""The flags that would repeat what was chosen from the first rows of the input."""

from __future__ import annotations

import math
import shlex
from collections.abc import Iterator, Sequence
from itertools import groupby

from subsieve.engine.settings import Settings
from subsieve.formats.columns.layout import Layout

_SWAMPING = 0.9


def chosen_flags(asked: Settings, job: Settings, layout: Layout, columns: Sequence[str]) -> str:
    """Return the flags that the user left out and that were filled in."""
    features = ",".join(layout.features)
    if len(layout.features) > 8:
        features = _as_range(layout.features) or ",".join(_as_spans(layout.features, columns))
    filled = {
        "objective": job.objective,
        "features": None if asked.items else features,
        "scale": layout.encoding.scale if layout.encoding else None,
        "kernel": job.kernel,
        **{name: getattr(layout, name) for name in ("items", "separator", "text", "id", "weight")},
    }
    return " ".join(
        f"--{name} {shlex.quote(value)}"
        for name, value in filled.items()
        if value and not getattr(asked, name)
    )


def _as_range(names: Sequence[str]) -> str | None:
    counted = names[0].isdecimal() and list(names) == [
        str(int(names[0]) + step) for step in range(len(names))
    ]
    return f"{names[0]}-{names[-1]}" if counted else None


def _as_spans(names: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    """Spell each long run of neighbouring columns as `first..last`."""
    places = {name: place for place, name in enumerate(columns)}
    for _, run in groupby(enumerate(names), lambda each: places.get(each[1], math.inf) - each[0]):
        some = [name for _, name in run]
        span = f"{some[0]}..{some[-1]}"
        yield from [span] if len(some) > 8 and some[0] in places and span.count(".") == 2 else some
