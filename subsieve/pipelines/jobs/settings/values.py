"""Reads settings from the values of TOML and YAML."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from subsieve.engine.declaration import Entry
from subsieve.engine.settings import DECLARED, offered_by
from subsieve.errors import UsageError, unknown

_NAMES = {int: "a whole number", float: "a number", str: "text", bool: "true or false"}


def read_values(
    entry: Entry, table: Mapping[str, Any], others: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the settings in a table, as their flags would give them.

    `others` are the keys that the caller has taken out, offered when an unknown key resembles one.
    """
    offered, found = offered_by(entry), {}
    for spelled, value in table.items():
        if (key := spelled.replace("-", "_")) not in offered:
            raise unknown("key", spelled, [*offered, *others])
        if value is not None:
            found[key] = _converted(key, value, offered[key].kind)
    return found


def _converted(key: str, value: Any, kind: type) -> Any:
    if kind is list:
        if isinstance(value, dict):
            return _assignments(value, ":" if key in ("quota", "at_least") else ".")
        return [_converted(key, each, str) for each in (value if type(value) is list else [value])]
    if DECLARED[key].commas and isinstance(value, list):
        return DECLARED[key].combined(key, value)
    if DECLARED[key].several and isinstance(value, list):
        if wrong := [each for each in value if type(each) is not str]:
            raise UsageError(f"Each item of {key} must be text, not {wrong[0]!r}.")
        return DECLARED[key].combined(key, value)
    if DECLARED[key].numbers and type(value) in (int, float):
        return value
    if type(value) is not kind and (type(value), kind) != (int, float):
        raise UsageError(f"{key} must be {_NAMES[kind]}, not {value!r}.")
    return value


def _assignments(table: dict[str, Any], joint: str) -> list[str]:
    """Spell a table as flags do: `town = 2` is `town=2`, and `town.north = 2` `town:north=2`."""
    return [
        f"{key}{joint}{inner}" if isinstance(value, dict) else f"{key}={value}"
        for key, value in table.items()
        for inner in (_assignments(value, joint) if isinstance(value, dict) else [""])
    ]
