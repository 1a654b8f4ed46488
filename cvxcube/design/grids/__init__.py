"""Data as a table of cells, and the algebra of a full grid of factors."""
