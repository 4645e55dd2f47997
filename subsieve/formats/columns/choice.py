"""Chooses the columns that describe the rows of a table, where the user names none."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from subsieve.errors import InputError
from subsieve.formats.columns.layout import LABEL_LIKE, Layout, holds_vectors, undescribed
from subsieve.formats.columns.preview import Preview
from subsieve.formats.columns.tables.fitting import MOST_LISTED
from subsieve.formats.columns.tables.profile import Kind, Profile
from subsieve.formats.columns.tables.sample import Sample
from subsieve.formats.columns.times import settle_date_order
from subsieve.oracles.oracle import Needs

WIDEST_TABLE = 1000
"""More columns than this are a matrix, whose numbers are taken as they are by default."""
_AXIS = re.compile(r"\s*([txyz]\d*|age|year|time)\s*", re.IGNORECASE)
_LEAST_COUNTED = 20
_NUMERIC = (Kind.NUMBER, Kind.BOOLEAN)


def with_candidates(
    layout: Layout, needs: Needs, tables: Sequence[pa.Table], encodable: Callable[[str], bool]
) -> Layout:
    """Decide, on the first rows, between the text and the other columns.

    Of those, a column that is not numeric is a candidate if it is `encodable`. The layout comes
    back as it is where `Layout.settled` has the answer, as for a column of vectors.
    """
    columns = Preview(tables)
    rows = sum(table.num_rows for table in tables)
    if layout.features or layout.items or layout.text or layout.embed or not rows:
        return layout
    spare = layout.spare_columns(needs, columns)
    if needs.features not in ("vectors", "tokens") or not _is_table(columns, spare):
        return layout
    labels = {*columns.row_labels(), columns.unnamed_index()}
    names = [name for name in spare if name not in labels]
    profiles = [Profile(name, [columns[name]]) for name in names if columns.is_flat(name)]
    codes = [each for each in profiles if each.is_code]
    profiles = [each for each in profiles if each not in codes]
    numbers = [each for each in profiles if each.kind in _NUMERIC and each.filled]
    measures = [each for each in numbers if not LABEL_LIKE.fullmatch(each.name)]
    texts = [each for each in profiles if each.kind == Kind.CATEGORY and not each.is_constant]
    if needs.features == "vectors":
        others = [each for each in profiles if each not in numbers and encodable(each.name)]
        if prose := _prevailing_prose(texts, measures):
            return _with_text(layout, columns, spare, prose, measures)
        if measures or _describe_rows(others, texts) or (numbers and not texts):
            chosen = [each.name for each in profiles if each in numbers or each in others]
            index = [name for name in spare if name == columns.unnamed_index()]
            dropped = [_code_guess(each.name) for each in codes if each.kind in _NUMERIC]
            layout = replace(layout, guesses=(*layout.guesses, *dropped))
            return layout.with_inferred_features(columns, [*index, *chosen])
    if len(texts) == 1:
        return replace(layout, text=texts[0].name)
    constants = [each for each in profiles if each.is_constant]
    if rows > 1 and not (texts or numbers) and 0 < len(constants) < len(names):
        raise undescribed(columns, spare)
    return layout


def telling_columns(
    layout: Layout, profiles: Sequence[Profile], sample: Sample, first: str
) -> Layout:
    """Keep the candidates that tell the sample's rows apart. `first` is the table's first column.

    A constant stays if other rows are still to come, since they may differ in it.
    """
    kept, guesses = [], []
    for profile in profiles:
        name = profile.name
        if profile.is_constant and sample.complete:
            continue
        if profile.kind == Kind.CATEGORY and not _is_category(profile):
            if profile.is_prose:
                guesses.append(f"The text in {name!r} is not used. To select by it, give --text.")
        elif profile.is_code or _numbers_rows(profile, sample.rows, name == first):
            guesses.append(_code_guess(name))
        elif doubt := _doubt_about_dates(profile, layout.date_order):
            guesses.append(f"Column {name!r} is not a feature. {doubt}")
        else:
            kept.append(name)
    if not kept:
        kept, guesses = [each.name for each in profiles if each.kind in _NUMERIC], []
    return replace(layout, features=tuple(kept), guesses=(*layout.guesses, *guesses))


def _is_table(columns: Preview, names: Sequence[str]) -> bool:
    """Say whether no column holds vectors, sets or chats, which come before all others."""
    if len(names) > WIDEST_TABLE or any(map(columns.is_lists, names)):
        return False
    rivalled = any(map(columns.is_numbers, set(names) - columns.row_labels()))
    printed = (holds_vectors(columns[name], rivalled) for name in filter(columns.is_texts, names))
    return not (any(printed) or any(map(columns.is_transcripts, names)))


def _is_category(profile: Profile) -> bool:
    many = len(profile.counts[1]) > MOST_LISTED
    return not (profile.is_mostly_unique or (many and profile.is_prose))


def _prevailing_prose(texts: Sequence[Profile], measures: Sequence[Profile]) -> list[Profile]:
    """Return the columns of sentences, if the rest of the table is incidental to them."""
    prose = [each for each in texts if each.is_prose]
    categories = [each for each in texts if _is_category(each)]
    answers = len(categories) > 3 and all(each in categories for each in prose)  # As in a survey.
    varying = [each for each in measures if each.kind == Kind.NUMBER and not each.is_constant]
    return [] if answers or len(varying) > 1 else prose


def _with_text(
    layout: Layout,
    columns: Preview,
    spare: Sequence[str],
    prose: Sequence[Profile],
    measures: Sequence[Profile],
) -> Layout:
    names = [each.name for each in prose]
    if len(names) > 1 and "text" not in names:
        raise undescribed(columns, spare)
    text = "text" if "text" in names else names[0]
    guesses = [
        f"Rows are compared by the text in {text!r}, and not by {each.name!r}. To change that, "
        "give --features."
        for each in measures[:1]
    ]
    return replace(layout, text=text, guesses=(*layout.guesses, *guesses))


def _describe_rows(others: Sequence[Profile], texts: Sequence[Profile]) -> bool:
    """Say whether categories and times are enough, in a table without numbers."""
    times = [each for each in others if each.kind == Kind.TIME]
    categories = [
        each
        for each in others
        if each in texts and _is_category(each) and not LABEL_LIKE.fullmatch(each.name)
    ]
    return len(times) + len(categories) > 1 or (bool(times) and len(categories) == len(texts))


def _numbers_rows(profile: Profile, rows: int, is_first: bool) -> bool:
    """Say whether a column gives each row a whole number of its own: a count, or a long one."""
    values = profile.numbers
    if profile.kind != Kind.NUMBER or len(values) < _LEAST_COUNTED or _AXIS.fullmatch(profile.name):
        return False
    if (values % 1).any() or len(np.unique(values)) < len(values):
        return False
    long = values.min() >= 1e8 and len(f"{values.min():.0f}") == len(f"{values.max():.0f}")
    return bool(long or (is_first and np.ptp(values) < 1.1 * rows))


def _doubt_about_dates(profile: Profile, date_order: str | None) -> str | None:
    try:
        if profile.kind == Kind.TIME:
            settle_date_order(profile.text, date_order)
    except InputError as error:
        return str(error)
    return None


def _code_guess(name: str) -> str:
    return f"Column {name!r} looks like a code, so it is not a feature unless it is named."
