"""Closed sets of ``d``, and the pieces that they break into for a solver."""
