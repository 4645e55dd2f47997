"""A bound on `log-det` and `dpp`, from tangents to the concave function log det."""

from __future__ import annotations

import itertools

import numpy as np

from subsieve.certify.bounds.bound import Bound, Guide
from subsieve.certify.bounds.facts import Facts
from subsieve.core.arrays import Dense, Features, Floats
from subsieve.core.block import Block
from subsieve.oracles import DPP, LogDet
from subsieve.oracles.kernels import Anchors

# There is one tangent for each pair of these. More give a closer bound, and cost a score a row.
_FLOORS = (0.8, 0.6, 0.4, 0.2, 0.05)  # (c - ridge) / alpha
_STRETCHES = (0.1, 0.25, 0.5, 1.0)  # t
# Only so many given and chosen rows shape the tangents. More give a closer bound in cubic time.
_MOST_ROWS = 1024
# At least this is added to the diagonal of the given rows' kernel matrix, so that it inverts
# stably. That can only raise the bound.
_LEAST_NOISE = 1e-4
# Added to each row's variance, which is at most 1, to allow for rounding.
_ROUNDING = 1e-5


class Spectrum(Bound):
    """Tangents to log det(ridge I + alpha K), where K is the kernel conditioned on the given rows.

    Write K[x, y] = v(x) . v(y), and let M be the inverse of c I + t alpha (sum of v v' over the
    selection), with c above the ridge. On the space of r dimensions that holds T, concavity gives

        f(T) <= sum over T of alpha v' M v + sum over the eigenvalues m of M there of h(m),

    with h(m) = ridge m - log m - 1. As h falls, interlacing lets the r least eigenvalues of M
    stand in for those. The first line is Hadamard's inequality.
    """

    lines = 1 + len(_FLOORS) * len(_STRETCHES)

    def __init__(self, objective: LogDet, guide: Guide) -> None:
        self._objective, self._alpha = objective, float(objective.alpha)
        self._ridge = 0.0 if isinstance(objective, DPP) else 1.0
        floors, stretches = np.array([*itertools.product(_FLOORS, _STRETCHES)]).T[:, :, None]
        self._c, self._weights = self._ridge + floors * self._alpha, stretches * self._alpha

        self._given = self._chosen = None
        if len(guide.given):
            points = objective.points(guide.given[:_MOST_ROWS])
            self._given = Anchors(objective.function, points, np.float64)
            spread, axes = _spectrum(self._given.similarities(points))
            self._whitening = axes / np.sqrt(spread + max(self._ridge / self._alpha, _LEAST_NOISE))
        self._spread = np.empty(0)
        if len(guide.chosen):
            points = objective.points(guide.chosen[:_MOST_ROWS])
            self._chosen = Anchors(objective.function, points, np.float64)
            self._known = self._explained(points)
            kernel = self._chosen.similarities(points) - self._known @ self._known.T
            self._spread, self._axes = _spectrum(kernel)

    def scores(self, block: Block) -> Floats:
        points = self._objective.points(block)
        known = self._explained(points)
        variance = np.maximum(1 - np.einsum("ij,ij->i", known, known), 0) + _ROUNDING
        left = np.tile(variance, (len(self._c), 1))
        if self._chosen is not None:
            along = (self._chosen.similarities(points) - known @ self._known.T) @ self._axes
            left -= (1 / (self._spread + self._c / self._weights)) @ (along**2).T
        tangents = self._alpha / self._c * left + self._h(self._c)
        return np.vstack([np.log(self._ridge + self._alpha * variance), tangents])

    def constants(self, facts: Facts, size: int) -> Floats:
        rises = self._h(self._c + self._weights * self._spread[:size]) - self._h(self._c)
        return np.append(0.0, rises.sum(axis=1))

    def tightened(self, bound: float, facts: Facts, size: int) -> float:
        return float(min(bound, size * np.log(self._ridge + self._alpha) * (1 + 1e-12)))

    def _h(self, inverse: Floats) -> Floats:
        """Return h(1 / inverse)."""
        return np.asarray(self._ridge / inverse + np.log(inverse) - 1)

    def _explained(self, points: Features) -> Floats:
        """Return e(x) such that the kernel conditioned on the given rows is K - e(x) . e(y)."""
        if self._given is None:
            return np.empty((len(points), 0))
        return np.asarray(self._given.similarities(points) @ self._whitening)


def _spectrum(kernel: Dense) -> tuple[Floats, Floats]:
    """Return the eigenvalues in falling order, and the eigenvectors."""
    values, vectors = np.linalg.eigh(kernel)
    return np.maximum(values[::-1], 0), vectors[:, ::-1].copy()
