"""Proofs of a least estimated risk, by branch and bound."""
