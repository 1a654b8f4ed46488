"""What the argument ``criterion`` stands for: one of the built-in criteria, or a user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from cvxcube.core import checks
from cvxcube.core.errors import InputError
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.criteria.criterion import Criterion
from cvxcube.objective.criteria.estimated_risk import EstimatedRisk
from cvxcube.objective.criteria.gcv import GCV
from cvxcube.objective.criteria.posterior import Posterior
from cvxcube.objective.criteria.reml import REML
from cvxcube.objective.criteria.setting import Setting
from cvxcube.objective.criteria.stated import Stated
from cvxcube.objective.smoothers.base import Smoother


@dataclass(frozen=True)
class Definition:
    """A criterion before it meets any data."""

    name: str
    kind: type[Objective]  # its class variables say what the criterion needs and allows
    build: Callable[[Smoother, Setting], Objective]


def _estimated_risk(smoother: Smoother, setting: Setting) -> Objective:
    return EstimatedRisk(smoother, float(setting.variance))


def _gcv(smoother: Smoother, setting: Setting) -> Objective:
    return GCV(smoother, setting.rough_variance)


BUILT_IN = [
    Definition(EstimatedRisk.name, EstimatedRisk, _estimated_risk),
    Definition(GCV.name, GCV, _gcv),
    Definition(REML.name, REML, REML),
    Definition(Posterior.name, Posterior, Posterior),
]


def define(criterion: object) -> Definition:
    """Check the argument ``criterion``, which is a name or an instance of `Criterion`."""
    if isinstance(criterion, Criterion):
        name = getattr(criterion, "name", None)
        if not isinstance(name, str) or not name.strip():
            kind = type(criterion).__name__
            raise InputError(f"a criterion needs a name; write name = {kind.lower()!r} in {kind}")
        return Definition(name, Stated, partial(Stated, criterion))
    if isinstance(criterion, type) and issubclass(criterion, Criterion):
        raise InputError(f"criterion takes an instance; write {criterion.__name__}()")
    if callable(criterion):
        raise InputError(
            "criterion takes a name or a Criterion; subclass Criterion, and make this function "
            "its method value"
        )
    by_name = {definition.name: definition for definition in BUILT_IN}
    if not isinstance(criterion, str) or criterion not in by_name:
        raise checks.unknown("criterion", criterion, by_name)
    return by_name[criterion]
