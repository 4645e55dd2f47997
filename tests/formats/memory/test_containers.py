"""One matrix in every container gives the picks that the numpy array gives."""

import collections
import dataclasses

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from subsieve import InputError, Selector, SubsieveWarning, UsageError, select
from subsieve.oracles import Budget, Coverage, Cut, FacilityLocation, FeatureBased, Linear, Quota
from tests.formats.memory.stand_ins import (
    ArrayOnly,
    Dataset,
    DenseVector,
    DLPackOnly,
    Indexed,
    OnDisk,
    SparseVector,
    Tensor,
    spark_struct,
)

pytestmark = pytest.mark.filterwarnings("error::subsieve.SubsieveWarning")


def matrix(seed, rows=None, width=None):
    """Sixteenths, which every type of float holds exactly, with zeros among them."""
    rng = np.random.default_rng(seed)
    shape = rows or rng.integers(40, 200), width or 2 * rng.integers(2, 6)
    return rng.integers(1, 200, shape) * (rng.random(shape) < 0.7) / 16


def cells(values):
    array = np.empty(len(values), object)
    for row, value in enumerate(values):
        array[row] = value
    return pd.DataFrame({"e": array})


def named(x):
    return {f"x{at}": column for at, column in enumerate(x.T)}


def refilled(x, step, wrap=lambda buffer: buffer):
    buffer = np.empty((step, x.shape[1]))
    for start in range(0, len(x), step):
        part = x[start : start + step]
        buffer[: len(part)] = part
        yield wrap(buffer[: len(part)])


def one_dict_refilled(x):
    row = {"e": [0.0] * x.shape[1]}
    for vector in x:
        row["e"][:] = vector.tolist()
        yield row


WHOLE = {
    "float16": lambda x: x.astype(np.float16),
    "longdouble": lambda x: x.astype(np.longdouble),
    "big-endian": lambda x: x.astype(">f8"),
    "np.matrix": lambda x: x.view(np.matrix),
    "masked": lambda x: np.ma.masked_array(x, np.zeros(x.shape, bool)),
    "objects": lambda x: x.astype(object),
    "structured": lambda x: np.rec.fromarrays(x.T),
    "(n, 1, d)": lambda x: x[:, None],
    "images": lambda x: x.reshape(len(x), 2, -1),
    "__array__": ArrayOnly,
    "DLPack": DLPackOnly,
    "tensor": lambda x: Tensor(x, "gradient", "gpu", "bfloat16"),
    "lists": lambda x: x.tolist(),
    "list of tensors": lambda x: [Tensor(row, "gradient") for row in x],
    "list of (1, d)": lambda x: [row[None] for row in x],
    "pandas": lambda x: pd.DataFrame(named(x), index=np.arange(len(x))[::-1]),
    "pandas with one name": lambda x: pd.DataFrame(x, columns=["x"] * x.shape[1]),
    "pandas nullable": lambda x: pd.DataFrame(x).astype("Float64"),
    "pandas objects": lambda x: pd.DataFrame(x).astype(object),
    "pandas sparse": lambda x: pd.DataFrame(x).astype(pd.SparseDtype(float, 0)),
    "pandas series": lambda x: pd.Series(list(x)),
    "pandas MultiIndex": lambda x: pd.MultiIndex.from_arrays(x.T),
    "column of (1, d)": lambda x: cells(x[:, None]),
    "column of tensors": lambda x: cells([Tensor(row, "gpu") for row in x]),
    "column of sparse rows": lambda x: cells([sparse.csr_matrix(row) for row in x]),
    "pyspark": lambda x: cells([(DenseVector, SparseVector)[n % 2](r) for n, r in enumerate(x)]),
    "Polars": lambda x: pl.DataFrame(named(x)),
    "Polars lazy": lambda x: pl.LazyFrame(named(x)),
    "Polars series": lambda x: pl.Series("e", x),
    "Polars objects": lambda x: pl.Series("e", list(x), dtype=pl.Object),
    "Arrow array": lambda x: pa.array(list(x)),
    "Arrow chunks": lambda x: pa.chunked_array([list(x[:7]), list(x[7:])]),
    "Arrow list views": lambda x: pa.table({"e": pa.array(x.tolist(), pa.list_view(pa.float64()))}),
    "Arrow tensors": lambda x: pa.table({"e": pa.FixedShapeTensorArray.from_numpy_ndarray(x)}),
    "Arrow with one name": lambda x: pa.table(list(x.T), names=["x"] * x.shape[1]),
    "Spark": lambda x: pa.table({"e": [spark_struct(row, n % 3) for n, row in enumerate(x)]}),
    "Hugging Face": lambda x: Dataset(pa.table({"e": list(x)})),
    "dict of a tensor": lambda x: {"e": Tensor(x, "gpu")},
    "dicts of tensors": lambda x: [{"e": Tensor(row, "gpu")} for row in x],
}
SPARSE = {
    f"{form}_{kind}": getattr(sparse, f"{form}_{kind}")
    for form in ("bsr", "coo", "csc", "csr", "dia", "dok", "lil")
    for kind in ("array", "matrix")
}
OTHERS = {
    "on disk": OnDisk,
    "values of a frame": lambda x: pd.DataFrame(x).assign(name="a").to_numpy(),
    "rows of a frame": lambda x: [row for _, row in pd.DataFrame(named(x)).iterrows()],
    "printed": lambda x: {"e": [str(row) for row in x]},
    "torch dataset": lambda x: Indexed([(Tensor(row), 0) for row in x]),
    "torch loader": lambda x: [[Tensor(b), Tensor(b[:, 0])] for b in np.array_split(x, 3)],
    "refilled matrix": lambda x: refilled(x, 16),
    "refilled frame": lambda x: refilled(x, 16, lambda b: pd.DataFrame(b, copy=False)),
    "refilled vector": lambda x: refilled(x, 1, lambda buffer: buffer[0]),
    "refilled record": one_dict_refilled,
    "frames in any order": lambda x: [
        pd.DataFrame(named(x[:20])),
        pd.DataFrame(named(x[20:])).iloc[:, ::-1],
    ],
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", WHOLE | SPARSE | OTHERS)
def test_every_container_gives_the_same_picks(name, seed):
    x = matrix(seed)
    objective = FacilityLocation(gamma=0.01) if seed % 2 else FeatureBased()
    expected = select(x, objective, 6)
    found = select((WHOLE | SPARSE | OTHERS)[name](x), objective, 6)
    assert (found.ids, found.rows_read) == (expected.ids, len(x))
    assert found.value == pytest.approx(expected.value, rel=1e-5)


@pytest.mark.parametrize("name", WHOLE)
def test_every_container_serves_as_reference_and_as_given(name):
    x, other = matrix(0, 60, 6), matrix(1, 30, 6)
    reference = FacilityLocation(reference=WHOLE[name](other))
    assert np.array_equal(reference.reference, other)
    expected = select(x, FeatureBased(), 4, given=other).ids
    assert select(WHOLE[name](x), FeatureBased(), 4, given=WHOLE[name](other)).ids == expected


def test_a_reference_table_is_matched_by_name():
    x, other = matrix(0, 60, 4) * [1, 5, 25, 125], matrix(1, 30, 4) * [1, 5, 25, 125]
    expected = select(x, FacilityLocation(reference=other) + 1e-6 * FeatureBased(), 5)
    table = pd.DataFrame(named(other)).iloc[:, ::-1].assign(price=np.arange(30.0), shop="a")
    found = select(named(x), FacilityLocation(reference=table) + 1e-6 * FeatureBased(), 5)
    assert (found.ids, found.value) == (expected.ids, pytest.approx(expected.value))
    with pytest.raises(UsageError, match="no column of numbers named 'x2'"):
        select(named(x), FacilityLocation(reference=table.drop(columns="x2")), 5)


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas, pa.table])
def test_a_reference_leaves_out_times_and_columns_with_gaps(wrap):
    frame = pd.DataFrame({"a": [1, 2, 3], "gap": [4, None, 6], "b": [True, False, True]})
    frame["day"] = pd.date_range("2026-01-01", periods=3)
    reference = FacilityLocation(reference=wrap(frame)[1:]).reference
    assert reference.tolist() == [[2, 0], [3, 1]]


def test_the_keys_of_nested_mappings_are_not_taken_for_a_reference():
    with pytest.raises(UsageError, match="reference must be a matrix"):
        FacilityLocation(reference={"a": {0: 5.0, 1: 6.0}, "b": {0: 7.0, 1: 8.0}})


def test_numpy_records_as_a_query_are_matched_by_name():
    x, query = matrix(0, 60, 4) * [1, 5, 25, 125], matrix(1, 2, 4) * [1, 5, 25, 125]
    records = list(np.rec.fromarrays(query.T[::-1], names="x3,x2,x1,x0"))
    expected = select(x, FacilityLocation(), 3, query=query, scale="standard").ids
    assert select(named(x), FacilityLocation(), 3, query=records).ids == expected


def test_a_missing_category_is_a_rejected_row():
    with pytest.warns(SubsieveWarning, match="1 of 3 rows were rejected"):
        assert select(pd.Categorical(["tea", None, "tea cake"]), Coverage(), 1).ids == [2]


def test_a_wide_sparse_frame_and_wide_spark_vectors_stay_sparse():
    x = sparse.random_array((50, 1500), density=0.01, rng=np.random.default_rng(0)).tocsr()
    expected = select(x, FeatureBased(), 5).ids
    frame = pd.DataFrame.sparse.from_spmatrix(x).astype(pd.SparseDtype(float, 0))
    for data in (frame, {"e": [spark_struct(row, True) for row in x.toarray()]}):
        summary = select(data, FeatureBased(), 5)
        assert (summary.ids, "features" in summary.settings["columns"]) == (expected, False)


COLUMNS = [
    list,
    iter,
    ArrayOnly,
    DLPackOnly,
    lambda y: Tensor(y, "gpu"),
    lambda y: list(map(Tensor, y)),
    lambda y: y[:, None],
    lambda y: y.astype(object),
    np.ma.masked_array,
    pd.Series,
    pd.Index,
    pd.Categorical,
    pd.DataFrame,
    lambda y: pd.Series(y).astype(pd.SparseDtype(int, 0)),
    pl.Series,
    pa.array,
    lambda y: sparse.csr_array(y[:, None]),
]


@pytest.mark.parametrize("wrap", COLUMNS)
def test_labels_costs_and_ids_come_in_any_container(wrap):
    x, y = matrix(0, 60, 4), np.arange(60) % 3
    limits = [Quota("y", {0: 1, 1: 2, 2: 4}), Budget("cost", 12)]

    def run(wrap):
        columns = {"y": wrap(y), "cost": wrap(y + 1), "name": wrap(np.arange(60) + 100)}
        return select(x, FeatureBased(), constraint=limits, id="name", columns=columns).ids

    assert run(wrap) == run(np.asarray)
    assert min(run(wrap)) >= 100


@pytest.mark.parametrize("wrap", [*COLUMNS[:6], *COLUMNS[7:12], *COLUMNS[14:16]])
def test_given_is_ids_or_a_mask_in_any_container(wrap):
    x = matrix(0, 60, 4)
    first = np.array(select(x, FeatureBased(), 3).ids)
    expected = select(x, FeatureBased(), 4, given=first.tolist()).ids
    mask = np.isin(np.arange(60), first)
    assert not {*expected} & {*first}
    for given in (first, first.astype(float), mask, mask.astype(int)):
        assert select(x, FeatureBased(), 4, given=wrap(given)).ids == expected


def test_given_may_be_one_id_one_row_or_nothing():
    x = matrix(0, 60, 4)
    frame = pd.DataFrame(named(x))
    expected = select(x, FeatureBased(), 60, given=x[[7]]).gains[0]
    for data, given in [(x, 7), (x, x[7]), (frame, frame.iloc[7]), (frame, x[7]), (x, {7})]:
        assert select(data, FeatureBased(), 60, given=given).gains[0] == pytest.approx(expected)
    for given in ([], np.array([], int), np.zeros(60, bool)):
        assert select(x, FeatureBased(), 3, given=given).ids == select(x, FeatureBased(), 3).ids
    with pytest.raises(UsageError, match="mask of 59 values, but there are 60 rows"):
        select(x, FeatureBased(), 3, given=np.ones(59, bool))


def test_a_masked_value_is_missing():
    x = np.ma.masked_equal([[9, 9], [-1, 99], [1, 2]], -1)
    with pytest.warns(SubsieveWarning, match="1 of 3 rows were rejected") as caught:
        assert select(x, FeatureBased(), 3).ids == [0, 2]
    assert [each.filename for each in caught] == [__file__]
    with pytest.raises(InputError, match="Row 1 is bad"):
        select(x, FeatureBased(), 3, strict=True)


Point = collections.namedtuple("Point", "a b")


@dataclasses.dataclass(slots=True)
class Slotted:
    a: float
    b: float


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a, b: {"a": a, "b": b},
        lambda a, b: {"name": "n", "e": [a, b]},
        lambda a, b: pd.Series({"a": a, "b": b}),
        lambda a, b: DenseVector(np.array([a, b])),
        Point,
        Slotted,
    ],
)
def test_a_single_record_is_one_row(wrap):
    selector = Selector(FeatureBased(), k=1).update(wrap(1.0, 1.0)).update(wrap(4.0, 9.0))
    summary = selector.result()
    assert (summary.ids, summary.value, summary.rows_read) == ([1], 5, 2)


@pytest.mark.parametrize("wrap", [list, np.array, Tensor])
def test_a_single_vector_is_one_row_unless_the_settings_say_otherwise(wrap):
    with pytest.warns(SubsieveWarning, match="2 numbers are read as one row"):
        selector = Selector(FeatureBased(), k=1).update(wrap([1.0, 1.0]), columns={"y": 0})
    assert selector.update(wrap([4.0, 9.0]), columns={"y": 1}).result().value == 5
    assert Selector(Linear(), k=1).update(wrap([4.0, 9.0])).result().ids == [1]
    assert select(wrap([4.0, 9.0]), FeatureBased(), 1).ids == [1]
    labelled = Selector(FeatureBased(), k=1).update(wrap([4.0, 9.0]), columns={"y": [0, 1]})
    assert labelled.result().rows_read == 2


def test_a_mapping_from_ids_to_rows():
    x = matrix(0, 60, 4)
    expected = [f"d{row}" for row in select(x, FeatureBased(), 3).ids]
    with pytest.warns(SubsieveWarning, match="read as 60 rows"):
        assert select({f"d{n}": row for n, row in enumerate(x)}, FeatureBased(), 3).ids == expected
    assert select({"a": {1}, "b": {1, 2}}, Coverage(), 1).ids == ["b"]
    assert select({"a": "tea", "b": "tea and cake"}, Coverage(), 1).ids == ["b"]
    assert select({5: [6], 6: [5, 7], 7: [6]}, Cut(), 1).ids == [6]
    with pytest.raises(UsageError, match=r"'b' has 1 values, and 'a' has 2"):
        select({"a": [1.0, 2.0], "b": [1.0]}, FeatureBased(), 1)


def test_small_batches_of_many_columns_keep_their_meaning():
    x = matrix(0, 60, 40)
    selector = Selector(FeatureBased(), k=3).update(pd.DataFrame(named(x[:57])))
    assert selector.update(named(x[57:])).result().rows_read == 60


def test_images_in_a_list_are_not_split_in_silence():
    with pytest.warns(SubsieveWarning, match="such as an image"):
        select(list(np.ones((5, 4, 4))), FeatureBased(), 2)
    with pytest.raises(UsageError, match="such as an image"):
        select(list(np.ones((5, 4, 4, 3))), FeatureBased(), 2)


def test_repeated_names_lose_nothing():
    frame = pd.DataFrame([[1.0, 4.0, 9.0]], columns=["x", "x", "x_2"])
    with pytest.warns(SubsieveWarning, match="is named 'x_4'"):
        summary = select(frame, FeatureBased(), 1, columns={"x": ["a"]})
    assert summary.records == [{"x": 1, "x_3": 4, "x_2": 9, "x_4": "a"}]
    assert summary.value == 6
