"""Mends a selection on the graph that lacks rows for its minimum quotas."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from subsieve.algorithms.common.greedy import Picks, rankings
from subsieve.algorithms.common.minimums import Minimums
from subsieve.algorithms.graph.greedy import GreedyOnGraph, Spacing
from subsieve.core.arrays import Ints
from subsieve.oracles.constraints.at_least import minimums_of, without_minimums
from subsieve.oracles.objective import State

_SPACING_ROUNDS = 32  # Each replaces the rows that the last one found too near to each other.


def with_minimums(greedy: GreedyOnGraph, picks: Picks) -> Picks:
    """Return the picks if they meet the minimums. If not, take a cover first, then the rest."""
    graph, block = greedy.graph, greedy.graph.block
    if not minimums_of(greedy.constraint):
        return picks
    minimums = Minimums(greedy.constraint, block)
    if not minimums.lacking(picks.rows):
        return picks

    def after(rows: Ints) -> State:
        graph.extend(state := graph.start(greedy.meter), rows)
        return state

    lenient = replace(greedy, spacing=None, least_gain=-math.inf)
    state = after(picks.rows)
    others = np.setdiff1d(np.flatnonzero(greedy.allowed), picks.rows)
    others = others[np.argsort(-graph.gains(state)[others], kind="stable")]
    room = minimums.room_beside(picks.rows)
    best = replace(lenient, constraint=room).run(state, None).rows
    order = np.concatenate([picks.rows, best, others[~np.isin(others, best)]])
    cover = _spaced(minimums, greedy.spacing, order) if greedy.spacing else minimums.cover(order)

    limits = without_minimums(greedy.constraint)
    rest = replace(greedy, constraint=limits)
    runs = (rest.run(after(cover), costs, cover) for costs in rankings(limits, block))
    chosen = np.zeros(len(block), np.bool_)
    chosen[np.append(cover, max(runs, key=lambda run: run.value).rows)] = True
    return replace(lenient, constraint=limits, allowed=chosen).run(after(cover[:0]), None)


def _spaced(minimums: Minimums, spacing: Spacing, order: Ints) -> Ints:
    """Return a cover whose rows keep the least distance. Of two near rows, the scarcer stays."""
    cover, scarcity = order[:0], minimums.scarcity()
    for _ in range(_SPACING_ROUNDS):
        if not len(rows := minimums.cover(order, cover)):
            break
        rows = rows[np.argsort(-scarcity[rows], kind="stable")]
        cover = np.append(cover, rows[spacing.spread(rows, cover)])
        order = order[minimums.helping(cover)[order] & ~np.isin(order, rows)]
        if len(order):
            order = order[spacing.apart(order, cover)]
    return cover
