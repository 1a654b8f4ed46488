"""pandas objects are never read against their labels."""

import numpy as np
import pandas as pd
import pytest

import cvxcube as cc

X = pd.DataFrame({"one": 1.0, "x": np.arange(8.0)})
Y = 2 * X["x"] + np.sin(X["x"])
MODEL = cc.LinearModel(X, Y)
SWAPPED = pd.DataFrame(np.diag([1.0, 2]), ["x", "one"], ["x", "one"])
TABLE = pd.DataFrame([[1.0, 2, 4], [2, 3, 9]], ["a", "b"], [0, 2, 21])
FACTORS = ["diet", cc.Ordinal("day")]
LAYOUT = cc.Layout.from_array(TABLE, FACTORS)


def test_the_labels_of_a_table_become_its_levels():
    rows = TABLE.stack().rename_axis(["diet", "day"]).reset_index(name="y")
    long = cc.Layout.from_frame(rows, "y", FACTORS)
    assert LAYOUT.levels == long.levels == {"diet": ["a", "b"], "day": [0, 2, 21]}
    assert cc.PLS(LAYOUT, 3).solve().means == pytest.approx(cc.PLS(long, 3).solve().means)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cc.LinearModel(X[::-1], Y),
        lambda: cc.LinearModel(X, Y, penalty=SWAPPED),
        lambda: cc.LinearModel(X, Y, penalty_root=SWAPPED),
        lambda: cc.PLS(MODEL, SWAPPED),
        lambda: cc.NMBE(MODEL, SWAPPED),
        lambda: cc.NMBE(MODEL, np.eye(2), D=SWAPPED),
        lambda: cc.NMBE(MODEL, np.eye(2)).solve().bias(SWAPPED["x"], 1),
        lambda: cc.select_variables(MODEL, K=SWAPPED),
        lambda: cc.LeastSquares(MODEL, basis=SWAPPED),
        lambda: cc.Layout.from_array(TABLE, ["diet", cc.Ordinal("day", levels=[21, 2, 0])]),
        lambda: cc.Layout.from_array(TABLE, FACTORS, counts=TABLE[::-1]),
        lambda: cc.LeastSquares(LAYOUT, sigma2=1).solve().interval(TABLE[::-1]),
        lambda: cc.PLS(LAYOUT, 1).solve().loss(TABLE[[2, 0, 21]]),
        lambda: cc.AffinePLS(
            cc.Layout.from_frame(X.assign(g=Y > 5), ["one", "x"], ["g"]), covariance=SWAPPED
        ),
    ],
)
def test_the_right_labels_in_another_order_are_refused(call):
    with pytest.raises(cc.InputError, match="reorder it"):
        call()


def test_labels_in_order_and_unrelated_labels_go_by_position():
    expected = cc.NMBE(MODEL, np.diag([2.0, 1])).solve().estimate
    ordered = SWAPPED.iloc[::-1, ::-1]
    for H in (ordered, pd.DataFrame(ordered.to_numpy())):
        assert cc.NMBE(MODEL, H).solve().estimate == expected


def test_a_ragged_target_is_bad_input():
    with pytest.raises(cc.InputError, match="K must hold real numbers"):
        cc.select_variables(MODEL, K=[[1, 0], [1]])
