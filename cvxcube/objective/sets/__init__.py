"""Closed sets of ``d``, and the pieces that they break into for a solver.

Users meet the sets: ``regions``, ``orders``, ``families`` and ``counts``, all built on ``base``.
Solvers meet only their ``pieces``, which ``intersection`` combines and ``properties`` describes.
"""
