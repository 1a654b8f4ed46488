"""`LeastSquares` with random terms: penalized least squares at the weights that REML finds."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InputError
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.models.submodels import Submodel
from cvxcube.design.variance.variance import Variance
from cvxcube.estimators.formula_model import FormulaModel, TermModel
from cvxcube.estimators.pls import PLS
from cvxcube.estimators.term_tests import ColumnTests
from cvxcube.optimize.problem import Route
from cvxcube.results.inference import FTest
from cvxcube.results.least_squares_fit import FULL_MODEL, MixedFit


@dataclass(frozen=True, eq=False)
class Penalized:
    """The ``problem`` that is left once REML has found the weights, and the error ``variance``."""

    problem: PLS
    variance: Variance
    original: TermModel
    kept: Mask
    given: Variance | None

    @classmethod
    def of(cls, model: TermModel, fixed_kept: Mask, given: Variance | None) -> "Penalized":
        kept = fixed_kept | model.design.random_terms
        lines = aligned_lines(model, kept, given)
        reml = lines.reml_fit(kept, given)

        turned = model
        design = model.statistics.design
        if not np.array_equal(lines.statistics.design.angles, design.angles):
            turned = model.with_design(design.turned(lines.statistics.design.angles))
        space = turned.statistics.spaces[0]
        random = model.design.random_terms[space.term_of]
        penalties = np.where(kept[space.term_of] & space.parametric, 0.0, np.inf)
        penalties[random] = reml.point.penalties[-np.count_nonzero(random) :]
        blocks = Blocks(space)
        weights = np.empty(blocks.count)
        weights[blocks.of] = penalties
        problem = PLS(turned, CubePoint(space, nu=weights, grouped=blocks))
        return cls(problem, reml.variance, model, kept, given)

    def solve(self, submodel: Submodel, route: Route) -> MixedFit:
        fit = self.problem.solve(route.solver, tol=route.tol)
        return MixedFit(
            fit.model,
            "local",  # REML may have other minima
            route.solver,
            "Least-squares fit, with the variances by REML",
            fit.record,
            self.variance,
            submodel=submodel,
            full_test=partial(_test_of_dropped, self.original, self.kept, self.given),
            estimated=self.given is None,
        )


def aligned_lines(model: TermModel, kept: Mask, given: Variance | None) -> TermModel:
    """Return a model's lines, with each correlated slope at REML's angle for this problem.

    A `FormulaModel` is built at that angle for all its terms, so it needs no second search.
    """
    lines = model.parametric
    as_built = type(model) is FormulaModel and kept.all() and given is None
    return lines if as_built else lines.aligned(kept, given)


def _test_of_dropped(model: TermModel, kept: Mask, given: Variance | None) -> FTest:
    tests = ColumnTests(aligned_lines(model, np.ones_like(kept), given), given)
    in_submodel = kept[tests.term_of_column]
    test = tests.test(~in_submodel, in_submodel)
    if test is None:
        raise InputError(FULL_MODEL)
    return test
