import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cvxcube as cc
from tests.samples import Sample, regression


@pytest.mark.parametrize("estimate_variance", [False, True])
@pytest.mark.parametrize("kind", ["balanced", "incomplete"])
def test_estimated_risk_is_unbiased_at_a_fixed_d(kind, estimate_variance):
    sample = Sample(0, kind, [None, None])
    truth, fixed = sample.rng.normal(size=sample.layout.shape), cc.Points([[1, 0.7, 0.5, 0.3]])
    table = cc.simulate(
        sample.layout, truth, 2.0, fixed, replicates=600, estimate_variance=estimate_variance
    )
    for row in table.itertuples():
        assert row.risk == approx(row.oracle_risk, abs=3.5 * row.risk_se)
        assert row.estimated_risk == approx(
            row.oracle_risk, abs=3.5 * row.estimated_risk_se + 1e-12
        )
        assert 0 < row.risk_se < 0.05 * row.risk


def test_polytone_closes_on_its_oracle_and_the_cube_does_not():
    gaps = []
    for size in (25, 100, 400):
        design = cc.Layout.from_array(np.zeros(size), [cc.Ordinal("x")])
        truth = 3 * np.sin(np.linspace(0, 6, size))
        table = cc.simulate(
            design, truth, 1.0, {"polytone": cc.Polytone(), "cube": cc.Cube()}, replicates=60
        )
        gaps.append(table["risk"] - table["oracle_risk"])
    gaps = pd.DataFrame(gaps)
    assert gaps["polytone"].is_monotonic_decreasing
    assert gaps["polytone"].iloc[-1] < gaps["polytone"].iloc[0] / 5
    assert gaps["cube"].min() > 0.25


def test_the_numbers_do_not_depend_on_the_workers(rats):
    sets = [cc.Penalty(), cc.Convex(lambda d: [d["litter"] <= d["mother"]])]
    tables = [
        cc.simulate(rats, rats.means, 54.0, sets, replicates=6, n_jobs=jobs) for jobs in (1, 2)
    ]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert (
        not cc.simulate(rats, rats.means, 54.0, sets[:1], replicates=6, seed=1)
        .iloc[0]
        .equals(tables[0].iloc[0])
    )


def test_a_linear_model_and_the_progress_bar(capsys):
    model = regression(np.random.default_rng(0))
    table = cc.simulate(
        model, np.zeros(5), 1.0, cc.Cube(), replicates=40, estimate_variance=True, progress=True
    )
    assert table["risk"].iloc[0] < table["risk"]["least squares"] / 2
    assert "simulating" in capsys.readouterr().err
