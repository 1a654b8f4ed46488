"""The direct route: closed forms and fast paths, in NumPy and SciPy alone.

``hypercube`` picks the method for a piece: exact ``isotonic`` regression by ``cuts`` on balanced
data, ``newton`` for a likelihood, and otherwise a local ``search``.
"""
