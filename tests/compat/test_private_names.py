"""A private name of Beam or numba that is gone costs only the feature that needs it."""

import ast
import subprocess
import sys
import types

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct import transform_evaluator
from numba.core import cpu

from subsieve import SubsieveError
from subsieve.compat import beam_flags, numba_internals
from subsieve.pipelines.jobs.pipeline.launch import make_pipeline, run_stream
from subsieve.pipelines.jobs.settings.beam_options import pipeline_options
from subsieve.transforms import Summarize
from tests.support import ROOT
from tests.transforms.harness import collect, local_pipeline

REGISTRY = transform_evaluator.TransformEvaluatorRegistry


def summarized(pipeline):
    return pipeline | beam.Create([{"w": 1}, {"w": 2}]) | Summarize("linear", 1, weight="w")


def streaming_pipeline():
    return make_pipeline(pipeline_options([], streaming=True))


def test_importing_patches_nothing_and_needs_no_private_name():
    script = (
        "from apache_beam.runners.direct import transform_evaluator as runner\n"
        "del runner._ParDoEvaluator, runner._TransformEvaluator\n"
        "import subsieve.transforms, subsieve.pipelines.commands.select\n"
        "print(runner.TransformEvaluatorRegistry._test_evaluators_overrides)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "{}", done.stderr


@pytest.mark.parametrize(
    ("owner", "name"),
    [(transform_evaluator, "_ParDoEvaluator"), (REGISTRY, "_test_evaluators_overrides")],
)
def test_without_evaluators_only_the_local_streaming_runner_fails(owner, name, monkeypatch):
    monkeypatch.delattr(owner, name)
    with pytest.raises(SubsieveError, match=f"local streaming runner needs Beam's .*{name}"):
        summarized(streaming_pipeline())
    with local_pipeline() as pipeline:
        found = collect(summarized(pipeline))
    assert [summary.value for summary in found] == [2]


def test_without_the_base_evaluator_a_local_source_fails(monkeypatch):
    monkeypatch.delattr(transform_evaluator, "_TransformEvaluator")
    with pytest.raises(SubsieveError, match="needs Beam's _TransformEvaluator"):
        run_stream(streaming_pipeline())


def test_without_beams_list_of_flags_only_giving_one_fails(monkeypatch):
    renamed = types.SimpleNamespace(__subclasses__=lambda: [object])
    monkeypatch.setattr(beam_flags, "PipelineOptions", renamed)
    assert isinstance(pipeline_options([], streaming=False), PipelineOptions)
    with pytest.raises(SubsieveError, match="Giving Beam options needs Beam's _add_argparse_args"):
        pipeline_options(["--direct_num_workers=2"], streaming=False)


def test_without_numbas_private_names_there_are_only_warnings(monkeypatch, caplog):
    assert numba_internals.without_reference_counts() == {"_nrt": False}
    monkeypatch.setattr(cpu, "CPUTargetOptions", object)
    assert numba_internals.without_reference_counts() == {}
    numba_internals.lock_cache(object())
    assert "numba lacks _nrt" in caplog.text
    assert "numba lacks _cache" in caplog.text


def test_no_other_package_names_a_private_part_of_beam_or_numba():
    found = []
    for path in (ROOT / "subsieve").rglob("*.py"):
        nodes = [] if path.parent.name == "compat" else list(ast.walk(ast.parse(path.read_text())))
        imported = {}
        for node in (each for each in nodes if isinstance(each, ast.Import | ast.ImportFrom)):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported |= {each.asname or each.name: prefix + each.name for each in node.names}
        theirs = {k: v for k, v in imported.items() if v.startswith(("apache_beam", "numba"))}
        used = [ast.unparse(node) for node in nodes if isinstance(node, ast.Attribute)]
        used = [name for name in used if "(" not in name]
        names = [*theirs.values(), *(name for name in used if name.partition(".")[0] in theirs)]
        found += [(path.name, name) for name in names if "._" in name.replace(".__", ".")]
    assert not found
