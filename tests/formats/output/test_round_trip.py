"""Tables of random Arrow types go through a selection, and come back as they were."""

import datetime
import json
import uuid
from decimal import Decimal

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from subsieve import select
from subsieve.core import codec
from subsieve.core.arrow.columns import python_values
from subsieve.core.records import Records
from subsieve.formats.files.filesystem import LocalFiles
from subsieve.formats.output.summaries import read_selection, write_summaries
from subsieve.oracles import Linear

ROWS = 12
FAR_DAYS = [-719528, 0, 2932897, 20000]
PLAIN = [
    (pa.bool_(), [True, False]),
    (pa.int8(), [-128, 5]),
    (pa.int32(), [1, 2**31 - 1]),
    (pa.int64(), [2**63 - 1, -(2**53) - 1]),
    (pa.uint64(), [2**64 - 1, 1]),
    (pa.float32(), [0.1, float("inf")]),
    (pa.float64(), [1e-310, -0.5]),
    (pa.string(), ["", "007", "é\n"]),
    (pa.large_string(), ["=1"]),
    (pa.binary(), [b"\xff", b""]),
    (pa.binary(2), [b"ab"]),
    (pa.decimal128(18, 2), [Decimal("1.10")]),
    (pa.date32(), FAR_DAYS),
    (pa.timestamp("ns"), [1700000000123456789]),
    (pa.timestamp("us", "Asia/Tokyo"), [0, 2**62]),
    (pa.time64("ns"), [123456789]),
    (pa.duration("ns"), [1, -(2**62)]),
    (pa.string(), [None]),
]
NOT_IN_PARQUET = [
    (pa.month_day_nano_interval(), [(1, 2, 3)]),
    (pa.timestamp("s"), [5]),
    (pa.string_view(), ["a", "long enough to lie outside the view"]),
]


def random_column(rng, kinds):
    kind, values = kinds[rng.integers(len(kinds))]

    def draw(count):
        choices = [*values, None]
        return pa.array([choices[at] for at in rng.integers(len(choices), size=count)], kind)

    ends = np.append(0, np.cumsum(rng.integers(0, 3, ROWS))).astype(np.int32)
    wraps = [
        lambda: draw(ROWS),
        lambda: draw(ROWS),
        lambda: pa.ListArray.from_arrays(ends, draw(ends[-1])),
        lambda: pa.FixedSizeListArray.from_arrays(draw(2 * ROWS), 2),
        lambda: pa.StructArray.from_arrays([draw(ROWS)], ["inner"]),
        lambda: pa.MapArray.from_arrays(
            ends, pa.array(range(ends[-1]), pa.int32()), draw(ends[-1])
        ),
        lambda: pa.array(rng.choice(["b", "a"], ROWS)).dictionary_encode(),
    ]
    return wraps[rng.integers(len(wraps))]()


def random_table(seed, kinds):
    rng = np.random.default_rng(seed)
    ids = [
        pa.array([f"{row:03}" for row in range(ROWS)]),
        pa.array([2**64 - 1 - row for row in range(ROWS)], pa.uint64()),
        pa.array(range(ROWS), pa.int16()),
    ][seed % 3]
    columns = {f"c{at}": random_column(rng, kinds) for at in range(8)}
    return pa.table({"key": ids, "worth": rng.permutation(ROWS) + 1.0, **columns})


def selected(table):
    """Select from a table in two pieces, and return the rows that it should have picked."""
    summary = select([table[:5], table[5:]], Linear("worth"), 7, id="key")
    order = np.argsort(-table["worth"].to_numpy())[:7]
    return summary, pa.concat_tables([table.slice(row, 1) for row in order])


@pytest.mark.parametrize("seed", range(40))
def test_arrow_comes_back_exactly_and_no_output_fails(seed, tmp_path):
    summary, expected = selected(random_table(seed, PLAIN + NOT_IN_PARQUET))
    found = summary.to_arrow()
    assert found.select(expected.column_names).equals(expected)
    assert found["id"].equals(expected["key"])
    assert len(summary.to_pandas()) == len(json.loads(summary.to_json())["selected"]) == 7
    assert "<table>" in summary._repr_html_()
    for extension in ("json", "csv", "avro", "parquet"):
        write_summaries([summary], path := f"{tmp_path}/picks.{extension}", LocalFiles())
        ids = [pick.id for pick in read_selection(path, LocalFiles())]
        assert list(map(str, ids)) == list(map(str, summary.ids))


@pytest.mark.parametrize("seed", range(25))
def test_parquet_comes_back_with_its_schema(seed, tmp_path):
    pq.write_table(random_table(seed, PLAIN), tmp_path / "in.parquet")
    summary, expected = selected(pq.read_table(tmp_path / "in.parquet"))
    write_summaries([summary], f"{tmp_path}/out.parquet", LocalFiles())
    found = pq.read_table(tmp_path / "out.parquet").select(expected.column_names)
    assert found.schema == expected.schema
    for name in expected.column_names:
        assert python_values(found[name]) == python_values(expected[name])


def test_avro_keeps_what_it_has_a_type_for(tmp_path):
    name = uuid.UUID(int=7)
    table = pa.table(
        {
            "worth": [1.0],
            "hash": pa.array([2**64 - 1], pa.uint64()),
            "at": pa.array([1700000000123456789], pa.timestamp("ns", "UTC")),
            "second": pa.array([5], pa.timestamp("s", "UTC")),
            "tags": pa.array([[("a", 1)]], pa.map_(pa.string(), pa.int32())),
            "vector": pa.array([[0.5, 2]], pa.list_(pa.float32(), 2)),
            "name": pa.array([name.bytes], pa.uuid()),
        }
    )
    write_summaries([select(table, Linear("worth"), 1)], f"{tmp_path}/a.avro", LocalFiles())
    with open(tmp_path / "a.avro", "rb") as file:
        (record,) = fastavro.reader(file)
    assert {key: record[key] for key in table.column_names[1:]} == {
        "hash": Decimal(2**64 - 1),
        "at": 1700000000123456789,
        "second": datetime.datetime(1970, 1, 1, 0, 0, 5, tzinfo=datetime.UTC),
        "tags": {"a": 1},
        "vector": [0.5, 2],
        "name": name,
    }


def test_a_date_that_python_lacks_becomes_text():
    days = pa.array(FAR_DAYS, pa.date32())
    assert python_values(days)[:3] == ["0000-01-01", datetime.date(1970, 1, 1), "10000-01-01"]


def test_pieces_of_different_types_lose_no_value():
    pieces = [
        {"worth": [2.0], "a": [2**60 + 1], "b": [1], "c": [1]},
        {"worth": [1.0], "a": [0.5], "b": [0.5]},
    ]
    found = select(list(map(pa.table, pieces)), Linear("worth"), 2).to_arrow()
    assert found.select(["a", "b", "c"]).to_pydict() == {
        "a": [str(2**60 + 1), "0.5"],
        "b": [1.0, 0.5],
        "c": [1, None],
    }


def test_a_kept_row_keeps_its_type_but_not_a_large_dictionary():
    column = pa.array([*map(str, range(5000)), None]).dictionary_encode()
    kept = Records.of(pa.table({"a": column}))[np.array([4000, 5000])].detached()
    (part,) = codec.decode(codec.encode(kept)).parts
    assert (part.table["a"].type, part.table["a"].to_pylist()) == (column.type, ["4000", None])
    assert part.table.nbytes < 100
