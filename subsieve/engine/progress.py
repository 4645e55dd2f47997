"""Tells how far a run has come, on one line of a terminal or a notebook."""

from __future__ import annotations

import logging
import shutil
import sys
import time
from typing import Self

_QUIET_SECONDS = 3.0
_REDRAW_SECONDS = 0.2
_BAR_WIDTH = 12
LONG_SECONDS = 60
"""A step that is expected to take longer than this is announced with a warning."""
LOG = logging.getLogger("subsieve")


class Reporter:
    """Shows the step that is running: `at_once`, or after a few seconds. Use it in `with`."""

    def __init__(self, *, shown: bool = True, at_once: bool = False) -> None:
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self.shown = shown and watched
        self._quiet = 0 if at_once else _QUIET_SECONDS
        self.activity = ""
        self._started = self._step_started = self._advanced = time.monotonic()
        self._total: float | None = None
        self._done, self._rows = 0.0, 0
        self._drawn = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._drawn:
            self._draw("")

    def start(self, activity: str, total: float | None) -> None:
        """Begin a step where the last work ended. `total` is its amount of work, if known."""
        self.activity, self._total = activity, total
        self._done, self._rows = 0.0, 0
        self._step_started = self._advanced
        self.show(at_once=True)

    def advance(self, amount: float = 1, rows: int = 0) -> None:
        """Count work that is done, and the rows that it took."""
        first = not self._done
        self._done += amount
        self._rows += rows
        self._advanced = time.monotonic()
        self.show(at_once=first)

    def show(self, *, at_once: bool = False) -> None:
        """Bring the line up to date."""
        now = time.monotonic()
        due = at_once or now - self._drawn > _REDRAW_SECONDS
        if self.shown and due and now - self._started > self._quiet:
            self._drawn, seconds = now, max(self._advanced - self._step_started, 1e-3)
            step = describe(self.activity, self._done, self._total, seconds, self._rows)
            filled = round(_BAR_WIDTH * min(self._done / self._total, 1)) if self._total else 0
            minutes, rest = divmod(int(now - self._started), 60)
            self._draw(f"{minutes}:{rest:02} [{'=' * filled:<{_BAR_WIDTH}}] {step}")

    def _draw(self, line: str) -> None:
        # The cursor goes back to the start, so that the next line or a warning overwrites this one.
        width = shutil.get_terminal_size((100, 1)).columns - 1
        print(f"\r{line:<{width}.{width}}\r", end="", file=sys.stderr, flush=True)


def describe(activity: str, done: float, total: float | None, seconds: float, rows: int = 0) -> str:
    """Say how far a step has come, and how long the rest will take at this rate."""
    facts = [f"{rows / seconds:,.0f} rows a second"] if rows else []
    if total and done:
        left = duration(seconds * max(total - done, 0) / done)
        facts = [f"{min(done / total, 1):.0%}", *facts, f"about {left} left in this step"]
    return f"{activity}: {', '.join(facts)}" if facts else f"{activity}..."


def duration(seconds: float) -> str:
    """Spell a length of time roughly."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"
