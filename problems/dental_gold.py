"""Three nominal factors without replication: Beran, ASP fits to multi-way layouts, §4.1.

The data are Xhonga's (1971), published in Brown (1975). Pass a CSV file with the columns
dentist, condensation, gold and hardness.
"""

import argparse

import pandas as pd

import cvxcube as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv")
frame = pd.read_csv(parser.parse_args().csv)

layout = cc.Layout.from_frame(frame, "hardness", ["gold", "condensation", "dentist"])
# With one row a cell, the variance is a judgement. The paper tries three.
variances = [layout.variance(pool=[("gold", "dentist")]), layout.variance(), 2398]
fits = [cc.Hypercube(layout, sigma2=sigma2).solve() for sigma2 in variances]
table = pd.DataFrame({f"variance {f.sigma2:.0f}": f.summary().table["shrinkage"] for f in fits})
table.loc["estimated risk"] = [fit.risk for fit in fits]
print(table.round(2))

fits[0].plot()[0].figure.savefig("dental_gold.png")
