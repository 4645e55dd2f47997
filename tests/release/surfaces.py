"""Observe subsieve as a user does: by its public names, its commands and the graphs that it builds.

Nothing here may import an internal module, because it has to work on the newest release too.
"""

import contextlib
import csv
import inspect
import io
import json
import os
import pkgutil
import re
import shlex
import tomllib
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from unittest import mock

import apache_beam as beam
import fastavro
import grpc
from apache_beam.coders.coders import deserialize_coder
from apache_beam.metrics import Metrics
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.portability.api import beam_runner_api_pb2
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.runners.pipeline_context import PipelineContext
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints.schemas import named_fields_from_element_type

import subsieve
from subsieve.oracles import Coverage, FacilityLocation, MinDistance, Quota
from subsieve.transforms import Summarize
from tests.support import ROOT

ROWS = [
    {"id": n, "x": [n % 5, n * n % 7], "tags": [n % 4, 4 + n * n % 9], "shop": "ab"[n % 2]}
    for n in range(12)
]
BAD_ROW = {"id": 12, "x": None, "tags": None, "shop": "a"}


def public_names(module):
    found = import_module(module)
    return sorted(name for name in found.__all__ if hasattr(found, name))


def signature(path):
    """Return the parameters of a callable as text, without their types."""
    found = inspect.signature(pkgutil.resolve_name(path))
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(bare))


def scripts():
    return tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]


def command(*arguments):
    """Run the installed command in this process. Return its status and all that it printed."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        try:
            pkgutil.resolve_name(scripts()["subsieve"])(list(arguments))
        except SystemExit as stop:
            return stop.code, printed.getvalue()
    return 0, printed.getvalue()


def flag_kind(name, flag):
    """Say whether a command takes the flag with a value or as a switch, by misusing it."""
    before = name.split()[1:]
    if "does not take a value" in _words(command(*before, f"{flag}=1", "--help")[1]):
        return "switch"
    if "requires an argument" in _words(command(*before, "--help", flag)[1]):
        return "value"
    return None


def _words(printed):
    return " ".join(re.findall(r"\w+", re.sub(r"\x1b\[[\d;]*m", "", printed)))


# For each flag that takes a name: a use of it that ends before the job runs, whatever the name.
NAMING_FLAGS = {
    "--objective": "--objective={}(wrong=1)",
    "--constraint": "--constraint={}(wrong=1)",
    "--kernel": "--kernel={} --objective=log-det --features=x,y --quota=wrong=1",
    "--format": "--format={} --id=wrong",
}


def refusal(flag, name):
    """Return what the command prints if it does not know this name for a flag, else None."""
    _, printed = command("select", "shops.csv", "-k1", *NAMING_FLAGS[flag].format(name).split())
    return printed if re.search(f"Unknown (--)?{flag[2:]}", printed) else None


def algorithm_settings(name, settings=None):
    problem = {"objective": Coverage(), "items": "tags"}
    if name == "graph-greedy":
        problem = {"objective": FacilityLocation(), "features": "x"}
    summary = subsieve.select(ROWS, k=2, algorithm=name, settings=settings, **problem)
    assert summary.algorithm == name
    return summary.settings["set"]


def result_fields():
    """Return the fields of summaries, tables and rejects. It writes to the working folder."""
    lines = [json.dumps(row | {"time": "2026-03-04T09:00:00Z"}) for row in [*ROWS, BAD_ROW]]
    Path("rows.jsonl").write_text("\n".join(lines))
    line = "select rows.jsonl -k 2 --items tags --timestamp time --window 1h --algorithm ladder"
    status, printed = command(*line.split(), "--output=out", "--rejects=bad.jsonl")
    assert status == 0, printed
    (summary,) = (json.loads(path.read_text()) for path in Path("out").glob("*.json"))
    table = subsieve.select(ROWS, Coverage(), 2, items="tags").to_arrow()
    nearest = subsieve.select(ROWS, FacilityLocation(), 2, features="x")
    line = "select rows.jsonl -k 2 --objective facility-location --features x --group-by shop"
    line += " --timestamp time --window 1h --output picks.csv --assignments nearest.csv"
    status, printed = command(*line.split())
    assert status == 0, printed
    return {
        "summary": list(summary),
        "summary.settings": list(summary["settings"]),
        "summary.selected": list(summary["selected"][0]),
        "summary.window": list(summary["window"]),
        "table of picks": [name for name in table.column_names if name not in ROWS[0]],
        "reject of a file": list(json.loads(Path("bad.jsonl").read_text())),
        "summary.selected, facility location": list(nearest.to_dict()["selected"][0]),
        "table of picks, facility location": nearest.to_arrow().column_names,
        "table of groups and windows": _header("picks.csv"),
        "assignments": _header("nearest.csv"),
    }


def _header(path):
    return next(csv.reader(Path(path).read_text().splitlines()))


def yaml_fields(provider, config):
    """Return the fields of each output of the Beam YAML transform."""
    row = beam.Row(name="alba", x=1.0, y=2.0, tags="tea", town="north", rent=1.0, time="")
    rows = beam.Pipeline(FnApiRunner()) | beam.Create([row])
    outputs = rows | pkgutil.resolve_name(provider)(**config)
    return {
        name: [field for field, _ in named_fields_from_element_type(output.element_type)]
        for name, output in (outputs if isinstance(outputs, dict) else {"good": outputs}).items()
    }


# Graphs of streaming jobs.


class _Built(BaseException):
    """Carries a graph past the command's own error handling."""


class _Agreeable(grpc.GenericRpcHandler):
    """A Pub/Sub service that answers every call with an empty message."""

    def service(self, _details):
        return grpc.unary_unary_rpc_method_handler(lambda *_: b"")


def graph_of_command(line):
    """Return the pipeline proto that a command would hand to its runner."""

    def run(pipeline, *_):
        raise _Built(pipeline.to_runner_api())

    server = grpc.server(ThreadPoolExecutor(1), [_Agreeable()])
    host = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        with (
            mock.patch.dict(os.environ, PUBSUB_EMULATOR_HOST=host),
            mock.patch.object(beam.Pipeline, "run", run),
        ):
            _, printed = command(*shlex.split(line))
    except _Built as built:
        return built.args[0]
    finally:
        server.stop(None)
    raise AssertionError(f"No pipeline was run: {printed}")


def _stream_pipeline():
    return beam.Pipeline(BundleBasedDirectRunner(), PipelineOptions(["--streaming"]))


def graph_of_summarize(arguments):
    pipeline = _stream_pipeline()
    _ = pipeline | test_stream.TestStream().add_elements(ROWS) | Summarize(**arguments)
    return pipeline.to_runner_api()


def steps(graph):
    """Return each step's label, with the kind and the name of its states and timers."""
    found = {}
    for step in graph.components.transforms.values():
        # Beam chooses the labels inside its own sources, and labels a lambda by its line.
        if step.subtransforms or re.search("<lambda|TestStream|Read/Pull/", step.unique_name):
            continue
        found[step.unique_name] = []
        if step.spec.urn == "beam:transform:pardo:v1":
            payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
            states = payload.state_specs.items()
            found[step.unique_name] = sorted(
                [f"{spec.WhichOneof('spec').removesuffix('_spec')} {key}" for key, spec in states]
                + [f"timer {key}" for key in payload.timer_family_specs]
            )
    return dict(sorted(found.items()))


def state_coders(graph):
    """Return the coder of each state, by the label of its step and its own name."""
    coders = PipelineContext(graph.components).coders
    names = {}
    for step in graph.components.transforms.values():
        if step.spec.urn != "beam:transform:pardo:v1":
            continue
        payload = beam_runner_api_pb2.ParDoPayload.FromString(step.spec.payload)
        for key, spec in payload.state_specs.items():
            coder = spec.bag_spec.element_coder_id or spec.read_modify_write_spec.coder_id
            names[f"{step.unique_name} {key}"] = repr(coders.get_by_id(coder))
    return dict(sorted(names.items()))


def coder_paths(graph):
    """Return the import paths of subsieve's own coders in a graph."""
    specs = (coder.spec for coder in graph.components.coders.values())
    kinds = (type(deserialize_coder(s.payload)) for s in specs if "pickled_python" in s.urn)
    paths = {f"{kind.__module__}:{kind.__qualname__}" for kind in kinds}
    return {path for path in paths if path.startswith("subsieve.")}


# Stored field names. The reader is this file's own, so that it cannot follow a change.


def _record(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


_NODES = {"type": "array", "items": "Node"}
_SCHEMA = _record(
    "Node",
    value=[
        *("null", "boolean", "long", "double", "string", "bytes"),
        _record("Array", dtype="string", shape={"type": "array", "items": "long"}, data="bytes"),
        _record("Table", ipc="bytes"),
        _record("List", items=_NODES),
        _record("Map", kind="string", keys=_NODES, items=_NODES),
    ],
)


def _add_fields(node, path, found):
    """Add the keys of each map to `found`, under its stored kind or else the path to it."""
    value = node["value"]
    if not isinstance(value, dict) or "items" not in value:
        return
    path = value.get("kind") or path
    keys = [key["value"] for key in value.get("keys", ())] or [None] * len(value["items"])
    for key, item in zip(keys, value["items"], strict=True):
        if isinstance(key, str) and " " not in key:  # With a space it is data, such as a reason.
            found.setdefault(path, set()).add(key)
        _add_fields(item, f"{path}.{key}" if isinstance(key, str) else f"{path}[]", found)


# A field by which to know each thing that is stored.
_ROOTS = {
    "layout": "selector",
    "lane": "state",
    "shape": "slice",
    "offers": "outcome",
    "block": "parcel",
}


def stored_fields(data):
    found = {}
    for datum in data:
        node = fastavro.schemaless_reader(io.BytesIO(datum), _SCHEMA)
        if not isinstance(node["value"], dict):
            continue
        keys = [key["value"] for key in node["value"].get("keys", ())]
        _add_fields(node, next((_ROOTS[key] for key in _ROOTS if key in keys), "other"), found)
    return {path: sorted(keys) for path, keys in sorted(found.items())}


def selector_fields(algorithm):
    """Return the field names in saved selectors: one that has run, and a merged one."""

    def fed(objective, rows, **more):
        more["settings"] = {"expected_rows": 1200} if "random-order" in algorithm else None
        return subsieve.Selector(objective, 2, id="id", algorithm=algorithm, **more).update(rows)

    many = [row | {"id": 12 * copy + row["id"]} for copy in range(100) for row in ROWS]
    selectors = [
        fed(Coverage(), [*many, BAD_ROW], items="tags"),
        fed(Coverage(), ROWS[:6], items="tags").merge(fed(Coverage(), ROWS[6:], items="tags")),
    ]
    if algorithm == "ladder":
        limits = {"features": "x", "constraint": Quota("shop", 1), "given": ROWS[:1]}
        selectors.append(fed(FacilityLocation(), ROWS, **limits))
        aimed = {"features": "x", "constraint": MinDistance(1), "query": ROWS[:1]}
        selectors.append(fed(FacilityLocation(), ROWS, **aimed))
        selectors.append(fed(FacilityLocation(), ROWS, text="shop", embed="model"))
    saved = [selector.to_bytes() for selector in selectors]
    assert {each[:4] for each in saved} == {b"SSVE"}
    return stored_fields([each[10:] for each in saved])


# Jobs that run.

_REJECTS = []


def _keep(reject):
    _REJECTS.append(reject)


def _metrics(result):
    found = result.metrics().query()
    return {
        each.key.metric.name: kind.removesuffix("s")
        for kind in ("counters", "distributions")
        for each in found[kind]
        if each.key.metric.namespace == "subsieve"
    }


def _summarize(pipeline, source, objective, **more):
    _REJECTS.clear()
    summarize = Summarize(objective, 2, id="id", with_rejects=True, **more)
    _ = (pipeline | source | summarize)[1] | beam.Map(_keep)
    result = pipeline.run()
    result.wait_until_finish()
    rejects = {
        "late row" if each["reason"] == "late" else "bad row": list(each) for each in _REJECTS
    }
    return {"metrics": dict(sorted(_metrics(result).items())), "rejects": rejects}


def batch_run():
    """Return the metrics and the fields of the rejects of a bounded `Summarize`."""
    source = beam.Create([*ROWS, BAD_ROW])
    pipeline = beam.Pipeline(FnApiRunner())
    return _summarize(pipeline, source, Coverage(), items="tags", algorithm="sieve")


def stream_run():
    """Return the same for a stream, and the field names in all that it stores or shuffles."""
    source = test_stream.TestStream()
    source.add_elements([TimestampedValue(row, 1) for row in [*ROWS, BAD_ROW]])
    source.advance_watermark_to(6).add_elements([TimestampedValue(ROWS[0], 7)])
    source.advance_watermark_to(30).add_elements([TimestampedValue(ROWS[0], 1)])
    source.advance_watermark_to_infinity()
    written, write = [], fastavro.schemaless_writer

    def spy(file, schema, datum):
        write(file, schema, datum)
        write(copy := io.BytesIO(), schema, datum)
        written.append(copy.getvalue())

    settings = {"features": "x", "algorithm": "ladder", "window": "10s", "early": "5s", "lanes": 2}
    with (
        mock.patch.object(fastavro, "schemaless_writer", spy),
        # This runner loses what is measured in a timer's callback, so see what is declared too.
        mock.patch.object(Metrics, "distribution", wraps=Metrics.distribution) as declared,
    ):
        found = _summarize(_stream_pipeline(), source, FacilityLocation(), **settings)
    for namespace, name in sorted({call.args for call in declared.call_args_list}, key=str):
        if namespace == "subsieve":
            found["metrics"][name] = "distribution"
    return found | {"stored": stored_fields(written)}
