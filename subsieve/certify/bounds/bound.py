"""The contract of a bound: a few *lines*, which are linear functions above the objective."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from subsieve.certify.bounds.facts import Facts
from subsieve.certify.linear_program import Covering
from subsieve.core.arrays import Floats
from subsieve.core.block import Block
from subsieve.oracles.objective import Objective, State
from subsieve.oracles.survey import Survey

Prices = dict[str, Any]
"""What a `Pricing` needs to draw its lines, as a tree that the codec can store."""
Priced = Callable[[Floats], Prices]
"""Turns the linear program's item prices, as lines by items, into the `Prices` of a `Pricing`."""


@dataclass(frozen=True)
class Guide:
    """What is known before the pass.

    Attributes:
        given: The given rows, each once.
        chosen: Other rows, each once, best first. Any rows give a true bound, and a good selection
            gives a close one.
        survey: What the objective was fitted to.
    """

    given: Block
    chosen: Block
    survey: Survey | None

    def start(self, objective: Objective) -> State:
        """Return a state that holds the given rows, so its value is f(given)."""
        state = objective.empty()
        state.extend(self.given, np.arange(len(self.given)))
        return state


class Bound(ABC):
    """Lines such that f(T + given) - f(given) <= constant + the total score of the rows in T.

    Each line holds for every set T of input rows that are not given, up to the stated size.
    """

    lines = 1

    def scores(self, block: Block) -> Floats:
        """Return the score of each row on each line, as lines by rows."""
        return np.zeros((self.lines, len(block)))

    def observe(self, block: Block) -> Facts:
        """Return the facts about these rows that `constants` and `tightened` need."""
        return {}

    @abstractmethod
    def constants(self, facts: Facts, size: int) -> Floats:
        """Return each line's constant for sets of up to `size` rows, from the facts on all rows."""

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        """Return `bound`, or a lower one that needs no line, such as the value of all rows."""
        return bound

    def notes(self) -> list[str]:
        """Return what the user should know about how close the lines are."""
        return []


class Pricing(ABC):
    """Draws closer lines, with prices from the linear program on a pool of good rows."""

    @property
    def is_affordable(self) -> bool:
        """Whether scoring all rows by these lines takes a tolerable time."""
        return True

    def pool_size(self, chosen: int) -> int:
        """Return how many rows one read may add to the pool, for a selection of this size."""
        return min(max(4096, 4 * chosen), 2**16)

    @abstractmethod
    def covering(self, pool: Block) -> tuple[Covering, Priced]:
        """State the objective on these rows, none of which is given, as a covering problem."""

    @abstractmethod
    def bound(self, prices: Prices) -> Bound:
        """Return the lines for these prices. They hold for all rows, whatever the pool was."""


class Several(Bound):
    """The lines of several bounds on one objective."""

    def __init__(self, *parts: Bound) -> None:
        self._parts = parts
        self.lines = sum(part.lines for part in parts)

    def scores(self, block: Block) -> Floats:
        return np.concatenate([part.scores(block) for part in self._parts])

    def observe(self, block: Block) -> Facts:
        return {str(place): part.observe(block) for place, part in enumerate(self._parts)}

    def constants(self, facts: Facts, size: int) -> Floats:
        return np.concatenate(
            [part.constants(facts[str(place)], size) for place, part in enumerate(self._parts)]
        )

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        for place, part in enumerate(self._parts):
            bound = part.tightened(bound, facts[str(place)], size)
        return bound
