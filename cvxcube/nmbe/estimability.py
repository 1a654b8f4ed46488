"""Whether a quadratic form is estimable: it must not change where ``X beta`` does not."""

from typing import Any

import numpy as np

from cvxcube.core import checks, tolerances
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError
from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.terms import term_name
from cvxcube.design.grids.design import GridDesign
from cvxcube.nmbe.coordinates import orthonormal
from cvxcube.nmbe.forms import Quadratic, Sample, read_form

_MOST_NAMED = 8  # columns in a message
_ADVICE = "fit fewer terms, or estimate another form"
_OF_GROUPS = (
    "NMBE takes random groups as fixed. For a treatment that was given to whole groups, fit a "
    "table of the groups' means; for the groups themselves, see fit.variance_components()"
)


class NotEstimable(InputError):
    """A form depends on more than ``X beta``."""


def require_estimable(statistics: Statistics, sample: Sample, H: Array, name: str) -> None:
    """Refuse a form with ``v'Hv > 0`` for some ``v`` with ``Xv = 0``, and name the simplest."""
    if len(sample.root) == len(H):
        return
    own_units = statistics.design.own_units
    null = _null_vectors(sample.root, own_units)
    changes = np.sum(null * (H @ null), axis=0)
    rounding = tolerances.TIE * np.sum(np.abs(null) * (np.abs(H) @ np.abs(null)), axis=0)
    if not own_units:  # on a common scale, an entry of H may be all rounding
        rounding += tolerances.ROUNDING * H.diagonal().max() * np.sum(null**2, axis=0)
    at_fault = null[:, changes > rounding]
    if at_fault.size:
        simplest = at_fault[:, np.argmin(np.count_nonzero(at_fault, axis=0))]
        advice = _OF_GROUPS if statistics.design.random_terms.any() else _ADVICE
        raise NotEstimable(
            f"{name} is not estimable: it changes along {_described(statistics, simplest)}, which "
            f"the data do not determine; {advice}"
        )


def read_estimator(statistics: Statistics, sample: Sample, C: Any, c: Any) -> Quadratic:
    """Check a user's own ``C`` and ``c``."""
    matrix = read_form(C, "C", statistics.design)
    require_estimable(statistics, sample, matrix, "C")
    return Quadratic.of(matrix, checks.scalar(c, "c"))


def _null_vectors(root: Array, own_units: bool) -> Array:
    """Return columns that span the null space of ``root``, each with few nonzero entries.

    They come from the projection on that space, taken with the columns of ``root`` at unit length.
    """
    size = root.shape[1]
    lengths = np.linalg.norm(root, axis=0)
    # A user's column may be tiny in its own unit. Any other that is tiny is rounding.
    least_length = 0.0 if own_units else tolerances.ROUNDING * np.abs(root).max()
    blank = lengths <= least_length
    lengths = np.where(blank, lengths.max(), lengths)
    determined = orthonormal(np.where(blank, 0.0, root / lengths).T)
    projection = np.eye(size) - determined @ determined.T
    involved = projection.diagonal() > 0.5 / size
    projection[np.abs(projection) <= tolerances.SUBSPACE] = 0.0
    return np.asarray(projection[:, involved] / lengths[:, None])


def _described(statistics: Statistics, direction: Array) -> str:
    """Put a direction among the coefficients into the words of the model."""
    design = statistics.design
    involved = np.flatnonzero(direction)
    if len(involved) == 1 and isinstance(design, GridDesign):
        cell = np.unravel_index(involved[0], design.shape)
        levels = [str(labels[k]) for labels, k in zip(design.labels, cell, strict=True)]
        return f"the mean of the empty cell ({', '.join(levels)})"
    if not design.own_units and len(design.shape) == 1:
        space = statistics.spaces[0]
        terms = [term_name(space.terms[k]) for k in np.unique(space.term_of[space.owner[involved]])]
        return f"a direction in which the terms {checks.listing(terms)} are confounded"
    direction = direction / direction[involved[0]]
    parts = [f"{direction[k]:+.3g} {design.labels[0][k]}" for k in involved[:_MOST_NAMED]]
    if len(involved) > _MOST_NAMED:
        parts.append("...")
    return f"the direction ({' '.join(parts)})"
