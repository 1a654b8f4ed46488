"""Solve a problem by every route, and compare the answers."""

import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import tolerances
from cvxcube.core.errors import InfeasibleError, SolverError, silenced
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.pieces import Outcome
from cvxcube.estimators.problem import Problem
from cvxcube.report.text import Summary
from cvxcube.results.fitted import Displayed
from cvxcube.studies.cheap_proof import cheap_proof
from cvxcube.studies.evidence import ANSWER, OBJECTIVE, Evidence, evidence

AGREES, UNCONVERGED = "agrees", "did not converge"
LOCAL, DISAGREES = "another local optimum", "disagrees"
_COLUMNS = ["objective", "distance", "recomputed", "violation", "seconds", "verdict", "note"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Displayed):
    """The report of `crosscheck`.

    Attributes
    ----------
    agree : bool
        At least two independent evaluations were compared, and none conflicts. A route that did
        not converge is no conflict; another local optimum is one.
    compared : str
        What was compared.
    """

    agree: bool
    compared: str
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Return a row per solver.

        ``distance`` is the objective's relative distance from the reference, which is the best
        answer that passes its own checks. ``recomputed`` is the objective by the dense formula.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """Return the verdicts as text."""
        conflict = self._table["verdict"].isin([LOCAL, DISAGREES]).any()
        outcome = "the routes agree" if self.agree else "the routes do not agree"
        if not (self.agree or conflict):
            outcome = "too few routes converged to compare"
        formats = {"objective": ".9g", "distance": ".1e", "violation": ".1e", "seconds": ".3f"}
        shown = self._table.drop(columns=["recomputed", "note"])
        notes = {"compared": self.compared} | {s: n for s, n in self._table["note"].items() if n}
        return Summary.of([f"Cross-check: {outcome}"], self.to_frame(), notes, formats, shown)


def crosscheck(problem: Problem[Any], *, time_limit: float | None = None) -> CrossCheck:
    """Solve by every route that applies, and hold each answer against the others.

    The routes share the code for the risk. So, where size allows, each answer is also evaluated
    by a separate dense formula, and a `Hypercube` optimum is tried against its neighbours, and by a
    proof where that is cheap. ``time_limit`` is in seconds, for each route.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> report = crosscheck(cc.Hypercube(layout, over=cc.Hierarchy()))
    >>> report.agree, report.to_frame()["objective"].round(4).to_dict()
    (True, {'direct': 21.661, 'clarabel': 21.661, 'scs': 21.661})
    """
    if not isinstance(problem, Problem):
        evidence(problem, None)
    import cvxcube.conic.gateway  # noqa: F401  (so that no route is timed with the import)

    rows: dict[str, dict[str, Any]] = {}
    found: dict[str, Evidence] = {}
    local, infeasible, results = False, [], []
    for solver in problem.solvers() or problem.attempts("auto"):
        started = time.perf_counter()
        try:
            with silenced(bool(rows)):  # every route would give the same warnings
                result = problem.solve(solver, time_limit=time_limit)
        except (SolverError, InfeasibleError) as error:
            infeasible += [error] * isinstance(error, InfeasibleError)
            verdict = DISAGREES if isinstance(error, InfeasibleError) else UNCONVERGED
            rows[solver] = {"verdict": verdict, "note": str(error)}
            result = None
        rows.setdefault(solver, {})["seconds"] = time.perf_counter() - started
        if result is not None:
            found[solver], local = evidence(problem, result), result.optimality == "local"
            results.append(result)
    if infeasible and not found:
        raise infeasible[0]
    proof = None
    if local and isinstance(problem, Hypercube):
        with suppress(SolverError):
            proof = cheap_proof(problem, min(results, key=lambda fit: fit.objective), time_limit)
    return _judged(rows, found, local, proof)


def _judged(
    rows: dict[str, dict[str, Any]], found: dict[str, Evidence], local: bool, proof: Outcome | None
) -> CrossCheck:
    faults = {solver: _fault(each) for solver, each in found.items()}
    sound = [each for solver, each in found.items() if not faults[solver]] or list(found.values())
    least = min((each.objective for each in sound), default=0.0)
    for solver, each in found.items():
        best = next(
            one
            for one in sound
            if one.objective <= least + tolerances.ROUGH * OBJECTIVE * one.scale
        )
        distance = abs(each.objective - best.objective) / (best.scale or 1.0)
        verdict, note = DISAGREES, faults[solver]
        if not note and distance > OBJECTIVE:
            verdict, note = LOCAL if local else DISAGREES, "another route found a lower objective"
        elif (
            not note
            and proof
            and (lower := proof.minimised("").value or 0.0)
            < each.objective - OBJECTIVE * each.scale
        ):
            verdict, note = LOCAL, f"branch and bound found a lower objective, {lower:.9g}"
        elif not note and each.answer is not None and best.answer is not None:
            apart = np.abs(each.answer - best.answer).max()
            note = f"its answer is {apart:.1e} from the reference" if apart > ANSWER else ""
        rows[solver] |= {
            "objective": each.objective,
            "distance": distance,
            "recomputed": np.nan if each.recomputed is None else each.recomputed,
            "violation": each.violation,
            "verdict": verdict if note else AGREES,
            "note": note,
        }
    dense = any(each.recomputed is not None for each in sound)
    compared = "nothing"
    if sound:
        compared = sound[0].compared + (
            "; each answer also by a separate dense formula"
            if dense
            else "; the problem is too large for the separate dense formula"
        )
    compared += "; the optimum is proved by branch and bound" * bool(proof and proof.proved)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="solver"), _COLUMNS)
    agree = len(found) + dense > 1 and table["verdict"].isin([AGREES, UNCONVERGED]).all()
    return CrossCheck(bool(agree), compared, table)


def _fault(found: Evidence) -> str:
    """Say what is wrong with an answer in itself, if anything."""
    slack = OBJECTIVE * found.scale
    if not found.violation <= 10 * OBJECTIVE:
        return "its answer breaks the constraints"
    if found.recomputed is not None and not abs(found.recomputed - found.objective) <= slack:
        return f"the dense formula gives {found.recomputed:.9g} at its answer"
    if not np.isfinite(found.objective) or not found.misfit <= ANSWER:
        return f"its fit is {found.misfit:.1e} from that of the dense formula"
    if found.descent > slack:
        return f"it is not a minimum: a neighbouring point is lower by {found.descent:.2g}"
    return ""
