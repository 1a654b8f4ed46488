"""`LeastSquares` under a loss."""

from functools import partial

from cvxcube.core.arrays import Mask
from cvxcube.core.errors import InputError
from cvxcube.design.models.submodels import Submodel
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.glm.ratio_tests import settled, tests_under_loss
from cvxcube.estimators.glm.unshrunk import Unshrunk, Variances
from cvxcube.estimators.losses.fits import fitted_model
from cvxcube.optimize.problem import Route
from cvxcube.results.inference import FTest
from cvxcube.results.least_squares_fit import FULL_MODEL
from cvxcube.results.loss_fit import UnshrunkLossFit


def unshrunk_fit(model: TermModel, kept: Mask, route: Route) -> UnshrunkLossFit:
    """Fit the lines of the ``kept`` terms, and all random terms."""
    found = settled(Unshrunk.of_lines(model, kept, route), _variances(model, kept, route))
    fitted = fitted_model(found)
    terms = [term for term, is_kept in zip(model.design.terms, kept, strict=True) if is_kept]
    title = "Fit without a penalty"
    if model.has_groups:
        method = "maximum likelihood" if found.working.loss.unit_variance else "REML"
        title = f"Fit without a penalty on its fixed terms, with the variances by {method}"
    return UnshrunkLossFit(
        fitted,
        "local" if model.has_groups else "global",
        found.solver,
        title,
        found.estimate,
        found.working.variance,
        submodel=Submodel(fitted.statistics, terms, None, None),
        full_test=partial(_test_of_dropped, model, kept),
    )


def _variances(model: TermModel, kept: Mask, route: Route) -> Variances:
    """They are sought without the columns of the curves, which would only cost time."""
    lines = model.parametric if model.has_groups else model
    return Unshrunk.of_lines(lines, kept, route).variances()


def _test_of_dropped(model: TermModel, kept: Mask) -> FTest:
    tests = tests_under_loss(model.parametric)
    in_submodel = kept[tests.term_of_column]
    test = tests.test(~in_submodel, in_submodel)
    if test is None:
        raise InputError(FULL_MODEL)
    return test
