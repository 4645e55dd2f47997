"""Selects from each group of a spool: here, or in other processes if the groups are many.

A small group spends its time in Python, where threads would only wait for one another.
"""

from __future__ import annotations

import contextlib
import os
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future
from dataclasses import dataclass, field, replace

from subsieve.algorithms.selection import Selection
from subsieve.core import codec, threads
from subsieve.core.process import serve
from subsieve.core.scratch import Scratch
from subsieve.engine import local
from subsieve.engine.packing import packed, unpacked
from subsieve.engine.planning.plan import Plan
from subsieve.engine.progress import LOG, LONG_SECONDS, duration
from subsieve.engine.spool import SpooledGroup, spooled_groups
from subsieve.errors import SubsieveError

_TIMED_GROUPS = 50
_SMALL_GROUP_SECONDS = 0.05
_WORTH_PROCESSES_SECONDS = 5  # One takes a second to start.
_MOST_PROCESSES = 8  # Each has a bucket in memory.

Bucket = Sequence[str]
"""The names of a bucket's packs."""


@dataclass
class GroupRuns:
    """Runs a plan on the groups in `scratch`. The first few show how long all will take.

    Attributes:
        buckets: How many the whole job has.
        done: Is called after each bucket.
    """

    plan: Plan
    scratch: Scratch
    buckets: int
    done: Callable[[], None]
    _seconds: list[float] = field(default_factory=list, init=False)

    def selections(self, buckets: Sequence[Bucket]) -> Iterator[tuple[str, Selection]]:
        """Yield each group of these buckets, and its selection."""
        waiting, started = list(buckets), list[Future[bytes]]()
        with contextlib.ExitStack() as stack:
            while waiting:
                groups = spooled_groups(self.scratch, waiting.pop())
                size = len(groups)
                for name, selection, seconds in _timed(self.plan, groups):
                    if (count := self._processes(seconds, size, len(waiting))) > 1:
                        submit = stack.enter_context(_pool(count)).submit
                        started = [submit(_encoded, self.plan, self.scratch, b) for b in waiting]
                        waiting = []
                    yield name, selection
                self.done()
            while started:
                yield from unpacked(codec.decode(started.pop(0).result()))
                self.done()

    def _processes(self, seconds: float, size: int, left: int) -> int:
        """Note a group's time. Say, once, how many processes should take the buckets `left`."""
        if len(self._seconds) == _TIMED_GROUPS:
            return 1
        self._seconds.append(seconds)
        if len(self._seconds) < _TIMED_GROUPS:
            return 1
        usual = statistics.median(self._seconds)  # The first group may compile.
        pays = usual < _SMALL_GROUP_SECONDS and usual * size * left > _WORTH_PROCESSES_SECONDS
        # The user's own code may keep state or hold a device. A longer log has more windows, and
        # must not need more memory for that.
        spreads = pays and not (self.plan.problem.calls_user_code or self.plan.layout.timestamp)
        count = min(threads.count(), left, _MOST_PROCESSES) if spreads else 1
        _warn_if_long(size * self.buckets, usual, count)
        return count


def _warn_if_long(groups: int, seconds: float, processes: int) -> None:
    if (expected := groups * seconds / processes) > LONG_SECONDS:
        LOG.warning(
            "There are about %s groups, which take %s about %s.%s",
            f"{int(float(f'{groups:.2g}')):,}",
            "one worker" if processes == 1 else f"{processes} processes",
            duration(expected),
            " --direct_num_workers spreads them over more cores." * (processes < threads.cores()),
        )


@contextlib.contextmanager
def _pool(processes: int) -> Iterator[Executor]:
    # Unlike the standard library's, loky's processes do not run the main script again.
    import loky

    pool = loky.ProcessPoolExecutor(processes, initializer=serve, initargs=(os.getpid(),))
    try:
        yield pool
    except BrokenExecutor as error:
        raise SubsieveError(
            "A process that selected from groups ended early, perhaps for lack of memory. "
            "With --n-jobs 1 the job stays in one process."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _timed(plan: Plan, groups: dict[str, SpooledGroup]) -> Iterator[tuple[str, Selection, float]]:
    """Take the groups out, and yield each with its selection and the seconds that it took."""
    while groups:  # What was derived from a group's blocks goes with it.
        started, (name, group) = time.monotonic(), groups.popitem()
        selection = local.selected(plan, group.read, quiet=True)
        yield name, selection, time.monotonic() - started


def _encoded(plan: Plan, scratch: Scratch, bucket: Bucket) -> bytes:
    with threads.using(1):
        found = {
            name: replace(selection, block=selection.block[:], survey=None)  # Drops all derived.
            for name, selection, _ in _timed(plan, spooled_groups(scratch, bucket))
        }
    return codec.encode(packed(found))
