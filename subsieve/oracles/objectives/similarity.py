"""What the objectives that compare rows share: a kernel, and perhaps a reference set."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from subsieve.core.arrays import Dense, Features, Floats, Ints, Mask, frozen
from subsieve.core.block import WEIGHT, Block, stack
from subsieve.core.conversion.matrices import reference_rows
from subsieve.core.threads import spans
from subsieve.errors import UsageError, unknown
from subsieve.oracles.kernels import (
    KERNELS,
    PRECOMPUTED,
    WITHOUT_GAMMA,
    Anchors,
    Kernel,
    default_gamma,
)
from subsieve.oracles.objective import Memory, Objective
from subsieve.oracles.oracle import Needs, check_count, check_number
from subsieve.oracles.survey import Survey

_GAMMA_SAMPLE = 2048
USUAL_SAMPLE = 8192
"""A reference sample has more rows than this only for a k of over 1,024."""
# `ladder` compares up to 6 k candidates with each row of the sample, in 4 bytes a pair.
_MOST_PAIRS = 2**30
LARGEST_SAMPLE = 8 * math.isqrt(_MOST_PAIRS // 48) + 8


class _Unnamed(str):
    """The default kernel, as distinct from the same one named by the user."""


@dataclass(frozen=True, eq=False, kw_only=True)
class KernelObjective(Objective):
    """An objective over similarities.

    Args:
        kernel: `rbf` is exp(-gamma |x - y|^2), `laplace` is exp(-gamma |x - y|), `cosine` is
            (1 + cos) / 2, `haversine` is exp(-gamma km) on latitude and longitude in degrees, and
            `tanimoto` is xy / (xx + yy - xy) on sets, bits and counts.
        gamma: The kernel's width. By default rows a typical distance apart have similarity 1/e.
    """

    kernel: str = _Unnamed("rbf")
    gamma: float | None = None

    def __post_init__(self) -> None:
        unnamed = isinstance(self.kernel, _Unnamed)
        vars(self).update(_kernel_is_open=unnamed and self.gamma is None)
        vars(self).update(kernel=str(self.kernel) if unnamed else self.kernel)
        if self.kernel == PRECOMPUTED:
            raise UsageError(
                f"{self.name} needs vectors. Only facility-location takes similarities."
            )
        if self.kernel not in KERNELS:
            raise unknown("kernel", self.kernel, (*KERNELS, PRECOMPUTED))
        if self.gamma is not None:
            if self.kernel in WITHOUT_GAMMA:
                raise UsageError(f"The {self.kernel} kernel has no gamma.")
            check_number("gamma", self.gamma)

    @property
    def kernel_is_open(self) -> bool:
        """Whether the user set neither the kernel nor its width."""
        return bool(vars(self).get("_kernel_is_open"))

    def needs(self) -> Needs:
        return Needs("vectors")

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        return kernel_faults(self.function, block) if self.kernel in KERNELS else iter(())

    def sample_size(self, k: int) -> int:
        return _GAMMA_SAMPLE if self._lacks_gamma else 0

    def fitted(self, survey: Survey) -> Self:
        if not self._lacks_gamma or survey.sample.features is None:
            return self
        sample = survey.sample.features[:_GAMMA_SAMPLE]
        # What the first release stored was chosen with the plain mean, and keeps that gamma.
        gamma = default_gamma(self.kernel, sample, robust=survey.capacity is None)
        return dataclasses.replace(self, gamma=gamma)

    @property
    def function(self) -> Kernel:
        """The kernel, for compiled code."""
        return Kernel.of(self.kernel, float(self.gamma or 1.0))

    def points(self, block: Block) -> Features:
        """Return the block's rows as the kernel's points."""
        assert block.features is not None
        features = block.features
        return block.derived(self, lambda _: self.function.embed(features))

    @property
    def _lacks_gamma(self) -> bool:
        return self.gamma is None and self.kernel not in WITHOUT_GAMMA


@dataclass(frozen=True, eq=False, kw_only=True)
class QueryObjective(KernelObjective):
    """An objective that can be aimed at some rows.

    Args:
        query: Those rows, as a matrix. The `query` of `select` takes them in the input's own form.
    """

    query: Any = dataclasses.field(default=None, repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.query is not None:
            vars(self).update(query=reference_rows(self.query, "query")[0])

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        if self.query is None:
            del described["query"]
        return described

    def relevance(self, points: Features) -> Floats:
        """Return each embedded point's best similarity to a row of the query."""
        anchors = self._query_anchors
        pieces = spans(len(points), max(2**20 // len(anchors), 16))
        found = (anchors.similarities(points[piece]).max(axis=1) for piece in pieces)
        return np.concatenate([np.empty(0), *found])

    @cached_property
    def _query_anchors(self) -> Anchors:
        if self.query is None:
            raise UsageError(f"{self.name} needs a query.")
        return Anchors(self.function, self.function.embed(self.query), np.float64)


@dataclass(frozen=True, eq=False, kw_only=True)
class ReferenceObjective(KernelObjective):
    """An objective that averages over the data, for which a reference set stands in.

    Args:
        reference: The rows to represent, as a matrix. By default a sample of the input.
        reference_size: The size of that sample. By default 24 times k, from 3,072 to 8,192
            rows, and more for a k of thousands.
    """

    precision: ClassVar[type[np.floating[Any]]] = np.float32
    reference: Any = dataclasses.field(default=None, repr=False)
    reference_size: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference_size is not None:
            check_count("reference_size", self.reference_size, 1, 1_000_000)
        if self.reference is not None:
            rows, table = reference_rows(self.reference)
            # A table's columns are matched to the data's by name, once those are known.
            vars(self).update(reference=rows, _reference_table=table, _asked_gamma=self.gamma)
            if self._lacks_gamma:
                object.__setattr__(self, "gamma", default_gamma(self.kernel, self.reference))

    def sample_size(self, k: int) -> int:
        if self.reference is not None:
            return 0
        usual = max(min(max(24 * k, 3072), USUAL_SAMPLE), min(8 * k, _MOST_PAIRS // (6 * k)))
        return max(self.reference_size or usual, super().sample_size(k))

    def fitted(self, survey: Survey) -> Self:
        if self.reference is not None or survey.sample.features is None:
            return self
        fresh = dataclasses.replace(super().fitted(survey))
        sample = survey.sample.features[: self.reference_size]
        return fresh._with(_sample=sample, _population=survey.rows)

    def over(self, survey: Survey) -> Self:
        """Return this fitted objective as an average over all of another survey's sample."""
        return dataclasses.replace(self, reference_size=None).fitted(survey)

    @property
    def measurable(self) -> bool:
        """Whether the mean of its values `over` all parts of the data is its exact value."""
        return True

    @property
    def samples(self) -> bool:
        """Whether it represents the input, for which a sample stands in."""
        return self.reference is None and self.kernel != PRECOMPUTED

    @property
    def estimated(self) -> bool:
        return self.reference is None and self.population > len(vars(self).get("_sample", ()))

    @property
    def population(self) -> int:
        """How many rows the reference set stands for."""
        found: int = vars(self).get("_population", 0)
        return found if self.reference is None else len(self.reference)

    @property
    def block_rows(self) -> int:
        return max(2**20 // len(self.anchors), 256)

    @property
    def reference_rows(self) -> Features:
        """The features of the reference set."""
        rows: Features | None = vars(self).get("_sample", self.reference)
        if rows is None:
            raise UsageError(f"{self.name} has no reference rows yet.")
        return rows

    @cached_property
    def anchors(self) -> Anchors:
        """The reference set."""
        return Anchors(self.function, self.function.embed(self.reference_rows), self.precision)

    def similarities(self, block: Block) -> Dense:
        """Return the similarity of each row of the block to each reference row."""
        return block.derived(self.anchors, self._similarities)

    def _similarities(self, block: Block) -> Dense:
        return self.anchors.similarities(self.points(block))

    @property
    def reference_weights(self) -> Floats:
        """How much each reference row counts. Over all the data, the mean is 1."""
        weights: Floats | None = vars(self).get("_weights")
        return np.ones(len(self.anchors)) if weights is None else weights

    def mean_similarities(self, block: Block) -> Floats:
        """Return each row's mean similarity to the data."""
        weights = self.reference_weights / len(self.anchors)
        return frozen(self.anchors.weighted_sums(self.points(block), weights))


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedObjective(ReferenceObjective):
    """An objective in whose average over the data some rows may count more than others.

    Args:
        weighted: Whether each row counts as much as the job's `weight` column says. It does by
            default, unless another term of a sum reads that column.
    """

    weighted: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weighted and not self.samples:
            raise UsageError(
                "A weight says how much a row of the input counts among those to represent, so it "
                "does not go with a reference or with precomputed similarities."
            )

    def describe(self) -> dict[str, Any]:
        return {key: x for key, x in super().describe().items() if key != "weighted" or x}

    def needs(self) -> Needs:
        return Needs("vectors", weight=self.weighted)

    def faults(self, block: Block) -> Iterator[tuple[Mask, str]]:
        yield from super().faults(block)
        if self.weighted and WEIGHT in block.numbers:
            yield block.numbers[WEIGHT] < 0, "negative weight"

    def fitted(self, survey: Survey) -> Self:
        fitted = super().fitted(survey)
        if not (self.weighted and survey.weight and len(survey.sample)):
            return fitted
        fitted = fitted._with(_mean_weight=survey.weight / survey.rows)
        weights = fitted.weights_of(survey.sample)[: self.reference_size]
        return fitted._with(_weights=weights / (weights.mean() or 1))

    def over(self, survey: Survey) -> Self:
        part = super().over(survey)
        return part._with(_weights=self.weights_of(survey.sample)) if self.weighted else part

    def weights_of(self, block: Block) -> Floats:
        """Return the rows' weights over the mean of all. If all are 0, they count equally."""
        mean = vars(self).get("_mean_weight")
        return block.numbers[WEIGHT] / mean if mean else np.ones(len(block))


def kernel_faults(kernel: Kernel, block: Block) -> Iterator[tuple[Mask, str]]:
    """Yield the rows that a kernel cannot take."""
    if KERNELS[kernel.shape] == "tanimoto" and (rows := block.negative_rows()) is not None:
        yield rows, "negative value, which the tanimoto kernel cannot take"
    if KERNELS[kernel.shape] == "haversine":
        kernel.embed(block[:1].features)  # type: ignore[arg-type]
        yield np.abs(block.dense[:, 0]) > 90, "latitude outside -90 to 90"
        yield np.abs(block.dense[:, 1]) > 360, "longitude outside -360 to 360"


class PointMemory(Memory):
    """Keeps the points of S, for objectives that compare a row with each of them."""

    def __init__(self, objective: KernelObjective) -> None:
        self.kernel = objective.function
        self._objective = objective
        self._chosen: Features | None = None
        self._space = 0

    def reserve(self, block: Block, rows: Ints | int) -> None:
        self._space = rows if isinstance(rows, int) else len(rows)

    def copy(self) -> Self:
        return copy.copy(self)  # Arrays are replaced as S grows, never written to.

    def _with_chosen(self, block: Block) -> tuple[Features, Features]:
        """Return the block's points, and those of S."""
        points = self._objective.points(block)
        if self._chosen is None:
            return points, points[:0]
        stack([points[:0], self._chosen[:0]])  # Compiled code would not notice a misfit.
        return points, self._chosen

    def _remember(self, points: Features) -> None:
        self._chosen = points if self._chosen is None else stack([self._chosen, points])
        self._space = 0
