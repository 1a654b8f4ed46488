"""Solve a problem by every route, and compare the answers."""

import time
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from cvxcube.core.errors import InfeasibleError, InputError, SolverError, silenced
from cvxcube.design.bases.termvalues import On, coordinate
from cvxcube.estimators.hypercube import Hypercube
from cvxcube.estimators.pieces import Outcome
from cvxcube.objective.sets.properties import is_single
from cvxcube.optimize.problem import Problem
from cvxcube.results.fit import Fit
from cvxcube.results.fitted import Displayed
from cvxcube.results.loss_fit import LossFit
from cvxcube.results.report.text import Summary
from cvxcube.studies.candidates import Given, judge, judge_under_loss
from cvxcube.studies.cheap_proof import cheap_proof
from cvxcube.studies.evidence import Evidence, evidence, not_a_problem
from cvxcube.studies.loss_evidence import loss_evidence
from cvxcube.studies.verdicts import (
    CANDIDATE,
    CONFLICTS,
    DISAGREES,
    UNCONVERGED,
    Standard,
    best_answer,
)

_COLUMNS = ["objective", "distance", "recomputed", "violation", "seconds", "verdict", "note"]
_FORMATS = {"objective": ".9g", "distance": ".1e", "violation": ".1e", "seconds": ".3f"}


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

        Returns
        -------
        DataFrame
            ``distance`` is the objective's relative distance from the reference, which is the best
            answer that passes its own checks. ``recomputed`` is the objective by the dense formula.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
        >>> cc.crosscheck(cc.PLS(layout, 1)).to_frame()["verdict"].to_dict()
        {'direct': 'agrees', 'clarabel': 'agrees', 'scs': 'agrees'}
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """Return the verdicts as text.

        Returns
        -------
        Summary
            Text, whose ``table`` is that of `to_frame`.

        Examples
        --------
        >>> import cvxcube as cc
        >>> layout = cc.Layout.from_array([1.0, 3.0, 2.0, 4.0], [cc.Ordinal("dose")])
        >>> cc.crosscheck(cc.PLS(layout, 1)).summary().splitlines()[0]
        'Cross-check: the routes agree'
        """
        shown = self._table.drop(columns=["recomputed", "note"])
        notes = {"compared": self.compared}
        notes |= {solver: note for solver, note in self._table["note"].items() if note}
        title = f"Cross-check: {self._outcome()}"
        return Summary.of([title], self.to_frame(), notes, _FORMATS, shown)

    def _outcome(self) -> str:
        in_conflict = list(self._table.index[self._table["verdict"].isin(CONFLICTS)])
        if in_conflict == [CANDIDATE]:
            return "the candidate does not agree"
        if in_conflict:
            return "the routes do not agree"
        if not self.agree:
            return f"there is nothing independent to compare, since {self._lacking}"
        if CANDIDATE in self._table.index:
            return "the routes agree with the candidate"
        return "the routes agree"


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
        The problem, not yet solved.
    candidate : optional
        Your own answer, which must be feasible and optimal to agree: a ``d``; coefficients,
        also for any problem under a loss;
        ``{term: weight}`` or means for `AffinePLS`; ``(C, c)``; or a result that holds one.
    time_limit : float, optional
        Seconds, for each route.
    on : {"d", "shrinkage"}
        What a candidate for a `Hypercube` is.

    Returns
    -------
    CrossCheck
        Whether the answers agree, and a verdict on each.

    Examples
    --------
    >>> import cvxcube as cc
    >>> layout = cc.Layout.from_frame(cc.rat_litter(), "weight", ["mother", "litter"])
    >>> report = crosscheck(cc.Hypercube(layout, over=cc.Hierarchy()))
    >>> report.agree, report.to_frame()["objective"].round(4).to_dict()
    (True, {'direct': 21.661, 'clarabel': 21.661, 'scs': 21.661})
    """
    if not isinstance(problem, Problem):
        raise not_a_problem(problem)
    if coordinate(on) != "d" and (candidate is None or not isinstance(problem, Hypercube)):
        raise InputError("on is for a candidate to a Hypercube")
    import cvxcube.optimize.conic.gateway  # noqa: F401  (so that no route is timed with the import)

    inquiry = _Inquiry(problem, time_limit)
    inquiry.solve_by_every_route()
    inquiry.try_a_proof()
    if candidate is not None:
        inquiry.hear_candidate(candidate, on)
    return inquiry.report()


@dataclass(eq=False)
class _Inquiry:
    """What one cross-check has gathered so far. Each dict is keyed by a solver, or `CANDIDATE`."""

    problem: Problem[Any]
    time_limit: float | None
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the report
    results: dict[str, Any] = field(default_factory=dict)  # of the routes that converged
    answers: dict[str, Evidence] = field(default_factory=dict)
    proof: Outcome | None = None

    def solve_by_every_route(self) -> None:
        """If one route finds the problem infeasible, and none finds an answer, raise its error."""
        infeasible = []
        for solver in self.problem.solvers() or self.problem.attempts("auto"):
            row = {}
            started = time.perf_counter()
            try:
                self.results[solver] = self._solve(solver)
            except InfeasibleError as error:
                infeasible.append(error)
                row = {"verdict": DISAGREES, "note": str(error)}
            except SolverError as error:
                row = {"verdict": UNCONVERGED, "note": str(error)}
            self.rows[solver] = row | {"seconds": time.perf_counter() - started}
        if infeasible and not self.results:
            raise infeasible[0]
        for solver, result in self.results.items():
            self.answers[solver] = self._examined(result)

    def _examined(self, result: Any) -> Evidence:
        if isinstance(result, LossFit):
            return loss_evidence(self.problem, result, result.coef)
        return evidence(self.problem, result)

    def _solve(self, solver: str) -> Any:
        with silenced(bool(self.rows)):  # every route would give the same warnings as the first
            result = self.problem.solve(solver, time_limit=self.time_limit)
        if isinstance(result, Fit) and result.interrupted:
            raise SolverError("the time limit ended its search; raise time_limit")
        return result

    @property
    def _local(self) -> bool:
        """Whether the routes claim no more than a local optimum of what is compared."""
        results = [each for each in self.results.values() if not isinstance(each, LossFit)]
        return any(result.optimality == "local" for result in results)

    def try_a_proof(self) -> None:
        if self._local and isinstance(self.problem, Hypercube):
            best = min(self.results.values(), key=lambda fit: fit.objective)
            self.proof = cheap_proof(self.problem, best, self.time_limit)

    def hear_candidate(self, candidate: Any, on: On) -> None:
        if not self.answers:
            note = "no route gave an answer to hold it against"
            self.rows[CANDIDATE] = {"verdict": UNCONVERGED, "note": note}
            return
        best = best_answer(self.answers)
        given = Given(candidate, on, self.results[best], self.answers[best])
        with silenced():
            under_loss = isinstance(given.best, LossFit)
            judged = (judge_under_loss if under_loss else judge)(self.problem, given)
        for solver in self.results:
            shifted = self.answers[solver].shifted(judged.shift, judged.evidence.compared)
            self.answers[solver] = shifted
        self.answers[CANDIDATE] = judged.evidence
        self.rows[CANDIDATE] = {}

    def report(self) -> CrossCheck:
        rows = dict(self.rows)
        compared = "nothing"
        if self.answers:
            standard = Standard.among(self.answers, self._local, self.proof)
            for name, answer in self.answers.items():
                rows[name] = rows[name] | standard.row(name, answer)
            compared = self._compared(standard.reference)
        table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="solver"), _COLUMNS)
        lacking = self._lacking()
        agree = not lacking and not table["verdict"].isin(CONFLICTS).any()
        return CrossCheck(agree, compared, table, lacking)

    @property
    def _has_dense_formula(self) -> bool:
        return any(answer.recomputed is not None for answer in self.answers.values())

    def _compared(self, reference: Evidence) -> str:
        clauses = [reference.compared]
        if self._has_dense_formula:
            clauses.append("each answer also by a separate dense formula")
        else:
            clauses.append("the problem is too large for the separate dense formula")
        if self.proof is not None and self.proof.proved:
            clauses.append("the optimum is proved by branch and bound")
        if lacking := self._lacking():
            clauses.append(f"nothing independent, since {lacking}")
        return "; ".join(clauses)

    def _lacking(self) -> str:
        """Say why agreement would mean nothing, if it would."""
        pieces = self.problem.pieces if isinstance(self.problem, Hypercube) else []
        if len(pieces) == 1 and is_single(pieces[0]):
            return (
                "the set has one member, which every route returns; pass it as candidate= instead"
            )
        if len(self.answers) < 2 and not self._has_dense_formula:
            return "too few routes converged"
        return ""
