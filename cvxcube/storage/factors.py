"""The record of an axis: a kind of factor, and its levels."""

from dataclasses import dataclass, field

from cvxcube.core.errors import InputError
from cvxcube.design.bases.basis import Basis, Spectrum
from cvxcube.design.factors.base import Axis, Factor
from cvxcube.design.factors.continuous import Continuous, Linear
from cvxcube.design.factors.nominal import Nominal
from cvxcube.design.factors.ordinal import Ordinal
from cvxcube.design.factors.periodic import Periodic
from cvxcube.storage.archive import Record
from cvxcube.storage.levels import levels_from, levels_record, value_from, value_record

_BUILT_IN = (Nominal, Ordinal, Periodic, Linear, Continuous)


@dataclass(frozen=True, kw_only=True)
class SavedFactor(Factor):
    """A factor that was stated by a graph or by a user's code, and is now known by its basis."""

    description: str
    basis: Basis = field(compare=False, repr=False)
    smooth: bool = True  # type: ignore[misc]

    @property
    def _kind(self) -> str:
        return self.description

    def bases(self, axis: Axis) -> list[Basis]:
        return [self.basis]


def axis_record(axis: Axis) -> Record:
    return {
        "name": axis.name,
        "factor": _factor_record(axis),
        "levels": levels_record(axis.levels),
        "positions": axis.positions,
        "measured": axis.measured,
    }


def axis_from(record: Record) -> Axis:
    factor = _factor_from(record["name"], record["factor"])
    return Axis(factor, levels_from(record["levels"]), record["positions"], record["measured"])


def _factor_record(axis: Axis) -> Record:
    factor = axis.factor
    if type(factor) not in _BUILT_IN:
        return _other_record(axis)
    match factor:
        case Nominal():
            return {"kind": "nominal"}
        case Ordinal():
            return {"kind": "ordinal", "order": factor.order, "annihilator": factor.annihilator}
        case Periodic():
            return {"kind": "periodic", "period": value_record(factor.period)}
        case Linear():
            return {"kind": "linear"}
    assert isinstance(factor, Continuous)
    return {"kind": "continuous", "size": factor.size, "shape": factor.shape}


def _other_record(axis: Axis) -> Record:
    """Record a factor by its basis, unless its own code takes part in a prediction."""
    kind = type(axis.factor)
    for method in ("interpolate", "columns"):
        if getattr(kind, method) is not getattr(Factor, method):
            raise InputError(
                f"this fit cannot be saved: to predict, it needs {kind.__name__}.{method} for "
                f"{axis.name!r}, and a saved fit holds no code"
            )
    return {
        "kind": "other",
        "description": axis.kind,
        "basis": basis_record(axis.bases[0]),
        "smooth": axis.factor.smooth,
    }


def _factor_from(name: str, record: Record) -> Factor:
    match record["kind"]:
        case "nominal":
            return Nominal(name)
        case "ordinal":
            return Ordinal(name, order=record["order"], annihilator=record["annihilator"])
        case "periodic":
            return Periodic(name, value_from(record["period"]))
        case "linear":
            return Linear(name)
        case "continuous":
            shape = record["shape"]
            return Continuous(name, record["size"], tuple(shape) if type(shape) is list else shape)
        case "other":
            return SavedFactor(
                name,
                description=record["description"],
                basis=basis_from(record["basis"]),
                smooth=record["smooth"],
            )
    raise ValueError(record["kind"])


def basis_record(basis: Basis) -> Record:
    return {"vectors": basis.matrix, "eigenvalues": basis.eigenvalues, "ranks": basis.ranks}


def basis_from(record: Record) -> Basis:
    return Basis(Spectrum(record["vectors"], record["eigenvalues"], record["ranks"]))
