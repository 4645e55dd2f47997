"""Rounds: several given files, tables with the id column, repeated flags, and combined groups."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from subsieve import InputError, Selector, Summary, UsageError, select
from subsieve.engine.planning.plan import Plan
from subsieve.engine.settings import Settings
from subsieve.oracles import Budget, FeatureBased, Linear, Quota
from subsieve.pipelines.jobs.planning.prepare import prepare
from subsieve.transforms.stream.shapes import shapes_of

XYZ = list("xyz")
JOB = "select pool.csv --features x,y,z --objective feature-based --algorithm greedy --json -k 4"
ASKED = {"features": XYZ, "id": "ticket", "algorithm": "greedy", "n_jobs": 1}


@pytest.fixture
def pool(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((40, 3)).round(3), columns=XYZ)
    frame = frame.assign(ticket=np.arange(100, 140), score=rng.random(40).round(3), cost=1.0)
    frame = frame.assign(town=["north", "south"] * 20, size=[2, 2, 10, 10] * 10)
    frame.to_csv(tmp_path / "pool.csv", index=False)
    return frame


def greedy(pool, given, k=4):
    """Return the tickets that feature-based adds to the given rows, and what they add."""
    start = total = given[XYZ].to_numpy().sum(axis=0)
    rest, tickets = pool[~pool.ticket.isin(given.ticket)].set_index("ticket")[XYZ], []
    for _ in range(k):
        tickets.append(np.sqrt(rest + total).sum(axis=1).idxmax())
        total = total + rest.loc[tickets[-1]].to_numpy()
        rest = rest.drop(tickets[-1])
    return set(tickets), pytest.approx(np.sqrt(total).sum() - np.sqrt(start).sum(), rel=1e-5)


def outcome(summary):
    summary = summary if isinstance(summary, dict) else summary.to_dict()
    return {pick["record"]["ticket"] for pick in summary["selected"]}, summary["value"]


def planned(given, workers=1, **more):
    asked = {"objective": "feature-based", "k": 4, "features": "x,y,z", "id": "ticket"} | more
    return prepare(Settings(**{"inputs": ["pool.csv"], "given": given} | asked), workers).plan


@pytest.mark.parametrize("ids", ["", "--id ticket"])
def test_every_round_counts_once_though_a_score_has_changed(cli, pool, ids):
    first = outcome(cli(f"{JOB} {ids} --output r1.csv").summary)[0]
    second = outcome(cli(f"{JOB} {ids} --given r1.csv --output r2.parquet").summary)[0]
    cli(f"{JOB} {ids} --output again.json")
    pool.assign(score=1 - pool.score, new=1).to_csv("pool.csv", index=False)
    third = cli(f"{JOB} {ids} --given r1.csv --given r2.parquet --given again.json").summary
    assert outcome(third) == greedy(pool, pool[pool.ticket.isin(first | second)])
    assert third["settings"]["given"] == 8


EXPORTS = {
    "a.csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons.csv": lambda frame, path: frame.to_csv(path, index=False, sep=";"),
    "floats.csv": lambda frame, path: frame.astype({"ticket": float}).to_csv(path, index=False),
    "a.tsv.gz": lambda frame, path: frame.to_csv(path, index=False, sep="\t"),
    "alone.csv": lambda frame, path: frame[["ticket"]].to_csv(path, index=False),
    "alone.txt": lambda frame, path: frame[["ticket"]].to_csv(path, index=False),
    "named-id.csv": lambda frame, path: frame.assign(id=frame.pop("ticket")).to_csv(path),
    "a.json": lambda frame, path: frame.to_json(path, orient="records"),
    "a.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "nested.json": lambda frame, path: Path(path).write_text(
        json.dumps([{"id": row["id"], "data": row} for row in frame.to_dict("records")])
    ),
    "a.parquet": lambda frame, path: frame.to_parquet(path),
    "a.feather": lambda frame, path: frame.to_feather(path),
    "ids.txt.gz": lambda _, path: Path(path).write_bytes(gzip.compress(b"107\n103\n")),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_is_looked_up_by_the_jobs_id_column(cli, pool, name):
    export = pd.DataFrame({"id": [1, 2, 3], "ticket": ["107", "103", "107"], "label": list("aba")})
    EXPORTS[name](export, name)
    assert planned(name).problem.given.dense == pytest.approx(pool.loc[[7, 3], XYZ].to_numpy())


def test_a_folder_may_mix_ids_with_whole_rows_from_elsewhere(cli, pool):
    other = pool[:2].assign(ticket=[1, 2], x=5.0)
    Path("done").mkdir()
    pd.concat([other, pool.loc[[9], ["ticket"]]]).to_csv("done/a.csv", index=False)
    pd.DataFrame({"ticket": [1, 111], "label": "a"}).to_parquet("done/b.parquet")
    expected = greedy(pool, pd.concat([other, pool.loc[[9, 11]]]))
    assert outcome(cli(f"{JOB} --id ticket --given done").summary) == expected
    Path("job.toml").write_text(
        'inputs = "pool.csv"\nfeatures = ["x", "y", "z"]\nid = "ticket"\nk = 4\njson = true\n'
        'objective = "feature-based"\nalgorithm = "greedy"\ngiven = ["done/a.csv", "done/*.par*"]'
    )
    assert outcome(cli("run job.toml").summary) == expected
    failed = cli(f"{JOB} --id ticket --given done/b.parquet")
    assert (failed.status, "Row 1 is not in the input" in failed.err) == (2, True)
    assert "would be overwritten" in cli(f"{JOB} --given done --output done/a.csv").err


def test_a_cluster_reads_its_input_only_for_rows_that_lack_a_column(cli, pool):
    pd.concat([pool[:1].assign(x=7.0), pool.loc[[1], ["ticket"]]]).to_csv("a.csv", index=False)
    assert planned("a.csv").problem.given.dense[:, 0] == pytest.approx(pool.x[:2])
    assert planned("a.csv", None).problem.given.dense[:, 0] == pytest.approx([7, pool.x[1]])


def test_a_stream_takes_whole_rows_without_the_other_columns(cli, pool):
    stream = {"inputs": ["pubsub://projects/shop/subscriptions/rows"], "window": "1h"}
    stream |= {"budget": ["cost=3"], "group_by": "town,size"}
    pool.loc[:1, [*XYZ, "ticket"]].to_csv("whole.csv", index=False)
    pool.loc[:0, ["ticket", "town"]].to_csv("export.csv", index=False)
    assert len(planned(["export.csv", "whole.csv"], **stream).problem.given) == 2
    with pytest.raises(UsageError, match="needs whole rows"):
        planned("export.csv", **stream)


def test_python_takes_a_list_of_summaries_and_frames(pool):
    first = select(pool, FeatureBased(), 3, **ASKED)
    changed = pool.assign(x=pool.x[::-1].to_numpy())
    given = [first, pool.loc[[5], ["ticket"]], pool[6:8].set_index("ticket"), first, [109]]
    rows = changed[changed.ticket.isin([*first.ids, 105, 106, 107, 109])]
    assert outcome(select(changed, FeatureBased(), 4, given=given, **ASKED)) == greedy(
        changed, rows
    )
    with pytest.raises(UsageError, match="needs whole rows"):
        Selector(FeatureBased(), 4, id="ticket", given=pool[["ticket"]][:2].ticket).update(pool)


def test_without_ids_new_features_are_looked_up_by_row_number(pool):
    first = select(pool.drop(columns="z"), FeatureBased(), 3, features="x,y")
    asked = ASKED | {"id": None, "given": first}
    assert outcome(select(pool, FeatureBased(), 4, **asked)) == greedy(pool, pool.loc[first.ids])
    with pytest.raises(InputError, match="is not the row that given has"):
        select(pool[::-1].reset_index(drop=True), FeatureBased(), 4, **asked)


def test_rows_of_two_inputs_may_have_the_same_number():
    monday, tuesday = np.array([[4.0, 0], [1, 0]]), np.array([[0, 9.0], [0, 7]])
    rounds = [select(day, FeatureBased(), 1) for day in (monday, tuesday)]
    summary = select(tuesday, FeatureBased(), 2, given=rounds)
    assert (summary.ids, summary.value, summary.settings["given"]) == ([1], pytest.approx(1), 2)


@pytest.mark.parametrize("form", ["vectors", "frame", "ids"])
def test_given_rows_need_no_score_cost_or_category(pool, form):
    objective, limits = (
        FeatureBased() + 0.1 * Linear("score"),
        [Budget("cost", 3), Quota("town", 2)],
    )
    expected = select(pool, objective, 4, constraint=limits, given=pool[:5], **ASKED)
    rest = pool[5:]
    data, given = {
        "vectors": (rest, pool[:5][XYZ].to_dict("records")),
        "frame": (rest, pool[:5][[*XYZ, "ticket"]]),
        "ids": (pd.concat([pool[:5][[*XYZ, "ticket"]], rest]), pool.ticket[:5]),
    }[form]
    with pytest.warns(match="5 of 40") if form == "ids" else np.errstate():
        summary = select(data, objective, 4, constraint=limits, given=given, **ASKED)
    assert (summary.ids, summary.value) == (expected.ids, pytest.approx(expected.value))


def test_a_weight_that_scales_the_features_is_still_needed(pool):
    with pytest.raises(InputError, match="'score' is missing"):
        select(
            pool[5:], FeatureBased(), 4, weight="score", given=pool[:5][[*XYZ, "ticket"]], **ASKED
        )


@pytest.mark.parametrize("flag", ["--reference", "--query"])
def test_repeated_files_and_features_combine(cli, pool, flag):
    for name, rows in {"a": pool[:2], "b": pool[2:4], "both": pool[:4]}.items():
        rows.to_csv(f"{name}.csv", index=False)
    line = "select pool.csv -k 4 --json --objective facility-location"
    expected = cli(f"{line} --features x,y,z {flag} both.csv").summary
    assert cli(f"{line} --features x --features y,z {flag} a.csv {flag} b.csv").summary == expected


def test_of_a_flag_with_one_value_the_last_counts_with_a_warning(cli, shops, caplog):
    assert len(cli("select shops.csv --features x,y --json -k 2 -k 2").ids) == 2
    assert "takes one value" not in caplog.text
    assert len(cli("select shops.csv --features x,y --json -k 2 -k 3").ids) == 3
    assert "-k takes one value, so '3' is used and not '2'" in caplog.text


def best_by_group(pool):
    return {key: [rows.score.idxmax()] for key, rows in pool.groupby(["town", "size"])}


@pytest.mark.parametrize("group_by", ["town,size", ["town", "size"], ("TOWN", "size", "town")])
def test_groups_of_several_columns(pool, group_by):
    summaries = select(pool, Linear("score"), 1, group_by=group_by)
    assert [(each.group, each.ids) for each in summaries] == [*best_by_group(pool).items()]
    assert Summary.from_json(summaries[0].to_json()) == summaries[0]


def test_missing_values_and_a_comma_in_a_name():
    rows = {"a,b": [1, 1, None, None], "a": [1, 2, 3, 4], "c": ["x", None, "x", None], "v": [1] * 4}
    frame = pd.DataFrame(rows)
    assert [each.group for each in select(frame, Linear("v"), 1, group_by="a,b")] == [1, None]
    groups = [each.group for each in select(frame, Linear("v"), 1, group_by=["a,b", "c"])]
    assert groups == [(1, "x"), (1, None), (None, "x"), None]


def test_outputs_show_a_group_of_several_columns(cli, pool):
    line = "select pool.csv --features x,y,z --objective linear(score)+1e-9*feature-based -k 1"
    shown = cli(f"{line} --group-by town --group-by size --output a.csv --assignments near.csv")
    assert "town = north, size = 10" in shown.out
    picks = pd.read_csv("a.csv")
    groups = [tuple(json.loads(group)) for group in picks.group]
    assert dict(zip(groups, ([row] for row in picks.id), strict=True)) == best_by_group(pool)
    assert set(pd.read_csv("near.csv").group) == set(picks.group)
    cli(f"{line} --group-by town,size --output folder --report page.html")
    assert len(list(Path("folder").glob("summary_south-10_*.json"))) == 1
    assert "south, 10" in Path("page.html").read_text()
    assert len(planned("folder", id=None).problem.given) == 4


def test_messages_that_lack_a_group_column_have_the_same_shape(pool):
    plan = Plan.from_settings(
        Settings(objective="log-det", k=1, features="x", group_by="town,size")
    )
    tables = [pa.table(pool[columns]) for columns in (["x", "town", "size"], ["x", "town"], ["x"])]
    (shape,) = {(layout, fault) for table in tables for layout, _, fault in shapes_of(plan, table)}
    assert shape[1] is None
