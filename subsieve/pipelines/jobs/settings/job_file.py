"""Job files: the flags of `subsieve select` as TOML, with dates filled into the paths."""

from __future__ import annotations

import re
import tomllib
from datetime import UTC, datetime, timedelta
from typing import Any

from subsieve.engine.declaration import Entry
from subsieve.engine.settings import DECLARED, Settings
from subsieve.errors import InputError, UsageError
from subsieve.pipelines.jobs.settings.values import read_values

FORMAT_VERSION = 1
_PLACEHOLDER = re.compile(r"\{(date|hour)(?:([+-]\d{1,5})([dh]?))?(?::([^{}]+))?\}")
_FORMATS = {"date": "%Y-%m-%d", "hour": "%Y-%m-%dT%H"}


def moment_of(text: str | None) -> datetime:
    """Read `--date`. Without it, now. A time without a zone is in UTC."""
    if text is None:
        return datetime.now(UTC)
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise UsageError(f"--date takes 2026-03-04 or 2026-03-04T15:00, not {text!r}.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC)


def parse_job(data: bytes, name: str, moment: datetime) -> tuple[Settings, list[str]]:
    """Return the job in a file, and its Beam options."""
    try:
        table = tomllib.loads(data.decode("utf-16" if b"\0" in data[:4] else "utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}.") from error
    try:
        return _job({key.replace("-", "_"): value for key, value in table.items()}, moment)
    except UsageError as error:
        raise UsageError(f"In {name}: {error}") from error


def _job(table: dict[str, Any], moment: datetime) -> tuple[Settings, list[str]]:
    version = table.pop("version", 1)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise UsageError(f"This release reads job files up to version {FORMAT_VERSION}.")
    beam = table.pop("beam", {})
    if not isinstance(beam, dict):
        raise UsageError("beam must be a table of Beam's options.")
    settings = read_values(Entry.SELECT_COMMAND, table)
    if "inputs" not in settings:
        raise UsageError('Name the input, as in inputs = ["data/{date}/*.parquet"].')
    for key, value in settings.items():
        if DECLARED[key].path and value:
            many = isinstance(value, list)
            settings[key] = (
                [_dated(path, moment) for path in value] if many else _dated(value, moment)
            )
    beam_args = [
        f"--{key}" if each is True else f"--{key}={_dated(str(each), moment, strict=False)}"
        for key, value in beam.items()
        for each in (value if isinstance(value, list) else [value])
        if each is not False
    ]
    return Settings.of(Entry.SELECT_COMMAND, settings), beam_args


def _dated(path: str, moment: datetime, *, strict: bool = True) -> str:
    def fill(match: re.Match[str]) -> str:
        name, shift, unit, pattern = match.groups()
        step = timedelta(hours=1) if (unit or name[0]) == "h" else timedelta(days=1)
        return (moment + int(shift or 0) * step).strftime(pattern or _FORMATS[name])

    if strict and (stray := re.search(r"\{[^{}]*\}", _PLACEHOLDER.sub("", path))):
        raise UsageError(
            f"Unknown placeholder {stray[0]}. Use {{date}}, {{date-1}}, {{hour}} or "
            "{date:%Y/%m/%d}."
        )
    return _PLACEHOLDER.sub(fill, path)
