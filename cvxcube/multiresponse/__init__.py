"""`AffinePLS`: several responses fitted together, with a matrix of weights for each term.

Start with `estimator`, which poses the problem and reads its `arguments`; `result` holds its fit.

- `whitening` gives the responses' errors the identity as covariance.
- `smoother` fits at given weights. `block_smoother` does so on a large unbalanced layout, and
  `risk` chooses between the two and returns the estimated risk with its gradient.
- `search` chooses the weights, in the coordinates of `weight_maps`. It descends by `direct` or by
  `conic`, which are the two routes.
- `constraints` chooses them under a user's constraints on the shrinkage matrices.
"""
