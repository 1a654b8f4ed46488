"""A nominal and an ordinal factor: Beran, ASP fits to multi-way layouts, §4.2.

The data are those of Andersen, Jensen and Schou (1981), published as `citrate` in the R package
sm. Pass a CSV file with a row per measurement and the columns subject, hour and citrate.
"""

import argparse

import pandas as pd

import cvxcube as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv")
frame = pd.read_csv(parser.parse_args().csv)


def fit(order, over):
    layout = cc.Layout.from_frame(frame, "citrate", ["subject", cc.Ordinal("hour", order=order)])
    return cc.Hypercube(layout, over=over, sigma2=131.9).solve()  # the paper's variance


orders, sets = [1, 2, 3, 4], [cc.Penalty(), cc.PolytoneScore(), cc.Polytone()]
risks = {repr(over): {f"order {r}": fit(r, over).risk for r in orders} for over in sets}
best = fit(orders, cc.Penalty())
print(pd.DataFrame(risks).round(2), best.summary(), sep="\n\n")

best.plot().figure.savefig("plasma_citrate.png")
