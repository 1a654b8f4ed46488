import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.results.report.plots import KINDS
from tests.design.formulas.test_formula_model import mixed
from tests.samples import Sample, regression


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def test_a_curve_runs_through_its_data():
    sample = Sample(1, "unbalanced", [2])
    fit, mine = cc.Hypercube(sample.layout).solve(), plt.subplots()[1]
    assert fit.plot(ax=mine) is mine
    data, curve = mine.lines
    assert data.get_xydata() == approx(sample.frame[["a", "y"]].to_numpy())
    assert curve.get_xydata().T == approx(np.array([sample.layout.levels["a"], fit.means]))


def test_two_factors_as_lines_and_as_a_heat_map():
    fit = cc.Hypercube(Sample(1, "balanced", [None, 2], [3, 7]).layout).solve()
    lines = [line.get_ydata() for line in fit.plot().lines if line.get_linestyle() == "-"]
    assert np.array(lines) == approx(fit.means)
    assert np.array(fit.plot("heatmap").images[0].get_array()) == approx(fit.means)


def test_a_panel_per_margin_and_response():
    layout = Sample(0, "balanced", [None, None, None], [3, 4, 5], responses=2).layout
    fit = cc.AffinePLS(layout).solve()
    axes = fit.plot("heatmap")
    assert len(axes) == 6
    assert np.array(axes[5].images[0].get_array()) == approx(fit.means[..., 1].mean(axis=0))
    with pytest.raises(cc.InputError, match="6 panels"):
        fit.plot(ax=axes[0])


def test_diagnostics_show_the_fit(rats):
    fit = cc.Hypercube(rats).solve()
    bars = [bar.get_width() for bar in fit.plot("shrinkage").patches]
    assert bars == approx(list(fit.shrinkage.values()))
    assert fit.plot("residuals").lines[1].get_ydata() == approx(fit.residuals)
    assert fit.plot("qq").lines[0].get_ydata() == approx(np.sort(fit.residuals))
    assert f"mother\n{fit.d['mother']:.2f}" in [text.get_text() for text in fit.plot("graph").texts]
    nu, risk = fit.plot("path").lines[0].get_xydata()[20]
    assert risk == approx(cc.PLS(rats, {**fit.penalty, ("mother",): nu}).solve().risk)


@pytest.mark.parametrize("kind", KINDS)
def test_users_text_is_not_mathtext(kind):
    names = {"mother": r"$\frac$", "weight": r"$\nothing{$"}
    frame = cc.rat_litter().replace({"A": "$^^$", "B": "_b"}).rename(columns=names)
    layout = cc.Layout.from_frame(frame, names["weight"], [names["mother"], "litter"])
    figure = cc.Hypercube(layout).solve().plot(kind).figure
    figure.canvas.draw()  # each of these names is an error as mathtext
    assert any(r"\$" in text.get_text() for text in figure.findobj(plt.Text))


@pytest.mark.parametrize(
    ("kind", "cause"), [("heatmap", "two factors"), ("graph", "Layout"), ("pth", "'path'")]
)
def test_pictures_that_do_not_exist(kind, cause):
    fit = cc.Hypercube(regression(np.random.default_rng(0))).solve()
    with pytest.raises(cc.InputError, match=cause):
        fit.plot(kind)
    assert not plt.get_fignums()


def test_effects_have_a_panel_per_term_with_its_band():
    fit = cc.fit("y ~ a*x + z", mixed())
    axes, effect = fit.plot("effects"), fit.effect("x")
    assert [ax.get_xlabel() for ax in axes] == ["a", "x", "z", "x"]
    assert axes[1].lines[1].get_xydata() == approx(effect[["x", "fit"]].to_numpy())
    assert axes[1].collections[0].get_paths()[0].vertices[:, 1].max() == approx(
        effect["high"].max()
    )


def test_many_levels_get_a_panel_each_unless_there_is_one_axes():
    layout = Sample(1, "balanced", [2, None], [4, 6]).layout
    fit, mine = cc.Hypercube(layout).solve(), plt.subplots()[1]
    axes = fit.plot()
    assert np.array([ax.lines[1].get_ydata() for ax in axes]) == approx(fit.means.T)
    assert axes.figure is axes[0].figure and fit.plot(ax=mine) is mine


def test_heat_maps_share_their_colours():
    axes = cc.Hypercube(Sample(0, "balanced", [None] * 3).layout).solve().plot("heatmap")
    assert len({ax.images[0].get_clim() for ax in axes}) == 1


def test_an_outlier_shows_among_thousands():
    frame = mixed(rows=20_000)
    frame.loc[0, "y"] = 30
    marked = cc.fit("y ~ x", frame).plot("residuals").lines[-1]
    assert marked.get_alpha() is None and marked.get_ydata().max() > 25
