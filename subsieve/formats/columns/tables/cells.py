"""Reads the cells of a column as numbers, times or categories, whatever type holds them."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.core.arrays import Floats, Mask
from subsieve.formats.columns.features import is_number, is_text, nulls_of, numbers_of
from subsieve.formats.columns.times import parse_times
from subsieve.formats.text.csv.cells import MISSING

# pandas reads all of these as missing, and a CSV file must mean what its frame does.
_GAPS = (*MISSING, "nan", "NaN", "<NA>", "NaT")
_TICKS_A_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def gaps_in(column: pa.Array) -> Mask:
    """Mark the cells that hold nothing: nulls, NaN, and text such as `NA`."""
    if is_text(column.type):
        return np.asarray(pc.equal(categories_in(column), "").to_numpy(zero_copy_only=False))
    return np.isnan(numbers_of(column)) if is_number(column.type) else nulls_of(column)


def categories_in(column: pa.Array) -> pa.Array:
    """Return each cell as trimmed text, and a gap as empty text. It may raise pa.ArrowException."""
    text = pc.utf8_trim_whitespace(column.cast(pa.large_string())).fill_null("")
    return pc.if_else(pc.is_in(text, pa.array(_GAPS, text.type)), "", text)


def numbers_in(column: pa.Array) -> Floats:
    """Return the numbers, with NaN for any other cell. A duration or a time of day is seconds."""
    kind = column.type
    if pa.types.is_duration(kind) or pa.types.is_time(kind):
        ticks = column.view(pa.int64() if kind.bit_width == 64 else pa.int32())
        return np.asarray(numbers_of(ticks) / _TICKS_A_SECOND[kind.unit], np.float64)
    return np.asarray(numbers_of(column), np.float64)


def seconds_in(column: pa.Array, date_order: str | None) -> Floats:
    """Return the times in seconds since 1970, with NaN for any other cell."""
    micros, valid = parse_times(column, date_order)
    return np.where(valid, micros / 1e6, np.nan)
