"""Estimates of the error variance, or of the covariance of several responses."""
