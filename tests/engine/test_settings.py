"""Every entry point offers the settings that are declared for it, and no others."""

import inspect
import json
import subprocess
import sys
import typing
from datetime import UTC, datetime

import numpy as np
import pytest
import typer

from subsieve import InputError, Selector, UsageError, select
from subsieve.engine.declaration import Entry, flag_of
from subsieve.engine.settings import DECLARED, Settings, default_of, offered_by
from subsieve.pipelines import beam_yaml
from subsieve.pipelines.cli.app import app
from subsieve.pipelines.jobs.settings.job_file import parse_job
from subsieve.sklearn import SubsetSelector
from subsieve.transforms import Summarize

SIGNATURES = {
    "select": (Entry.SELECT, select),
    **{
        f"overload {n}": (Entry.SELECT, each) for n, each in enumerate(typing.get_overloads(select))
    },
    "Selector": (Entry.SELECTOR, Selector),
    "Summarize": (Entry.SUMMARIZE, Summarize),
    "SubsetSelector": (Entry.SKLEARN, SubsetSelector),
}
COMMANDS = {
    "select": Entry.SELECT_COMMAND,
    "score": Entry.SCORE_COMMAND,
    "compare": Entry.COMPARE_COMMAND,
}
PYTHON = {
    "select": lambda **more: select([], "coverage", 1, **more),
    "Selector": lambda **more: Selector("coverage", 1, **more),
    "Summarize": lambda **more: Summarize("coverage", 1, **more),
    "SubsetSelector": lambda **more: SubsetSelector("coverage", 1, **more).fit([{1}]),
    "YAML": lambda **more: beam_yaml.Summarize(objective="coverage", k=1, **more),
}
SHOPS = [
    {"name": "alba", "town": "north", "tags": "tea,cake/jam"},
    {"name": "birk", "town": "north", "tags": "a/b/c"},
    {"name": "cole", "town": 7, "tags": "soup"},
    {"name": "dune", "town": None, "tags": "fish"},
    {"name": "echo", "town": "west", "tags": None},
]


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_has_the_declared_settings_and_defaults(name):
    entry, function = SIGNATURES[name]
    parameters = dict(inspect.signature(function).parameters)
    if entry == Entry.SELECT:  # These two are the input.
        del parameters["data"], parameters["columns"]
    assert set(parameters) == set(offered_by(entry))
    for each in parameters.values():
        assert each.annotation is not each.empty
        assert each.default in (each.empty, default_of(each.name, entry)), each.name


def test_scikit_learn_can_read_back_every_setting():
    marks = {name: object() for name in offered_by(Entry.SKLEARN)}
    assert SubsetSelector(**marks).get_params(deep=False) == marks


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_the_declared_flags(name):
    found = {each.name: each for each in typer.main.get_command(app).commands[name].params}
    assert set(found) - {"selection"} == set(offered_by(COMMANDS[name]))
    for key in set(found) - {"selection", "inputs"}:
        assert flag_of(key) in found[key].opts
        assert found[key].help == DECLARED[key].help


def test_a_job_file_has_every_flag_of_select():
    special = {"separator": "|", "encoding": "utf-8", "decimal": ",", "date_order": "dmy"}
    special |= {"k": "10%", "scale": "none"}
    usual = {int: 3, float: 0.5, bool: True, str: "1h", list: ["a"]}
    offered = offered_by(Entry.SELECT_COMMAND)
    values = {name: special.get(name, usual[each.kind]) for name, each in offered.items()}
    text = "\n".join(f"{name} = {json.dumps(value)}" for name, value in values.items())
    job, _ = parse_job(text.encode(), "job.toml", datetime(2026, 1, 1, tzinfo=UTC))
    assert job == Settings(**values)


def test_beam_yaml_can_pass_on_what_summarize_takes():
    made_by_yaml = {"settings", "strict", "with_rejects"}
    assert set(offered_by(Entry.SUMMARIZE)) - made_by_yaml <= set(offered_by(Entry.YAML))
    with pytest.raises(UsageError, match="Unknown key 'output'"):
        PYTHON["YAML"](output="out.json")


@pytest.mark.parametrize("name", PYTHON)
@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"separator": "ab"}, "one ASCII character"),
        ({"seed": -1}, "seed must be"),
        ({"features": "x", "dimensions": 0}, "dimensions must be"),
    ],
)
def test_a_check_holds_in_every_entry_point(name, wrong, message):
    with pytest.raises(UsageError, match=message):
        PYTHON[name](**wrong)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from subsieve.pipelines.cli import main\n"
        "try: main(['select', '--help'])\n"
        "finally: assert not {'apache_beam', 'numba', 'pyarrow'} & set(sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, "--separator" in done.stdout) == (0, True), done.stderr


def test_a_separator_overrides_the_inferred_one():
    asked = {"objective": "coverage", "k": 1, "items": "tags"}
    assert select(SHOPS[:2], **asked).ids == [0]
    asked["separator"] = "/"
    assert select(SHOPS[:2], **asked).ids == [1]
    assert Selector(**asked).update(SHOPS[:2]).result().ids == [1]
    assert SubsetSelector(**asked).fit(SHOPS[:2]).ranking_.tolist() == [1]


def test_dimensions_reject_the_commonest_length():
    rows = [{"x": [1.0, 2.0]}] * 2 + [{"x": [1.0, 2.0, 3.0]}]
    summary = select(rows, "feature-based", 3, features="x", dimensions=3)
    assert (summary.ids, summary.rows_rejected) == ([2], 2)


@pytest.mark.parametrize("container", [list, iter])
def test_select_gives_a_summary_for_each_group(container):
    asked = {"items": "tags", "separator": "/", "id": "name", "group_by": "town"}
    found = select(container(SHOPS), "coverage", 1, **asked)
    assert [(each.group, each.ids, each.rows_rejected) for each in found] == [
        (7, ["cole"], 0),
        ("north", ["birk"], 0),
        ("west", [], 1),
        (None, ["dune"], 0),
    ]
    assert select(container([]), "coverage", 1, **asked) == []
    with pytest.raises(InputError, match=r"All 2 rows were rejected\. The commonest reason: neg"):
        select(
            container([{"g": 1, "w": -1}, {"g": 2, "w": -1}]), "linear", 1, weight="w", group_by="g"
        )


@pytest.mark.parametrize("algorithm", ["ladder", "multipass-linear", "random-order"])
def test_a_group_gets_what_its_rows_alone_would(algorithm):
    points = np.random.default_rng(0).random((90, 3))
    rows = [{"id": n, "g": n % 2, "x": x.tolist()} for n, x in enumerate(points)]
    asked = {"features": "x", "id": "id", "algorithm": algorithm, "certify": True}
    found = select(rows, "feature-based", 4, group_by="g", **asked)
    alone = [select(rows[group::2], "feature-based", 4, **asked) for group in (0, 1)]
    assert [(each.ids, each.upper_bound) for each in found] == [
        (each.ids, each.upper_bound) for each in alone
    ]
