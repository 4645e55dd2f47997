"""This checkout beside an earlier release, in one run: `python -m benchmarks.release [PART...]`.

The parts are `warm`, `cold` and `jobs`. The release is taken from git. Each contender has a process
of its own, and they take turns.
"""

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from benchmarks import tables, workloads

ROOT = Path(__file__).parents[1]
RELEASE = "e17b7de"
ROUNDS = 3
ROWS = {
    "log-det": None,
    "facility-location": 500_000,
    "feature-based": 2_000_000,
    "coverage": 2_000_000,
}
COLUMNS = (f"{RELEASE}, s", "one thread, s", "two threads, s", "speed-up, one", "speed-up, two")
_CALLS = """
import json, sys, time
from benchmarks import release, workloads
from subsieve import select
name, rows, calls, threads = sys.argv[1], *map(int, sys.argv[2:])
data, seconds = release.data(name, rows), []
for _ in range(calls):
    started = time.perf_counter()
    more = {"n_jobs": threads} if threads else {}
    picks = select(data, workloads.objective(name), workloads.K, **more).ids
    seconds.append(time.perf_counter() - started)
print(json.dumps([min(seconds), [int(row) for row in picks]]))
"""


@contextlib.contextmanager
def released():
    """Give a folder that holds the release's package."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "subsieve"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def data(name, rows):
    return workloads.LARGE[name](rows) if rows else workloads.DATA[name]()


def python(source, *arguments, **environment):
    """Return the seconds and the output of a process that imports subsieve from `source`."""
    started = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, *map(str, arguments)],
        cwd=source,
        env=os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}"} | environment,
        stderr=subprocess.DEVNULL,
    )
    return time.perf_counter() - started, printed


def calls(source, name, rows, count, threads=0, **environment):
    """Return the seconds of the quickest call, and its picks."""
    arguments = name, rows or 0, count, threads
    return json.loads(python(source, "-c", _CALLS, *arguments, **environment)[1])


def contenders(earlier):
    return [(earlier, 0), (ROOT, 1), (ROOT, 2)]


def with_ratios(before, *after):
    return before, *after, *(before / seconds for seconds in after)


def warm(earlier):
    tables.heading("Warm, k = 100", "objective", "rows", *COLUMNS, "value / the release's")
    for name, rows in ROWS.items():
        count = 2 if name == "facility-location" else 6
        rounds = [
            [calls(source, name, rows, count, threads) for source, threads in contenders(earlier)]
            for _ in range(ROUNDS)
        ]
        seconds, picks = zip(*map(min, zip(*rounds, strict=True)), strict=True)
        assert picks[1] == picks[2], "The number of threads changed the result."
        x = data(name, rows)
        before, after = (workloads.SCORE[name](x, each) for each in picks[:2])
        tables.row(f"`{name}`", x.shape[0], *with_ratios(*seconds), f"{after / before:.4f}")


def cold(earlier):
    def first_call(source, name):
        with tempfile.TemporaryDirectory() as cache:
            return calls(source, name, None, 1, NUMBA_CACHE_DIR=cache)[0]

    tables.heading("The very first call", "objective", f"{RELEASE}, s", "now, s", "ratio")
    for name in ROWS:
        rounds = [[first_call(source, name) for source in (earlier, ROOT)] for _ in range(ROUNDS)]
        before, after = np.min(rounds, axis=0)
        tables.row(f"`{name}`", before, after, after / before)


def _write_csv(path, rows, groups):
    x = workloads.gamma_rows(rows, 8, seed=rows + groups).round(3)
    columns = {f"x{at}": column for at, column in enumerate(x.T)}
    pyarrow.csv.write_csv(pa.table(columns | {"g": np.arange(rows) % groups}), path)


def jobs(earlier):
    """A job's time, less that of the same job on one group or file, which is its start-up."""
    columns = (column.replace(", s", ", ms") for column in COLUMNS)
    tables.heading("Milliseconds a group or file", "job", "objective", *columns)
    with tempfile.TemporaryDirectory() as name:
        files, groups = Path(name, "files"), Path(name, "groups.csv")
        files.mkdir()
        for number in range(1000):
            _write_csv(files / f"{number}.csv", 200, number + 1)
        _write_csv(groups, 200_000, 10_000)
        _write_csv(few := Path(name, "few.csv"), 200, 1)
        by_group = ["-k", 5, "--group-by", "g"]
        for label, objective, count, path, flags in (
            ("10,000 groups of 20 rows, k = 5", "facility-location", 10_000, groups, by_group),
            ("the same", "feature-based", 10_000, groups, by_group),
            ("1,000 CSV files of 200 rows, k = 100", "feature-based", 1000, files, ["-k", 100]),
        ):
            each = []
            for source, threads in contenders(earlier):
                words = [*flags, "--objective", objective, "--features", "x*", "--json"]
                words += ["--n-jobs", threads] if threads else []
                *start_up, whole = (
                    python(source, "-m", "subsieve", "select", given, *words)[0]
                    for given in (few, few, path)
                )
                each.append(1000 * (whole - min(start_up)) / count)
            tables.row(label, f"`{objective}`", *with_ratios(*each))


if __name__ == "__main__":
    with released() as folder:
        for part in sys.argv[1:] or ("warm", "cold", "jobs"):
            {"warm": warm, "cold": cold, "jobs": jobs}[part](folder)
