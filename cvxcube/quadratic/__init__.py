"""The mathematics of quadratic estimators."""
