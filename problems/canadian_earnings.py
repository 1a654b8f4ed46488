"""One ordinal factor with a fifth-difference penalty: Beran, Hypercube estimators, Example 1.

The data are Ullah's (1985), published as `cps71` in the R package np. Pass a CSV file with the
columns age and log_income.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import cvxcube as cc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("csv")
frame = pd.read_csv(parser.parse_args().csv)

layout = cc.Layout.from_frame(frame, "log_income", [cc.Ordinal("age", order=5)])
fit = cc.Hypercube(layout).solve()
print(fit.summary(), end="\n\n")
for nu in (0, 1e5, 1e13, np.inf):  # the normal equations break down at 1e13
    fixed = cc.PLS(layout, nu).solve()
    print(f"penalty {nu:<6g} risk {fixed.risk:7.4f}  condition number {fixed.condition:.1f}")

figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot(ax=axes[0])
fit.plot("path", ax=axes[1])
figure.savefig("canadian_earnings.png")
