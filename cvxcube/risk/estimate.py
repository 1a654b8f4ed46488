"""The numbers that any fit comes down to."""

from dataclasses import dataclass

import numpy as np

from cvxcube.arrays import Array
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model, true_scores
from cvxcube.risk.choose import choose, expectation
from cvxcube.risk.setting import Setting, shares
from cvxcube.risk.smoother import Risk, Smoother


@dataclass(frozen=True, eq=False)
class Estimate:
    """``rss`` is measured from the full least-squares fit. None marks what a fit does not have."""

    model: Model
    coef: Array
    rss: float
    edf: float | None
    term_edf: Array | None = None
    setting: Setting | None = None
    objective: float | None = None  # of a constrained fit: rss and the penalty together

    @classmethod
    def at(cls, model: Model, setting: Setting, smoother: Smoother | None = None) -> "Estimate":
        smoother = smoother or smoother_for(model, setting)
        coef, term_edf = smoother.fit(setting)
        return cls(model, coef.reshape(model.shape), *smoother.measure(setting), term_edf, setting)

    def loss(self, truth: Array) -> float:
        scores = self.model.image(self.coef.reshape(-1, 1))[:, 0]
        return float(np.mean((scores - true_scores(self.model, truth)) ** 2))

    @property
    def fitted(self) -> Array:
        """The fit at each row."""
        if isinstance(self.model, Layout):
            cells = self.coef.reshape(self.model.size, *self.coef.shape[len(self.model.shape) :])
            return cells[self.model.cells.index[self.model.rows.cell]]
        return self.model.X @ self.coef

    @property
    def residuals(self) -> Array:
        fitted = self.fitted
        y = self.model.rows.y if isinstance(self.model, Layout) else self.model.y
        return np.asarray(y.reshape(fitted.shape) - fitted)


def smoother_for(model: Model, setting: Setting) -> Smoother:
    return choose(model, setting.space, by_nu=setting.nu is not None and not setting.nu[0])


def true_risk(model: Model, setting: Setting, truth: Array, sigma2: float) -> float:
    """The expected loss at a fixed ``d``: Beran, Hypercube estimators, (4.3)."""
    exact = model.with_scores(true_scores(model, truth))
    risk = Risk(expectation(exact, setting.space, sigma2), sigma2)
    return risk(setting) * risk.unit


def condition(model: Model, setting: Setting) -> float:
    """The condition number of ``V X'X V + I - V^2``: Beran, Hypercube estimators, §3.3."""
    space, d = setting.space, setting.d
    rest = shares(setting.penalties, 1.0)[1]
    if model.balanced:
        values = space.n0 * d**2 + rest
        return float(values.max() / values.min())
    stacked = np.vstack([model.design(space) * d[space.owner], np.diag(rest[space.owner] ** 0.5)])
    singular = np.linalg.svd(stacked, compute_uv=False)
    lost = not model.complete and singular[-1] < 1e-14 * singular[0]
    return np.inf if lost else float((singular[0] / singular[-1]) ** 2)
