"""Tables of numbers, categories, times and gaps, against a matrix that the test builds."""

import json
import warnings

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.testing import test_stream

from subsieve import InputError, Selector, SubsieveWarning, UsageError, select
from subsieve.formats.batch import Batch
from subsieve.formats.columns.tables.encoding import Category, Encoding
from subsieve.formats.columns.tables.sample import Sample
from subsieve.oracles import FacilityLocation, MinDistance
from subsieve.transforms import Summarize


def people(count=200, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(40, 12, count).round(2),
            "pay": rng.normal(5e4, 2e4, count).round(2),
            "job": rng.choice(["cook", "nurse", "pilot"], count),
            "member": rng.random(count) < 0.3,
            "joined": pd.to_datetime(rng.integers(1.5e9, 1.7e9, count), unit="s"),
        }
    )
    frame.loc[::17, "age"] = np.nan
    frame.loc[::13, "job"] = None
    return frame


def by_hand(frame, basis=None):
    """Standardised numbers beside one-hot columns, with the means and deviations of `basis`."""
    basis = frame if basis is None else basis

    def numbers(rows):
        return rows[["age", "pay"]].assign(
            joined=rows["joined"].astype("datetime64[s]").astype(int)
        )

    scaled = (numbers(frame) - numbers(basis).mean()) / numbers(basis).std(ddof=0)
    jobs = [frame["job"].fillna("") == job for job in ("", "cook", "nurse", "pilot")]
    flags = [frame["member"], ~frame["member"], frame["age"].isna()]
    return np.column_stack([scaled.fillna(0), *jobs, *flags]).astype(float)


def columns_of(summary):
    return summary.settings["columns"]


def assert_same(summary, expected):
    assert summary.ids == expected.ids
    assert summary.value == pytest.approx(expected.value, rel=1e-4)


def test_a_frame_is_standardised_numbers_beside_one_hot_columns():
    frame = people()
    expected = select(by_hand(frame), k=8)
    assert_same(select(frame, k=8), expected)
    assert_same(select(frame, k=8, features=list(frame)), expected)


def test_every_form_of_a_table_gives_the_same_picks_and_score_repeats_them(cli):
    frame = people()
    frame.to_csv("a.csv", index=False)
    frame.astype({"job": "category"}).to_parquet("a.parquet")
    expected = select(frame, k=8)
    assert cli("select a.parquet -k 8 --json").ids == expected.ids
    result = cli("select a.csv -k 8 --json --output picks.json")
    assert result.ids == expected.ids
    assert "--scale standard" in result.err
    assert "Categories: job. Times: joined. Numbers with gaps: age." in result.err
    scored = cli("score a.csv --selection picks.json --json").summary
    assert scored["value"] == pytest.approx(expected.value, rel=1e-4)
    assert scored["settings"]["columns"] == result.summary["settings"]["columns"]


def test_summarize_fits_one_encoding_for_all_its_bundles(tmp_path):
    frame = people().sort_values("job", ignore_index=True).reset_index(names="id")
    pieces = [pa.Table.from_pandas(frame[at : at + 50]) for at in range(0, 200, 50)]
    with beam.Pipeline("FnApiRunner") as pipeline:
        summaries = pipeline | beam.Create(pieces) | Summarize("facility-location", 8, id="id")
        path = tmp_path / "summary"
        _ = summaries | beam.Map(lambda summary: path.write_text(summary.to_json()))
    expected = select(by_hand(frame), k=8)
    assert json.loads(path.read_text())["value"] == pytest.approx(expected.value, rel=1e-4)


def test_a_stream_is_scaled_by_other_rows_or_refused():
    def build(**more):
        rows = beam.Pipeline() | test_stream.TestStream().advance_watermark_to_infinity()
        step = Summarize(k=2, features="pay,job", scale="standard", window="1h", **more)
        return rows | step

    build(given=people())
    build(objective=FacilityLocation(reference=people()))
    with pytest.raises(UsageError, match="reference table or given rows"):
        build()


def test_jobs_that_name_numbers_or_give_a_unit_keep_their_meaning():
    frame = people()
    raw = frame[["age", "pay", "member"]].to_numpy(float)
    for objective, more in [
        ("facility-location", {"features": "age,pay,member"}),
        (FacilityLocation(gamma=1e-8), {}),
        ("facility-location", {"constraint": MinDistance(500)}),
        ("feature-based", {}),
    ]:
        summary = select(frame, objective, 5, **more)
        assert_same(summary, select(raw, objective, 5, constraint=more.get("constraint")))
        assert summary.rows_rejected >= frame["age"].isna().sum()


def test_a_named_scale_lets_gaps_in_but_no_garbage():
    rows = [{"a": float(n), "b": n % 7} for n in range(40)]
    rows += [{"a": None, "b": 1}, {"a": "oops", "b": 1}, {"a": np.inf, "b": 1}]
    for scale in ("none", "standard"):
        summary = select(rows, k=50, features="a,b", scale=scale)
        assert (sorted(summary.ids), summary.rows_rejected) == (list(range(41)), 2)


def test_the_command_line_says_how_to_keep_rows_with_gaps(cli):
    people().to_csv("a.csv", index=False)
    assert "gap in 'age' are rejected, unless" in cli("select a.csv -k 2 --features age,pay").err


def test_vectors_are_standardised_only_on_request():
    matrix = np.random.default_rng(0).normal(size=(100, 3)) * [1, 100, 1e4]
    standard = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0)
    assert_same(select(matrix, k=5, scale="standard"), select(standard, k=5))
    assert "scale" not in columns_of(select(matrix, k=5))
    with pytest.raises(UsageError, match="compared by the kernel"):
        select(abs(matrix), "feature-based", 5, scale="standard")


def test_python_warns_of_a_column_that_swamps_the_others():
    with pytest.warns(SubsieveWarning, match="'pay' makes up 100%"):
        select(people().dropna(), k=3, features="age,pay")


def test_default_columns_leave_out_what_does_not_describe_a_row():
    count = 200
    frame = people(count).assign(
        zip=np.arange(count) % 9 + 10_000,
        plant=[f"00{n % 5}" for n in range(count)],
        version=3,
        kind="person",
        name=[f"name{n}" for n in range(count)],
        remark=[f"this is the remark on row {n}" for n in range(count)],
    )
    frame.insert(0, "customer", np.arange(count) + 5000)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        assert columns_of(select(frame, k=3))["features"] == list(people())
    said = " ".join(str(each.message) for each in seen)
    assert all(f"'{name}'" in said for name in ("zip", "plant", "customer", "remark"))


def test_one_number_yields_to_the_text_and_a_constant_is_never_the_text():
    lines = [{"ms": n * 37 % 11, "line": f"the disk {n % 3} is nearly full"} for n in range(30)]
    assert columns_of(select(lines, k=3)) == {"text": "line"}
    shapes = [{"type": "Feature", "at": {"x": n, "y": -n}} for n in range(9)]
    with pytest.raises(UsageError, match=r"at\.x"):
        select(shapes, k=3)


def test_sorted_rows_and_fill_values_do_not_set_the_scale(cli):
    rng = np.random.default_rng(0)
    late = np.r_[np.zeros(2500), rng.normal(0, 1000, 500).round()]
    depth = rng.normal(5, 1, 3000).round(3)
    frame = pd.DataFrame({"late": late, "site": np.where(late == 0, "a", "b"), "depth": depth})
    frame.loc[::10, "depth"] = -9999
    frame.to_csv("a.csv", index=False)
    encoding = cli("select a.csv -k 2 --json").summary["settings"]["columns"]["encoding"]
    assert encoding[0]["scale"] == pytest.approx(late.std())
    assert encoding[1]["values"] == ["a", "b"]
    assert (encoding[2]["fills"], round(encoding[2]["scale"], 1)) == ([-9999], 1)


def test_a_sample_does_not_depend_on_the_batches():
    table = pa.table({"n": np.arange(5000)})

    def drawn(step):
        starts = range(0, 5000, step)
        batches = (Batch(table[at : at + step], np.arange(at, at + step)) for at in starts)
        return Sample(("n",), 300).including(batches).column("n")[0].to_pylist()

    assert drawn(5000) == drawn(100)
    assert 100 < len(drawn(100)) <= 300


def test_values_that_are_not_listed_stay_apart_and_translate_exactly():
    values = [pa.array([f"v{n}" for n in range(300)])]
    ours = Encoding((Category("c", ("v0", "v1"), 16),), standardised=True)
    theirs = Encoding((Category("c", ("v1", "v7", "v9"), 5),), standardised=True)
    features = ours.of_columns(values)[0]
    squares = ((features[:, None] - features) ** 2).sum(axis=2)[np.triu_indices(300, 1)]
    assert squares.min() > 0.1
    assert squares.mean() == pytest.approx(2, abs=0.1)
    assert np.array_equal(ours.translated(theirs, theirs.of_columns(values)[0]), features)
    # Selectors store these numbers, so they must never change.
    assert features[2, :3] == pytest.approx([0.041856, 0.279853, -0.352567], abs=1e-6)


def test_given_rows_a_reference_and_a_query_share_the_encoding():
    frame, others = people(), people(30, seed=1)
    matrix, beside = by_hand(frame), by_hand(others, frame)
    for name in ("given", "query"):
        assert_same(select(frame, k=5, **{name: others}), select(matrix, k=5, **{name: beside}))
    assert_same(
        select(frame, FacilityLocation(reference=others), 5),
        select(matrix, FacilityLocation(reference=beside), 5),
    )
    with pytest.raises(InputError, match="no column 'pay'"):
        select(frame, k=5, given=others.drop(columns="pay"))


def test_a_selector_keeps_its_encoding_when_stored_or_merged():
    first, second = people(), people(seed=1).assign(pay=lambda rows: rows["pay"] * 3)
    expected = select(by_hand(pd.concat([first, second]), first), k=6)
    stored = Selector(k=6).update(first).to_bytes()
    resumed = Selector.from_bytes(stored).update(second).result()
    assert resumed.ids == Selector(k=6).update(first).update(second).result().ids
    merged = Selector.from_bytes(stored).merge(Selector(k=6).update(second)).result()
    for summary in (resumed, merged):
        assert summary.value == pytest.approx(expected.value, rel=0.02)


def test_a_selector_fed_row_by_row_waits_for_enough_rows():
    rows = people(60).drop(columns="joined").to_dict("records")
    selector = Selector(k=4)
    for row in rows:
        selector.update(row)
    assert_same(selector.result(), Selector(k=4).update(rows[:32]).update(rows[32:]).result())


def test_a_resumed_job_reads_as_the_first_did(cli):
    people().to_csv("a.csv", index=False)
    people(seed=1).assign(job="diver").to_csv("b.csv", index=False)
    first = cli("select a.csv -k 4 --json --save one").summary
    second = cli("select b.csv -k 4 --json --resume one").summary
    assert second["settings"]["columns"] == first["settings"]["columns"]
    assert "--scale standard" in cli("select b.csv -k 4 --resume one --scale none").err


def test_an_index_beside_numbered_columns_does_not_take_their_names(cli):
    matrix = np.random.default_rng(0).normal(size=(60, 4))
    pd.DataFrame(matrix).to_csv("a.csv")
    expected = select(matrix, k=3).ids
    assert cli("select a.csv -k 3 --json").ids == expected
    assert cli("select a.csv -k 3 --json --features 0-3").ids == expected
