"""Linear functions that lie above an objective, from which a bound on its optimum follows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from subsieve.certify.bounds.bound import Bound, Guide, Pricing, Several
from subsieve.certify.bounds.coverage import ItemPricing, Universe, prices_by_count
from subsieve.certify.bounds.cut import AllEdges, EdgePricing
from subsieve.certify.bounds.facts import Facts
from subsieve.certify.bounds.feature_based import Tangents
from subsieve.certify.bounds.gains import Prefixes, ResourcePricing, Singles, Unordered
from subsieve.certify.bounds.log_det import Spectrum
from subsieve.certify.bounds.reference import (
    AllColumns,
    RowPricing,
    diverse_coverage,
    facility_location,
)
from subsieve.oracles import (
    DPP,
    Coverage,
    Cut,
    DiverseCoverage,
    FacilityLocation,
    FeatureBased,
    Linear,
    LogDet,
    Objective,
    Relevance,
    SetFunction,
)
from subsieve.oracles.objectives.facility_location import Precomputed

__all__ = ["Bound", "Guide", "Pricing", "bound_of", "has_pricing", "obstacle", "pricing_of"]

# By exact type: a subclass may define another function.
_BOUNDS: dict[type[Objective], Callable[[Any, Guide], Bound]] = {
    Coverage: lambda f, guide: Several(
        Prefixes(f, guide, 6), prices_by_count(f, guide), Universe(f, guide)
    ),
    Cut: lambda f, guide: Several(Unordered(f, guide), AllEdges(guide.given)),
    DPP: Spectrum,
    DiverseCoverage: diverse_coverage,
    FacilityLocation: facility_location,
    FeatureBased: lambda f, guide: Several(Prefixes(f, guide, 4), Tangents(f, guide)),
    Linear: Singles,
    LogDet: Spectrum,
    Relevance: Singles,
    Precomputed: AllColumns,
}
_PRICINGS: dict[type[Objective], Callable[[Any, Guide, Facts], Pricing]] = {
    Coverage: lambda f, guide, _: ItemPricing(f, guide),
    Cut: lambda f, guide, _: EdgePricing(f, guide),
    FacilityLocation: RowPricing,
    Linear: lambda f, guide, _: ResourcePricing(f, guide),
}


def obstacle(objective: Objective) -> str | None:
    """Say why no bound can be proven for an objective that is not a sum, or return None."""
    declared = not isinstance(objective, SetFunction) or (
        objective.is_monotone or objective.is_nonnegative
    )
    if not declared:
        return (
            "nothing is known about your function. If it is submodular, wrap it in SetFunction "
            "with is_monotone or is_nonnegative."
        )
    if objective.estimated and type(objective) not in _BOUNDS:
        return f"the values of {objective.name} come from a sample of the rows."
    return None


def bound_of(objective: Objective, guide: Guide) -> Bound:
    """Return the lines above an objective that is not a sum and has no `obstacle`."""
    if type(objective) in _BOUNDS:
        return _BOUNDS[type(objective)](objective, guide)
    return Prefixes(objective, guide, 4) if objective.monotone else Unordered(objective, guide)


def has_pricing(objective: Objective) -> bool:
    """Say whether a linear program can draw closer lines above this objective."""
    return type(objective) in _PRICINGS


def pricing_of(objective: Objective, guide: Guide, facts: Facts) -> Pricing:
    """Return the objective's `Pricing`. An `estimated` objective needs a first read's `facts`."""
    return _PRICINGS[type(objective)](objective, guide, facts)
