"""The tokens that a value typed by the user may have in a column whose type is not known."""

from __future__ import annotations

import base64
import contextlib
import datetime
import re
import unicodedata
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Keys
from subsieve.core.arrow.decoding import ARROW_FAILURES, decoded, extension_name
from subsieve.core.conversion.values import single
from subsieve.core.hashing import tokens_of, tokens_of_values

_TRUTHS = ((False, 0, "False", "FALSE"), (True, 1, "True", "TRUE"))
_UNITS = ("s", "ms", "us", "ns")


def matching_tokens(values: Iterable[Any]) -> dict[int, int]:
    """Map each token that stands for one of the values to that value's place.

    As in Python, 1 matches True and 1.0, and a time matches itself in any unit. Text matches what
    it spells, since flags are all text. A value's own token always stands for that value.
    """
    values = list(values)
    found: dict[int, int] = {}
    for place, value in enumerate(values):
        for array in _other_spellings(value):
            found.setdefault(int(tokens_of(array)[0]), place)
    own = tokens_of_values(values).tolist()
    return found | dict(zip(own, range(len(values)), strict=True))


def _other_spellings(value: Any) -> Iterator[pa.Array]:
    if type(value) is int and value not in (0, 1):
        return
    array = decoded(single(value))
    if not (pa.types.is_primitive(array.type) or pa.types.is_string(array.type)):
        return
    plain = array[0].as_py()
    if isinstance(plain, str) and plain != plain.strip():
        yield single(plain := plain.strip())
    if isinstance(plain, str) and not unicodedata.is_normalized("NFC", plain):
        yield single(unicodedata.normalize("NFC", plain))
    if isinstance(plain, str) and re.fullmatch(r"-?\d+\.\d+", plain):
        yield single(plain := float(plain))
    for truth, spellings in enumerate(_TRUTHS):
        if plain in (truth, str(truth)) or str(plain).casefold() == str(bool(truth)).casefold():
            yield from map(single, spellings)
    if isinstance(plain, float):
        yield single(np.nan if plain != plain else plain).cast(pa.float32(), safe=False)
        yield from [single("")] * (plain != plain)
    if isinstance(plain, str) and re.match(r"\d{4}-\d\d-\d\d", plain):
        with contextlib.suppress(ValueError):
            array = single(datetime.datetime.fromisoformat(plain))
    if pa.types.is_timestamp(array.type) or pa.types.is_date(array.type):
        for unit in _UNITS:
            with contextlib.suppress(*ARROW_FAILURES):
                yield array.cast(pa.timestamp(unit, getattr(array.type, "tz", None)))


def id_tokens(ids: list[Any], kind: pa.DataType | None) -> Keys:
    """Return the tokens that ids have in a column of this type, though they went through JSON."""
    kind = kind.value_type if kind is not None and pa.types.is_dictionary(kind) else kind
    if kind is None or not ids or pa.types.is_integer(kind) or "string" in str(kind):
        return tokens_of_values(ids)
    return np.concatenate([tokens_of(_as_type(value, kind)) for value in ids])


def _as_type(value: Any, kind: pa.DataType) -> pa.Array:
    with contextlib.suppress(*ARROW_FAILURES):
        if isinstance(value, str) and "binary" in str(kind):
            return single(base64.b64decode(value, validate=True))
        if isinstance(value, str) and pa.types.is_time(kind):
            value = datetime.time.fromisoformat(value)
        if extension_name(kind) == "pandas.period":
            import pandas as pd

            return single(pd.Period(value, kind.freq))
        if extension_name(kind) is None:
            return single(value).cast(kind)
    return single(value)
