"""The records of a point of the hypercube, of a variance, and of an estimate."""

from cvxcube.design.base.statistics import Statistics
from cvxcube.design.bases.eigenspaces import Eigenspaces
from cvxcube.design.bases.groups import Blocks, Groups
from cvxcube.design.bases.points import CubePoint
from cvxcube.design.grids.statistics import GridStatistics
from cvxcube.design.variance.variance import PooledVariance, Variance
from cvxcube.objective.smoothers.estimate import Estimate
from cvxcube.storage.archive import DamageError, Record

_ALL_NOMINAL = "nominal"  # the eigenspaces of a layout's whole terms, which least squares uses


def space_record(space: Eigenspaces, statistics: Statistics) -> int | str:
    """Say which of a model's eigenspaces these are. It has some for each choice of orders."""
    if isinstance(statistics, GridStatistics):
        for number, candidate in enumerate(statistics.spaces):
            if candidate is space:
                return number
        return _ALL_NOMINAL
    return 0


def space_from(record: int | str, statistics: Statistics) -> Eigenspaces:
    if isinstance(record, int):
        return statistics.spaces[record]
    assert isinstance(statistics, GridStatistics)
    return statistics.nominal_space


def _point_record(point: CubePoint, statistics: Statistics) -> Record:
    record: Record = {"space": space_record(point.space, statistics)}
    record["parameters"] = point.parameters
    if point.nu is None:
        return record | {"penalties": point.penalties}
    by_block = isinstance(point.groups, Blocks)
    return record | {"weights": point.nu, "by_block": by_block, "tied": point.groups.tied}


def _point_from(record: Record, statistics: Statistics) -> CubePoint:
    space = space_from(record["space"], statistics)
    if "penalties" in record:
        require_shape(record["penalties"].shape, (space.size,), "penalties")
        return CubePoint(space, record["penalties"], parameters=record["parameters"])
    kind = Blocks if record["by_block"] else Groups
    groups = kind(space, tied=record["tied"])
    require_shape(groups.tied.shape, (len(groups.names),), "ties")
    require_shape(record["weights"].shape, (groups.count,), "weights")
    return CubePoint(space, nu=record["weights"], parameters=record["parameters"], grouped=groups)


def variance_record(variance: Variance | None) -> Record | None:
    if variance is None:
        return None
    record = {"value": variance.value, "df": variance.df, "method": variance.method}
    if isinstance(variance, PooledVariance):
        return record | {"pooled_terms": variance.terms, "pooled_wholly": variance.whole}
    return record


def variance_from(record: Record | None) -> Variance | None:
    if record is None:
        return None
    estimate = (record["value"], record["df"], record["method"])
    if "pooled_terms" in record:
        terms = tuple(map(tuple, record["pooled_terms"]))
        return PooledVariance(*estimate, terms, record["pooled_wholly"])
    return Variance(*estimate)


def estimate_record(estimate: Estimate, statistics: Statistics) -> Record:
    point = estimate.point
    return {
        "coef": estimate.coef,
        "lack_of_fit": estimate.rss,
        "edf": estimate.edf,
        "term_edf": estimate.term_edf,
        "point": None if point is None else _point_record(point, statistics),
        "objective": estimate.objective,
        "smoother": estimate.smoother,
        "free": None if estimate.free is None else estimate_record(estimate.free, statistics),
        "lost": estimate.lost,
    }


def estimate_from(record: Record, statistics: Statistics) -> Estimate:
    shape = statistics.design.shape  # several responses add an axis
    require_shape(record["coef"].shape[: len(shape)], shape, "coefficients")
    return Estimate(
        statistics,
        coef=record["coef"],
        rss=record["lack_of_fit"],
        edf=record["edf"],
        term_edf=record["term_edf"],
        point=None if record["point"] is None else _point_from(record["point"], statistics),
        objective=record["objective"],
        smoother=record["smoother"],
        free=None if record["free"] is None else estimate_from(record["free"], statistics),
        lost=record["lost"],
    )


def require_shape(found: tuple[int, ...], wanted: tuple[int, ...], what: str) -> None:
    if found != wanted:
        raise DamageError(f"its {what} do not suit its model")
