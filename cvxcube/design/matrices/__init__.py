"""The design and the statistics of a `LinearModel`, whose matrix the user gives."""
