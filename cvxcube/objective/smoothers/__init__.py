"""The hypercube estimator at a given ``d``, with a file for each structure that makes it cheap.

`base` and `solution` say what a smoother must do, and `choose` takes the cheapest that applies.
`dense` accepts every problem, and the others are tested against it. All use these letters:

    X, z    the design and the scores, in the canonical form of `Statistics`
    n0      the typical precision of a component: in a balanced layout, the replication
    W       the penalty matrix, which has the eigenvalue ``t = 1/d^2 - 1`` on each eigenspace
    nu      the weight of a group of eigenspaces, whose ``t`` is ``nu`` times their eigenvalue
    beta    the coefficients ``(X'X + W)^-1 X'z``
    S       the matrix ``X (X'X + W)^-1 X'``, which maps ``z`` to its fit
    c       the shrinkage ``n0 / (n0 + t)``
    V       ``diag(sqrt(c))``
    J       the matrix with ``dS = J' diag(dc) J``, from which the gradients follow

Smoothers work with ``X / sqrt(n0)`` and ``V`` where Beran has ``X`` and ``diag(d)``. That is the
same estimator, and its conditioning does not depend on the scale of ``X``. In the eigenbasis, the
fit then has the components ``c * (J @ z)``.
"""
