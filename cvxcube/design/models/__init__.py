"""The `Model` protocol, and a file for each model."""
