"""`PLS` and `Hypercube`, for a model whose loss is not squared error.

There is no second engine. Near any fit a loss is a weighted least-squares problem, its *working*
problem, and the usual smoothers and criteria solve that. `penalised` fits at a given penalty, and
`tuning` chooses the penalty.
"""
