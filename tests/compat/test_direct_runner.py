"""Our additions to the local streaming runner: where they apply, and when they are refused."""

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.direct import (
    direct_userstate,
    executor,
    transform_evaluator,
    watermark_manager,
)
from apache_beam.transforms.trigger import InMemoryUnmergedState

from subsieve.compat.direct_runner_check import check_runner
from subsieve.compat.lookup import TESTED_BEAM, IncompatibleError
from subsieve.transforms import Summarize
from tests.support import ROOT
from tests.transforms.harness import collect

REGISTRY = transform_evaluator.TransformEvaluatorRegistry
EVALUATOR = transform_evaluator._TransformEvaluator
MARKS = watermark_manager._TransformWatermarks


def summarizing(*flags):
    pipeline = beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(flags))
    rows = pipeline | beam.Create([{"w": 1}, {"w": 2}])
    return pipeline, collect(rows | Summarize("linear", 1, weight="w"))


def test_only_our_steps_have_our_evaluators_and_none_stays_in_beams_table(monkeypatch):
    evaluators, get_evaluator = set(), REGISTRY.get_evaluator

    def noting(*arguments):
        evaluator = get_evaluator(*arguments)
        evaluators.add(type(evaluator).__name__)
        return evaluator

    monkeypatch.setattr(REGISTRY, "get_evaluator", noting)
    pipeline, summaries = summarizing()
    assert REGISTRY._test_evaluators_overrides == {}
    pipeline.run().wait_until_finish()
    assert [summary.value for summary in summaries] == [2]
    assert {"HoldingEvaluator", "_ParDoEvaluator"} <= evaluators
    assert REGISTRY._test_evaluators_overrides == {}


def test_another_override_in_beams_table_is_kept_and_used(monkeypatch):
    steps = []

    def theirs(context, step, *more):
        steps.append(step.full_label)
        return transform_evaluator._ParDoEvaluator(context, step, *more)

    monkeypatch.setitem(REGISTRY._test_evaluators_overrides, beam.ParDo, theirs)
    summarizing()[0].run().wait_until_finish()
    assert any(label.startswith("Summarize/") for label in steps)
    assert REGISTRY._test_evaluators_overrides == {beam.ParDo: theirs}


def rename_the_timer_method(patch):
    """Make the executor call Beam's own method, as it would under a new name."""
    get_evaluator = REGISTRY.get_evaluator

    def renamed(*arguments):
        evaluator = get_evaluator(*arguments)
        evaluator.process_timer_wrapper = EVALUATOR.process_timer_wrapper.__get__(evaluator)
        return evaluator

    patch.setattr(REGISTRY, "get_evaluator", renamed)


def ignore_the_table(patch):
    initialize = REGISTRY.__init__

    def ignoring(self, context):
        self._test_evaluators_overrides = {}
        initialize(self, context)

    patch.setattr(REGISTRY, "__init__", ignoring)


def ignore_the_holds_of_keys(patch):
    hold = MARKS.hold
    patch.setattr(
        MARKS, "hold", lambda self, holds: hold(self, {k: v for k, v in holds.items() if k is None})
    )


def count_no_bundle_as_pending(patch):
    add_pending = MARKS.add_pending
    patch.setattr(
        MARKS, "add_pending", lambda self, each: each.has_elements() or add_pending(self, each)
    )


def rename_the_tags_of_state(patch):
    tag = direct_userstate._ListStateTag
    patch.setattr(direct_userstate, "_ListStateTag", lambda name: tag(f"new/{name}"))


def keep_timers_that_have_fired(patch):
    clear_timer, fired = InMemoryUnmergedState.clear_timer, set()

    def the_second_time(self, *timer, **tag):
        if (id(self), timer) in fired:
            clear_timer(self, *timer, **tag)
        fired.add((id(self), timer))

    patch.setattr(InMemoryUnmergedState, "clear_timer", the_second_time)


def use_two_threads(patch):
    patch.setattr(executor._ExecutorServiceParallelExecutor, "NUM_WORKERS", 2)


def rename_a_method(patch):
    patch.delattr(MARKS, "hold")


@pytest.mark.parametrize(
    ("change", "needed"),
    [
        (rename_the_timer_method, "calls process_timer_wrapper"),
        (ignore_the_table, "NotImplementedError"),
        (ignore_the_holds_of_keys, "fires timers"),
        (count_no_bundle_as_pending, "no step is busy"),
        (rename_the_tags_of_state, "keeps state"),
        (keep_timers_that_have_fired, "fires timers"),
        (use_two_threads, "one thread"),
        (rename_a_method, "AttributeError"),
    ],
)
def test_a_changed_runner_is_refused_before_any_row_is_read(change, needed, monkeypatch):
    change(monkeypatch)
    pipeline, summaries = summarizing()
    with pytest.raises(IncompatibleError, match=f"{needed}.*tested with: {TESTED_BEAM[0]}"):
        pipeline.run()
    assert summaries == []
    assert REGISTRY._test_evaluators_overrides == {}


@pytest.mark.parametrize(
    "flag",
    [
        "--no_pipeline_type_check",
        "--runtime_type_check",
        "--type_check_strictness=ALL_REQUIRED",
        "--streaming",
    ],
)
def test_no_option_of_a_job_makes_the_check_refuse(flag):
    check_runner(PipelineOptions([flag]))


def test_the_pinned_beam_is_named_as_tested():
    pins = (ROOT / "constraints.txt").read_text()
    assert f"apache-beam=={TESTED_BEAM[-1]}." in pins
