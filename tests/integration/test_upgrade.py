"""A stream that an earlier release stopped at a Flink savepoint goes on in this one."""

import io
import itertools
import json
import shutil
import subprocess
import sys
import tarfile
import time
import urllib.request

import pytest

from tests.integration.jobs import IN_2015, counts, ids, letters, rows, start, summaries
from tests.integration.services import Checkpoints, Process, free_port
from tests.release import COMMITS
from tests.support import ROOT, require

# With room for all rows, a summary lists the ids that it has read. Without --dimensions, a vote.
JOB = "-k 2000 --features x --id id --group-by shop --timestamp time --lanes 2 --window 1h"
JOB += " --early 2s --disorder 1s --max_bundle_time_mills=200 --number_of_execution_retries=0"
# Each release compiles its job afresh, so each has one objective.
CHOICES = {
    "0.1.0": "--objective feature-based --algorithm ladder,sieve --set epsilon=0.5",
    "0.2.0": "--objective facility-location",
}


@pytest.fixture
def release_python(release, tmp_path):
    """The command that starts a Python which imports the release's subsieve."""
    require(shutil.which("git"), "git is missing")
    commit = COMMITS[release]
    archive = subprocess.run(["git", "archive", commit, "subsieve"], cwd=ROOT, capture_output=True)
    require(archive.returncode == 0, f"this checkout's history does not reach back to {commit}")
    folder = tmp_path / "release"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    python = ["sh", "-c", 'cd "$0" && exec "$@"', folder, sys.executable]
    imported = subprocess.check_output([*python, "-c", "import subsieve; print(subsieve.__file__)"])
    assert imported.decode().startswith(str(folder))
    return python


@pytest.fixture
def rest(flink_configuration):
    """Calls the REST API of the next job's cluster."""
    port, usual = free_port(), flink_configuration.read_text()
    flink_configuration.write_text(usual.replace("rest.bind-port: 0", f"rest.bind-port: {port}"))
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def call(path, **body):
        data = json.dumps(body).encode() if body else None
        with direct.open(f"http://127.0.0.1:{port}{path}", data, timeout=60) as response:
            return json.load(response)

    yield call
    flink_configuration.write_text(usual)


@pytest.mark.parametrize("release", COMMITS)
def test_a_savepoint_of_a_release_resumes_with_no_row_lost(
    release, release_python, flink, rest, resume_from, emulator, new_channel, tmp_path
):
    source, out, rejects = new_channel(), tmp_path / "out", tmp_path / "rejects"
    checkpoints, savepoints = Checkpoints(tmp_path / "checkpoints"), tmp_path / "savepoints"
    flags = [*CHOICES[release].split(), *flink, *checkpoints.flags]
    flags += ["--output", out, "--rejects", rejects]
    numbers = itertools.count()

    def publish(count, second):
        source.publish(rows(itertools.islice(numbers, count), lambda _: IN_2015 + second))

    publish(300, second=0)
    line = ["-m", "subsieve", "select", f"pubsub://{source.subscription}", *JOB.split(), *flags]
    with Process([*release_python, *line], tmp_path / "release.log") as job:
        job.wait_until(lambda: counts(summaries(out / "early"))[0] == 300, "early summaries", 240)
        # Pub/Sub forgets those rows, acknowledged or not, so only the savepoint holds them.
        now = {"seconds": int(time.time())}
        emulator[1].seek({"subscription": source.subscription, "time": now})

        def feeding(condition):
            publish(2, second=600)
            return condition()

        before = checkpoints.count()
        job.wait_until(lambda: feeding(lambda: checkpoints.count() > before + 1), "checkpoints")
        (running,) = rest("/jobs")["jobs"]
        rest(f"/jobs/{running['id']}/stop", targetDirectory=savepoints.as_uri(), drain=False)
        job.wait_until(lambda: feeding(lambda: job.child.poll() is not None), "it stopped")
        assert job.child.returncode == 0, job.tail()
    (metadata,) = savepoints.glob("savepoint-*/_metadata")
    assert not summaries(out), "the window was to be open at the savepoint"

    source.publish([b"{broken"])  # It has no shop, so it counts in a third summary.
    publish(100, second=3590)  # On a quiet subscription, the clock then closes the window.
    total = next(numbers)
    resume_from(metadata.parent.as_uri())
    with start(source, tmp_path, JOB, *flags) as job:
        job.wait_until(lambda: len(summaries(out)) == 3, "the window closed", 240)
        (letter,) = job.wait_until(lambda: letters(rejects), "the dead letter was written")
    assert counts(summaries(out)) == (total, 1, 0)
    assert ids(summaries(out)) == list(range(total))
    assert set(letter) >= {"reason", "file", "position", "text", "message_id", "data"}
