"""Selectors that earlier releases saved must still open. Never regenerate the samples."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from subsieve import Selector
from subsieve.core.hashing import seeded, tokens_of_values
from tests.release import corners
from tests.texts import counts

STORED = Path(__file__).parent / "stored"
# For each sample: its algorithms, and the rows and the value that it had when it was saved.
SAVED = json.loads((STORED / "selectors.json").read_text())


def rows(start, stop):
    """The samples were fed rows(0, 12), some of them many times."""
    return [
        {
            "name": f"r{n}",
            "x": [n % 5, n * n % 7],
            "tags": [f"t{n % 4}", f"t{n * n % 9}", str(n)],
            "group": n % 3,
            "cost": 1 + n % 2,
        }
        for n in range(start, stop)
    ]


@pytest.mark.parametrize("name", SAVED)
def test_a_saved_selector_opens_whole_and_goes_on(name):
    selector, saved = Selector.load(STORED / name), SAVED[name]
    summary = selector.result()
    assert (summary.algorithm, summary.rows_read) == (saved["algorithm"], saved["rows_read"])
    assert summary.value >= saved["value"] - 1e-6
    assert all(record in rows(0, 12) for record in summary.records)
    later = selector.update(rows(12, 40)).result()
    assert later.rows_read == saved["rows_read"] + 28
    assert len(set(later.ids)) == len(later.ids) > 0


def facility_location(sample, **functions):
    """Open a selector of 0.2.0. These are compressed, since one holds thousands of rows."""
    packed = (STORED / f"facility-{sample}-0.2.0.selector.xz").read_bytes()
    return Selector.from_bytes(lzma.decompress(packed), **functions)


@pytest.mark.parametrize(
    ("sample", "rows_read", "picked"),
    [
        ("warming", 12, [0, 1, 2, 3]),
        ("running", 4200, [0, 1, 2, 3]),
        ("given", 12, [1, 2, 3]),  # k is 3, and a row of corner 0 is given.
        ("query", 12, [1, 2]),  # k is 2, and the query is at these corners.
        ("distance", 12, [0, 1, 2, 3]),  # k is 8, and the least distance is wider than a cluster.
    ],
)
def test_facility_location_of_0_2_0_picks_from_old_and_new_rows(sample, rows_read, picked):
    selector = facility_location(sample)
    assert selector.result().rows_read == rows_read
    new = corners.rows(range(rows_read, 2 * rows_read), [2, 3])
    summary = selector.update(new).result()
    assert (corners.corners_of(summary.records), summary.rows_read) == (picked, 2 * rows_read)
    every_row = corners.rows(range(rows_read), [0, 1]) + new
    assert summary.records == [every_row[number] for number in summary.ids]


def test_text_of_0_2_0_is_split_as_it_was():
    """The sample has facility location by the cosine, k = 4, and a row for each of two topics."""
    selector = facility_location("text")
    selector.update([{"id": 2 + n, "text": text} for n, text in enumerate(corners.TOPICS)])
    summary = selector.result()
    assert sorted(record["text"] for record in summary.records) == sorted(corners.TOPICS)
    assert summary.value == pytest.approx(1)  # Each row, old or new, has a pick with its tokens.


def test_embedded_text_of_0_2_0_goes_on_with_its_model():
    """The sample has facility location, k = 3, and the texts w0 and w1."""
    selector = facility_location("embedded", embed=counts)
    summary = selector.update([{"id": 2, "text": "w2"}]).result()
    assert (sorted(summary.ids), summary.value) == ([0, 1, 2], pytest.approx(1))


def test_a_quota_of_0_2_0_goes_on_with_one_label_for_both_unicode_forms():
    """The sample has k = 3 and a quota of 1. Its best two rows are Zürich in both forms.

    The next two are Genève with a decomposed accent, and Bern.
    """
    packed = (STORED / "accented-quota-0.2.0.selector.xz").read_bytes()
    selector = Selector.from_bytes(lzma.decompress(packed))
    assert selector.result().ids == [0, 2, 3]
    assert selector.update([{"town": "Gene\u0300ve", "score": 8}]).result().ids == [0, 4, 3]


def test_the_hashes_that_stored_state_holds_do_not_change():
    tokens = tokens_of_values(["tea", "", "007", 7, "-7"])
    assert tokens.tolist() == [
        6616062013531423949,
        17665956581633026203,
        1018308734323639195,
        7,
        18446744073709551609,
    ]
    assert seeded(np.array([0, 1], np.uint64), 0, 1).tolist() == [
        14780035280738532977,
        16739363790239381608,
    ]
