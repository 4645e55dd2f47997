"""From monotone to any f (Haba, Kazemi, Feldman and Karbasi, ICML 2020, Algorithm 1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from subsieve.algorithms.algorithm import WHOLE, Relay, Share, Tree
from subsieve.algorithms.common.rows import Row
from subsieve.algorithms.problem import Problem
from subsieve.algorithms.streaming.guessing import NEEDS_RANK, Arrivals, Guessing
from subsieve.algorithms.streaming.haba.bases import BASES, Base, KSystemBase, LocalSearchBase
from subsieve.algorithms.streaming.haba.k_system import Depth
from subsieve.core.arrays import Floats, Ints, Keys
from subsieve.core.block import Block
from subsieve.errors import unknown
from subsieve.oracles.constraint import Kind
from subsieve.oracles.oracle import check_count, check_number

_MOST_COPIES = 16


@dataclass(frozen=True)
class ReductionSettings:
    """`base` defaults to the narrowest that takes the constraint, and `copies` (r) to its own.

    `epsilon` is the step between guesses for `sieve`, and the share of OPT given up for
    `local-search`.
    """

    base: str | None = None
    copies: int | None = None
    epsilon: float = 0.1

    def __post_init__(self) -> None:
        if self.base is not None and self.base not in list(BASES):
            raise unknown("base", str(self.base), BASES)
        if self.copies is not None:
            check_count("copies", self.copies, 2, _MOST_COPIES)
        check_number("epsilon", self.epsilon, 0.001, 1, closed=True)


def base_of(problem: Problem, settings: ReductionSettings) -> str:
    """Name the base. Fitting a constraint never moves it from one default to another."""
    kind = problem.constraint.kind
    return settings.base or next(name for name, base in BASES.items() if kind <= base.takes)


class Chain:
    """The copies of one guess that run here. Each sees what the one before it turned down."""

    def __init__(self, base: Base, guess: float, count: int, tree: Tree | None) -> None:
        self.copies = [
            base.copy(guess, each) for each in (tree["copies"] if tree else [None] * count)
        ]
        self.earlier: Keys = tree["earlier"] if tree else np.empty(0, np.uint64)
        """The keys that earlier links have accepted."""

    @property
    def keys(self) -> Keys:
        """The keys that these copies have accepted."""
        return np.array([row.key for copy in self.copies for row in copy.accepted], np.uint64)

    def feed(self, arrivals: Arrivals, rows: Ints) -> Ints:
        """Decide on these rows in turn, and return those that no copy took."""
        rows = rows[~np.isin(arrivals.block.keys[rows], np.append(self.earlier, self.keys))]
        for copy in self.copies:
            rows = copy.feed(arrivals, rows)
        return rows

    def sets(self) -> Sequence[Sequence[Row]]:
        """Return the copies' own outputs."""
        return [rows for copy in self.copies for rows in copy.sets() if rows]

    def dump(self) -> Tree:
        """Return its state."""
        return {"copies": [copy.dump() for copy in self.copies], "earlier": self.earlier}


class Reduction(Guessing[ReductionSettings, Chain]):
    """Runs r copies of an algorithm for monotone f in a chain, so that they accept disjoint sets.

    Some copy's set then takes little value from the optimum. The answer is the best of each copy's
    output and of what an offline routine picks from all that it accepted. With the base's alpha and
    gamma and the routine's beta, it is worth ((r - 1) OPT - r gamma) / (r alpha + r (r - 1) beta/2)
    for any non-negative f (Theorem 9). It is deterministic.

    >>> from subsieve import select
    >>> summary = select([[1, 2], [0], [0]], "cut", 2, algorithm="reduction")
    >>> summary.value, round(1 / summary.guarantee, 1)
    (2.0, 7.2)
    """

    name = "reduction"
    settings_type = ReductionSettings
    takes = Kind.SYSTEM

    def __init__(self, problem: Problem, settings: ReductionSettings, share: Share = WHOLE) -> None:
        super().__init__(problem, settings, share)
        copies = self.copies(problem, settings)
        self.base = BASES[base_of(problem, settings)](problem, self.start, copies, settings.epsilon)
        self.grid, self.lowest = self.base.grid, self.base.lowest
        # The first copy's G serves all of them: Lemma 25 holds for any subset of its input.
        layered = isinstance(self.base, KSystemBase)
        self.depth = Depth(problem, problem.constraint.rank) if layered else None
        self._relays = share.copy is not None and share.copy < copies - 1

    @classmethod
    def copies(cls, problem: Problem, settings: ReductionSettings) -> int:
        return settings.copies or BASES[base_of(problem, settings)].default_copies

    @classmethod
    def refusal(cls, problem: Problem, settings: ReductionSettings, bounded: bool) -> str | None:
        if not problem.objective.submodular:
            return super().refusal(problem, settings, bounded)
        name = base_of(problem, settings)
        if problem.constraint.kind > BASES[name].takes:
            fitting = base_of(problem, ReductionSettings())
            return f"cannot take this constraint over the base {name}, but can over {fitting}"
        if BASES[name] is LocalSearchBase and not bounded and problem.constraint.rank is None:
            return f"over local-search {NEEDS_RANK}, or set base=k-system"
        return None

    def guarantee(self) -> float | None:
        if not self.problem.nonnegative or self._overlaps():
            return None
        return self.base.ratio(self.problem.monotone)

    def notes(self) -> list[str]:
        if self._overlaps():
            return [
                "reduction proves no ratio: a row arrived twice, and two copies accepted it. "
                "Remove repeated ids first."
            ]
        if self.base.factor and self.base.ratio(self.problem.monotone) is None:
            return [f"reduction proves no ratio with {self.base.copies} copies. Use more."]
        return []

    def receive(self, relay: Relay) -> None:
        note, count = relay.note, len(relay.block)
        self._versions.check(relay.block)
        self._raise_best(note["best_single"])
        for guess, keys in note["accepted"].items():
            if self._alive(guess):
                chain = self._running(guess)
                chain.earlier = np.union1d(chain.earlier, keys)
        offers = {
            guess: np.flatnonzero(np.unpackbits(bits, count=count))
            for guess, bits in note["offers"].items()
            if self._alive(guess)
        }
        arrivals = Arrivals(
            relay.block, note["values"], note["levels"].astype(np.int64), self._keep
        )
        self._pass_on(arrivals, offers, note["accepted"], news=True)
        self._settle()

    def _consume(self, block: Block) -> None:
        before = self.best_single
        arrivals = self._arrivals(block)
        self._pass_on(arrivals, self._offers(arrivals), {}, news=self.best_single > before)

    def _pass_on(
        self, arrivals: Arrivals, offers: dict[int, Ints], accepted: dict[int, Keys], *, news: bool
    ) -> None:
        """Feed each guess its rows. If a link follows, tell it what was turned down and taken."""
        left, accepted = {}, dict(accepted)
        for guess, offered in offers.items():
            chain = self._running(guess)
            held = len(chain.copies[0].accepted)
            if len(rows := chain.feed(arrivals, offered)):
                left[guess] = rows
            if self._relays and len(chain.copies[0].accepted) > held:
                accepted[guess] = np.append(
                    accepted.get(guess, chain.earlier[:0]), chain.keys[held:]
                )
        if not (self._relays and (left or accepted or news)):
            return
        marks = np.zeros((len(left), len(arrivals.block)), np.bool_)
        for marked, rows in zip(marks, left.values(), strict=True):
            marked[rows] = True
        rows = np.flatnonzero(marks.any(axis=0))
        note = {
            "best_single": self.best_single,
            "accepted": accepted,
            "offers": dict(zip(left, np.packbits(marks[:, rows], axis=1), strict=True)),
            "values": arrivals.values[rows],
            "levels": arrivals.levels[rows].astype(np.int16),
        }
        self.outbox.append(Relay(arrivals.block[rows] if len(rows) else Block.empty(), note))

    def _overlaps(self) -> bool:
        """Say whether the copies fail to be disjoint where the proof needs them to be.

        A link cannot see what later ones hold, so it may take a row that it turned down before.
        """
        shared = (np.isin(chain.keys, chain.earlier).any() for chain in self.guesses.values())
        return not self.problem.monotone and any(shared)

    def _fixed_levels(self) -> int | None:
        return self.depth.fixed if self.depth else 0

    def _levels(self, block: Block, values: Floats) -> Ints:
        if self.depth is None:
            return super()._levels(block, values)
        return self.depth.levels(block, values, self._keep)

    def _run(self, guess: int, tree: Tree | None = None) -> Chain:
        count = self.base.copies if self.share.copy is None else 1
        return Chain(self.base, self.grid.value(guess), count, tree)

    def _sets(self) -> Sequence[Sequence[Row]]:
        copies = [copy for guess in sorted(self.guesses) for copy in self.guesses[guess].copies]
        solved = self._solved([copy.accepted for copy in copies], self.base.solve)
        return [*super()._sets(), *filter(None, solved)]

    def _dump(self) -> Tree:
        return super()._dump() | {"fitting": self.depth.rows if self.depth else []}

    def _restore(self, tree: Tree) -> None:
        super()._restore(tree)
        if self.depth is not None:
            self.depth = Depth(self.problem, self.problem.constraint.rank, tree["fitting"])
