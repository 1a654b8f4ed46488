"""What every structure computes: the smoother ``S``, its trace, and the risk's gradient."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvxcube.arrays import Array, Mask
from cvxcube.models.eigenspaces import Eigenspaces
from cvxcube.models.lack_of_fit import lack_of_fit
from cvxcube.models.layout import Layout
from cvxcube.models.linear import Model
from cvxcube.risk.setting import Setting, shares
from cvxcube.risk.sketch import Sketch, sketch


class Smoother(ABC):
    """The hypercube estimator of one model, in one eigenbasis.

    Subclasses work with ``X / sqrt(n0)`` and the shrinkage ``c`` in place of ``X`` and
    ``d^2``. That is the same estimator, and its conditioning ignores the scale of ``X``.
    With ``noise``, sums of squares are their expectations once errors of that variance are
    added to the data; the balanced and dense smoothers offer this.
    """

    name: str
    has_gradient = True
    well_sketched = True  # the balanced approximation shows every dip of the risk
    # Where X has deficient rank the risk has kinks at c = 1; searches stay this far inside.
    margin = 1e-9

    def __init__(self, model: Model, space: Eigenspaces, noise: float = 0.0) -> None:
        self.model, self.space, self.noise = model, space, noise

    @property
    @abstractmethod
    def cost(self) -> float:
        """A rough count of the operations in one gradient."""

    @abstractmethod
    def measure(self, setting: Setting) -> tuple[float, float]:
        """Return ``|z - Sz|^2`` and ``tr(S)``."""

    @abstractmethod
    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        """Return `total` and its gradient in the shrinkage of each eigenspace."""

    @abstractmethod
    def fit(self, setting: Setting) -> tuple[Array, Array]:
        """Return the coefficients, and each term's share of ``tr(S)``."""

    def nu_slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        """Return `total` and its gradient in each term's ``log(nu)``."""
        value, gradient = self.slope(setting, sigma2)
        c, rest = self.shares(setting)
        return value, -self.space.by_term(gradient * c * rest)

    def squared_trace(self, setting: Setting) -> float:
        """Return ``tr(S^2)``. Scaling every penalty by ``a`` moves ``S`` by ``(S^2 - S) dlog(a)``.

        The slope of ``2 tr(S)`` is that of `total` at an infinite variance.
        """
        slope = self.nu_slope(setting, np.inf)[1].sum() / 2
        return self.measure(setting)[1] + float(slope)

    def total(self, rss: float, edf: float, sigma2: float) -> float:
        """Return the estimated risk times ``rank / sigma2``: Hypercube estimators, (4.4)."""
        return float(rss / sigma2 + 2 * edf - self.model.rank)

    def measure_submodel(self, kept: Mask) -> tuple[float, float]:
        """`measure` for least squares on some whole terms."""
        if isinstance(self.model, Layout) and self.cost > 1e7:
            squares, df = lack_of_fit(self.model, ~kept)
            return float(squares[0, 0]) + self.noise * df, self.model.rank - df
        return self.measure(Setting.of_submodel(self.space, kept))

    def shares(self, setting: Setting) -> tuple[Array, Array]:
        return shares(setting.penalties, self.space.n0)

    def data(self, setting: Setting) -> tuple[Array, float]:
        """Return ``z`` less any constant that passes through the fit, and that constant."""
        if isinstance(self.model, Layout) and not setting.shrinks_mean:
            return self.model.scores(centred=True)[:, 0], float(self.model.cells.centre[0])
        return self.model.scores()[:, 0], 0.0

    @cached_property
    def sketch(self) -> Sketch:
        return sketch(self.model, self.space, self.noise)

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Each term's least and greatest positive penalty eigenvalue."""
        values, ends = self.space.eigenvalues, []
        for term in self.space.terms:
            part = values[self.space.positions(term).ravel()]
            part = part[part > 0]
            ends.append((part.min(), part.max()) if len(part) else (1.0, 1.0))
        least, most = np.array(ends).T
        return least, most

    @property
    def least_penalty(self) -> float:
        """The smallest penalty at which a search may ask for a gradient."""
        return 0.0 if self.model.complete else self.margin * self.model.information[0]

    @property
    def least_penalties(self) -> Array:
        """`least_penalty` by eigenspace. The grand mean has no kink, but unless it has some
        penalty `data` leaves it out, and its slope is not seen."""
        floor = np.full(self.space.size, self.least_penalty)
        if self.space.graph is not None:
            floor[0] = 1e-100 * self.space.n0
        return floor

    @property
    def least_nu(self) -> Array:
        """`least_penalty`, as a weight for each term."""
        return self.least_penalty / self.spectrum[1]


@dataclass(frozen=True)
class Risk:
    """The function to minimise: estimated risk, times ``rank / sigma2``."""

    smoother: Smoother
    sigma2: float

    def __call__(self, setting: Setting) -> float:
        return self.smoother.total(*self.smoother.measure(setting), self.sigma2)

    @property
    def unit(self) -> float:
        """The factor that turns this function's values into risks."""
        return self.sigma2 / self.smoother.model.rank

    @property
    def energy(self) -> Array:
        """``|P z|^2 / sigma2`` by eigenspace. In a balanced design the function equals
        ``sum(energy * x**2 - 2 * rank * x + rank)`` for ``x = 1 - c``."""
        return self.smoother.sketch.energy / self.sigma2
