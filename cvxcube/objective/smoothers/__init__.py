"""The hypercube estimator at a given ``d``, with a file for each structure."""
