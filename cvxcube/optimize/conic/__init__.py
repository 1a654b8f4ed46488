"""The conic route: cvxpy formulations, and the one gateway to the solvers."""
