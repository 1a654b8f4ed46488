"""Dataframes, the levels in their columns, and the table of cells that they reduce to."""
