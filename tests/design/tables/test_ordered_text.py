import numpy as np
import pytest
from pytest import approx

import cvxcube as cc
from cvxcube.design.tables.ordered_text import positions


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("January;Feb;mar.;Sept;DEC", [4, 5, 6, 0, 3]),
        ("Nov;Dec;Jan;Mar", [0, 1, 2, 4]),
        ("Mon;Tues;Wed;Thu;Fri;Sat;Sunday", range(7)),
        ("2020Q3;2020-Q4;2021 Q2", [0, 1, 3]),
        ("Q4 99;Q1 00;Q3 00", [0, 1, 3]),
        ("4Q20;1Q21;3Q21", [0, 1, 3]),
        ("Q1;Q2;Q4", [0, 1, 3]),
        ("2020-W52;2020-W53;2021-W02", [0, 1, 3]),
        ("2020M12;2021M01;2021M03", [0, 1, 3]),
        ("Oct-20;Nov-20;Jan-21;Feb-21", [0, 1, 3, 4]),
        ("Oct-30;Oct-31;Nov-02", [0, 1, 3]),
        ("2010-11;2011-12;2013-14", [0, 1, 3]),
        ("1998/99;1999/00;2001/02", [0, 1, 3]),
        ("FY99;FY00;FY02", [0, 1, 3]),
        ("0-4;5-9;10–14;85+", [0, 5, 10, 85]),
        ("under 5;5 to 9;10 to 19;20 and over", [2.5, 7.5, 15, 25]),
        ("<1;1-4 years;5-9 years", [0.5, 3, 7.5]),
        ("(0, 5];(5, 10];(10, 30]", [2.5, 7.5, 20]),
        ("$0-$9,999;$10,000-$19,999;$20,000-$49,999", [5, 15, 35]),
        ("1;2;3+", [1, 2, 3]),
        ("0;5 mg;10mg;2,5 mg", [0, 5, 10, 2.5]),
        ("500 mg;1 g;2 g", [1, 2, 4]),
        ("12 h;1 day;2 days", [1, 2, 4]),
        ("Day -1;Day 2;Day 10", [-1, 2, 10]),
        ("1st;2nd;4th", [1, 2, 4]),
        ("11am;12pm;3 pm", [11, 12, 15]),
    ],
)
def test_evident_orders(labels, expected):
    found, expected = positions(labels.split(";")), np.array(expected, dtype=float)
    assert (found - found.min()) / np.ptp(found) == approx(
        (expected - expected.min()) / np.ptp(expected)
    )


@pytest.mark.parametrize(
    "labels",
    ["low;high", "Jan;January;Feb", "5 mg;5 ml", "control;5 mg", "0-5;3-9", "A1;B2", "3;5 g"],
)
def test_no_order_is_made_up(labels):
    assert positions(labels.split(";")) is None


def test_the_fit_uses_the_spacing_and_the_summary_shows_it():
    frame = {"dose": ["20 mg", "5 mg", "10 mg"], "y": [20.0, 5, 10]}
    fit = cc.PLS(cc.Layout.from_frame(frame, "y", [cc.Ordinal("dose")]), np.inf).solve()
    assert fit.predict(frame) == approx(frame["y"])
    assert "5 mg at 5, 10 mg at 10, 20 mg at 20" in fit.summary()
