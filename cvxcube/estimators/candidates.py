"""The table of a finite set's members."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InfeasibleError
from cvxcube.design.bases.terms import term_name
from cvxcube.objective.criteria.base import Objective
from cvxcube.objective.sets.pieces import Finite, Piece
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.ranking import ranked


def candidate_table(
    pieces: Sequence[Finite], criterion_on: Callable[[Piece], Objective], route: Route
) -> pd.DataFrame:
    """List ``d`` by term, or by eigenspace where it varies within terms."""
    by_term = all(piece.points is None or piece.space.flat for piece in pieces)
    several_orders = len({id(piece.space) for piece in pieces}) > 1
    rows = []
    members = []
    values = []
    for piece in pieces:
        criterion = criterion_on(piece)
        space = piece.space
        if by_term:
            names = [term_name(term) for term in space.terms]
            shown = [int(space.positions(term).flat[0]) for term in space.terms]
        else:
            names = list(space.labels)
            shown = list(range(space.size))
        orders = space.orders if several_orders else {}
        edf_name = checks.free_name("edf", names)
        objective = criterion.name if criterion.cost is None else "objective"
        value_name = checks.free_name(objective, names)
        for member in piece.members[_admitted(piece, route)]:
            route.clock.tick()
            value, edf = piece.evaluate(member, criterion)
            row = dict(zip(names, piece.point(member).d[shown].tolist(), strict=True))
            row |= {f"order of {factor}": order for factor, order in orders.items()}
            row |= {edf_name: edf, value_name: value * criterion.unit}
            rows.append(row)
            members.append(member)
            values.append(value)
    if not rows:
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    table = pd.DataFrame(rows).iloc[ranked(space, np.array(values), members)]
    return table.drop_duplicates(table.columns.drop([edf_name, value_name]), ignore_index=True)


def _admitted(piece: Finite, route: Route) -> list[int] | slice:
    """Select the members that keep the users' conditions."""
    if not piece.within.conditions:
        return slice(None)
    from cvxcube.optimize.conic.hypercube import admitted

    return admitted(piece, route.gateway)
