"""Solve a problem by every route, and compare the answers."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cvxcube.core import tolerances
from cvxcube.core.errors import InfeasibleError, InputError, SolverError, silenced
from cvxcube.design.bases.termvalues import On, coordinate
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.pieces import Outcome
from cvxcube.objective.sets.properties import is_single
from cvxcube.optimize.problem import Problem
from cvxcube.results.fit import Fit
from cvxcube.results.fitted import Displayed
from cvxcube.results.report.text import Summary
from cvxcube.studies.candidates import Given, judge
from cvxcube.studies.cheap_proof import cheap_proof
from cvxcube.studies.evidence import ANSWER, FEASIBLE, OBJECTIVE, Evidence, evidence

AGREES, UNCONVERGED = "agrees", "did not converge"
LOCAL, DISAGREES = "another local optimum", "disagrees"
CANDIDATE = "candidate"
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
    _lacking: str = ""  # why there was nothing independent to compare

    def to_frame(self) -> pd.DataFrame:
        """Return a row per solver.

        ``distance`` is the objective's relative distance from the reference, which is the best
        answer that passes its own checks. ``recomputed`` is the objective by the dense formula.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """Return the verdicts as text."""
        conflicts = self._table.index[self._table["verdict"].isin([LOCAL, DISAGREES])]
        outcome = "the routes agree" + " with the candidate" * (CANDIDATE in self._table.index)
        if len(conflicts):
            wrong = list(conflicts) == [CANDIDATE]
            outcome = "the candidate does not agree" if wrong else "the routes do not agree"
        elif not self.agree:
            outcome = f"there is nothing independent to compare, since {self._lacking}"
        formats = {"objective": ".9g", "distance": ".1e", "violation": ".1e", "seconds": ".3f"}
        shown = self._table.drop(columns=["recomputed", "note"])
        notes = {"compared": self.compared} | {s: n for s, n in self._table["note"].items() if n}
        return Summary.of([f"Cross-check: {outcome}"], self.to_frame(), notes, formats, shown)


def crosscheck(
    problem: Problem[Any], *, candidate: Any = None, time_limit: float | None = None, on: On = "d"
) -> CrossCheck:
    """Solve by every route that applies, and hold each answer against the others.

    The routes share the code for the risk. So, where size allows, each answer is also evaluated
    by a separate dense formula, and a `Hypercube` optimum is tried against its neighbours, and by a
    proof where that is cheap.

    Parameters
    ----------
    problem : Hypercube, PLS, LeastSquares, AffinePLS, NMBE or BayesQuadratic
    candidate : optional
        Your own answer, which must be feasible and optimal to agree: a ``d``; coefficients;
        ``{term: weight}`` or means for `AffinePLS`; ``(C, c)``; or a result that holds one.
    time_limit : float, optional
        Seconds, for each route.
    on : {"d", "shrinkage"}
        What a candidate for a `Hypercube` is.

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
    if coordinate(on) != "d" and (candidate is None or not isinstance(problem, Hypercube)):
        raise InputError("on is for a candidate to a Hypercube")
    import cvxcube.optimize.conic.gateway  # noqa: F401  (so that no route is timed with the import)

    rows: dict[str, dict[str, Any]] = {}
    found: dict[str, Evidence] = {}
    local, infeasible, results = False, [], {}
    for solver in problem.solvers() or problem.attempts("auto"):
        started = time.perf_counter()
        try:
            with silenced(bool(rows)):  # every route would give the same warnings
                result = problem.solve(solver, time_limit=time_limit)
            if isinstance(result, Fit) and result.interrupted:
                raise SolverError("the time limit ended its search; raise time_limit")
        except (SolverError, InfeasibleError) as error:
            infeasible += [error] * isinstance(error, InfeasibleError)
            verdict = DISAGREES if isinstance(error, InfeasibleError) else UNCONVERGED
            rows[solver] = {"verdict": verdict, "note": str(error)}
            result = None
        rows.setdefault(solver, {})["seconds"] = time.perf_counter() - started
        if result is not None:
            found[solver], local = evidence(problem, result), result.optimality == "local"
            results[solver] = result
    if infeasible and not found:
        raise infeasible[0]
    proof = None
    if local and isinstance(problem, Hypercube):
        with suppress(SolverError):
            best = min(results.values(), key=lambda fit: fit.objective)
            proof = cheap_proof(problem, best, time_limit)
    if candidate is not None:
        rows[CANDIDATE] = {
            "verdict": UNCONVERGED,
            "note": "no route gave an answer to hold it against",
        }
    if candidate is not None and found:
        name = _reference(found)
        with silenced():
            own, shift = judge(problem, Given(candidate, on, results[name], found[name]))
        found = {s: _shifted(each, shift, own.compared) for s, each in found.items()}
        found[CANDIDATE] = own
    return _judged(rows, found, local, proof, _lacking(problem, found))


def _shifted(found: Evidence, shift: float, compared: str) -> Evidence:
    recomputed = None if found.recomputed is None else found.recomputed + shift
    objective, scale = found.objective + shift, found.scale + shift
    return replace(
        found, compared=compared, objective=objective, scale=scale, recomputed=recomputed
    )


def _lacking(problem: Problem[Any], found: dict[str, Evidence]) -> str:
    """Say why agreement would mean nothing, if it would."""
    pieces = problem.pieces if isinstance(problem, Hypercube) else []
    if len(pieces) == 1 and is_single(pieces[0]):
        return "the set has one member, which every route returns; pass it as candidate= instead"
    dense = any(each.recomputed is not None for each in found.values())
    return "too few routes converged" * (len(found) + dense < 2)


def _reference(found: dict[str, Evidence]) -> str:
    """Name the first of the best answers that pass their own checks."""
    valued = {s: each for s, each in found.items() if not np.isnan(each.objective)} or found
    sound = {s: each for s, each in valued.items() if not _fault(each)} or valued
    least = min(each.objective for each in sound.values())
    margin = tolerances.ROUGH * OBJECTIVE
    return next(s for s, each in sound.items() if not each.objective > least + margin * each.scale)


def _judged(
    rows: dict[str, dict[str, Any]],
    found: dict[str, Evidence],
    local: bool,
    proof: Outcome | None,
    lacking: str,
) -> CrossCheck:
    compared = "nothing"
    if found:
        routes = {s: each for s, each in found.items() if s != CANDIDATE}
        name, first = _reference(found), _reference(routes)
        if found[first].objective - found[name].objective <= OBJECTIVE * found[first].scale:
            name = first
        for solver, each in found.items():
            rows[solver] |= _row(solver, each, name, found[name], local, proof)
        dense = any(each.recomputed is not None for each in found.values())
        compared = found[name].compared + (
            "; each answer also by a separate dense formula"
            if dense
            else "; the problem is too large for the separate dense formula"
        )
    compared += "; the optimum is proved by branch and bound" * bool(proof and proof.proved)
    compared += f"; nothing independent, since {lacking}" * bool(lacking and found)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="solver"), _COLUMNS)
    agree = not lacking and table["verdict"].isin([AGREES, UNCONVERGED]).all()
    return CrossCheck(bool(agree), compared, table, lacking)


def _row(
    solver: str, found: Evidence, name: str, best: Evidence, local: bool, proof: Outcome | None
) -> dict[str, Any]:
    """Hold one answer against the reference, whose name is ``name``."""
    excess, own = found.objective - best.objective, solver == CANDIDATE
    distance, verdict, note = abs(excess) / (best.scale or 1.0), DISAGREES, _fault(found)
    lower = (proof.minimised().value or 0.0) if proof else np.inf
    if own and found.breach.amount > FEASIBLE:
        note = f"it is not feasible: {found.breach.text}"
    elif not note and distance > OBJECTIVE and own:
        note = f"it is feasible, but {excess:.6g} above the optimum"
    elif not note and distance > OBJECTIVE:
        finder = "the candidate has" if name == CANDIDATE else "another route found"
        verdict, note = LOCAL if local else DISAGREES, f"{finder} a lower objective"
    elif not note and lower < found.objective - OBJECTIVE * found.scale:
        verdict, note = LOCAL, f"branch and bound found a lower objective, {lower:.9g}"
    elif not note and found.answer is not None and best.answer is not None:
        apart = np.abs(found.answer - best.answer).max()
        note = f"its answer is {apart:.1e} from the reference" if apart > ANSWER else ""
    return {
        "objective": found.objective,
        "distance": distance,
        "recomputed": np.nan if found.recomputed is None else found.recomputed,
        "violation": found.breach.amount,
        "verdict": verdict if note else AGREES,
        "note": note + f"; it differs most at {found.where}" * bool(note and found.where),
    }


def _fault(found: Evidence) -> str:
    """Say what is wrong with an answer in itself, if anything."""
    slack = OBJECTIVE * found.scale
    if not found.breach.amount <= FEASIBLE:
        return f"its answer breaks the constraints: {found.breach.text}"
    if found.where and not np.isfinite(found.objective):  # a candidate that can only be compared
        return "its objective is infinite" * bool(np.isinf(found.objective))
    if found.recomputed is not None and not abs(found.recomputed - found.objective) <= slack:
        return f"the dense formula gives {found.recomputed:.9g} at its answer"
    if not np.isfinite(found.objective) or not found.misfit <= ANSWER:
        return f"its fit is {found.misfit:.1e} from that of the dense formula"
    if found.descent > slack:
        return f"it is not a minimum: a neighbouring point is lower by {found.descent:.2g}"
    return ""
