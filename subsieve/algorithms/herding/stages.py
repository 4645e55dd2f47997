"""The stages of `herding`, on the shards that `graph-greedy` also uses."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace

import numpy as np

from subsieve.algorithms.common.minimums import first_fit_with_minimums
from subsieve.algorithms.graph import measure, result
from subsieve.algorithms.graph.choice import random_rows, save_attempt
from subsieve.algorithms.graph.outputs import Attempt
from subsieve.algorithms.graph.search import save_rows
from subsieve.algorithms.graph.sharding import CANDIDATE, has_role
from subsieve.algorithms.graph.stages import GraphStage
from subsieve.algorithms.graph.workspace import Roster, RunState, Workspace
from subsieve.algorithms.herding import comparison
from subsieve.algorithms.herding.links import Classifier, Links
from subsieve.algorithms.herding.order import herded
from subsieve.algorithms.herding.population import Population
from subsieve.core.arrays import Dense, Features, Floats, Ints, Mask
from subsieve.core.hashing import uniform
from subsieve.neighbours.space import as_dense
from subsieve.oracles.constraints.at_least import with_supply
from subsieve.oracles.kernels import KERNELS, Anchors, Kernel, default_gamma

# Under facility location a pick maximizes its gain less 0.15 * size * MMD^2. A smaller weight
# on the gain gives a truer sample, and a larger one more of the rare kinds of row.
_COVERAGE = 1 / (2 * 0.15)
_MOST_CLASSES = 512  # The classifier's time grows with them.
# Each shard orders more rows than its share, since the constraint may refuse some.
_SPARE_SHARE, _SPARE_IF_LIMITED = 1.1, 3.0
_REST_STREAM = 16


@dataclass(frozen=True)
class ShardOrder:
    """When each point is due: (earlier picks + 1/2) / its class's mass, or never. Key: shard."""

    due: Floats


def _fit(workspace: Workspace, state: RunState) -> RunState:
    """Fit the classifier whose gradient the picks of a training set match."""
    sharding, shares = workspace.sharding, workspace.problem.shares
    if shares and _has_classifier(workspace):
        classes = shares.classes(sharding.survey.sample)
        known = np.flatnonzero(classes >= 0)
        points = as_dense(sharding.space.points(sharding.sample[known]))
        workspace.scratch.save(Classifier.fitted(points, classes[known], len(shares.limits.rows)))
    return state


def _has_classifier(workspace: Workspace) -> bool:
    problem = workspace.problem
    return bool(
        problem.facility and problem.shares and 1 < len(problem.shares.limits.rows) <= _MOST_CLASSES
    )


def _order(workspace: Workspace, state: RunState, shard: int) -> None:
    rows = Population.of(workspace, shard)
    save_rows(workspace, rows.home, shard)
    due = np.full(len(rows.points), np.inf)
    if rows.eligible.any():
        order, starts = rows.cells(workspace)
        classes, times = _turns(workspace, rows)
        of_cells = rows.classes[order[starts[:-1]]]
        turns = np.column_stack([np.searchsorted(of_cells, classes + side) for side in (0, 1)])
        points, mass = rows.points[order], rows.mass[order] / (rows.mass.sum() or 1)
        if workspace.problem.facility is None:
            links = comparison.links_of(workspace, points)
            matrix_of = functools.partial(comparison.remainder, workspace, points, links)
        else:
            links = _gradients(workspace, points, rows.classes[order])
            matrix_of = functools.partial(_similarities, *_curved(workspace, points))
        eligible, given = rows.eligible[order], np.flatnonzero(rows.given[order])
        coverage = _COVERAGE if workspace.problem.facility else 0.0
        picks = herded(
            starts,
            matrix_of,
            links,
            mass,
            eligible,
            given,
            turns,
            coverage,
            workspace.sharding.picks,
        )
        due[order[picks[picks >= 0]]] = times[picks >= 0]
    workspace.scratch.save(ShardOrder(due[: len(rows.home)]), shard)


def _turns(workspace: Workspace, rows: Population) -> tuple[Ints, Floats]:
    """Return the class of each of a shard's picks and the time at which it is due, by rising time.

    A class with twice the mass gets picks twice as often, in every shard.
    """
    sharding, problem = workspace.sharding, workspace.problem
    limits = problem.shares.limits.rows if problem.shares else np.array([problem.constraint.rank])

    def by_class(amounts: Floats | Mask) -> Floats:
        return np.bincount(rows.classes + 1, amounts, len(limits) + 1)[1:].astype(np.float64)

    mass, given, eligible = by_class(rows.mass), by_class(rows.given), by_class(rows.eligible)
    if problem.shares and sharding.reference is not None:  # Its rows have no labels.
        mass = eligible
    share = np.ones(len(limits)) if sharding.count == 1 else np.minimum(_shares(workspace, mass), 1)
    spare = _SPARE_IF_LIMITED if problem.is_limited else _SPARE_SHARE if sharding.count > 1 else 1
    wanted = spare * share * (limits + len(problem.whole.given) * limits / limits.sum()) - given
    counts = np.minimum(np.maximum(wanted, limits * (sharding.count == 1)) + 2, eligible).astype(
        int
    )
    classes = np.repeat(np.arange(len(limits)), counts)
    earlier = np.arange(len(classes)) - np.repeat(np.cumsum(counts) - counts - given, counts)
    times = (earlier + 0.5) / np.maximum(mass, 1e-30)[classes]
    order = np.argsort(times, kind="stable")
    return classes[order], times[order]


def _shares(workspace: Workspace, mass: Floats) -> Floats:
    """Return about which share of each class's mass lies in this shard."""
    sharding, shares = workspace.sharding, workspace.problem.shares
    counts = sharding.survey.counts[shares.column] if shares else None
    total = sharding.represented if counts is None else counts.rows * sharding.rate
    return np.asarray(mass / total)


def _gradients(workspace: Workspace, points: Features, classes: Ints) -> Links:
    if not _has_classifier(workspace):
        return Links.plain(np.zeros((len(points), 1), np.float32))
    return workspace.scratch.load(Classifier).links(as_dense(points), classes)


def _curved(workspace: Workspace, points: Features) -> tuple[Kernel, Features]:
    """Return a kernel and its points. The cosine is linear, and would match only the mean."""
    sharding = workspace.sharding
    if KERNELS[sharding.space.kernel.shape] != "cosine":
        return sharding.space.kernel, points
    gamma = default_gamma("rbf", sharding.space.points(sharding.sample[:2048]))
    return (kernel := Kernel.of("rbf", gamma)), kernel.embed(points)


def _similarities(kernel: Kernel, points: Features, cell: slice) -> Dense:
    return Anchors(kernel, points[cell], np.float32).similarities(points[cell])


def _choose(workspace: Workspace, state: RunState) -> RunState:
    """Take the rows that fit as they fall due. Those that no shard ordered come last, at random."""
    roster = Roster.of(workspace)
    block = roster.block
    due = np.concatenate([shard.due for shard in workspace.of_shards(ShardOrder)])
    rows = np.flatnonzero(allowed := has_role(block, CANDIDATE))
    rows = rows[np.lexsort((uniform(block.keys[rows], workspace.seed, _REST_STREAM), due[rows]))]
    constraint = with_supply(workspace.problem.constraint, block, rows)
    picks = first_fit_with_minimums(constraint, block, rows)
    draws = random_rows(constraint, block, allowed, len(picks), workspace.seed)
    attempt = Attempt(picks, np.zeros(len(picks)), np.zeros(len(picks)), 0.0)
    save_attempt(workspace, state, roster, attempt, draws, floors=np.zeros(len(block)))
    return replace(state, queries=state.queries + int(np.isfinite(due).sum()))


SELECTING = (
    GraphStage("Fit", "Fitting a classifier", then=_fit),
    GraphStage("Herd", "Herding", _order, _choose),
)
ASSIGNING = (
    GraphStage("Gather", "Gathering the picks", measure.gather),
    GraphStage("Measure", "Assigning rows", measure.measure),
    GraphStage("Conclude", "Adding up", then=result.conclude),
)
COMPARING = GraphStage(
    "Compare", "Measuring the discrepancy", comparison.compare, comparison.conclude
)
