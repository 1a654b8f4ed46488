"""Nonnegative minimum-biased estimation (NMBE) of quadratic forms, and its uses."""
