from xml.etree import ElementTree

import numpy as np
import pytest

import cvxcube as cc
from tests.samples import Sample, regression

NAME = "<b>a&b</b> $x$"


def results():
    frame = cc.rat_litter().rename(columns={"mother": NAME}).assign(other=np.sin(np.arange(61)))
    one, two = (
        cc.Layout.from_frame(frame, y, [NAME, "litter"]) for y in ("weight", ["weight", "other"])
    )
    return [cc.Hypercube(one).solve(), cc.LeastSquares(one).solve(), cc.AffinePLS(two).solve()]


def test_users_text_is_escaped_in_html():
    for result in results():
        page = ElementTree.fromstring(result._repr_html_().replace("<br>", "<br/>"))
        assert NAME in [cell.text for cell in page.iter("td")]
        assert not list(page.iter("b"))


def test_reports_show_as_tables(rats):
    quadratic = cc.NMBE(regression(np.random.default_rng(0)), np.eye(5)).solve()
    for result, word in [(cc.crosscheck(cc.PLS(rats, 1)), "clarabel"), (quadratic, "naive")]:
        assert f">{word}</td>" in result._repr_html_()
        assert repr(result) == result.summary()


def test_the_summary_holds_the_fit(rats):
    fit = cc.Hypercube(rats).solve()
    table = fit.summary().table
    assert table["rank"].tolist() == [1, 3, 3, 9]
    assert table["d"].tolist() == pytest.approx(list(fit.d.values()))
    assert table["shrinkage"].tolist() == pytest.approx(list(fit.shrinkage.values()))
    assert table["edf"].sum() == pytest.approx(fit.edf)
    for phrase in ["smaller is still better", "54.24 for least squares", "within cells", "local"]:
        assert phrase in fit.summary()


def test_an_ordinal_term_shows_its_range_and_empty_cells_are_counted():
    layout = Sample(3, "incomplete", [None, 2], [4, 6]).layout
    fit = cc.Hypercube(layout, over=cc.Polytone()).solve()
    assert f"{fit.d['b'].max():.3f} to {fit.d['b'].min():.3f}" in fit.summary()
    assert "3, filled in" in fit.summary()
