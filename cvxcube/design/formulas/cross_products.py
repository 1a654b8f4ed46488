"""``X'WX`` and ``X'Wy`` in the raw columns of a formula's design, summed over some rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from cvxcube.core.arrays import Array, Ints
from cvxcube.design.formulas.design_changes import RawMap


@dataclass(frozen=True, eq=False)
class CrossProducts:
    """``Z`` holds the sparse raw columns of a `PartMatrix`, and ``D`` its narrow parts' dense ones.

    Each attribute is a weighted product: ``ZD`` is ``Z'WD``. Only ``ZZ`` is stored as sparse.
    """

    ZZ: Any
    ZD: Array
    DD: Array
    Zy: Array
    Dy: Array

    def __add__(self, other: "CrossProducts") -> "CrossProducts":
        return CrossProducts(
            ZZ=self.ZZ + other.ZZ,
            ZD=self.ZD + other.ZD,
            DD=self.DD + other.DD,
            Zy=self.Zy + other.Zy,
            Dy=self.Dy + other.Dy,
        )

    def of_dense_columns(self, at: Ints) -> "CrossProducts":
        """Return them for some of the columns of ``D``, in a given order."""
        DD = self.DD[np.ix_(at, at)]
        return CrossProducts(self.ZZ, self.ZD[:, at], DD, self.Zy, self.Dy[at])

    def mapped(self, change: RawMap) -> "CrossProducts":
        """Return those of a design whose columns are combinations of these."""
        chosen = self.of_dense_columns(change.dense_columns)
        T = change.of_sparse
        ZZ = sparse.csr_array(T @ chosen.ZZ @ T.T)
        return CrossProducts(ZZ, T @ chosen.ZD, chosen.DD, T @ chosen.Zy, chosen.Dy)
