"""Data and designs: factors, layouts, linear models, eigenspaces and variance estimates."""
