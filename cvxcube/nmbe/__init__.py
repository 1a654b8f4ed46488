"""Nonnegative minimum-biased estimation (NMBE) of quadratic forms, and its uses.

Start with `estimator`, which holds `NMBE`; `bayes` holds `BayesQuadratic`, and reads its `prior`.

- `forms` defines the estimand and the estimator, from the `square_roots` of a model's statistics.
  `estimability` refuses a form that the data do not determine.
- `coordinates` and `discrepancy` bring deficient rank, invariance, the units of the `columns` and
  ``D`` back to the plain problem.
- `routes` solves that by the root search of `closed_form`, or by the semidefinite program of `sdp`
  in the axes of `sdp_axes`. `bayes_sdp` is the program for the Bayes risk.
- `sdp_constraints` puts a user's constraints on either program, and `sdp_implied` sharpens them.
- `result` and `summary` present an estimate.
- `effect_sizes` estimates each term's size, from `effect_roots` or, for a layout, from
  `term_spectra`. `plot` draws the sizes.
- `selection` ranks subsets of columns and ridge parameters by `scoring`. `subsets` searches the
  subsets, and `subset_bounds` excludes most of them unseen.
"""
