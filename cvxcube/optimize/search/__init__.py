"""What both routes share in a local search.

A `Parametrisation` (``base``) maps a box of parameters onto a piece: a ``region``, a box of
``weights`` or a ``curve``. The search begins at seeded ``starts``, and takes the steps of a
``descent``. ``membership`` says whether a point lies in a piece.
"""
