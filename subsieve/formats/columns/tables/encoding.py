"""Turns columns of numbers, times and categories into one dense matrix.

The same encoding must give the same matrix in every release, since selectors store both.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from subsieve.core.arrays import Dense, Floats, Keys, Mask
from subsieve.core.hashing import mix, tokens_of, tokens_of_values, uniform
from subsieve.formats.columns.features import unusable
from subsieve.formats.columns.tables import cells

Fault = tuple[Mask, str]

_FARTHEST = 1e15  # Of standardised values, so that float32 can hold the sum of their squares.
_FINGERPRINT_BITS = 22
_FINGERPRINT_UNIT = 2.0 ** -(_FINGERPRINT_BITS + 2)


@dataclass(frozen=True)
class Number:
    """A column that becomes (value - centre) / scale.

    Attributes:
        gap: What stands in for a missing value. If None, the centre does.
        has_gaps: Whether any were seen. Then one more feature is 1 for a missing value, else 0.
        fills: Values such as -9999, which mean that the value is missing.
        is_time: Whether the cells are times, which count in seconds.
    """

    name: str
    centre: float = 0.0
    scale: float = 1.0
    gap: float | None = None
    has_gaps: bool = False
    fills: tuple[float, ...] = ()
    is_time: bool = False
    date_order: str | None = None

    @property
    def width(self) -> int:
        """How many features it becomes."""
        return 1 + self.has_gaps

    def read(self, column: pa.Array) -> tuple[Floats, Fault | None]:
        """Return the values, with NaN for a gap, and the rows that hold something else."""
        is_time = self.is_time
        values = cells.seconds_in(column, self.date_order) if is_time else cells.numbers_in(column)
        if (broken := unusable(values)) is None:
            return values, None
        reason = f"a value in {self.name!r} is not a {'time' if is_time else 'finite number'}"
        return np.where(broken, np.nan, values), (broken & ~cells.gaps_in(column), reason)

    def write(self, values: Floats, features: Dense) -> None:
        """Fill in the features of values that `read` gave."""
        gaps = np.isnan(values) | np.isin(values, self.fills)
        values = np.where(gaps, self.centre if self.gap is None else self.gap, values)
        scaled = (values - self.centre) / self.scale
        features[:, 0] = scaled if features.dtype == np.float64 else _clipped(scaled)
        if self.has_gaps:
            features[:, 1] = gaps

    def translate(self, source: Number, written: Dense, features: Dense) -> None:
        """Fill in the features of rows that another encoding has written."""
        values = written[:, 0].astype(np.float64) * source.scale + source.centre
        if source.has_gaps:
            values[written[:, 1] == 1] = np.nan
        self.write(values, features)


@dataclass(frozen=True)
class Category:
    """A column that becomes a vector of length 1: one-hot for each of `values`.

    Any other value gets a pseudo-random direction of its own. That is as far from the others, on
    average, as they are from each other. A gap is the value of empty text.
    """

    name: str
    values: tuple[str, ...]
    width: int

    @property
    def has_gaps(self) -> bool:
        """Whether any were seen."""
        return "" in self.values

    def read(self, column: pa.Array) -> tuple[Keys, Fault | None]:
        """Return the token of each value, and the rows that hold no single value."""
        try:
            return tokens_of(cells.categories_in(column)), None
        except pa.ArrowException:
            fault = ~cells.gaps_in(column), f"{self.name!r} holds the wrong kind of value"
            return tokens_of(pa.nulls(len(column))), fault

    def write(self, tokens: Keys, features: Dense) -> None:
        """Fill in the features of values that `read` gave."""
        self._write(_fingerprints(tokens), tokens, tokens_of_values(self.values), features)

    def translate(self, source: Category, written: Dense, features: Dense) -> None:
        """Fill in the features of rows that another encoding has written."""
        listed = written.max(axis=1) == 1
        prints = np.where(listed, 0, np.rint(written[:, 0] / _FINGERPRINT_UNIT)).astype(np.uint64)
        theirs = _fingerprints(tokens_of_values(source.values))
        prints[listed] = theirs[written[listed].argmax(axis=1)]
        self._write(prints, prints, _fingerprints(tokens_of_values(self.values)), features)

    def _write(self, prints: Keys, keys: Keys, listed_keys: Keys, features: Dense) -> None:
        rows, places = np.nonzero(keys[:, None] == listed_keys)
        features[rows, places] = 1
        others = np.ones(len(keys), np.bool_)
        others[rows] = False
        if others.any():
            distinct, which = np.unique(prints[others], return_inverse=True)
            features[others] = _directions(distinct, self.width)[which]


@dataclass(frozen=True)
class Encoding:
    """How each feature column, or each place in a column of vectors, becomes numbers."""

    columns: tuple[Number | Category, ...]
    standardised: bool = False

    @property
    def scale(self) -> str:
        """The setting that it was fitted under."""
        return "standard" if self.standardised else "none"

    @property
    def width(self) -> int:
        """The number of features."""
        return sum(column.width for column in self.columns)

    def spans(self) -> Iterator[tuple[Any, slice]]:
        """Yield each column with the place of its features."""
        start = 0
        for column in self.columns:
            yield column, slice(start, start := start + column.width)

    def of_columns(self, arrays: Sequence[pa.Array]) -> tuple[Dense, list[Fault]]:
        """Return the features of some rows, and the rows that are bad."""
        features, faults = self._zeros(len(arrays[0])), []
        for (column, span), array in zip(self.spans(), arrays, strict=True):
            values, fault = column.read(array)
            column.write(values, features[:, span])
            faults += [fault] if fault else []
        return features, faults

    def of_matrix(self, matrix: Dense) -> Dense:
        """Return the features of rows of plain numbers, one for each column."""
        return self.translated(Encoding.plain([each.name for each in self.columns]), matrix)

    def reads_as(self, other: Encoding) -> bool:
        """Say whether both take the same columns for numbers, and the same for categories."""
        return list(map(type, self.columns)) == list(map(type, other.columns))

    def translated(self, source: Encoding, written: Dense) -> Dense:
        """Return the features of rows that were written by an encoding that `reads_as` this."""
        features = self._zeros(len(written))
        for (ours, span), (theirs, their_span) in zip(self.spans(), source.spans(), strict=True):
            ours.translate(theirs, written[:, their_span], features[:, span])
        return features

    @staticmethod
    def plain(names: Sequence[str]) -> Encoding:
        """Return the encoding that leaves numbers as they are."""
        return Encoding(tuple(map(Number, names)))

    def dump(self) -> list[dict[str, Any]]:
        """Return the columns in JSON's types. This is a stored format."""
        trees = map(asdict, self.columns)
        return [{key: value for key, value in tree.items() if _is_set(value)} for tree in trees]

    @staticmethod
    def restore(trees: Sequence[Mapping[str, Any]], scale: str) -> Encoding:
        """Undo `dump`."""
        columns = (
            Category(tree["name"], tuple(tree.get("values", ())), tree["width"])
            if "width" in tree
            else Number(**{**tree, "fills": tuple(tree.get("fills", ()))})
            for tree in trees
        )
        return Encoding(tuple(columns), scale == "standard")

    def _zeros(self, rows: int) -> Dense:
        return np.zeros((rows, self.width), np.float32 if self.standardised else np.float64)


def _is_set(value: Any) -> bool:
    return value is not None and value is not False and value != ()


def _clipped(values: Floats) -> Floats:
    return np.clip(values, -_FARTHEST, _FARTHEST)


def _fingerprints(tokens: Keys) -> Keys:
    return np.asarray(mix(tokens) >> np.uint64(64 - _FINGERPRINT_BITS))


def _directions(prints: Keys, width: int) -> Floats:
    """Return a vector of length 1 for each fingerprint, which its first number gives back."""
    first = prints[:, None] * _FINGERPRINT_UNIT
    rest = uniform(prints[:, None] << np.uint64(16) | np.arange(1, width, dtype=np.uint64)) - 0.5
    rest *= np.sqrt(1 - first**2) / np.linalg.norm(rest, axis=1, keepdims=True)
    return np.hstack([first, rest])
