"""The values of quotas and minimums by name, and those that are listed but that no row has."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from subsieve.core.arrays import Ints, Keys
from subsieve.core.block import Block
from subsieve.core.hashing import tokens_of_values
from subsieve.core.spellings import matching_tokens
from subsieve.formats.columns.names import value_in
from subsieve.oracles import AtLeast, Constraint, Quota
from subsieve.oracles.oracle import Oracle

_MOST_NAMED = 5
_TRIMMED = bytes(range(33)).decode()


def unmatched_values(oracles: Iterable[Oracle], block: Block) -> frozenset[str]:
    """Name each value that a quota lists and no row of the block has, with its column."""
    found: set[str] = set()
    for part in (part for each in oracles if isinstance(each, Constraint) for part in each.parts):
        if isinstance(part, Quota | AtLeast) and part.listed:
            tokens, places, names = _listed(part)
            matched = places[np.isin(tokens, block.labels[part.column].tokens)]
            found.update(names[place] for place in np.setdiff1d(places, matched).tolist())
    return frozenset(found)


def unmatched_note(names: Iterable[str]) -> str:
    """Return the sentence for the values that `unmatched_values` gave for every block."""
    return f"A quota lists values that no row has: {some_named(names)}."


def some_named(names: Iterable[str]) -> str:
    """Join the first few names in sorted order, and count the rest."""
    listed = sorted(names)
    more = f" and {len(listed) - _MOST_NAMED:,} more" * (len(listed) > _MOST_NAMED)
    return ", ".join(listed[:_MOST_NAMED]) + more


def value_names(quota: Quota | AtLeast, block: Block) -> dict[int, Any]:
    """Return the value behind each token of the column, as the quota or these records spell it."""
    names: dict[int, Any] = {}
    values = [*quota.listed, ""]
    if len(block):  # One row for each value is enough, and far quicker to convert.
        labels = block.labels[quota.column]
        firsts = np.unique(labels.tokens, return_index=True)[1]
        block = block[np.unique(np.searchsorted(labels.indptr, firsts, "right") - 1)]
    for row, record in enumerate(block.python_records() if len(block) else ()):
        value = value_in(record, quota.column)
        if isinstance(value, str):
            pieces = value.split(quota.separator) if quota.separator else [value]
            value = [piece.strip(_TRIMMED) for piece in pieces]
        items = [
            unicodedata.normalize("NFC", item) if isinstance(item, str) else item
            for item in (value if isinstance(value, list) else [value])
            if item is not None
        ]
        values += items
        # A time or a float32 has another token once it has been a Python value.
        if len(tokens := block.labels[quota.column][row : row + 1].tokens) == len(items) == 1:
            names[int(tokens[0])] = items[0]
    return names | dict(zip(tokens_of_values(values).tolist(), values, strict=True))


@functools.lru_cache(maxsize=8)
def _listed(quota: Quota | AtLeast) -> tuple[Keys, Ints, list[str]]:
    places = matching_tokens(quota.listed)
    names = [f"{quota.column}={value}" for value in quota.listed]
    return np.array([*places], np.uint64), np.array([*places.values()], np.int64), names
