"""Size limits, each checked before the memory that it guards is taken."""

from cvxcube.core.errors import InputError

# The size of a model.
FACTORS = 12  # in a layout, or in one term of a formula
TERMS = 2_000  # in a formula
CELLS = 20_000_000  # in the grid of a layout
BANDED_LEVELS = 4_000_000  # of an ordinal factor that is solved as a banded system
EIGENBASIS_LEVELS = 5_000  # of an ordinal factor whose eigenvectors are formed

# The size of an array. The order of a square matrix is its number of rows.
DENSE_ORDER = 10_000
DENSE_ENTRIES = DENSE_ORDER**2
CHUNK_ENTRIES = 2_000_000  # in one slice of a design that is made a slice at a time
BAND_ENTRIES = 2_000_000_000  # new rows times coefficients, for confidence bands

# The size of a set of d.
SUBMODELS = 65_536  # that are tried one by one
ORDER_EDGES = 50_000_000  # inequalities between the eigenspaces of two terms

# The number of coefficients that each kind of solve takes.
PROOF_ORDER = 2_000  # a proof of global optimality
CONIC_ORDER = 2_000  # a dense QP on the cvxpy route
QUADRATIC_ORDER = 5_000  # the estimate of a quadratic form, in closed form
SDP_ORDER = {"clarabel": 100, "scs": 1_000}  # the same as an SDP, by solver
CONSTRAINED_SDP_ORDER = 150  # the same with constraints or a prior

# The size of a saved fit, once it is unpacked.
SAVED_BYTES = 2**31
MANIFEST_BYTES = 2**24


def require(size: int, limit: int, what: str, instead: str) -> None:
    """Refuse a size over its limit, naming it and the way out."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, over the limit of {limit:,}; {instead}")
