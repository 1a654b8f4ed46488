"""The record of a formula's design: all that turns a new row into columns."""

from scipy import interpolate

from cvxcube.design.factors.base import Axis, Columns, LevelColumns
from cvxcube.design.factors.nested import Nested
from cvxcube.design.factors.periodic import Harmonics, Periodic
from cvxcube.design.factors.splines import Spline
from cvxcube.design.formulas.calls import Variable
from cvxcube.design.formulas.coordinates import Coordinates
from cvxcube.design.formulas.design import FormulaDesign
from cvxcube.design.formulas.parts import Part
from cvxcube.design.formulas.random_blocks import Grouping, RandomEffects, Slope
from cvxcube.design.formulas.thinning import thinned
from cvxcube.design.formulas.widths import Direction
from cvxcube.design.tables.cells import LeftOut
from cvxcube.storage.archive import DamageError, Record
from cvxcube.storage.factors import axis_from, axis_record
from cvxcube.storage.formulas import formula_from, formula_record


def design_record(design: FormulaDesign) -> Record:
    design = thinned(design)
    coordinates = design.coordinates
    return {
        "formula": formula_record(design.formula),
        "columns": [_columns_record(factor) for factor in design.columns.values()],
        "typical": [[name, value] for name, value in coordinates.typical.items()],
        "rows_missing": coordinates.left_out.missing,
        "rows_weightless": coordinates.left_out.weightless,
        "parts": [_part_record(part) for part in design.matrix.parts],
        "random": [_random_record(effects) for effects in design.random],
        "widths": [[*direction, width] for direction, width in design.widths.items()],
    }


def design_from(record: Record) -> FormulaDesign:
    formula = formula_from(record["formula"])
    columns = {
        variable.name: _columns_from(each, variable)
        for variable, each in zip(formula.variables, record["columns"], strict=True)
    }
    random = []
    groupings: dict[tuple[str, ...], Grouping] = {}  # bars on one group share theirs
    for bar, each in zip(formula.bars, record["random"], strict=True):
        grouping = groupings.setdefault(bar.group, Grouping(bar.group, each["groups"]))
        slope = _slope_from(each["slope"])
        random.append(RandomEffects(bar, each["first_term"], grouping, slope, each["angle"]))

    left_out = LeftOut(record["rows_missing"], record["rows_weightless"])
    coordinates = Coordinates(formula, columns, groupings, dict(record["typical"]), left_out)
    parts = [_part_from(each, columns) for each in record["parts"]]
    widths = {Direction(tuple(term), name): width for term, name, width in record["widths"]}
    return FormulaDesign(coordinates, parts, random, widths)


def _columns_record(factor: Columns) -> Record:
    record = {"axis": axis_record(factor.axis)}
    match factor:
        case Spline():  # a cubic spline is fixed by its values at the knots, and two slopes
            return record | {
                "kind": "spline",
                "knots": factor.knots,
                "values": factor.pieces(factor.knots),
                "end_slopes": factor.pieces(factor.knots[[0, -1]], 1),
                "eigenvalues": factor.eigenvalues,
            }
        case Harmonics():
            return record | {"kind": "harmonics", "count": len(factor.ranks)}
        case Nested():
            return record | {"kind": "nested", "parents": factor.parents, "units": factor.units}
    return record | {"kind": "levels"}


def _columns_from(record: Record, variable: Variable) -> Columns:
    axis: Axis = axis_from(record["axis"])
    match record["kind"]:
        case "spline":
            first, last = record["end_slopes"]
            ends = ((1, first), (1, last))
            pieces = interpolate.CubicSpline(record["knots"], record["values"], bc_type=ends)
            spline = Spline(axis, variable.transform)
            return spline.set_pieces(record["knots"], pieces.c, record["eigenvalues"])
        case "harmonics" if isinstance(axis.factor, Periodic):
            return Harmonics(axis, axis.factor.length, record["count"])
        case "nested":
            return Nested(axis, record["parents"], list(record["units"].T))
        case "levels":
            return LevelColumns(axis, axis.bases[0])
    raise DamageError(f"the columns of {axis.name!r} are of no known kind")


def _part_record(part: Part) -> Record:
    return {
        "term": part.term,
        "factors": part.factors,
        "columns": [factor.axis.name for factor in part.columns],
        "counts": part.counts,
    }


def _part_from(record: Record, columns: dict[str, Columns]) -> Part:
    own_columns = tuple(columns[name] for name in record["columns"])
    return Part(record["term"], tuple(record["factors"]), own_columns, tuple(record["counts"]))


def _random_record(effects: RandomEffects) -> Record:
    return {
        "first_term": effects.first_term,
        "groups": effects.grouping.levels,
        "slope": _slope_record(effects.slope),
        "angle": effects.angle,
    }


def _slope_record(slope: Slope | None) -> Record | None:
    if slope is None:
        return None
    return {
        "name": slope.name,
        "origin": slope.origin,
        "unit": slope.unit,
        "mean": slope.mean,
        "spread": slope.spread,
    }


def _slope_from(record: Record | None) -> Slope | None:
    if record is None:
        return None
    return Slope(record["name"], record["origin"], record["unit"], record["mean"], record["spread"])
