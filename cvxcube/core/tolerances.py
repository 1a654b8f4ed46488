"""The tolerances that more than one place relies on.

Each is relative to the size of the things compared, unless it stands for zero. A tolerance that
serves a single algorithm is named at the top of that algorithm's file.
"""

# Stand-ins for zero.

# The least divisor: it turns 0 / 0 into 0, and changes no other quotient.
TINY = 1e-300
# The least value of a quantity whose square, root or reciprocal must also stay finite.
NEGLIGIBLE = 1e-100
# A direction counts as unpenalised if 1 - c is below this, where c is its shrinkage factor.
# So small a penalty is lost in the rounding of the design.
UNPENALISED = 1e-22

# When two numbers are equal.

# Results of a short computation that differ by less than this are equal.
ROUNDING = 1e-13
# The same for a long computation: eigenvalues, gaps between levels, values of a criterion.
TIE = 1e-10
# How far a matrix that the user gives may be from a property such as symmetry.
GIVEN = 1e-8

# Rank and conditioning.

# A singular value below this share of the largest is zero.
RANK = 1e-12
# The same for an eigenvalue of X'X, which carries the rounding error of the largest one.
GRAM_RANK = 1e-11
# A unit vector lies in a computed subspace if it is nearer to it than this.
SUBSPACE = 1e-8
# An eigenvalue above this share of the largest has digits to spare, so it is safe to divide by.
WELL_CONDITIONED = 1e-6

# Bounds and solvers.

# How far a point may be outside a bound on d, and how far a search keeps from a kink.
INSIDE = 1e-9
# A search that ends this near a bound may have been heading for the bound itself.
GRAZING = 1e-5
# The accuracy that a conic solver is asked for.
SOLVER = 1e-10
# The largest violation of a constraint, and the largest duality gap, in an accepted answer.
VERIFIED = 1e-7

# Numerical derivatives.

# The step of a finite difference.
DIFFERENCE = 1e-6
# The step h in Im f(x + ih) / h. It can be far smaller, since that formula subtracts nothing.
COMPLEX_STEP = 1e-10

# Where a search ends if no ``tol`` is given: when the gain that is left is below this share of
# the criterion's score.

# On the direct route.
DIRECT_SEARCH = 1e-14
# On the conic route, where each step is only as accurate as its solver.
CONIC_SEARCH = 1e-12
# Where three digits are enough: for a starting point, a probe, or a choice of units.
ROUGH = 1e-3
