"""A file for each kind of factor: how its levels are found, and its basis."""
