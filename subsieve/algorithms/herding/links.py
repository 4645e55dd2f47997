"""The part of herding's kernel that reaches from one cell to another.

It has explicit features, so its sum over all the picks is one small matrix, whatever their number.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from subsieve.core.arrays import Dense, Features, Floats, Ints
from subsieve.oracles.kernels import Anchors, Kernel

LANDMARKS = 256
_JITTER = 1e-3  # Keeps the features finite where landmarks are copies of each other.
_SLOTS = 8  # A gradient is cut down to the classes in which it is largest.
_INTERCEPT = 0.1
_PENALTY, _STEPS = 0.1, 100
_LONGEST = 4.0  # A row counts as at most so many times as far out as a typical one.


class Links(NamedTuple):
    """The link of rows i and j is (r_i . r_j) (features_i . features_j), for sparse vectors r.

    Each r has the `weights` at the places `slots`.
    """

    features: Dense
    slots: Ints
    weights: Dense

    @staticmethod
    def plain(features: Dense) -> Links:
        """Return links that are the products of these features."""
        shape = len(features), 1
        return Links(features, np.zeros(shape, np.int64), np.ones(shape, np.float32))


def landmark_links(kernel: Kernel, landmarks: Features, points: Features) -> Links:
    """Return Nyström features, whose products approximate the kernel from below."""
    anchors = Anchors(kernel, landmarks, np.float32)
    values, vectors = np.linalg.eigh(anchors.similarities(landmarks).astype(np.float64))
    whitening = (vectors / np.sqrt(np.maximum(values, 0) + _JITTER)).astype(np.float32)
    return Links.plain(anchors.similarities(points) @ whitening)


@dataclass(frozen=True)
class Classifier:
    """A logistic regression on rows that are centred and scaled to a length near 1. No key."""

    centre: Dense
    length: float
    coefficients: Dense

    @staticmethod
    def fitted(points: Dense, classes: Ints, count: int) -> Classifier:
        """Fit it to rows of `count` classes, roughly: only the pattern of its errors matters."""
        from scipy.optimize import minimize

        centre = np.median(points, axis=0)
        length = float(np.median(np.linalg.norm(points - centre, axis=1))) or 1.0
        inputs = Classifier(centre, length, np.empty(0))._inputs(points)
        shape = inputs.shape[1], count

        def loss(flat: Floats) -> tuple[float, Floats]:
            coefficients = flat.reshape(shape).astype(np.float32)
            errors = _errors(inputs @ coefficients, classes)
            right = 1 - errors[np.arange(len(classes)), classes]
            total = _PENALTY / 2 * flat @ flat - np.log(np.maximum(right, 1e-7), dtype=float).sum()
            return total, _PENALTY * flat - (inputs.T @ errors).ravel()

        start, options = np.zeros(shape).ravel(), {"maxiter": _STEPS}
        best = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        return Classifier(centre, length, best.reshape(shape).astype(np.float32))

    def links(self, points: Dense, classes: Ints) -> Links:
        """Return the gradients of its loss on these rows, scaled to a mean square length of 1."""
        inputs = self._inputs(points)
        errors = _errors(inputs @ self.coefficients, classes) * (classes >= 0)[:, None]
        slots = np.argsort(-np.abs(errors), axis=1)[:, :_SLOTS]
        weights = np.take_along_axis(errors, slots, axis=1)
        mean = np.mean((weights**2).sum(axis=1) * np.einsum("ij,ij->i", inputs, inputs))
        return Links(inputs, np.ascontiguousarray(slots), weights / np.sqrt(mean + 1e-12))

    def _inputs(self, points: Dense) -> Dense:
        inputs = np.full((len(points), points.shape[1] + 1), _INTERCEPT**0.5, np.float32)
        scaled = inputs[:, :-1]
        np.clip((points - self.centre) / self.length, -_LONGEST, _LONGEST, out=scaled)
        scaled /= np.maximum(np.linalg.norm(scaled, axis=1, keepdims=True) / _LONGEST, 1)
        return inputs


def _errors(scores: Dense, classes: Ints) -> Dense:
    """Return each row's one-hot class less the softmax of its scores."""
    errors = np.exp(scores - scores.max(axis=1, keepdims=True))
    errors /= -errors.sum(axis=1, keepdims=True)
    errors[np.arange(len(classes)), classes] += 1
    return np.asarray(errors)
