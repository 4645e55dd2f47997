"""`graph-greedy` behind the Algorithm contract."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from subsieve.algorithms.common.greedy import Greedy
from subsieve.algorithms.graph.outputs import Result
from subsieve.algorithms.graph.problem import GraphSettings, refusal
from subsieve.algorithms.graph.sharding import SURVEY_ROWS, Sharding
from subsieve.algorithms.graph.stages import STAGES, begin
from subsieve.algorithms.graph.workspace import Workspace
from subsieve.algorithms.offline.lazy_greedy import Offline
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Ints
from subsieve.core.scratch import MemoryScratch, PartWriter
from subsieve.oracles.survey import Survey


class GraphGreedy(Offline[GraphSettings]):
    """Greedy for facility location, on a graph that joins each row to its nearest candidates.

    The search for neighbours is approximate, so no ratio is proven. An instance holds all its rows,
    and runs the stages in memory. A job that has a scratch folder runs the same stages there.

    >>> from subsieve import select
    >>> select([[0.0], [1.0], [2.0], [50.0]], "facility-location", 2, algorithm="graph-greedy").ids
    [1, 3]
    """

    name = "graph-greedy"
    settings_type = GraphSettings
    proves = False
    sharded = True

    @classmethod
    def refusal(cls, problem: Problem, settings: GraphSettings, bounded: bool) -> str | None:
        if not bounded:
            return "reads its input more than once, which a stream does not allow"
        return refusal(problem)

    def guarantee(self) -> None:
        return None

    def _solve(self, greedy: Greedy) -> Ints:
        problem = replace(self.problem, own_sample=SURVEY_ROWS)
        block = replace(greedy.block, serials=np.arange(len(greedy.block)))
        survey = replace(problem.surveyed(Survey(), block), complete=True)
        workspace = Workspace(problem, self.settings, MemoryScratch(), finish=False)
        state = begin(workspace, Sharding.of(problem, survey))
        workspace.write_rows(block, writer := PartWriter(workspace.scratch))
        workspace.seal(writer.flush())
        for stage in STAGES:
            state = stage.run(workspace, state)
        self.meter.queries += state.queries
        return workspace.scratch.load(Result).serials
