"""Say in the log that many rows are late, long before a summary can."""

from __future__ import annotations

import logging
import math
import threading
import time

from subsieve.core.durations import SECOND

_LOG = logging.getLogger(__name__)
_MANY = 20
_PERIOD = 60  # seconds


class LateRows(threading.local):
    """Counts a thread's late rows minute by minute, and warns once in each minute that has many."""

    _since = -math.inf
    _count = _behind = 0

    def add(self, count: int, behind: int) -> None:
        """Note rows whose window is `behind` the oldest open one by so many microseconds."""
        if (now := time.monotonic()) - self._since > _PERIOD:
            self._since = now
            self._count = self._behind = 0
        self._count += count
        self._behind = max(self._behind, behind)
        if self._count - count < _MANY <= self._count:
            _LOG.warning(
                "%d rows in the last minute came after their windows had closed, and are left "
                "out as late. Another %ds of --lateness would have kept them. If Pub/Sub is "
                "delivering a backlog out of order, raise --disorder instead.",
                self._count,
                math.ceil(self._behind / SECOND),
            )


LATE_ROWS = LateRows()
"""A runner may make a DoFn anew for each bundle. A local stream has a thread of its own."""
