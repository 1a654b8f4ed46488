"""Size limits, each checked before the memory that it guards is taken."""

from cvxcube.core.errors import InputError

FACTORS = 12
CELLS = 20_000_000
BANDED_LEVELS = 4_000_000
EIGENBASIS_LEVELS = 5_000
DENSE_ORDER = 10_000
DENSE_ENTRIES = DENSE_ORDER**2
CHUNK_ENTRIES = 2_000_000  # of a design that is made a slice at a time
BAND_ENTRIES = 2_000_000_000
TERMS = 2_000
SUBMODELS = 65_536
ORDER_EDGES = 50_000_000
PROOF_ORDER = 2_000
CONIC_ORDER = 2_000
QUADRATIC_ORDER = 5_000
CONSTRAINED_SDP_ORDER = 150
SDP_ORDER = {"clarabel": 100, "scs": 1_000}


def require(size: int, limit: int, what: str, instead: str) -> None:
    """Refuse a size over its limit, naming it and the way out."""
    if size > limit:
        raise InputError(f"{what} is {size:,}, over the limit of {limit:,}; {instead}")
