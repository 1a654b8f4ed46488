"""Bias and root mean squared error of four estimates of an effect size."""

import numpy as np

import cvxcube as cc

COLUMNS = ["Design, term", "Size / noise", "NMBE", "Naive", "Unbiased", "Truncated"]
REPLICATES = 200_000
RATS = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"]).counts
DESIGNS = {
    "rat litter's counts, interaction": (RATS, ("a", "b")),
    "6 groups of 2": (np.full(6, 2.0), "a"),
    "20 groups of 1 or 3": (np.tile([1.0, 3.0], 10), "a"),
    "6 groups of 30": (np.full(6, 30.0), "a"),
}


def errors():
    """Each cell is the bias and then the root, in units of the noise ``sigma2 tr(HB)``.

    Effects point in a new random direction in each replicate.
    """
    rng = np.random.default_rng(0)
    for name, (counts, term) in DESIGNS.items():
        layout = cc.Layout.from_array(0 * counts, list("ab"[: counts.ndim]), counts)
        H, n = cc.effect_form(layout, term), counts.ravel()
        C, df = cc.NMBE(layout, H, sigma2=1.0, invariant=True).solve().C, n.sum() - len(n)
        noise, effects = H.diagonal() @ (1 / n), rng.normal(size=(REPLICATES, len(n))) @ H
        effects /= np.sqrt(np.sum(effects @ H * effects, axis=1, keepdims=True))
        for ratio in [0, 0.5, 2, 10]:
            b = effects * np.sqrt(ratio * noise) + rng.normal(size=effects.shape) / np.sqrt(n)
            nmbe, naive = (np.sum(b @ form * b, axis=1) / noise for form in (C, H))
            unbiased = naive - rng.chisquare(df, REPLICATES) / df
            apart = [each - ratio for each in (nmbe, naive, unbiased, unbiased.clip(min=0))]
            cells = [f"{each.mean():+.2f}, {np.mean(each**2) ** 0.5:.2f}" for each in apart]
            yield [name * (not ratio), f"{ratio:g}", *cells]


PARTS = [errors]
