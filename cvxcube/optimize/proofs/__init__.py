"""Proofs of a least estimated risk, by branch and bound.

A piece is read as a box of weights (``weighted``). ``bounds`` puts a convex quadratic under the
risk on a box, ``relaxation`` bounds that from below, and ``branching`` splits the boxes that
remain. On balanced data each weight has a proof of its own (``separable``).
"""
