"""Looks up a private name, and says which feature is lost if it is gone."""

from __future__ import annotations

import importlib
import operator
from importlib import metadata
from typing import Any

from subsieve.errors import SubsieveError

TESTED_BEAM = ("2.78",)


class IncompatibleError(SubsieveError):
    """The installed release of a dependency lacks something that a feature needs."""


def incompatible(feature: str, needed: str) -> IncompatibleError:
    """Return the error for a feature that needs something which the installed Beam lacks."""
    return IncompatibleError(
        f"{feature} needs {needed}, which Beam {metadata.version('apache-beam')} lacks. Upgrade "
        f"subsieve, or install an apache-beam that it is tested with: {', '.join(TESTED_BEAM)}."
    )


def private(owner: Any, name: str, feature: str) -> Any:
    """Return the attribute `name`, which may be dotted, of an object or of a module by its name."""
    try:
        owner = importlib.import_module(owner) if isinstance(owner, str) else owner
        return operator.attrgetter(name)(owner)
    except (ImportError, AttributeError) as error:
        raise incompatible(feature, f"Beam's {name}") from error
