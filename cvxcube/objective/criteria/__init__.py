"""What is minimised over ``d``.

A `Definition` (``definitions.py``) is a criterion before it meets any data. In the `Setting` of
a problem (``setting.py``) and on a smoother, it becomes an `Objective` (``base.py``), which the
searches minimise. Each built-in criterion is a subclass of `Objective` with a file of its own.
A user writes a `Criterion` (``criterion.py``), which ``stated.py`` turns into an `Objective`.

Every objective states its formula twice: in a smoother's totals for the search, and in the plain
matrices of ``dense.py`` for the cross-check.
"""
