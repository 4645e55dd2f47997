"""Keeps exact copies of a vector out of a selection while other rows remain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.problem import Problem
from subsieve.core.arrays import Floats, Keys, Sparse, has_repeats
from subsieve.core.block import Block
from subsieve.oracles import Coverage, FacilityLocation, fingerprints
from subsieve.oracles.constraint import Constraint, Kind
from subsieve.oracles.constraints.packing import Packing
from subsieve.oracles.objectives.weighted_sum import terms_of


@dataclass(frozen=True, eq=False)
class NoCopies(Packing):
    """No two rows have the same features, and none has those that hash to one of `taken`."""

    name = "no-copies"
    taken: Keys

    kind = Kind.MATROID
    p = 1

    def demands(self, block: Block) -> tuple[Sparse, Floats]:
        hashes = copy_hashes(block)
        used = Sparse(np.arange(len(block) + 1), hashes, np.empty(0))
        return used, np.where(np.isin(hashes, self.taken), 0.0, 1.0)


def without_copies(problem: Problem, constraint: Constraint, block: Block) -> Constraint:
    """Return the constraint for these rows, with copies barred too if there are any to avoid.

    The objective may ask for that. In coverage and facility location a copy gains nothing anyway.
    """
    asked = any(getattr(term, "distinct", False) for term, _ in terms_of(problem.objective))
    if not (asked or isinstance(problem.objective, Coverage | FacilityLocation)):
        return constraint
    taken = np.unique(copy_hashes(problem.given))
    repeats = has_repeats(np.append(copy_hashes(block), taken))
    return constraint & NoCopies(taken) if repeats else constraint


def copy_hashes(block: Block) -> Keys:
    """Return a number for each row that only its exact copies share."""
    if (features := block.features) is None:
        return block.keys
    return block.derived(NoCopies, lambda _: fingerprints.of_features(features))
