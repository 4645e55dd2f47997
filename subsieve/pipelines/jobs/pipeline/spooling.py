"""Decides whether a job over files keeps its rows on disk between steps."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator

import apache_beam as beam

from subsieve.core.scratch import DiskScratch
from subsieve.formats.columns.groups import groups_of
from subsieve.pipelines.jobs.planning.prepare import Prepared
from subsieve.pipelines.terminal.progress import Progress
from subsieve.transforms.batch.spooling import Spool
from subsieve.transforms.runners import capabilities

_MOST_GROUPS_IN_LANES = 16
_BUCKET_BYTES = 2**23
_LEAST_BUCKETS, _MOST_BUCKETS = 8, 512
_GROWTH = 10  # Rows are stored uncompressed, and with their features.


@contextlib.contextmanager
def spool_for(
    prepared: Prepared, pipeline: beam.Pipeline, progress: Progress | None
) -> Iterator[Spool | None]:
    """Give a spool on this machine's disk, if the runner would hold the rows in memory."""
    if not capabilities(pipeline).shuffles_in_memory:
        yield None
        return
    size = prepared.input.total_bytes
    if timing := prepared.timing:  # A row is stored for each window that has it.
        size *= len(timing.windows.containing(0))
    with tempfile.TemporaryDirectory(prefix="subsieve-") as folder:
        by_group = _has_many_groups(prepared) and _GROWTH * size < shutil.disk_usage(folder).free
        buckets = min(max(size // _BUCKET_BYTES, _LEAST_BUCKETS), _MOST_BUCKETS)
        yield Spool(
            DiskScratch(folder), buckets, by_group, progress.task_done if progress else None
        )


def _has_many_groups(prepared: Prepared) -> bool:
    """Guess from the first rows. Those of a log are all in one window, so windows count as many."""
    job = prepared.job
    if job.lanes is not None or not (job.window or job.group_by):
        return False
    seen = {key for table in prepared.input.preview for key in groups_of(table, job.group_by)[0]}
    return bool(job.window) or len(seen) > _MOST_GROUPS_IN_LANES
