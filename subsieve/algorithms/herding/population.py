"""The rows of one shard as herding sees them, cut into cells."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from subsieve.algorithms.graph.sharding import CANDIDATE, REPRESENTED, ROW, has_role, weights_of
from subsieve.algorithms.graph.workspace import Workspace, points_of
from subsieve.core.arrays import Features, Floats, Ints, Mask, offsets
from subsieve.core.block import Block, stack
from subsieve.neighbours.kmeans import balanced_centres, nearest_centres
from subsieve.neighbours.space import as_dense

CELL_ROWS = 1000
"""All pairs within a cell are compared, so time and memory rise with this. So does the quality.
An input of several shards gets cells of half the size."""


@dataclass(frozen=True, eq=False)
class Population:
    """The points that live in a shard, followed by the given rows that would.

    Attributes:
        home: The first of them, as the shard has them.
        mass: How much each counts among the rows to resemble.
        eligible: Whether it may be picked, and `drawn` whether a random sample may have it.
        classes: The number of its label, or 0 if there are no labels. -1 is an unknown one.
    """

    home: Block
    points: Features
    mass: Floats
    eligible: Mask
    drawn: Mask
    given: Mask
    classes: Ints

    @staticmethod
    def of(workspace: Workspace, shard: int) -> Population:
        """Load a shard."""
        sharding, shares, home = workspace.sharding, workspace.problem.shares, workspace.home(shard)
        parts = [home] if len(home) else []
        points: Features | None = points_of(home)
        if sharding.given is not None:
            given = replace(workspace.problem.whole.given, features=sharding.given)
            parts.append(given[np.flatnonzero(sharding.shards_of(given)[:, 0] == shard)])
            points = stack([part.features for part in parts])
        assert points is not None
        padding = 0, len(points) - len(home)
        eligible = np.pad(has_role(home, CANDIDATE), padding)
        classes = np.zeros(len(points), np.int64)
        if shares and parts:
            classes = np.concatenate([shares.classes(part) for part in parts])
        return Population(
            home,
            points,
            mass=np.pad(weights_of(home) * has_role(home, REPRESENTED), padding),
            eligible=eligible,
            drawn=eligible & np.pad(has_role(home, ROW), padding),
            given=np.arange(len(points)) >= len(home),
            classes=classes,
        )

    def cells(self, workspace: Workspace) -> tuple[Ints, Ints]:
        """Return the rows in the order of their class and cell, and where each cell starts."""
        order = np.argsort(self.classes, kind="stable")
        ends = np.flatnonzero(np.diff(self.classes[order], prepend=-2, append=-2))
        usual = CELL_ROWS if workspace.sharding.count == 1 else CELL_ROWS // 2
        sizes = []
        for start, stop in itertools.pairwise(ends.tolist()):
            rows = order[start:stop]
            cells = np.zeros(len(rows), np.int64)
            if len(rows) > 2 * usual:
                points = as_dense(self.points[rows])
                centres, _ = balanced_centres(points, round(len(rows) / usual), workspace.seed)
                cells = nearest_centres(points, centres, 1)[:, 0]
            order[start:stop] = rows[np.argsort(cells, kind="stable")]
            for size in filter(None, np.bincount(cells).tolist()):
                parts = math.ceil(size / (2 * usual))  # k-means cannot split copies of a row.
                sizes += [(size + part) // parts for part in range(parts)]
        return order, offsets(np.array(sizes, np.int64))
