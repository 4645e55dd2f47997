"""Objectives, which say what a set of rows is worth, and constraints, which say what is allowed."""

from subsieve.oracles.constraint import Constraint as Constraint
from subsieve.oracles.constraints.at_least import AtLeast as AtLeast
from subsieve.oracles.constraints.budget import Budget as Budget
from subsieve.oracles.constraints.cardinality import Cardinality as Cardinality
from subsieve.oracles.constraints.independent_set import IndependentSet as IndependentSet
from subsieve.oracles.constraints.intersection import Intersection as Intersection
from subsieve.oracles.constraints.matching import Matching as Matching
from subsieve.oracles.constraints.matchoid import Matchoid as Matchoid
from subsieve.oracles.constraints.matroid import Matroid as Matroid
from subsieve.oracles.constraints.min_distance import MinDistance as MinDistance
from subsieve.oracles.constraints.planar import Planar as Planar
from subsieve.oracles.constraints.predicate import Predicate as Predicate
from subsieve.oracles.constraints.quota import Quota as Quota
from subsieve.oracles.objective import Objective as Objective
from subsieve.oracles.objectives.coverage import Coverage as Coverage
from subsieve.oracles.objectives.cut import Cut as Cut
from subsieve.oracles.objectives.diverse_coverage import DiverseCoverage as DiverseCoverage
from subsieve.oracles.objectives.facility_location import FacilityLocation as FacilityLocation
from subsieve.oracles.objectives.feature_based import FeatureBased as FeatureBased
from subsieve.oracles.objectives.function import SetFunction as SetFunction
from subsieve.oracles.objectives.linear import Linear as Linear
from subsieve.oracles.objectives.log_det import DPP as DPP
from subsieve.oracles.objectives.log_det import LogDet as LogDet
from subsieve.oracles.objectives.max_min import MaxMin as MaxMin
from subsieve.oracles.objectives.mmd import MMD as MMD
from subsieve.oracles.objectives.relevance import Relevance as Relevance
from subsieve.oracles.objectives.revenue import Revenue as Revenue
from subsieve.oracles.objectives.saturated_coverage import SaturatedCoverage as SaturatedCoverage
from subsieve.oracles.objectives.weighted_sum import WeightedSum as WeightedSum

# A line above makes a class public, and gives it its name on the command line.
__all__ = sorted(name for name, value in globals().items() if isinstance(value, type))
