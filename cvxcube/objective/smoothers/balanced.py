"""``X'X = n0 I``: the smoother is ``diag(c)`` in the eigenbasis (Hypercube estimators, §6)."""

from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.base import Needs, Partials, Smoother, Solution


class BalancedSmoother(Smoother):
    name = "balanced"

    @classmethod
    def accepts(cls, statistics: Statistics, space: Eigenspaces, needs: Needs) -> bool:
        return statistics.balanced

    @property
    def cost(self) -> float:
        return 100.0 * self.space.most_eigenspaces

    def at(self, point: CubePoint) -> Solution:
        return _Diagonal(self, point)


class _Diagonal(Solution):
    """With ``energy = |P z|^2`` for each eigenprojection ``P``, every total is a sum over them."""

    def __init__(self, smoother: Smoother, point: CubePoint) -> None:
        super().__init__(smoother.statistics, point)
        self._energy, self._rank = smoother.approximation.energy, smoother.approximation.rank
        statistics = smoother.statistics
        self._unfitted = statistics.unreachable + smoother.noise * (
            statistics.rank - statistics.size
        )

    @property
    def rss(self) -> float:
        return float(self._energy @ self.shrinkage[1] ** 2) + self._unfitted

    @property
    def trace(self) -> float:
        return float(self._rank @ self.shrinkage[0])

    @property
    def penalised_rss(self) -> float:
        return float(self._energy @ self.shrinkage[1]) + self._unfitted

    @property
    def log_determinant(self) -> float:
        return self.unpenalised_scale(self._rank[self.shrinkage[1] == 0].sum()) - self.log_penalty()

    def gradient(self, partials: Partials) -> Array:
        by_energy = 2 * partials.rss * self.shrinkage[1] + partials.penalised_rss
        gradient = partials.trace * self._rank - by_energy * self._energy
        if partials.log_determinant:
            gradient += partials.log_determinant * self.over_one_minus_c(self._rank)
        return gradient

    def _shrunk(self, vectors: Array) -> Array:
        space = self.space
        components = space.forward(vectors.reshape(*space.grid, -1))
        return space.backward(self.shrinkage[0][space.owner, None] * components)

    def fit(self) -> tuple[Array, Array]:
        least_squares = self.statistics.least_squares(centred=not self.point.shrinks_mean)
        coef = self._shrunk(least_squares).reshape(self.statistics.design.shape) + self.centre_coef
        return coef, self.space.by_term(self.shrinkage[0] * self.space.rank)

    def solve(self, vectors: Array) -> Array:
        return self._shrunk(vectors).reshape(vectors.shape) / self.space.n0
