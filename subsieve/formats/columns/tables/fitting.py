"""Fits an encoding to a sample of a table."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from subsieve.core.arrays import Floats
from subsieve.formats.columns.tables import cells
from subsieve.formats.columns.tables.encoding import Category, Encoding, Number
from subsieve.formats.columns.tables.profile import Kind, Profile
from subsieve.formats.columns.times import settle_date_order
from subsieve.oracles.spread import mean_square_distance

MOST_LISTED = 64
"""The most values of a column that get a feature of their own."""
_ALL_CATEGORIES_WIDTH = 1024  # With more than 16 columns of categories, each gets fewer features.
# Values that are not listed need room to point in different directions.
_LEAST_WIDTH = 4
_LEAST_OPEN_WIDTH = 16
_NINES = re.compile(r"-?9{2,}(\.9+|\.0)")
_FAR_FILL = 1e20  # netCDF and GIS files mark gaps with numbers such as 9.97e36 and -3.4e38.
_FILL_DEVIATIONS = 10


def fitted(
    profiles: Sequence[Profile], *, standardised: bool, complete: bool, date_order: str | None
) -> Encoding:
    """Return the encoding of these columns. `complete` says that no other values will come."""
    categories = sum(profile.kind == Kind.CATEGORY for profile in profiles)
    most = min(max(_ALL_CATEGORIES_WIDTH // max(categories, 1), 2 * _LEAST_WIDTH), MOST_LISTED)
    least = _LEAST_WIDTH if complete else min(_LEAST_OPEN_WIDTH, most)
    columns = (
        _category(profile, least, most)
        if profile.kind == Kind.CATEGORY
        else _number(profile, standardised, date_order)
        for profile in profiles
    )
    return Encoding(tuple(columns), standardised)


def _category(profile: Profile, least: int, most: int) -> Category:
    gap = [""] if profile.gaps else []
    values = (*gap, *profile.counts[0][: most - len(gap)].to_pylist())
    return Category(profile.name, values, max(len(values), least))


def _number(profile: Profile, standardised: bool, date_order: str | None) -> Number:
    column, values = Number(profile.name), profile.numbers
    if profile.kind == Kind.TIME:
        order = settle_date_order(profile.text, date_order)
        column = replace(column, is_time=True, date_order=order)
        values = np.concatenate([cells.seconds_in(each, order) for each in profile.arrays])
    values = np.sort(values[np.abs(values) <= 1e100])  # So that no sum depends on the rows' order.
    fills = _fills(values) if standardised else ()
    values = values[~np.isin(values, fills)]
    centre, deviation = centre_and_deviation(values)
    column = replace(column, has_gaps=bool(profile.gaps or fills), fills=fills)
    if not standardised:
        return replace(column, gap=centre)
    if profile.kind == Kind.BOOLEAN:  # True and false are as far apart as two categories.
        deviation = math.sqrt(0.5)
    return replace(column, centre=centre, scale=deviation or max(abs(centre), 1.0))


def centre_and_deviation(values: Floats) -> tuple[float, float]:
    """Return the mean and the standard deviation, or what they would be without wild values."""
    if not len(values):
        return 0.0, 0.0
    variance = mean_square_distance(values[:, None], robust=True) / 2
    is_wild = variance < values.var() * 0.9
    return float(np.median(values) if is_wild else values.mean()), math.sqrt(variance)


def _fills(ordered: Floats) -> tuple[float, ...]:
    """Return the values at the ends that look like -9999 and lie far from all the others."""
    ends = sorted({*ordered[:1].tolist(), *ordered[-1:].tolist()})
    marks = [end for end in ends if _NINES.fullmatch(repr(end)) or abs(end) > _FAR_FILL]
    if not marks or not len(rest := ordered[~np.isin(ordered, marks)]):
        return ()
    margin = _FILL_DEVIATIONS * rest.std()
    low, high = rest[0] - max(margin, np.ptp(rest)), rest[-1] + max(margin, 2 * np.ptp(rest))
    return tuple(mark for mark in marks if margin and not low <= mark <= high)
