"""The fit at a ``d`` in plain dense matrices. It shares no code with the smoothers."""

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces


class DenseFits:
    """A model as ``z = X beta + e``, with one row of ``X`` per observed direction."""

    def __init__(self, statistics: Statistics) -> None:
        self.statistics = statistics
        self.X = statistics.image(np.eye(statistics.size))
        self.z = statistics.scores()
        self.centred = statistics.scores(centred=True)

    def eigenbasis(self, space: Eigenspaces) -> Array:
        """Return the orthonormal matrix that has a column for each component."""
        return space.rows(np.arange(self.statistics.size))

    def hat(self, basis: Array, penalties: Array, X: Array | None = None) -> Array:
        """Return ``X V (V X'X V + I - V^2)^+ V X'``, for ``V`` diagonal in an orthonormal basis.

        That is the top left block of the projection on the columns of ``[X V; sqrt(I - V^2)]``.
        """
        with np.errstate(divide="ignore", over="ignore"):
            d = (1 + penalties) ** -0.5
            complement = (1 + 1 / penalties) ** -0.5  # sqrt(1 - d^2), with all its digits
        design = (self.X if X is None else X) @ basis
        stacked = np.vstack([design * d, np.diag(complement)])

        # Columns are brought to one length, so that their units do not decide the rank. One that
        # is zero but for rounding must stay small.
        lengths = np.linalg.norm(design, axis=0)
        lengths = np.where(lengths > tolerances.ROUNDING * lengths.max(), lengths, lengths.max())
        scaled = stacked / np.hypot(lengths * d, complement)

        left, values, _ = np.linalg.svd(scaled, full_matrices=False)
        top = left[: len(design), values > tolerances.RANK * values[0]]
        return np.asarray(top @ top.T)

    def smoother(self, space: Eigenspaces, penalties: Array) -> Array:
        """Return the `hat` matrix ``S`` for a penalty on each eigenspace."""
        return self.hat(self.eigenbasis(space), penalties[space.owner])

    def residuals(self, hat: Array) -> Array:
        """Return ``z - hat @ z``. A constant that passes through is left out, to keep digits."""
        constant = self.X @ np.broadcast_to(self.statistics.design.constant, self.statistics.size)
        lost = np.abs(constant - hat @ constant).max()
        passes_through = lost < tolerances.ROUNDING * np.abs(constant).max()
        z = self.centred[:, 0] if passes_through else self.z[:, 0]
        return z - hat @ z
