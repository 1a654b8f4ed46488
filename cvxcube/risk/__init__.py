"""The hypercube smoother, its trace, the estimated risk and its gradient, by structure."""
