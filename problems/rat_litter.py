"""Two nominal factors, unbalanced: Beran, Hypercube estimators, Example 2.

The cube holds every ANOVA submodel and all that lies between them, so its best fit has lower
estimated risk than the best submodel.
"""

import matplotlib.pyplot as plt

import cvxcube as cc

layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["litter", "mother"])
submodels = cc.Hypercube(layout, over=cc.Submodels())
fits = {
    "least squares": cc.LeastSquares(layout).solve(),
    "best submodel": submodels.solve(),
    "best in the cube": cc.Hypercube(layout, over=cc.Cube()).solve(),
}
print(submodels.candidates().head(), fits["best in the cube"].summary(), sep="\n\n")

figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), sharey=True, layout="constrained")
for ax, (name, fit) in zip(axes, fits.items(), strict=True):
    fit.plot(ax=ax).set_title(f"{name}: risk {fit.risk:.1f}", loc="left")
    ax.label_outer()
    ax.get_legend().set_visible(ax is axes[-1])
figure.savefig("rat_litter.png")
