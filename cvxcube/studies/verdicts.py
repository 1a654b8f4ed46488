"""The rules by which a cross-check holds one answer against the best."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvxcube.estimators.pieces import Outcome
from cvxcube.studies.evidence import FEASIBLE, SAME_ANSWER, SAME_FIT, Evidence

AGREES = "agrees"
UNCONVERGED = "did not converge"
LOCAL = "another local optimum"
DISAGREES = "disagrees"
CONFLICTS = [LOCAL, DISAGREES]
CANDIDATE = "candidate"  # the name of the row for a user's own answer

# Answers whose objectives are this near, as a share of their scale, are equally fit to be the
# reference, and the earlier solver is taken.
_AS_GOOD = 1e-9


def best_answer(answers: dict[str, Evidence]) -> str:
    """Name the first of the best answers that pass their own checks, or else the best of all."""
    names = [name for name in answers if not np.isnan(answers[name].objective)] or list(answers)
    names = [name for name in names if not own_fault(answers[name])] or names
    least = min(answers[name].objective for name in names)
    return next(
        name
        for name in names
        if not answers[name].objective > least + _AS_GOOD * answers[name].scale
    )


def own_fault(answer: Evidence) -> str:
    """Say what is wrong with an answer in itself, if anything. A NaN fails every check."""
    if not answer.breach.amount <= FEASIBLE:
        return f"its answer breaks the constraints: {answer.breach.text}"
    is_candidate = bool(answer.where)
    if is_candidate and np.isinf(answer.objective):
        return "its objective is infinite"
    if is_candidate and np.isnan(answer.objective):
        return ""  # it has no objective, and can only be compared
    recomputed = answer.recomputed
    if recomputed is not None and not abs(recomputed - answer.objective) <= answer.tolerance:
        return f"the dense formula gives {recomputed:.9g} at its answer"
    if not np.isfinite(answer.objective) or not answer.misfit <= SAME_ANSWER:
        return f"its fit is {answer.misfit:.1e} from that of the dense formula"
    if answer.descent > answer.tolerance:
        return f"it is not a minimum: a neighbouring point is lower by {answer.descent:.2g}"
    return ""


@dataclass(frozen=True, eq=False)
class Standard:
    """The answer that the others are held against, and what else is known of the optimum."""

    name: str
    reference: Evidence
    local: bool  # the routes claim no more than a local optimum
    proof_value: float  # the least objective that branch and bound came upon; inf if none ran

    @classmethod
    def among(cls, answers: dict[str, Evidence], local: bool, proof: Outcome | None) -> "Standard":
        """The best route sets the standard, unless a candidate is clearly better."""
        name = best_answer({name: each for name, each in answers.items() if name != CANDIDATE})
        best = best_answer(answers)
        if not answers[name].objective - answers[best].objective <= answers[name].tolerance:
            name = best
        proof_value = np.inf if proof is None else proof.minimised().value or 0.0
        return cls(name, answers[name], local, proof_value)

    def row(self, name: str, answer: Evidence) -> dict[str, Any]:
        """Return an answer's row of the report."""
        verdict, note = self._verdict(name, answer)
        if note and answer.where:
            note += f"; it differs most at {answer.where}"
        excess = answer.objective - self.reference.objective
        return {
            "objective": answer.objective,
            "distance": abs(excess) / (self.reference.scale or 1.0),
            "recomputed": np.nan if answer.recomputed is None else answer.recomputed,
            "violation": answer.breach.amount,
            "verdict": verdict,
            "note": note,
        }

    def _verdict(self, name: str, answer: Evidence) -> tuple[str, str]:
        """Return the verdict, and the reason for it."""
        if name == CANDIDATE and answer.breach.amount > FEASIBLE:
            return DISAGREES, f"it is not feasible: {answer.breach.text}"
        if fault := own_fault(answer):
            return DISAGREES, fault

        excess = answer.objective - self.reference.objective
        if abs(excess) > self.reference.tolerance or self._fit_differs(answer):
            if name == CANDIDATE:
                side = "above" if excess > 0 else "below"
                return DISAGREES, f"it is feasible, but {abs(excess):.6g} {side} the optimum"
            finder = "the candidate has" if self.name == CANDIDATE else "another route found"
            return LOCAL if self.local else DISAGREES, f"{finder} a lower objective"
        if self.proof_value < answer.objective - answer.tolerance:
            return LOCAL, f"branch and bound found a lower objective, {self.proof_value:.9g}"

        if answer.answer is not None and self.reference.answer is not None:
            apart = np.abs(answer.answer - self.reference.answer).max()
            if apart > SAME_ANSWER:
                return DISAGREES, f"its answer is {apart:.1e} from the reference"
        return AGREES, ""

    def _fit_differs(self, answer: Evidence) -> bool:
        """Whether a tuned fit is another than the reference's, and the two do not tie.

        A criterion can be so flat that its value hardly tells a wrong fit from the right one.
        """
        best = self.reference.tuned
        if best is None or answer.tuned is None:
            return False
        ties = abs(answer.objective - self.reference.objective) <= best.tie
        return not ties and best.distance_to(answer.tuned) > SAME_FIT
