"""What a user passes to `AffinePLS` by term: weights, and constraints on the shrinkage."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import EPS
from cvxcube.core.errors import InputError
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.terms import Terms, term_name
from cvxcube.design.bases.termvalues import ByTerm
from cvxcube.multiresponse.smoother import Weight

_EIGENVALUE_ROUNDING = 4 * EPS  # of the largest, times the order


def read_weights(given: Any, terms: Terms, width: int) -> list[Weight]:
    """Check ``{term: weight}``, for ``width`` responses. A term that is left out gets zero."""
    if not isinstance(given, Mapping):
        raise InputError("at takes a dict from terms to weight matrices")
    by_number = dict(zip(terms.numbers(given), given.values(), strict=True))
    return [
        _read_weight(by_number.get(number, 0.0), width, f"the weight of {term!r}")
        for number, term in enumerate(terms)
    ]


def _read_weight(given: Any, width: int, name: str) -> Weight:
    if isinstance(given, Weight):
        return _read_spectrum(given, width, name)
    matrix = checks.numbers(given, name, finite=False)
    if not matrix.ndim:
        number = checks.scalar(float(matrix), name, finite=False)
        return Weight(np.full(width, number), np.eye(width))
    square = matrix.shape == (width, width)
    if square and np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal() > 0):
        return Weight(matrix.diagonal().copy(), np.eye(width))  # it may hold infinities
    values, vectors = np.linalg.eigh(checks.semidefinite(matrix, name, width))
    values[values <= _EIGENVALUE_ROUNDING * width * values[-1]] = 0.0
    return Weight(values, vectors)


def _read_spectrum(given: Weight, width: int, name: str) -> Weight:
    values = checks.numbers(given.eigenvalues, name, finite=False)
    vectors = checks.numbers(given.eigenvectors, name)
    valid = (
        values.shape == (width,)
        and vectors.shape == (width, width)
        and (values >= 0).all()
        and np.allclose(vectors.T @ vectors, np.eye(width), rtol=0, atol=tolerances.GIVEN)
    )
    if not valid:
        raise InputError(f"{name} needs {width} eigenvalues >= 0, with orthonormal vectors")
    return Weight(values, vectors)


def nominal_terms(space: Eigenspaces) -> list[int]:
    """Number the terms that have no ordinal factor, the grand mean first."""
    return [number for number, term in enumerate(space.terms) if not space.ordinal_axes(term)]


def on_matrices(constraints: Callable[[Any], Any], space: Eigenspaces) -> Callable[..., Any]:
    """Turn a function of ``{term: matrix}`` into one of a matrix for each of `nominal_terms`."""
    return lambda *matrices: constraints(_NominalMatrices(space, matrices))


class _NominalMatrices(ByTerm):
    """It lists only the nominal terms, and says why if it is asked for another."""

    def __init__(self, space: Eigenspaces, matrices: tuple[Any, ...]) -> None:
        super().__init__(Terms(space.terms[k] for k in nominal_terms(space)), matrices)
        self._space = space

    def __getitem__(self, key: object) -> Any:
        term = self._space.terms.spell(key)
        if self._space.ordinal_axes(term):
            raise InputError(
                f"constraints are for nominal terms, but {term_name(term)} has an ordinal factor, "
                "and so many shrinkage matrices; leave it out, or make the factor nominal"
            )
        return super().__getitem__(term)
