"""The steps of a run that touch the input: sharding its rows, and fetching those that were picked.

begin -> write_rows, for each chunk -> seal -> the stages -> fetch_rows -> selection
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from subsieve.algorithms.graph.problem import NAME
from subsieve.algorithms.graph.result import GraphResult, result_of
from subsieve.algorithms.graph.search import needs_pool
from subsieve.algorithms.graph.sharding import Sharding, write_points
from subsieve.algorithms.graph.workspace import RunState, Workspace
from subsieve.algorithms.selection import Selection
from subsieve.certify.nearest import Nearest
from subsieve.core.arrays import Ints
from subsieve.core.block import Block
from subsieve.core.notes import sentences
from subsieve.core.records import RecordPages, Records
from subsieve.core.scratch import Part, PartWriter, Scratch, by_key
from subsieve.engine.chunk import Tally
from subsieve.engine.outcome import row_notes
from subsieve.engine.planning.plan import Plan
from subsieve.errors import InputError
from subsieve.summary import Summary

PAGE_ROWS = 4096
HELD_BYTES = 2**26
"""Selected rows that take more than this stay in the scratch folder, if that outlasts the run."""

_CHANGED = (
    "The input changed while it was being read. Run the job again on files that stay as they are."
)


@dataclass(eq=False)
class GraphRun:
    """One group's run of `graph-greedy`, as one process or one task sees it."""

    plan: Plan
    scratch: Scratch

    @cached_property
    def workspace(self) -> Workspace:
        """What the stages work on."""
        assert self.plan.graph is not None
        return Workspace(self.plan.problem, self.plan.graph, self.plan.certify, self.scratch)

    def begin(self, sharding: Sharding) -> RunState:
        """Store where the rows go, and return the state in which the stages begin."""
        self.scratch.put("sharding", sharding.dump())
        pooled = needs_pool(sharding) and not self.workspace.settings.neighbours
        return RunState(sharding.count, pooled, self.plan.certify and sharding.rate == 1)

    def write_rows(self, block: Block, writer: PartWriter) -> None:
        """Send some rows of the input to their shards."""
        if len(block):
            sharding = self.workspace.sharding
            write_points(sharding, sharding.points_of_rows(block), writer)

    def seal(self, parts: Iterable[Part], tally: Tally) -> None:
        """Hear that all rows are in these parts, and add the reference rows."""
        sharding, writer = self.workspace.sharding, PartWriter(self.scratch)
        if tally.read != sharding.survey.rows:
            raise InputError(_CHANGED)
        for points in sharding.points_of_reference():
            write_points(sharding, points, writer)
        self.scratch.put("parts", by_key([*parts, *writer.close()]))
        self.scratch.put("tally", tally.dump())

    def fetch_rows(self, block: Block, writer: PartWriter) -> None:
        """Send the picks among some rows of the input to their pages."""
        rows, ranks = self._ranks(block.serials)
        for page in np.unique(ranks // PAGE_ROWS).tolist():
            writer.add(f"page-{page}", block.detached(rows[ranks // PAGE_ROWS == page]))

    def nearest(self, block: Block) -> Nearest:
        """Return the nearest pick of some rows, if the run has measured all rows."""
        serials, picks, similarities = self._nearest
        places = np.searchsorted(serials, block.serials)
        return Nearest(picks[places], similarities[places])

    def selection(self, parts: Iterable[Part], *, paged: bool) -> Selection:
        """Write up the result. With `paged`, many records are left in the scratch folder."""
        result, problem = self._result, self.workspace.problem.whole
        pages = Pages(self.scratch, by_key(parts), result.serials)
        blocks, held = [], 0
        for page in range(-(-len(result.serials) // PAGE_ROWS)):
            blocks.append(pages.block(page))
            held += blocks[-1].nbytes
            if paged and result.complete and held > HELD_BYTES:
                blocks = [_ids_only(each) for each in blocks]
        block, survey = Block.concat(blocks), self.workspace.sharding.survey
        stored = RecordPages(pages, PAGE_ROWS) if len(block) and block.features is None else None
        counted = result.complete and (self.workspace.problem.facility or self.plan.assigns)
        tally = Tally.restore(self.scratch.get("tally"))
        notes = row_notes(self.plan, problem, tally, len(block))
        own = {f"{NAME}.{key}": value for key, value in asdict(self.workspace.settings).items()}
        summary = Summary(
            algorithm=NAME,
            settings=self.plan.describe(problem) | {"set": own},
            selected=tuple(
                block.picks(result.gains, result.represents if counted else None, stored)
            ),
            value=result.value,
            value_is_estimate=self.workspace.problem.facility is not None
            and not (
                result.exact and (result.complete or self.workspace.sharding.reference is not None)
            ),
            random_value=result.random_value,
            upper_bound=result.upper_bound,
            rows_read=tally.read,
            rows_rejected=tally.rejected,
            queries=result.queries,
            peak_stored=result.stored,
            passes=3,
            notes=(*sentences(notes), *result.notes),
        )
        return Selection(summary, block, survey, tuple(notes), result.complete, stored)

    def _ranks(self, serials: Ints) -> tuple[Ints, Ints]:
        """Return which of some rows are picks, and their places in the selection."""
        order, ordered = self._order
        places = np.searchsorted(ordered[:-1], serials)
        rows = np.flatnonzero(ordered[places] == serials)
        return rows, order[places[rows]]

    @cached_property
    def _result(self) -> GraphResult:
        return result_of(self.workspace)

    @cached_property
    def _order(self) -> tuple[Ints, Ints]:
        order = np.argsort(self._result.serials)
        return order, np.append(self._result.serials[order], -1)

    @cached_property
    def _nearest(self) -> list[Any]:
        return list(self.scratch.get("nearest"))


@dataclass(frozen=True)
class Pages:
    """The picked rows in the scratch folder: the parts of each page, and all picks' serials."""

    scratch: Scratch
    parts: dict[str, list[str]]
    serials: Ints

    def block(self, page: int) -> Block:
        """Return a page's rows in pick order."""
        wanted = self.serials[page * PAGE_ROWS : (page + 1) * PAGE_ROWS]
        found = Block.concat(
            [self.scratch.get(name) for name in self.parts.get(f"page-{page}", [])]
        )
        if len(found) != len(wanted):
            raise InputError(_CHANGED)
        order = np.argsort(found.serials)
        return found[order[np.searchsorted(found.serials[order], wanted)]]

    def __call__(self, page: int) -> Records:
        """Return a page's records."""
        return self.block(page).records


def _ids_only(block: Block) -> Block:
    if block.features is None:
        return block
    return replace(block, features=None, records=block.records.ids_only().detached())
