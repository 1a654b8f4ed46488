"""The search for affine penalty weights, apart from the descent, which each route brings."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cvxcube.core import tolerances
from cvxcube.core.arrays import Array
from cvxcube.design.bases.coordinates import shrinkage_pair
from cvxcube.multiresponse.risk import AffineRisk
from cvxcube.multiresponse.smoother import TermWeights, Weight, no_weight, with_spectrum
from cvxcube.multiresponse.weight_maps import WeightMap
from cvxcube.objective.criteria.estimated_risk import total_risk
from cvxcube.optimize.search.descent import snapped

# From a stack of matrices Y, one for each term, to the risk and its gradient.
Objective = Callable[[Array], tuple[float, Array]]
# From an objective, a start and an accuracy to a local minimum: its value, and its stack.
Descent = Callable[[Objective, Array, float], tuple[float, Array]]

_START_ACCURACY = 1e-6  # for a minimum that serves only as a start
_DISTINCT = 1e-3  # minima whose total risks are closer are taken for one
_RANDOM_STARTS_PER_RESPONSE = 3  # for one ordinal term
_RANDOM_ANGLES = (0.1, 1.45)  # a random position is sin^2 of one, which favours both ends
_MOST_GUIDED_STARTS = 5


def search(
    risk: AffineRisk, shrink_mean: bool, tol: float, kind: type[WeightMap], descend: Descent
) -> TermWeights:
    """Return each term's weight; the grand mean's is zero unless it may be shrunk."""
    accuracy = tol * risk.layout.rank
    maps = [kind(risk, term) for term in risk.searched_terms(shrink_mean)]
    if risk.layout.balanced:  # the risk is a sum over the terms
        found = [balanced_minimum(mapping, accuracy, descend) for mapping in maps]
        weights = with_mean(risk, found)
    else:
        weights = joint_minimum(maps, joint_starts(maps, descend), accuracy, descend)
    return in_rising_order(snapped_to_ends(risk, weights, shrink_mean))


def affine_shrinkage(risk: AffineRisk, term: int) -> Weight:
    """Return the best weight of a balanced nominal term, whose components are the rows of ``Z``.

    Its shrinkage is ``A = [I - rank (Z'Z)^-1]_+``. The one-way case is the estimator of Efron and
    Morris.
    """
    [position] = risk.positions[term]
    _, singular, rows = np.linalg.svd(risk.roots[position])
    rank = risk.space.rank[position]
    with np.errstate(divide="ignore"):
        penalties = risk.n * rank / np.maximum(singular**2 - rank, 0.0)
    beyond_ridge = np.maximum(penalties - risk.ridge, 0.0)
    return Weight(beyond_ridge / risk.space.eigenvalues[position], rows.T)


def balanced_minimum(mapping: WeightMap, accuracy: float, descend: Descent) -> Weight:
    """Return the best weight that is found for one term of a balanced layout."""
    if mapping.risk.has_one_eigenspace(mapping.term):
        return affine_shrinkage(mapping.risk, mapping.term)
    return mapping.weight(_term_minima(mapping, accuracy, descend)[0])


def with_mean(risk: AffineRisk, searched: list[Weight]) -> list[Weight]:
    """Put a zero weight first, if the grand mean is not among the terms that were searched."""
    if len(searched) == len(risk.positions):
        return searched
    return [no_weight(risk.width), *searched]


def _term_minima(mapping: WeightMap, accuracy: float, descend: Descent) -> list[Array]:
    """Return the distinct local minima of one term's balanced risk, best first."""
    risk = mapping.risk
    if risk.has_one_eigenspace(mapping.term):
        return [mapping.start_near(affine_shrinkage(risk, mapping.term))]

    def objective(stack: Array) -> tuple[float, Array]:
        [Y] = stack
        value, gradient = risk.term_value_and_gradient(mapping.term, mapping.weight(Y))
        return value, mapping.pull_back(Y, gradient, risk.n)[None]

    count = _RANDOM_STARTS_PER_RESPONSE * risk.width
    starts = _scanned_starts(mapping) + _random_starts(mapping, count)
    ends = [descend(objective, start[None], accuracy) for start in starts]
    minima = []
    previous = -np.inf
    for value, [Y] in sorted(ends, key=lambda end: end[0]):
        if value > previous + _DISTINCT:
            minima.append(Y)
        previous = value
    return minima


def _scanned_starts(mapping: WeightMap) -> list[Array]:
    """Return three starts. Each has the best weights on a grid, along some fixed directions.

    The directions are the principal axes of what a heavy, a light or a medium weight removes.
    """
    risk = mapping.risk
    positions = risk.positions[mapping.term]
    roots = risk.roots[positions]
    grid = np.linspace(0, 1, 14 + int(3 * mapping.scale.span))  # three points to a factor of e
    c, rest = mapping.shrinkage_at(grid, risk.n)
    edf = risk.space.rank[positions] @ c
    starts = []
    for point in (-1, len(grid) // 3, 2 * len(grid) // 3):
        removed = (roots * rest[:, point, None, None]).reshape(-1, risk.width)
        _, _, rows = np.linalg.svd(removed, full_matrices=False)
        energy = np.sum((roots @ rows.T) ** 2, axis=1)  # by eigenspace and direction
        risks = total_risk(energy.T @ rest**2, edf, 0)  # by direction and point of the grid
        best = grid[np.argmin(risks, axis=1)]
        starts.append(mapping.start_near(Weight(mapping.scale.penalty(best), rows.T)))
    return starts


def _random_starts(mapping: WeightMap, count: int) -> list[Array]:
    rng = np.random.default_rng(mapping.term)
    width = mapping.risk.width
    starts = []
    for _ in range(count):
        directions, _ = np.linalg.qr(rng.normal(size=(width, width)))
        positions = np.sin(rng.uniform(*_RANDOM_ANGLES, width)) ** 2
        starts.append(with_spectrum(mapping.from_unit(positions), directions))
    return starts


def joint_starts(maps: Sequence[WeightMap], descend: Descent) -> list[Array]:
    """Return starts for all terms at once, from the minima of the nearest balanced problem.

    The first has each term's best minimum, and the next few swap in one term's runner-up.
    Random ones follow.
    """
    minima = []
    for mapping in maps:
        found = _term_minima(mapping, _START_ACCURACY, descend)
        minima.append([mapping.start_near(mapping.weight(Y)) for Y in found])
    best = np.array([found[0] for found in minima])
    starts = [best]
    for number, found in enumerate(minima):
        for runner_up in found[1:3]:
            start = best.copy()
            start[number] = runner_up
            starts.append(start)
    del starts[_MOST_GUIDED_STARTS:]

    draws = [_random_starts(mapping, _random_count(mapping.risk)) for mapping in maps]
    for drawn in zip(*draws, strict=True):
        start = np.array(drawn)
        if maps[0].term == 0:  # shrinking the grand mean hard is never a useful start
            start[0] = best[0]
        starts.append(start)
    return starts


def _random_count(risk: AffineRisk) -> int:
    """The fewer cells there are, the noisier the risk is, and the more minima it has."""
    observed_cells = risk.layout.rank
    if observed_cells < 30:
        return 6
    if observed_cells < 100:
        return 3
    return 0


def joint_minimum(
    maps: Sequence[WeightMap], starts: list[Array], accuracy: float, descend: Descent
) -> list[Weight]:
    """Descend over all terms at once from each start; return the best end's weights."""
    risk = maps[0].risk

    def weights_at(stack: Array) -> list[Weight]:
        return with_mean(risk, [mapping.weight(Y) for mapping, Y in zip(maps, stack, strict=True)])

    def objective(stack: Array) -> tuple[float, Array]:
        value, gradient = risk.value_and_gradient(weights_at(stack))
        in_Y = [
            mapping.pull_back(Y, gradient[risk.positions[mapping.term]], risk.space.n0)
            for mapping, Y in zip(maps, stack, strict=True)
        ]
        return value, np.array(in_Y)

    ends = [descend(objective, start, accuracy) for start in starts]
    _, best = min(ends, key=lambda end: end[0])
    return weights_at(best)


def snapped_to_ends(risk: AffineRisk, weights: list[Weight], shrink_mean: bool) -> list[Weight]:
    """Put eigenvalues that a search left next to 0 or infinity there, if that costs nothing."""

    def move(term: int, end: float, weights: list[Weight]) -> list[Weight] | None:
        eigenvalues, directions = weights[term]
        penalised = risk.space.eigenvalues[risk.positions[term]] > 0
        penalties = risk.penalties(term, eigenvalues)[penalised] - risk.ridge
        c, rest = shrinkage_pair(penalties, risk.n)
        distance = c if end == np.inf else rest
        moved = np.where(distance.max(axis=0) < tolerances.GRAZING, end, eigenvalues)
        if (moved == eigenvalues).all():
            return None
        return [*weights[:term], Weight(moved, directions), *weights[term + 1 :]]

    terms = risk.searched_terms(shrink_mean)
    moves = [partial(move, term, end) for term in terms for end in (np.inf, 0.0)]
    return snapped(weights, moves, risk, risk.layout.rank)


def in_rising_order(weights: TermWeights) -> list[Weight]:
    """Sort the eigenvalues of each weight."""
    result = []
    for eigenvalues, directions in weights:
        order = np.argsort(eigenvalues, kind="stable")
        result.append(Weight(eigenvalues[order], directions[:, order]))
    return result
