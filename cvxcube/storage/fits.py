"""The record of a whole fit: its model, its estimate, and what its kind adds to them."""

from contextlib import suppress
from typing import Any

from cvxcube.core.errors import InputError
from cvxcube.design.models.base import Model
from cvxcube.design.models.layout import Layout
from cvxcube.design.models.linear import MatrixModel
from cvxcube.estimators.formula_model import TermModel
from cvxcube.multiresponse.result import AffineFit
from cvxcube.multiresponse.smoother import Weight
from cvxcube.results.fit import Fit, Minimised
from cvxcube.results.fitted import Fitted
from cvxcube.results.least_squares_fit import LeastSquaresFit, MixedFit
from cvxcube.results.loss_fit import Deviances, LossFit, UnshrunkLossFit
from cvxcube.storage import points, submodels
from cvxcube.storage.archive import Record
from cvxcube.storage.formula_models import formula_model_from, formula_model_record
from cvxcube.storage.layouts import layout_from, layout_record
from cvxcube.storage.linear_models import linear_model_from, linear_model_record

_FITS: dict[str, type[Fit | AffineFit]] = {
    "penalised": Fit,
    "least_squares": LeastSquaresFit,
    "mixed": MixedFit,
    "penalised_under_loss": LossFit,
    "unpenalised_under_loss": UnshrunkLossFit,
    "affine": AffineFit,
}
_KINDS: dict[type[Fitted], str] = {fit_class: kind for kind, fit_class in _FITS.items()}
_MODELS = {"layout": layout_from, "formula": formula_model_from, "linear": linear_model_from}


def fit_record(fit: Fitted) -> Record:
    statistics = fit.model.statistics
    record: Record = {
        "kind": _KINDS[type(fit)],
        "title": fit._title,
        "optimality": fit.optimality,
        "solver": fit.solver,
        "model": _model_record(fit.model),
        "estimate": points.estimate_record(fit.record, statistics),
    }
    if isinstance(fit, AffineFit):
        record["variance"] = points.variance_record(fit.variance)
        record["space"] = points.space_record(fit._space, statistics)
        record["matrix_weights"] = [list(weight) for weight in fit._weights]
        record["ridge"] = fit._ridge
    if isinstance(fit, Fit):
        record["variance"] = _variance_record(fit)
        record["true_risk"] = fit._true_risk
        record["linear"] = fit._linear
        record["minimised"] = _minimised_record(fit._minimised)
    if isinstance(fit, LeastSquaresFit):
        record["submodel"] = submodels.submodel_record(fit.submodel)
    if isinstance(fit, MixedFit | UnshrunkLossFit):
        record["full_test"] = submodels.full_test_record(fit.full_test)
    if isinstance(fit, MixedFit):
        record["variance_estimated"] = fit.estimated
    if isinstance(fit, LossFit):
        record["deviances"] = [fit.deviances.of_fit, fit.deviances.of_constant]
    return record


def fit_from(record: Record) -> Fit | AffineFit:
    fit_class = _FITS[record["kind"]]
    model: Model = _MODELS[record["model"]["kind"]](record["model"])
    statistics = model.statistics
    fields: dict[str, Any] = {
        "model": model,
        "optimality": record["optimality"],
        "solver": record["solver"],
        "_title": record["title"],
        "record": points.estimate_from(record["estimate"], statistics),
    }
    if fit_class is AffineFit:
        fields["variance"] = points.variance_from(record["variance"])
        fields["_space"] = points.space_from(record["space"], statistics)
        fields["_weights"] = tuple(Weight(*weight) for weight in record["matrix_weights"])
        fields["_ridge"] = record["ridge"]
    else:
        fields["_given"] = points.variance_from(record["variance"])
        fields["_true_risk"] = record["true_risk"]
        fields["_linear"] = record["linear"]
        fields["_minimised"] = _minimised_from(record["minimised"])
    if "submodel" in record:
        fields["submodel"] = submodels.submodel_from(record["submodel"], statistics)
    if "full_test" in record:
        fields["full_test"] = submodels.full_test_from(record["full_test"])
    if "variance_estimated" in record:
        fields["estimated"] = record["variance_estimated"]
    if "deviances" in record:
        fields["_known_deviances"] = Deviances(*record["deviances"])
    return fit_class(**fields)


def _model_record(model: Model) -> Record:
    match model:
        case Layout():
            return {"kind": "layout", **layout_record(model)}
        case TermModel():
            return {"kind": "formula", **formula_model_record(model)}
    assert isinstance(model, MatrixModel)
    return {"kind": "linear", **linear_model_record(model)}


def _variance_record(fit: Fit) -> Record | None:
    """Record the variance in use, so that no later release estimates it in another way.

    Least squares is the exception: without a given variance it uses its own residuals.
    """
    if not isinstance(fit, LeastSquaresFit):
        with suppress(InputError):
            return points.variance_record(fit.variance)
    return points.variance_record(fit._given)


def _minimised_record(minimised: Minimised | None) -> Record | None:
    if minimised is None:
        return None
    return {
        "name": minimised.name,
        "value": minimised.value,
        "lower_bound": minimised.lower_bound,
        "boxes": minimised.boxes,
        "cost": minimised.cost,
        "interrupted": minimised.interrupted,
        "is_risk": minimised.is_risk,
        "calibrated": minimised.calibrated,
    }


def _minimised_from(record: Record | None) -> Minimised | None:
    if record is None:
        return None
    return Minimised(
        name=record["name"],
        value=record["value"],
        lower_bound=record["lower_bound"],
        boxes=record["boxes"],
        cost=record["cost"],
        interrupted=record["interrupted"],
        is_risk=record["is_risk"],
        calibrated=record["calibrated"],
    )
