"""From a minimum to the fit that a user sees."""

from typing import Any

from cvxcube.design.models.base import Model
from cvxcube.estimators.losses.penalised import Settled, has_direct_route
from cvxcube.results.fit import Minimised
from cvxcube.results.loss_fit import LossFit

NO_DIRECT_ROUTE = "a loss of your own needs solver='clarabel' or 'scs'"


def refuse_variance(model: Model, sigma2: Any) -> None:
    if sigma2 is not None:
        model.require_squared_loss("sigma2", "leave it out")


def with_loss_refusal(model: Model, refusals: dict[str, str | None]) -> dict[str, str | None]:
    """Add to a problem's refusals that of the direct route, for a loss that has none."""
    if model.loss is None or has_direct_route(model.loss):
        return refusals
    return refusals | {"direct": NO_DIRECT_ROUTE}


def require_likelihood_criterion(model: Model, name: str, is_likelihood: bool) -> None:
    if not is_likelihood:
        what = "estimated risk" if name == "risk" else f"the criterion {name!r}"
        model.require_squared_loss(what, "pass criterion='posterior' or 'reml'")


def fitted_model(settled: Settled) -> Model:
    """Return the working model of a fit, with its loss, and warn if that loss does not suit."""
    working = settled.working
    outcomes = working.data.outcomes
    working.loss.review(outcomes, working.at.eta, working.edf)
    return working.model.with_loss(working.loss.finished(outcomes, working.at.eta, working.edf))


def loss_fit(
    settled: Settled, optimality: str, title: str, minimised: Minimised | None = None
) -> LossFit:
    return LossFit(
        fitted_model(settled),
        optimality,
        settled.solver,
        title,
        settled.estimate,
        settled.working.variance,
        _linear=settled.estimate.edf is not None,
        _minimised=minimised,
    )
