"""A loss with no penalty on the fixed terms: R's ``glm``, or with random terms ``glmer``."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from cvxcube.core.arrays import Array, Mask
from cvxcube.design.base.row_loss import RowLoss
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.estimators.formula_model import TermModel
from cvxcube.estimators.losses.penalised import Penalised
from cvxcube.estimators.losses.working_fit import Working
from cvxcube.estimators.mixed import MixedModel
from cvxcube.objective.losses.data import loss_data
from cvxcube.objective.losses.family import Family
from cvxcube.objective.losses.negative_binomial import NegativeBinomial
from cvxcube.objective.smoothers.base import Needs
from cvxcube.objective.smoothers.choose import choose
from cvxcube.optimize.problem import Route

_FIRST_SPREAD = 0.7  # the standard deviation of random effects from which a search starts
_NO_SPREAD = 1e-4  # a smaller one is zero
_DISPERSIONS = (1e-6, 1e3)  # the range of a negative binomial's
_SEARCH = {"gtol": 1e-4, "eps": 1e-6}
_MOST_ROUNDS = 8  # of REML on a working model
_SETTLED = 1e-4  # the relative change in the spreads at which those end


class Variances(NamedTuple):
    """The random terms' parameters, and the ``loss`` with its own.

    ``spreads`` has the standard deviation of each random block, over that of the working errors.
    """

    spreads: Array
    angles: Array
    loss: RowLoss


@dataclass(frozen=True, eq=False)
class Unshrunk:
    """A model of which some fixed eigenspaces are ``kept`` whole, and the others dropped."""

    model: TermModel
    kept: Mask
    route: Route

    @classmethod
    def of_lines(cls, model: TermModel, terms: Mask, route: Route) -> "Unshrunk":
        (space,) = model.statistics.spaces
        return cls(model, terms[space.term_of] & space.parametric, route)

    @property
    def _loss(self) -> RowLoss:
        assert self.model.loss is not None
        return self.model.loss

    @property
    def _random(self) -> Mask:
        return np.asarray(self.model.design.random_terms[self.model.eigenspaces.term_of])

    def penalised(self, variances: Variances) -> Penalised:
        """Return the problem that is left once the variances are known."""
        model = self.model
        design = model.statistics.design
        if not np.array_equal(variances.angles, design.angles):
            model = model.with_design(design.turned(variances.angles))
        space = model.eigenspaces
        penalties = np.where(self.kept, 0.0, np.inf)
        with np.errstate(divide="ignore"):
            penalties[self._random] = self._unit_penalties / variances.spreads**2
        blocks = Blocks(space)
        weights = np.empty(blocks.count)
        weights[blocks.of] = penalties
        point = CubePoint(space, nu=weights, grouped=blocks)
        if not np.array_equal(point.penalties, penalties):  # only part of some curve is kept
            point = CubePoint(space, penalties)
        return Penalised(model, point, self.route)

    @property
    def _unit_penalties(self) -> Array:
        """The penalty on each random block that gives its effects the errors' variance."""
        return np.asarray(
            self.model.eigenspaces.rank[self._random] / self.model.design.column_scale
        )

    def variances(self) -> Variances:
        if not self._random.any():
            return Variances(np.empty(0), np.empty(0), self._loss)
        if self._loss.unit_variance:
            return self.most_likely(self._first_guess(), refit=True)[0]
        return self._by_working_reml()

    def _first_guess(self) -> Variances:
        """The spreads differ, since a pair with equal ones has no angle to improve."""
        spreads = _FIRST_SPREAD / np.sqrt(1 + np.arange(np.count_nonzero(self._random)))
        loss = self._loss
        if isinstance(loss, NegativeBinomial):
            loss = NegativeBinomial()
        return Variances(spreads, self.model.statistics.design.angles, loss)

    def least_deviance(self, start: Variances) -> float:
        """Return the least that the fit can make of its loss, with that of ``start`` held fixed."""
        if self._random.any():
            spreads = np.maximum(start.spreads, self._first_guess().spreads / 2)
            return self.most_likely(start._replace(spreads=spreads), refit=False)[1]
        problem = self.penalised(start)
        at = problem.minimum(start.loss, problem.data.constant_fit(start.loss))
        return problem.data.total_loss(start.loss, at)

    def most_likely(self, start: Variances, *, refit: bool) -> tuple[Variances, float]:
        """Maximise the Laplace approximation to the likelihood. Also return -2 times its log."""
        count = len(start.spreads)
        has_dispersion = refit and isinstance(start.loss, NegativeBinomial)
        coef = loss_data(self.model).constant_fit(start.loss).coef

        def variances_at(x: Array) -> Variances:
            loss = start.loss
            if has_dispersion:
                loss = NegativeBinomial(float(np.clip(x[-1] ** 2, *_DISPERSIONS)))
            return Variances(np.abs(x[:count]), x[count : count + len(start.angles)], loss)

        def value(x: Array) -> float:
            nonlocal coef
            deviance, coef = self._laplace(variances_at(x), coef)
            return deviance

        own = [np.sqrt(start.loss.parameter)] if has_dispersion else []
        first = np.concatenate([start.spreads, start.angles, own])
        found = optimize.minimize(value, first, method="BFGS", options=_SEARCH)
        best = variances_at(found.x)
        spreads = np.where(best.spreads < _NO_SPREAD, 0.0, best.spreads)
        return best._replace(spreads=spreads), float(found.fun)

    def _laplace(self, variances: Variances, start: Array) -> tuple[float, Array]:
        """Return ``-2 log L + b' W b + log |Z'Z + W| - log |W|`` at the mode, and that mode.

        ``b`` are the random effects, and ``Z`` their columns in the working model.
        """
        loss = variances.loss
        assert isinstance(loss, Family)
        problem = self.penalised(variances)
        at = problem.minimum(loss, problem.data.at(start))
        statistics = Working.of(problem.data, loss, at, edf=0.0).model.statistics
        space = problem.point.space
        random_alone = CubePoint(space, np.where(self._random, problem.point.penalties, np.inf))
        smoother = choose(statistics, space, Needs(likelihood=True, free_terms=False))
        misfit = -2 * problem.data.total(loss.log_likelihood, at)
        determinant = smoother.at(random_alone).log_determinant
        return misfit + problem.point.penalty_of(at.coef) + determinant, at.coef

    def _by_working_reml(self) -> Variances:
        """Take REML's variances for the working model, and fit again, until they settle."""
        model = self.model
        terms = model.eigenspaces.by_term(self.kept.astype(float)) > 0
        terms |= model.design.random_terms
        working = Working.at_start(model)
        variances = self._first_guess()._replace(spreads=np.ones(len(self._unit_penalties)))
        for _ in range(_MOST_ROUNDS):
            working, _ = self.penalised(variances).free_minimum(working, rounds=2)
            assert isinstance(working.model, TermModel)
            aligned = working.model.aligned(terms, working.variance)
            reml = MixedModel(aligned, terms, working.variance).solve()
            spreads = np.sqrt(self._unit_penalties / reml.point.penalties[self._random])
            change = np.abs(spreads - variances.spreads).max() / (1 + spreads.max())
            variances = Variances(spreads, aligned.statistics.design.angles, working.loss)
            if change < _SETTLED:
                break
            if len(variances.angles):
                working = Working.at_start(self.penalised(variances).model)
        return variances
