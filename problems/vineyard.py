"""Three responses: Beran, Multivariate regression through affinely weighted PLS, §8.

The data are those of Chatterjee, Handcock and Simonoff (1995), published as data set 192 on
OpenML. Pass a CSV file with the columns row, lugs_1989, lugs_1990 and lugs_1991.
"""

import argparse

import pandas as pd

import cvxcube as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv")
frame = pd.read_csv(parser.parse_args().csv)

layout = cc.Layout.from_frame(frame, ["lugs_1989", "lugs_1990", "lugs_1991"], [cc.Ordinal("row")])
fit = cc.AffinePLS(layout, covariance=layout.variance(keep=20)).solve()
print(fit.summary(), fit.covariance.round(3), sep="\n\n")

fit.plot()[0].figure.savefig("vineyard.png")
