"""The solver study: cvxcube against its peers. Run it with ``make bench``."""
