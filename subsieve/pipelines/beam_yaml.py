"""`Summarize` for Beam YAML. Its config is spelled as a job file is, and its output is Rows."""

from __future__ import annotations

import datetime
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.portability.api import schema_pb2
from apache_beam.typehints import schemas
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.timestamp import Timestamp

from subsieve import transforms
from subsieve.core.views.tabular import as_text, free_name
from subsieve.engine.declaration import Entry
from subsieve.engine.planning.defaults import with_objective_unseen
from subsieve.engine.planning.plan import layout_of
from subsieve.engine.settings import Settings
from subsieve.errors import UsageError, unknown
from subsieve.pipelines.jobs.planning.given_files import rounds_of
from subsieve.pipelines.jobs.planning.oracles import query_of, with_oracles
from subsieve.pipelines.jobs.settings import specs
from subsieve.pipelines.jobs.settings.values import read_values
from subsieve.summary import Summary

_EMITS = ("picks", "summaries")

# Beam takes `str | None` for an opaque Python value, which typed sinks cannot write.
_TEXT, _NUMBER = typing.Optional[str], typing.Optional[float]  # noqa: UP045
_WINDOW_FIELDS = {"window_start": _TEXT, "window_end": _TEXT, "final": bool}
_PICK_FIELDS = _WINDOW_FIELDS | {"rank": int, "gain": float}
_SUMMARY_FIELDS = _WINDOW_FIELDS | {
    "group": _TEXT,
    "ids": Sequence[str],
    "value": float,
    "guarantee": _NUMBER,
    "upper_bound": _NUMBER,
    "rows_read": int,
    "rows_rejected": int,
    "rows_late": int,
    "json": str,
    "random_value": _NUMBER,
}
_ERROR_FIELDS = {"element": str, "msg": str, "stack": str}


class Summarize(beam.PTransform):
    """Selects the rows that best represent each window and group.

    Args:
        emit: `picks` gives the selected rows, each with its window, rank and gain. `summaries`
            gives one row for each window and group.
        error_handling: Its `output` names the output for bad rows. Without it, one fails the job.
        config: The keys of a job file that say what to select, and how.
    """

    def __init__(self, emit: str = "picks", error_handling: Any = None, **config: Any) -> None:
        super().__init__()
        if emit not in _EMITS:
            raise unknown("value of emit", emit, _EMITS)
        self._emit, self._errors = emit, _error_output(error_handling)
        values = read_values(Entry.YAML, config, ["emit", "error_handling"])
        job = with_objective_unseen(Settings.of(Entry.YAML, values))
        job = replace(
            with_oracles(job, specs.constraints_of(job), ()),
            given=rounds_of(job, layout_of(job)) if job.given else None,
            query=query_of(job),
            strict=self._errors is None,
            with_rejects=True,
        )
        self._summarize = transforms.Summarize(**job.arguments(Entry.SUMMARIZE))

    def expand(self, rows: beam.PCollection) -> Any:
        try:
            schema = schemas.schema_from_element_type(rows.element_type)
        except (TypeError, ValueError) as error:
            raise UsageError("Summarize needs rows with a schema. Add a MapToFields.") from error
        columns = dict(schemas.named_fields_from_element_type(rows.element_type))
        if not all(_is_plain(field.type) for field in schema.fields):
            rows = rows | "Plain" >> beam.Map(_plain)
        summaries, rejects = rows | "Select" >> self._summarize
        if self._emit == "summaries":
            step, fields = beam.Map(_summary_row), _SUMMARY_FIELDS
        else:
            own = {free_name(name, columns): kind for name, kind in _PICK_FIELDS.items()}
            encoded = schema.SerializeToString()  # A proto cannot be pickled.
            step, fields = beam.FlatMap(_pick_rows, list(own), encoded), own | columns
        good = summaries | "Rows" >> _giving(step, fields)
        if self._errors is None:
            return good
        bad = rejects | "Errors" >> _giving(beam.Map(_error_row), _ERROR_FIELDS)
        return {"good": good, self._errors: bad}


def _error_output(handling: Any) -> str | None:
    if handling is None:
        return None
    if not isinstance(handling, Mapping) or set(handling) != {"output"}:
        raise UsageError("error_handling takes one key, as in `error_handling: {output: rejects}`.")
    if handling["output"] == "good":
        raise UsageError("The main output is named good, so error_handling needs another name.")
    return str(handling["output"])


def _giving(step: beam.PTransform, fields: Mapping[str, Any]) -> beam.PTransform:
    return step.with_output_types(RowTypeConstraint.from_fields(list(fields.items())))


def _is_plain(kind: Any) -> bool:
    """Say whether Arrow can take a field's values as they are."""
    if kind.HasField("array_type"):
        return _is_plain(kind.array_type.element_type)
    return bool(kind.HasField("atomic_type"))


@beam.typehints.no_annotations
def _plain(value: Any) -> Any:
    """Turn Rows into dicts, and Beam's times into Python's."""
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.to_utc_datetime(has_tz=True) if isinstance(value, Timestamp) else value


def _restored(value: Any, kind: Any) -> Any:
    """Undo `_plain`, and what Arrow made of the value, for a field of this type."""
    which = kind.WhichOneof("type_info")
    if value is None:
        return None
    if which == "row_type":
        return beam.Row(**_restored_fields(value, kind.row_type.schema))
    if which in ("array_type", "iterable_type"):
        return [_restored(item, getattr(kind, which).element_type) for item in value]
    if which == "map_type":  # Arrow may have added the keys of other rows, with nulls.
        inner, pairs = kind.map_type.value_type, dict(value).items()
        return {key: _restored(item, inner) for key, item in pairs if item is not None}
    if isinstance(value, datetime.datetime) and "instant" in kind.logical_type.urn:
        return Timestamp.from_utc_datetime(value.astimezone(datetime.UTC))
    return value


def _restored_fields(record: Mapping[str, Any], schema: Any) -> dict[str, Any]:
    return {field.name: _restored(record.get(field.name), field.type) for field in schema.fields}


def _window_of(summary: Summary) -> dict[str, Any]:
    window = summary.window or {}
    values = (window.get("start"), window.get("end"), summary.final)
    return dict(zip(_WINDOW_FIELDS, values, strict=True))


@beam.typehints.no_annotations
def _pick_rows(summary: Summary, names: Sequence[str], encoded: bytes) -> Iterator[beam.Row]:
    schema, window = schema_pb2.Schema.FromString(encoded), _window_of(summary).values()
    for rank, pick in enumerate(summary.selected, 1):
        own = dict(zip(names, (*window, rank, pick.gain), strict=True))
        yield beam.Row(**own, **_restored_fields(pick.record, schema))


@beam.typehints.no_annotations
def _summary_row(summary: Summary) -> beam.Row:
    made = _window_of(summary) | {
        "group": None if summary.group is None else as_text(summary.group),
        "ids": [as_text(each) for each in summary.ids],
        "json": summary.to_json(),
    }
    values = vars(summary) | made
    return beam.Row(**{name: values[name] for name in _SUMMARY_FIELDS})


@beam.typehints.no_annotations
def _error_row(reject: Mapping[str, Any]) -> beam.Row:
    return beam.Row(element=reject["text"], msg=reject["reason"], stack="")
