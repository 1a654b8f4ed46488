import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.bases.groups import Blocks
from cvxcube.design.bases.points import CubePoint
from cvxcube.objective.smoothers.base import Partials
from cvxcube.objective.smoothers.dense import DenseSmoother
from cvxcube.objective.smoothers.few_cells import FewCellsSmoother
from cvxcube.objective.smoothers.gram import GramSmoother
from tests import real


@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_with_the_other_smoothers(seed):
    model = cc.FormulaModel("mpg ~ (hp + wt + qsec + C(cyl))**2", real.table("datasets", "mtcars"))
    space = model.eigenspaces
    blocks = Blocks(space)
    nu = 10 ** np.random.default_rng(seed).uniform(-seed, 4, blocks.count)
    nu[0] = seed % 2
    point = CubePoint(space, nu=nu, grouped=blocks)
    found, dense, gram = (
        kind(model.statistics, space).at(point)
        for kind in (FewCellsSmoother, DenseSmoother, GramSmoother)
    )
    assert type(found) is type(gram)
    for name in ("rss", "trace", "penalised_rss", "log_determinant"):
        assert getattr(found, name) == approx(getattr(dense, name), rel=1e-6, abs=1e-6)
    assert found.coefficients() == approx(dense.coefficients(), rel=1e-5, abs=1e-5)
    partials = Partials(rss=1.0, trace=2.0, log_determinant=1.0)
    expected = dense.log_weight_gradient(partials)
    assert found.log_weight_gradient(partials) == approx(expected, abs=1e-5)
    for hessian, other in zip(found.log_weight_hessians(), gram.log_weight_hessians(), strict=True):
        assert hessian == approx(other, abs=1e-5)
