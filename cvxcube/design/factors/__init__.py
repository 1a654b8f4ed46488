"""A file for each kind of factor: how its levels are found, and its basis.

Start with `base`. A `Factor` is what a user declares; with the data it becomes an `Axis` of levels.
A layout then takes the axis's `Basis`, and a formula takes its `Columns`. Those of a quantity are
in `curves`, `splines` and `periodic`.
"""
