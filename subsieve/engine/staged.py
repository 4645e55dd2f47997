"""Runs `graph-greedy` in this process, one task after another."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable

from subsieve.algorithms.graph.run import GraphRun
from subsieve.algorithms.graph.sharding import Sharding
from subsieve.algorithms.graph.stages import stages
from subsieve.algorithms.selection import Selection
from subsieve.certify.graph_proof import forewarning
from subsieve.core.scratch import LocalScratch, PartWriter, check_space
from subsieve.engine.chunk import Chunk, Tally
from subsieve.engine.planning.plan import Plan
from subsieve.engine.progress import LOG, Reporter
from subsieve.oracles.survey import Survey

IN_MEMORY_BYTES = 2**30


def run_graph(
    plan: Plan, survey: Survey, read: Callable[[str], Iterable[Chunk]], reporter: Reporter
) -> Selection:
    """Select from the input. `read` makes one pass over it, and is told what for."""
    sharding = Sharding.of(plan.problem, survey)
    if on_disk := sharding.scratch_bytes > IN_MEMORY_BYTES:
        check_space(tempfile.gettempdir(), sharding.scratch_bytes)
    if plan.certify and (warning := forewarning(sharding)):
        LOG.warning(warning)
    scratch = LocalScratch(on_disk)
    try:
        run, writer, tally = GraphRun(plan, scratch), PartWriter(scratch), Tally()
        state = run.begin(sharding)
        for chunk in read("Sharding"):
            run.write_rows(chunk.block, writer)
            tally += chunk.tally
        run.seal(writer.close(), tally)
        for stage in stages(plan.certify):
            if not stage.wanted(state):
                continue
            reporter.start(stage.activity, state.shards)
            for shard in range(state.shards):
                if stage.each:
                    stage.each(run.workspace, state, shard)
                reporter.advance()
            state = stage.then(run.workspace, state) if stage.then else state
        writer = PartWriter(scratch)
        for chunk in read("Fetching the picks"):
            run.fetch_rows(chunk.block, writer)
        return run.selection(writer.close(), paged=False)
    finally:
        scratch.close()
