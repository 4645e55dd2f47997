"""What objectives and constraints have in common: they are settings that say what they read."""

from __future__ import annotations

import copy
import dataclasses
import importlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from subsieve.core.arrays import Mask
from subsieve.core.block import Block
from subsieve.core.checks import check_count as check_count
from subsieve.core.checks import check_number as check_number
from subsieve.core.threads import Extensible
from subsieve.errors import UsageError
from subsieve.oracles.survey import Survey


@dataclass(frozen=True)
class Needs:
    """The columns that an oracle reads from a Block.

    Attributes:
        features: `vectors` takes dense or sparse rows as they come, `tokens` and `graph` take them
            sparse, and `optional` does without if none are named.
        weight: Whether a weight column means anything.
        numbers: Numeric columns, by name.
        labels: Columns of categories, each with the text that separates several in one cell.
        nodes: Those of `labels` that hold ids, and so are not put in one Unicode form.
    """

    features: Literal["vectors", "tokens", "graph", "optional"] | None = None
    weight: bool = False
    numbers: tuple[str, ...] = ()
    labels: tuple[tuple[str, str | None], ...] = ()
    nodes: tuple[str, ...] = ()

    def __or__(self, other: Needs) -> Needs:
        order = (None, "optional", "vectors", "tokens", "graph")
        return Needs(
            max(self.features, other.features, key=order.index),
            self.weight or other.weight,
            tuple(dict.fromkeys(self.numbers + other.numbers)),
            tuple(dict.fromkeys(self.labels + other.labels)),
            tuple(dict.fromkeys(self.nodes + other.nodes)),
        )


@dataclass(frozen=True, eq=False)
class Oracle(Extensible):
    """Base of objectives and constraints. Each is a frozen dataclass whose fields are settings."""

    name: ClassVar[str]

    def needs(self) -> Needs:
        """Say which columns to put in each Block."""
        return Needs()

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        """Yield the rows that this oracle cannot take, with the reason. Numbers are finite."""
        return iter(())

    def fitted(self, survey: Survey) -> Self:
        """Return this oracle with what it learns from the data filled in."""
        return self

    def describe(self) -> dict[str, Any]:
        """Return the name and the settings, from which `build` makes the same oracle again."""
        settings = {item.name: getattr(self, item.name) for item in dataclasses.fields(self)}
        if not settings.get("distinct"):
            settings.pop("distinct", None)
        return {"name": self.name} | {key: _described(value) for key, value in settings.items()}

    def _settle_distinct(self, *names: str) -> None:
        """Decide the setting `distinct` if it is None: true if these settings are the defaults."""
        asked = vars(self)["distinct"]
        if not isinstance(asked, bool | None):
            raise UsageError(f"distinct must be true or false, not {asked!r}.")
        if asked is None:
            tuned = (item for item in dataclasses.fields(self) if item.name in names)
            usual = all(getattr(self, item.name) == item.default for item in tuned)
            object.__setattr__(self, "distinct", usual)

    def _with(self, **learned: Any) -> Self:
        twin = copy.copy(self)
        vars(twin).update(learned)
        return twin


def is_built_in(oracle: Oracle) -> bool:
    """Say whether the oracle's class is one of subsieve's, and not a user's."""
    return type(oracle).__module__.startswith("subsieve.")


def _described(value: Any) -> Any:
    if isinstance(value, Oracle):
        return value.describe()
    if isinstance(value, tuple | list):
        return [_described(item) for item in value]
    if callable(value):
        named = value if hasattr(value, "__qualname__") else type(value)
        return {"callable": f"{named.__module__}:{named.__qualname__}"}
    return value


def imported(path: str) -> Any:
    """Return the object that `module:name` names."""
    module, _, name = path.partition(":")
    try:
        found: Any = importlib.import_module(module)
        for step in name.split("."):
            found = getattr(found, step)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise UsageError(f"Cannot import {path!r} (expected module:name): {error}") from error
    return found
