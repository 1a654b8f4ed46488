"""Studies of a problem: cross-checks between its routes, and simulation."""
