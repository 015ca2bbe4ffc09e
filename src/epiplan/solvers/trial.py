"""A plan with what running it gives, and the one ranking of plans."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

from epiplan.arrays import Floats
from epiplan.solvers.risk import objective

Vector = Floats

FEASIBILITY_TOLERANCE = 1e-6  # the largest excess at which a limit counts as kept
FEASIBILITY_TARGET = FEASIBILITY_TOLERANCE / 2  # what the methods reach, so that a replay's rounding cannot break it
OPTIMALITY_TOLERANCE = 1e-5  # the largest residual at which a plan is called optimal

_SAME_VIOLATION = 1e-4  # as a share


class Rank(NamedTuple):
    """How good a plan is; the lower the better. Keeping the limits comes first, and then the objective."""

    violation: float  # 0 for a plan that keeps the limits
    objective: float

    @classmethod
    def of(cls, violation: float, objective: float) -> "Rank":
        """The rank of a plan with this worst excess and this objective."""
        return cls(violation if violation > FEASIBILITY_TARGET else 0.0, objective)

    def beats(self, other: "Rank", margin: float) -> bool:
        """Whether this is clearly better: nearer to the limits, or as near and cheaper by more than `margin`."""
        if math.isclose(self.violation, other.violation, rel_tol=_SAME_VIOLATION):
            return self.objective < other.objective - margin
        return self.violation < other.violation


WORST = Rank(math.inf, math.inf)


@dataclass(frozen=True, eq=False)
class Trial:
    """A plan, and what running it gives."""

    plan: Vector
    costs: Vector  # in each draw
    risk: float  # the share of the draws, worst first, whose mean cost is the objective
    scale: float  # of the objective: the sum of its terms, signs aside
    excess: Vector  # of each row of the limits; a row is kept at or below 0
    sound: bool  # false if the run broke down
    clearance: float  # how far the plan is from a jump in its costs, as a share
    path: Any  # the problem's own record of the run, for the gradient

    @cached_property
    def objective(self) -> float:
        return objective(self.costs, self.risk)

    @cached_property
    def violation(self) -> float:
        """The worst excess of any row."""
        return float(self.excess.max(initial=0.0))

    @property
    def keeps_limits_safely(self) -> bool:
        """Whether it keeps the limits closely enough that no method need do more."""
        return self.sound and self.violation <= FEASIBILITY_TARGET

    @property
    def keeps_limits(self) -> bool:
        """Whether it keeps the limits as closely as users are promised."""
        return self.violation <= FEASIBILITY_TOLERANCE

    @property
    def rank(self) -> Rank:
        return Rank.of(self.violation, self.objective) if self.sound else WORST


class _HasRank(Protocol):
    @property
    def rank(self) -> Rank: ...


_Ranked = TypeVar("_Ranked", bound=_HasRank)


def best_of(*candidates: _Ranked) -> _Ranked:
    """The trial or the point of the lowest rank; of equals, the first."""
    return min(candidates, key=lambda candidate: candidate.rank)


class Point(NamedTuple):
    """A trial with its dual variables, and how far from optimal they show it to be."""

    trial: Trial
    draw_weights: Vector  # each draw's share in the objective
    multipliers: Vector  # of the rows
    residual: float  # the share of the objective that may still be saved, to first order

    @property
    def rank(self) -> Rank:
        return self.trial.rank

    def moved_to(self, trial: Trial) -> "Point":
        """This point at a nearby plan. What the move changed in the objective is added to the residual."""
        change = float(abs(self.draw_weights @ (trial.costs - self.trial.costs)))
        return self._replace(trial=trial, residual=self.residual + change / (trial.scale or 1.0))
