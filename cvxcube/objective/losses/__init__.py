"""The losses besides squared error, one to a file.

A `Family` is the deviance of a distribution. A `ResidualLoss` has no likelihood, and assumes only
that the errors are alike. Each states its value, what the direct route needs, and its cvxpy form.
"""
