"""Which algorithms a run uses, and with which settings."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from subsieve.algorithms.algorithm import Algorithm, Share
from subsieve.algorithms.problem import Problem
from subsieve.algorithms.registry import ALGORITHMS
from subsieve.errors import UsageError, unknown

DEFAULT_ALGORITHM = "ladder"
Names = str | Sequence[str] | None
"""Algorithms in a list or in text with commas, or None to leave the choice open."""

_DEFAULTS = (DEFAULT_ALGORITHM, "graph-greedy")
_ALIASES = {"eps": "epsilon", "lazy-greedy": "greedy"}


@dataclass(frozen=True)
class Choice:
    """An algorithm with its settings."""

    kind: type[Algorithm[Any]]
    settings: Any

    def start(self, problem: Problem, share: Share) -> Algorithm[Any]:
        """Return a new instance."""
        return self.kind(problem, self.settings, share)


def settings_by_algorithm(names: Names) -> dict[str, list[str]]:
    """Return the keys that each algorithm takes. With no names, those that may be chosen."""
    return {
        name: [item.name for item in dataclasses.fields(ALGORITHMS[name].settings_type)]
        for name in _listed(_DEFAULTS if names is None else names)
    }


def split_key(key: str) -> tuple[str, str]:
    """Split `owner.setting`. The owner is empty if the key does not name one."""
    owner, _, name = key.strip().rpartition(".")
    return owner, _ALIASES.get(name, name).replace("-", "_")


def choices_of(names: Names, settings: Mapping[str, Any]) -> tuple[Choice, ...]:
    """Give each algorithm its part of the settings. With no names, the settings name it."""
    owned = settings_by_algorithm(names)
    parts: dict[str, dict[str, Any]] = {name: {} for name in owned}
    for key in sorted(settings, key=lambda key: "." in key):  # A key with an owner wins.
        owner, name = split_key(key)
        takers = [each for each, keys in owned.items() if owner in ("", each) and name in keys]
        if not takers:
            known = ["finish", *(name for keys in owned.values() for name in keys)]
            raise unknown("setting", key, dict.fromkeys(known))
        for taker in takers:
            parts[taker][name] = settings[key]
    if names is None:
        parts = {name: own for name, own in parts.items() if own} or {DEFAULT_ALGORITHM: {}}
        if len(parts) > 1:
            raise UsageError(f"The settings are for {' and '.join(parts)}. Name the algorithms.")
    return tuple(choice_of(*part) for part in parts.items())


def choice_of(name: str, settings: Mapping[str, Any]) -> Choice:
    """Return an algorithm of the registry with these settings."""
    return Choice(ALGORITHMS[name], ALGORITHMS[name].settings_type(**settings))


def _listed(names: str | Sequence[str]) -> list[str]:
    listed = [name.strip() for name in (names.split(",") if isinstance(names, str) else names)]
    listed = [_ALIASES.get(name, name) for name in listed] or [""]
    for name in listed:
        if name not in ALGORITHMS:
            raise unknown("algorithm", name, ALGORITHMS)
    return list(dict.fromkeys(listed))
