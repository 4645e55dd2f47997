"""Turns the declaration of a setting into a parameter that typer makes a flag of."""

from __future__ import annotations

import inspect
from typing import Annotated, Any

import typer

from subsieve.engine.declaration import Setting, flag_of

_LISTS = {list: list[str], str: list[str], int: list[int], float: list[float]}


def parameter_of(name: str, setting: Setting) -> inspect.Parameter:
    """Return the parameter. A flag that is left out gives None, and a plain switch False.

    A flag that takes a value gives a list, since typer would otherwise keep only the last value.
    """
    kind: Any = bool if setting.kind is bool else _LISTS[setting.kind]
    shown: dict[str, Any] = {"metavar": setting.metavar, "help": setting.help}
    default: Any = None
    if name == "inputs":
        info, default = typer.Argument(**shown, show_default=False), inspect.Parameter.empty
    else:
        flags = setting.flags or [flag_of(name)]
        info = typer.Option(*flags, **shown, rich_help_panel=setting.section, show_default=False)
        if kind is bool and not setting.flags:
            default = False
        else:
            kind |= None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, info]
    )


def value_of(name: str, setting: Setting, parsed: Any) -> Any:
    """Return a setting's value, given what typer made of its flag."""
    return parsed if setting.kind in (list, bool) else setting.combined(name, parsed)
