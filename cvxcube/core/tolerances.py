"""The tolerances that more than one place relies on. All are relative.

One that serves a single algorithm is named at the top of its file.
"""

TINY = 1e-300  # stands for zero in a divisor
NEGLIGIBLE = 1e-100  # the same, where its square or its root must also be safe
UNPENALISED = 1e-22  # below this, 1 - c is lost in the rounding of a design

ROUNDING = 1e-13  # two results of a short computation that differ by less are equal
TIE = 1e-10  # the same for a long one: eigenvalues, gaps between levels, values of a criterion
GIVEN = 1e-8  # what a user's own matrix may be off a property such as symmetry

RANK = 1e-12  # a singular value below this share of the largest is zero
GRAM_RANK = 1e-11  # the same for an eigenvalue of X'X, whose rounding is that of the largest
SUBSPACE = 1e-8  # a unit vector that leaves a computed subspace by less lies in it
WELL_CONDITIONED = 1e-6  # down to this, the least value of a spectrum has digits to spare

INSIDE = 1e-9  # how far a point may be off a bound on d, and how far searches keep from a kink
GRAZING = 1e-5  # a search that ends this near a bound may have meant the bound
SOLVER = 1e-10  # what a conic solver is asked for
VERIFIED = 1e-7  # the most violation, and duality gap, in a solver's answer

DIFFERENCE = 1e-6  # the step of a finite difference
COMPLEX_STEP = 1e-10  # and of a complex one, in which nothing cancels

# Where a search ends if no ``tol`` is given: the gain in the criterion that is left, per score.
DIRECT_SEARCH = 1e-14
CONIC_SEARCH = 1e-12  # each step is only as accurate as its solver
ROUGH = 1e-3  # enough for a start, a probe, or a choice of units
