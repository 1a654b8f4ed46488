"""The direct route: closed forms and fast paths, in NumPy and SciPy alone."""
