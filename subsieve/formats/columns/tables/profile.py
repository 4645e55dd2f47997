"""What a column of a table holds, judged by its values and not by the type that a file gave it."""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from subsieve.core.arrays import Floats, Ints
from subsieve.formats.columns.features import is_text
from subsieve.formats.columns.tables import cells
from subsieve.formats.columns.times import parse_times
from subsieve.formats.text.framing import matches

_CODE_NAME = re.compile(
    r"(?i:(.*[_ .-])?(code|(zip|post) ?(code)?|postal|fips|(tele)?phone|ssn|sku|isbn|ean|upc|"
    r"pid|tid|uid|[ug]uid|key|hash))|.*[a-z](Code|ID|Key|No)|(?i:.+[_ ](no|nr)\.?)"
)
_PROSE_NAME = re.compile(r"text|content|message|body|sentence|prompt|review|tweet", re.IGNORECASE)
_PROBED = 256


class Kind(enum.Enum):
    """How a column is read."""

    NUMBER = enum.auto()
    BOOLEAN = enum.auto()
    TIME = enum.auto()
    CATEGORY = enum.auto()


class Profile:
    """Facts about one column, each found when it is first asked for.

    Args:
        arrays: Its cells, in arrays that may differ in type.
    """

    def __init__(self, name: str, arrays: Sequence[pa.Array]) -> None:
        self.name = name
        self.rows = sum(map(len, arrays))
        masks = [cells.gaps_in(array) for array in arrays]
        kept = [
            a.filter(pa.array(~m)) if m.any() else a for a, m in zip(arrays, masks, strict=True)
        ]
        self.arrays = [each for each in kept if len(each) and not pa.types.is_nested(each.type)]
        self.gaps = sum(int(mask.sum()) for mask in masks)
        self.filled = sum(map(len, self.arrays))

    @cached_property
    def kind(self) -> Kind:
        """What most of its cells are. A few others are damage."""
        if not self.filled:
            return Kind.NUMBER
        commonest = max(self.arrays, key=len).type
        if pa.types.is_boolean(commonest):
            return Kind.BOOLEAN
        if pa.types.is_timestamp(commonest) or pa.types.is_date(commonest):
            return Kind.TIME
        others = self.filled - sum(int((~np.isnan(each)).sum()) for each in self._numbers)
        if 2 * others < self.filled:
            # Grades such as 2, 3, 4 and `5+` are categories, though most of them are numbers.
            graded = others > max(self.filled / 10, 10) and len(self.counts[1]) <= 12
            return Kind.CATEGORY if graded else Kind.NUMBER
        dated = parse_times(self._probe, "dmy")[1] | parse_times(self._probe, "mdy")[1]
        return Kind.TIME if dated.sum() > 0.8 * len(dated) else Kind.CATEGORY

    @cached_property
    def numbers(self) -> Floats:
        """The cells that are finite numbers."""
        values = np.concatenate([np.empty(0), *self._numbers])
        return np.asarray(values[np.isfinite(values)])

    @cached_property
    def text(self) -> pa.Array:
        """The cells that are not gaps, as text."""
        readable = (each for each in self.arrays if "binary" not in str(each.type))
        return pa.concat_arrays(
            [pa.array([], pa.large_string()), *map(cells.categories_in, readable)]
        )

    @cached_property
    def counts(self) -> tuple[pa.Array, Ints]:
        """The different cells, as text, and how many rows have each. The commonest come first."""
        table = pa.Table.from_struct_array(pc.value_counts(self.text))
        table = table.sort_by([("counts", "descending"), ("values", "ascending")])
        return table["values"].combine_chunks(), table["counts"].to_numpy()

    @property
    def is_constant(self) -> bool:
        """Whether all rows have one value, or all have none."""
        if self.gaps or not self.filled:
            return not self.filled
        if self.kind in (Kind.NUMBER, Kind.BOOLEAN):
            return bool((self.numbers == self.numbers[:1]).all())
        return len(self.counts[1]) == 1

    @property
    def is_mostly_unique(self) -> bool:
        """Whether most rows have a value that no other row has, as with names."""
        return bool(2 * (self.counts[1] == 1).sum() > self.filled)

    @property
    def is_prose(self) -> bool:
        """Whether the cells are sentences: several words, in whatever script."""
        if self.kind != Kind.CATEGORY or not len(self._probe):
            return False
        words = pc.count_substring_regex(self._probe, r"\S+").to_numpy()
        words = words + pc.count_substring_regex(self._probe, r"[\p{Han}\p{Thai}]{2}").to_numpy()
        wordy = words.mean() >= (3 if self.is_mostly_unique else 4)
        return bool(wordy or _PROSE_NAME.fullmatch(self.name.strip()))

    @property
    def is_code(self) -> bool:
        """Whether its name or its spelling says that it identifies things: `zip`, or `007`."""
        if _CODE_NAME.fullmatch(self.name.strip()):
            return True
        spelled = self.kind == Kind.NUMBER and any(is_text(each.type) for each in self.arrays)
        return spelled and matches(self.text, r"^(0\d+|\+\d{7,}|\d{16,})$").mean() > 0.01

    @cached_property
    def _numbers(self) -> list[Floats]:
        return [cells.numbers_in(each) for each in self.arrays]

    @cached_property
    def _probe(self) -> pa.Array:
        return self.text.take(np.arange(0, len(self.text), len(self.text) // _PROBED + 1))
