"""The table of a finite set's members."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from cvxcube.core import checks
from cvxcube.core.errors import InfeasibleError
from cvxcube.design.bases.terms import term_name
from cvxcube.objective.criteria.base import Criterion
from cvxcube.objective.sets.pieces import Finite, Piece
from cvxcube.optimize.problem import Route
from cvxcube.optimize.search.ranking import ranked


def candidate_table(
    pieces: Sequence[Finite], criterion_on: Callable[[Piece], Criterion], route: Route
) -> pd.DataFrame:
    """List ``d`` by term, or by eigenspace where it varies within terms."""
    by_term = all(piece.points is None or piece.space.flat for piece in pieces)
    several = len({id(piece.space) for piece in pieces}) > 1
    rows, members, values = [], [], []
    for piece in pieces:
        criterion, space = criterion_on(piece), piece.space
        names = list(map(term_name, space.terms)) if by_term else list(space.labels)
        objective = criterion.name if criterion.cost is None else "objective"
        edf_name, risk_name = (checks.free_name(name, names) for name in ("edf", objective))
        for member in piece.members[_admitted(piece, route)]:
            route.clock.tick()
            value, edf = piece.evaluate(member, criterion)
            d = piece.point(member).d
            if by_term:
                d = np.array([d[space.positions(term).flat[0]] for term in space.terms])
            row = dict(zip(names, d.tolist(), strict=True))
            row |= {f"order of {name}": r for name, r in space.orders.items() if several}
            values.append(value)
            rows.append(row | {edf_name: edf, risk_name: values[-1] * criterion.unit})
            members.append(member)
    if not rows:
        raise InfeasibleError("no member of the finite set satisfies the constraints")
    table = pd.DataFrame(rows).iloc[ranked(space, np.array(values), members)]
    return table.drop_duplicates(table.columns.drop([edf_name, risk_name]), ignore_index=True)


def _admitted(piece: Finite, route: Route) -> list[int] | slice:
    if not piece.within.conditions:
        return slice(None)
    from cvxcube.optimize.conic.hypercube import admitted

    return admitted(piece, route.gateway)
