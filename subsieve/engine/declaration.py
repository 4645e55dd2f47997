"""What the declaration of a setting holds. The settings themselves are in `settings.py`."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from typing import Any, Literal


class Entry(Flag):
    """The entry points. A job file has the keys of `SELECT_COMMAND`."""

    SELECT_COMMAND = auto()
    SCORE_COMMAND = auto()
    COMPARE_COMMAND = auto()
    YAML = auto()
    SELECT = auto()
    SELECTOR = auto()
    SUMMARIZE = auto()
    SKLEARN = auto()


@dataclass(frozen=True)
class Setting:
    """All about a setting but its name and default, which its field of `Settings` has.

    Attributes:
        kind: Its type in a flag, a job file and YAML: int, float, str, bool or list, of text.
        offered: The entry points that have it.
        section: Its heading in `--help`.
        metavar: What stands for its value in `--help`.
        check: Called with its name and any value but None. It raises UsageError.
        defaults: The entry points in which it has another default.
        flags: Its spellings on the command line, in place of the usual one.
        only: The kind of input without which the command line refuses it.
        path: Whether a job file fills in placeholders such as `{date}`.
        commas: Whether several values stand for one, with commas between them.
        several: Whether it holds a list if it is given several values, and else the one value.
        numbers: Whether a job file may give a number in place of text.
    """

    kind: type
    offered: Entry
    section: str
    metavar: str | None
    help: str
    check: Callable[[str, Any], object] | None = None
    defaults: Mapping[Entry, Any] = field(default_factory=dict)
    flags: tuple[str, ...] = ()
    only: Literal["files", "stream"] | None = None
    path: bool = False
    commas: bool = False
    several: bool = False
    numbers: bool = False

    def combined(self, name: str, values: Sequence[Any]) -> Any:
        """Return the one value that a repeated flag, or a list in a job file, stands for."""
        if self.commas:
            return ",".join(map(str, values))
        distinct = list(dict.fromkeys(values))
        if self.several and len(distinct) > 1:
            return distinct
        return only_value(self.flags[0] if self.flags else flag_of(name), values)


def only_value(flag: str, values: Sequence[Any]) -> Any:
    """Return the last value of a flag that takes only one, and warn of any other."""
    if dropped := [value for value in values if value != values[-1]]:
        text = f"{flag} takes one value, so {values[-1]!r} is used and not {dropped[0]!r}."
        logging.getLogger("subsieve").warning(text)
    return values[-1] if values else None


def listed(value: str | Sequence[str] | None) -> list[str]:
    """Return the values of a setting that may have none, one or several."""
    if not value:
        return []
    return [value] if isinstance(value, str) else list(value)


def flag_of(name: str) -> str:
    """Return a setting's usual flag: `--group-by` for `group_by`."""
    return "--" + name.replace("_", "-")
