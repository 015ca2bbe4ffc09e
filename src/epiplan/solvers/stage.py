"""The one interface of all methods. A stage takes a problem from a start to a solution, within a budget.

Each is a frozen dataclass, whose fields are its settings and the stages that it calls.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from epiplan.solvers.budget import Budget, Reason
from epiplan.solvers.merit import Merit
from epiplan.solvers.problem import Problem
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point, Trial, Vector, best_of

COLD_BARRIER = 0.1  # high enough to smooth over many local optima
WARM_BARRIER = 0.01  # low enough that a start near an optimum stays there


@dataclass(frozen=True)
class Start:
    """Where a stage sets out, and what is known by then."""

    trial: Trial
    merit: Merit  # has the multipliers known so far; a descent lowers it
    incumbent: Trial  # the best plan known, which is there to beat and to fall back on
    guesses: Mapping[str, Vector] = field(default_factory=dict)  # plans worth starting from, by name; not yet clipped
    warm: str | None = None  # the name of a guess that is near an optimum
    is_first: bool = False  # whether it is the first of a search's starts
    barrier: float = COLD_BARRIER  # an interior point's first; the higher, the more it forgets the start
    damping: float = 1 / 6  # an interior point's first

    @classmethod
    def at(cls, trial: Trial) -> "Start":
        """A start at this trial, with nothing else known."""
        scale = trial.scale if trial.sound and trial.scale > 0 else 1.0
        return cls(trial, Merit.unpriced(trial, scale), incumbent=trial)

    @classmethod
    def among(cls, problem: Problem, plans: Mapping[str, Vector], warm: str | None = None) -> "Start":
        """A start at the best of these plans within the bounds, with all of them as guesses."""
        trials = (problem.evaluate(np.clip(plan, problem.lower, problem.upper)) for plan in plans.values())
        return replace(cls.at(best_of(*trials)), guesses=plans, warm=warm)

    def continued_from(self, point: Point) -> "Start":
        """A start where another stage has ended, with its multipliers."""
        merit = replace(self.merit, draw_weights=point.draw_weights, multipliers=point.multipliers)
        return replace(self, trial=point.trial, merit=merit)

    def as_point(self, trial: Trial) -> Point:
        """A trial under this start's multipliers, with nothing known of how good it is."""
        return Point(trial, self.merit.draw_weights, self.merit.multipliers, residual=np.inf)


class End(NamedTuple):
    """Where one start led."""

    start: str
    point: Point
    stopped: Reason


class Decided(NamedTuple):
    """The values of the decided parameters, and how low and how high each can go on its own at no loss."""

    values: Vector
    low: Vector
    high: Vector


@dataclass(frozen=True)
class Solution:
    """What a stage found. Its trial is unsound only if no plan could be run at all."""

    point: Point
    stopped: Reason
    best_iterate: Trial | None = None  # from a method that may end at a worse plan than one that it passed
    ends: tuple[End, ...] = ()  # of each start
    relaxed: float | None = None  # with discrete unknowns: the objective if they could take the values in between
    decided: Decided | None = None
    is_blocked: bool = False  # whether it ended short of an optimum, and met plans whose runs broke down


class Stage(ABC):
    """A method, as one link of the chain."""

    name: ClassVar[str]  # for `--solver` and for the summary

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        """Why it cannot take this problem, in words for users; empty if it accepts it."""
        return ""

    @abstractmethod
    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        """Does the stage's work."""

    def __call__(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        """Solves, and notes in the log that this stage ran."""
        with budget.log.stage(self.name):
            return self.solve(problem, start, budget)


def why_stopped(point: Point, budget: Budget) -> Reason:
    """Why a descent ended at this point, if it has no reason of its own to give."""
    if point.trial.keeps_limits and point.residual <= OPTIMALITY_TOLERANCE:
        return "converged"
    return budget.spent or "no further progress"
