"""The covering radius of a `max-min` selection over all rows, and the bound that follows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from subsieve.algorithms.farthest_point import RADIUS_IS_BOUND, figures_of
from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats
from subsieve.core.block import Block, stack
from subsieve.neighbours.space import Space
from subsieve.neighbours.traversal import Cover
from subsieve.oracles import MaxMin
from subsieve.summary import Summary


class Covering:
    """Measures how far rows lie from the `chosen` and the given ones. One must be chosen."""

    def __init__(self, problem: Problem, chosen: Block) -> None:
        assert isinstance(problem.objective, MaxMin)
        self._objective, self._given, self._chosen = problem.objective, problem.given, chosen
        centres = stack([block.features for block in (problem.given, chosen) if len(block)])
        assert centres is not None
        self._centres = centres

    def examine(self, block: Block) -> Floats:
        """Return the radius of a block, and its radius without the last pick, at scale 1."""
        rows = stack([block.features, self._centres])
        assert rows is not None
        space = Space(self._objective.scaled_to(rows))
        points = space.points(rows)
        lengths = Cover.of(points[: len(block)], points[len(block) :]).lengths()
        return np.asarray(np.max(lengths, axis=1) / space.kernel.scale)

    def applied(self, summary: Summary, radii: Floats) -> Summary:
        """Correct a summary by the largest radii of all blocks."""
        value = self._objective.spacing(self._chosen, self._given).value
        radius = float(self._objective.distance(radii[0]))
        has_pair = len(self._centres) > 1
        bound = max(self._objective.upper_bound(radii[1]), value) if has_pair else 0.0
        return replace(
            summary,
            value=value,
            upper_bound=bound if summary.upper_bound is None else min(bound, summary.upper_bound),
            figures=figures_of(value if has_pair else None, radius),
            notes=tuple(note for note in summary.notes if note != RADIUS_IS_BOUND),
        )
