"""Spreads work over the cores of this process. Compiled code, BLAS and Arrow release the GIL.

Callers cut their work into pieces by its size alone, and combine the results in order. So the
number of threads never changes a result. BLAS's own threads would crowd ours and could change
the rounding, so a run holds BLAS to one thread, and lets go while it calls the user's code.
"""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar, cast

Item = TypeVar("Item")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

MOST_THREADS = 256
_MOST_AHEAD = 4


class _Run:
    """One `using` block."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.in_user_code = False


_local_run: ContextVar[_Run | None] = ContextVar("run", default=None)
_process_runs = [_Run(1)]


def _current_run() -> _Run:
    return _local_run.get() or _process_runs[-1]


def cores() -> int:
    """Return how many cores this process may use: by its affinity, its quota or OMP_NUM_THREADS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(_granted(), int(asked)) if asked.isdecimal() and int(asked) else _granted()


def count() -> int:
    """Return how many threads the running code may use."""
    return _current_run().threads


@contextlib.contextmanager
def using(n_jobs: int | None, *, everywhere: bool = False) -> Iterator[None]:
    """Allow so many threads in the body. None and -1 are all cores, and -2 all but one.

    `everywhere` extends that to the threads in which a local runner calls its steps.
    """
    wanted = n_jobs if n_jobs and n_jobs > 0 else max(cores() + 1 + (n_jobs or -1), 1)
    run = _Run(min(wanted, MOST_THREADS))
    token = _local_run.set(run)
    if everywhere:
        _process_runs.append(run)
    try:
        _BLAS.runs.add(run)
        _BLAS.adjust()
        yield
    finally:
        if everywhere:
            _process_runs.remove(run)
        _BLAS.runs.discard(run)
        _BLAS.adjust()
        _local_run.reset(token)


def user_code(function: Function) -> Function:
    """Give BLAS its threads back while this function, or each step of this generator, runs."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        return _call_user_code(function, *arguments, **keywords)

    def iterate(*arguments: Any, **keywords: Any) -> Iterator[Any]:
        steps = function(*arguments, **keywords)
        end = object()
        while (item := _call_user_code(next, steps, end)) is not end:
            yield item

    wrapper = iterate if inspect.isgeneratorfunction(function) else call
    return cast(Function, functools.wraps(function)(wrapper))


def _call_user_code(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    run = _current_run()
    if run.in_user_code or run not in _BLAS.runs:
        return function(*arguments, **keywords)
    try:
        run.in_user_code = True
        _BLAS.adjust()
        return function(*arguments, **keywords)
    finally:
        run.in_user_code = False
        _BLAS.adjust()


class Extensible:
    """A base class. In a subclass from outside subsieve, each public method is the user's code."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not cls.__module__.startswith("subsieve."):
            for name, method in list(vars(cls).items()):
                if inspect.isfunction(method) and not name.startswith("_"):
                    setattr(cls, name, user_code(method))


def spans(length: int, step: int) -> list[slice]:
    """Cut a range into equal pieces of at most `step`."""
    size = math.ceil(length / max(math.ceil(length / max(step, 1)), 1)) or 1
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def mapped(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return the function's result for each item. Within it, there is one thread."""
    run = _current_run()
    helpers = min(run.threads, len(items)) - 1
    if helpers < 1 and not run.in_user_code:
        return [function(item) for item in items]
    waiting, results = deque(enumerate(items)), dict[int, Result]()

    def work() -> None:
        try:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                results[place] = function(item)
        finally:
            waiting.clear()

    with using(1):
        futures = [_pool().submit(work) for _ in range(helpers)]
        try:
            work()
        finally:
            wait(started := [future for future in futures if not future.cancel()])
    for future in started:
        future.result()
    return [results[place] for place in range(len(items))]


def ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Yield the function's results in order, while other threads work on the next few items."""
    if (helpers := min(count() - 1, _MOST_AHEAD)) < 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(_pool().submit(function, item))
            if len(pending) > helpers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        wait([future for future in pending if not future.cancel()])


@functools.cache
def _granted() -> int:
    found = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with contextlib.suppress(OSError, ValueError):  # A container's limit, which may be "max".
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        found = min(found or 1, math.ceil(quota / period))
    return found or 1


@functools.cache
def _pool() -> ThreadPoolExecutor:
    """Its threads sleep between runs. Starting them anew would slow each update of a Selector."""
    return ThreadPoolExecutor(MOST_THREADS, "subsieve", _local_run.set, (_Run(1),))


class _Blas:
    """BLAS has one number of threads for the whole process, which all runs therefore share."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.runs: set[_Run] = set()
        self._usual: dict[Any, int] | None = None  # While they are held: each library's threads.

    @functools.cached_property
    def _libraries(self) -> Any:
        import numpy  # noqa: F401  It loads the library that is to be found.
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def adjust(self) -> None:
        """Hold BLAS to one thread if any run is in our own code, and otherwise let it go."""
        with self.lock:
            hold = not all(run.in_user_code for run in self.runs.copy())
            if hold and self._usual is None:
                self._usual = {library: library.get_num_threads() for library in self._libraries}
                for library in self._usual:
                    _set_threads(library, 1)
            elif not hold and self._usual is not None:
                for library, threads in self._usual.items():
                    _set_threads(library, threads)
                self._usual = None


def _set_threads(library: Any, threads: int) -> None:
    # threadpoolctl 3.8 heeds only the thread that last set a limit, until that claim is cleared.
    clear_claim = getattr(library, "clear_controlling_thread", lambda force: None)
    clear_claim(force=True)
    library.set_num_threads(threads)
    clear_claim(force=True)


def _forget_other_threads() -> None:
    """A child of a fork has only the thread that forked, so it lacks the pool and others' runs."""
    _BLAS.lock = threading.Lock()
    _BLAS.runs &= {_current_run()}
    _pool.cache_clear()
    _BLAS.adjust()


_BLAS = _Blas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)
