"""Every public name. The package hands these out when the first is asked for."""

from cvxcube.core.errors import (
    CvxcubeError,
    CvxcubeWarning,
    InfeasibleError,
    InputError,
    SolverError,
)
from cvxcube.design.datasets import rat_litter
from cvxcube.design.factors.base import Factor
from cvxcube.design.factors.continuous import Continuous, Linear
from cvxcube.design.factors.neighbours import Neighbours
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.factors.ordinal import Ordinal
from cvxcube.design.factors.periodic import Periodic
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.linear import LinearModel
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.anova import anova
from cvxcube.estimators.formula import fit
from cvxcube.estimators.formula_model import FormulaModel
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.least_squares import LeastSquares
from cvxcube.estimators.pls import PLS
from cvxcube.multiresponse.estimator import AffinePLS
from cvxcube.multiresponse.result import AffineFit
from cvxcube.nmbe.bayes import BayesQuadratic
from cvxcube.nmbe.effect_sizes import effect_form, effect_sizes
from cvxcube.nmbe.estimator import NMBE
from cvxcube.nmbe.result import QuadraticFit
from cvxcube.nmbe.selection import select_ridge, select_variables, total_mse
from cvxcube.objective.criteria.criterion import Criterion
from cvxcube.objective.losses.huber import Huber
from cvxcube.objective.losses.quantile import Quantile
from cvxcube.objective.losses.stated import Loss
from cvxcube.objective.sets.base import ClosedSet
from cvxcube.objective.sets.counts import AtMost
from cvxcube.objective.sets.families import BlockPenalty, Curve, Penalty, Points, Submodels
from cvxcube.objective.sets.orders import Hierarchy, Order, Polytone, PolytoneScore
from cvxcube.objective.sets.regions import Bounds, Convex, Cube
from cvxcube.results.fit import Fit
from cvxcube.results.least_squares_fit import LeastSquaresFit
from cvxcube.storage.files import load
from cvxcube.studies.comparison import compare
from cvxcube.studies.crosscheck import CrossCheck, crosscheck
from cvxcube.studies.simulation import simulate

__all__ = [
    "NMBE",
    "PLS",
    "AffineFit",
    "AffinePLS",
    "AtMost",
    "BayesQuadratic",
    "BlockPenalty",
    "Bounds",
    "ClosedSet",
    "Continuous",
    "Convex",
    "Criterion",
    "CrossCheck",
    "Cube",
    "Curve",
    "CvxcubeError",
    "CvxcubeWarning",
    "Factor",
    "Fit",
    "FormulaModel",
    "Hierarchy",
    "Huber",
    "Hypercube",
    "InfeasibleError",
    "InputError",
    "Layout",
    "LeastSquares",
    "LeastSquaresFit",
    "Linear",
    "LinearModel",
    "Loss",
    "Neighbours",
    "Nominal",
    "Order",
    "Ordinal",
    "Penalty",
    "Periodic",
    "Points",
    "Polytone",
    "PolytoneScore",
    "QuadraticFit",
    "Quantile",
    "SolverError",
    "Submodels",
    "Variance",
    "anova",
    "compare",
    "crosscheck",
    "effect_form",
    "effect_sizes",
    "fit",
    "load",
    "rat_litter",
    "select_ridge",
    "select_variables",
    "simulate",
    "total_mse",
]
