"""The design of a linear model: named columns, split into blocks or ordered by a penalty."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.arrays import Array, Mask
from cvxcube.core.errors import InputError
from cvxcube.design.base.design import Design, Subspace
from cvxcube.design.base.rows import MatrixRows
from cvxcube.design.bases.basis import Basis, matrix_spectrum, root_spectrum
from cvxcube.design.bases.eigenspaces import BlockEigenspaces, Eigenspaces, PenaltyEigenspaces
from cvxcube.design.bases.terms import Term, Terms
from cvxcube.design.matrices.blocks import block_basis, column_numbers
from cvxcube.design.matrices.reading import complete_rows, new_design


class MatrixDesign(Design):
    """Columns with ``names``, which are the user's own if it is ``named``.

    Its eigenspaces are those of its ``blocks`` or of its ``penalty_basis``, if it has either.
    """

    own_units = True
    axes = ()

    def __init__(
        self,
        names: tuple[str, ...],
        named: bool,
        blocks: tuple[Basis, Terms] | None,
        penalty_basis: Basis | None,
    ) -> None:
        self.names = names
        self.named = named
        self.blocks = blocks
        self.penalty_basis = penalty_basis

    @classmethod
    def of_arguments(
        cls,
        size: int,
        given_names: tuple[str, ...] | None,
        blocks: Any,
        penalty: Any,
        penalty_root: Any,
    ) -> "MatrixDesign":
        """Read the last three arguments of `LinearModel`, for ``size`` columns."""
        if sum(given is not None for given in (blocks, penalty, penalty_root)) > 1:
            raise InputError("give one of blocks, penalty and penalty_root")
        names = given_names or tuple(f"x{j}" for j in range(size))
        split = None if blocks is None else block_basis(names, blocks)
        penalty_basis = None
        if penalty is not None:
            matrix = checks.semidefinite(penalty, "the penalty", size, [names])
            penalty_basis = Basis(matrix_spectrum(matrix))
        if penalty_root is not None:
            penalty_basis = Basis(root_spectrum(_checked_root(penalty_root, names)))
        return cls(names, given_names is not None, split, penalty_basis)

    @property
    def labels(self) -> checks.Labels:
        return [self.names]

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.names),)

    @cached_property
    def terms(self) -> Terms:
        return Terms([("coef",)]) if self.blocks is None else self.blocks[1]

    def eigenspaces(self, n0: float) -> tuple[Eigenspaces]:
        if self.penalty_basis is not None:
            return (PenaltyEigenspaces(self.penalty_basis, n0),)
        basis, terms = self.blocks or block_basis(self.names, {"coef": range(self.size)})
        return (BlockEigenspaces([basis], terms, n0),)

    def rows_at(self, frame: Any, *, lenient: bool) -> MatrixRows:
        rows, known = self.known_rows(frame)
        if not known.all():
            raise InputError(
                "X has missing values, so there is no prediction; fill or drop those rows, "
                "or pass unseen='nan'"
            )
        return rows

    def known_rows(self, frame: Any) -> tuple[MatrixRows, Mask]:
        X = new_design(frame, self.names, named=self.named)
        return MatrixRows(X), complete_rows(X)

    def effect_rows(self, term: object) -> tuple[pd.DataFrame, MatrixRows]:
        raise InputError("a LinearModel has no factors, and so no effects; use interval")

    def margin(self, term: Term, coef: Array) -> Array:
        return coef

    def subspace(self, terms: Any, degree: Any) -> Subspace:
        """Its terms are its named blocks or, if it has none, its columns."""
        if degree is not None:
            raise InputError("degree needs a Layout with an ordinal factor")
        if terms is None:
            every_term = np.ones(len(self.terms), dtype=bool)
            return Subspace(partial(np.eye, self.size), every_term, own_units=True)
        if len(self.terms) == 1:
            columns = sorted(set(column_numbers(self.names, terms, "terms")))
            return Subspace(np.eye(self.size)[:, columns].copy, own_units=True)
        space = self.eigenspaces(1.0)[0]
        kept = np.isin(np.arange(len(self.terms)), self.terms.numbers(terms))
        basis = space.bases[0].matrix[:, kept[space.term_of][space.owner]]
        picks_columns = bool(np.isin(basis, (0, 1)).all())
        return Subspace(basis.copy, kept, own_units=picks_columns)


def _checked_root(given: Any, names: tuple[str, ...]) -> Array:
    root = np.atleast_2d(checks.numbers(given, "penalty_root", labels=[(), names]))
    if root.ndim != 2 or root.shape[1] != len(names) or not len(root):
        raise InputError(f"penalty_root must have {len(names)} columns, as X has")
    return root
