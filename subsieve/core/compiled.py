"""How inner loops are compiled.

An objective or a constraint hands its inner loop over as a *cursor*: a NamedTuple of arrays whose
methods are marked `@inlined`. A `@compiled` driver (a scan, lazy greedy) calls those methods, and
numba specialises it for each kind of cursor. For a user's Python function the same driver runs
interpreted, through `drive`. So every loop is written once.
"""

from __future__ import annotations

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, overload_method

from subsieve.compat.numba_internals import lock_cache, without_reference_counts
from subsieve.core.threads import user_code

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_MATH = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


@functools.cache
def _inlined_digest() -> int:
    """Checksum every file that holds inlined code.

    numba notices only changes to a cached function's own file, not to the code inlined into it.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return zlib.crc32(b"".join(text for text in sources if b"@inlined\n" in text))


def compiled(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep the machine code on disk."""
    return _compiled(function, {})


def compiled_in_place(function: Function) -> Function:
    """Do as `compiled` does, in half the time, for a function that makes and returns no array."""
    return _compiled(function, without_reference_counts())


def _compiled(function: Function, more: dict[str, bool]) -> Function:
    function.__qualname__ += f"_{_inlined_digest():08x}"  # numba names its cache file after this
    options = {"nogil": True, "no_cfunc_wrapper": True, **_MATH, **more}
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # No folder is writable, not even the user's cache.
        return cast(Function, numba.njit(**options)(function))
    lock_cache(dispatcher)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """Let compiled code call this function, or this method of a NamedTuple. It may not allocate."""
    options = {**without_reference_counts(), "forceinline": True, "no_cfunc_wrapper": True, **_MATH}
    if function.__qualname__ == function.__name__:
        return cast(Function, numba.extending.register_jitable(**options)(function))
    # numba gives an overload to every NamedTuple in the process. No attribute can have this name.
    alias = vars(function)["numba_alias"] = f"{function.__module__}:{function.__qualname__}"
    register = overload_method(numba.types.BaseNamedTuple, alias, jit_options=options, strict=False)
    register(functools.wraps(function)(lambda *_: function))
    return function


@infer_getattr
class _InlinedMethods(AttributeTemplate):  # type: ignore[misc]
    """Leads numba from an inlined method to its overload, and passes over any other attribute."""

    key = numba.types.BaseNamedTuple

    def generic_resolve(self, cursor_type: Any, name: str) -> Any:
        alias = getattr(getattr(cursor_type.instance_class, name, None), "numba_alias", None)
        return self.context.resolve_getattr(cursor_type, alias) if alias else None


def is_compiled(cursor: object) -> bool:
    """Tell a cursor that compiled code can take from a plain Python one.

    One from outside the package runs interpreted: numba's cache would name its class, and be
    unreadable in every process that lacks it.
    """
    return isinstance(cursor, tuple) and type(cursor).__module__.startswith("subsieve.")


def drive(driver: Callable[..., Result], *cursors: object) -> Callable[..., Result]:
    """Return the compiled `driver` if it can take all these cursors, else its Python source."""
    if all(map(is_compiled, cursors)):
        return driver
    return _interpreted(driver)


@functools.cache
def _interpreted(driver: Callable[..., Any]) -> Callable[..., Any]:
    return user_code(getattr(driver, "py_func", driver))
