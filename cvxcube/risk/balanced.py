"""``X'X = n0 I``: the smoother is diagonal in the eigenbasis (Hypercube estimators, §6)."""

from cvxcube.arrays import Array
from cvxcube.models.layout import Layout
from cvxcube.risk.setting import Setting
from cvxcube.risk.smoother import Smoother


class BalancedSmoother(Smoother):
    name = "balanced"

    @property
    def cost(self) -> float:
        return 100.0 * self.space.size

    def measure(self, setting: Setting) -> tuple[float, float]:
        c, rest = self.shares(setting)
        return float(self.sketch.energy @ rest**2), float(self.sketch.rank @ c)

    def slope(self, setting: Setting, sigma2: float) -> tuple[float, Array]:
        gradient = 2 * (self.sketch.rank - self.sketch.energy * self.shares(setting)[1] / sigma2)
        return self.total(*self.measure(setting), sigma2), gradient

    def fit(self, setting: Setting) -> tuple[Array, Array]:
        model, space = self.model, self.space
        z, centre = self.data(setting)
        if isinstance(model, Layout):
            least_squares = z.reshape(model.shape) / model.n0**0.5
        else:
            least_squares = model.regression.inverse @ z
        c = setting.shrinkage
        coef = space.backward(c[space.owner] * space.forward(least_squares.reshape(space.grid)))
        return coef + centre, space.by_term(c * space.rank)
