"""Hands an unfinished plan to a second method, which may take it the rest of the way to an optimum."""

import math
from dataclasses import dataclass, replace

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.optimality import most_optimal
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Solution, Stage, Start, why_stopped
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, best_of
from epiplan.summary import FAR

_BARRIERS = (1e-5, 1e-2)


@dataclass(frozen=True)
class Polish(Stage):
    """Runs `first`, and then `finisher` from its plan and its multipliers. It keeps the better of the two."""

    name = "polish"

    first: Stage
    finisher: Stage
    allowance: float = math.inf  # nominal seconds for the finisher
    within: float = math.inf  # of the objective's scale: how far above the incumbent a plan is still worth finishing
    rescues: bool = False  # whether the allowance is lifted when `first` fails on a search's first start

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        rough = self.first(problem, start, budget)
        is_rescue = self.rescues and start.is_first and rough.point.residual > FAR
        budget_left = budget if is_rescue else budget.at_most(self.allowance)
        if budget_left.spent or not self._is_worth_finishing(rough, start):
            return rough
        further = replace(start.continued_from(rough.point), incumbent=best_of(start.incumbent, rough.point.trial))
        barrier = float(np.clip(rough.point.residual / 30, *_BARRIERS))  # low enough to stay near that plan
        finished = self.finisher(problem, replace(further, barrier=barrier), budget_left)
        point = most_optimal(problem, [rough.point, finished.point])
        return replace(rough, point=point, stopped=why_stopped(point, budget))

    def _is_worth_finishing(self, rough: Solution, start: Start) -> bool:
        """Whether the first method left something undone, in a plan that may yet win."""
        trial = rough.point.trial
        if rough.stopped == "limits out of reach":
            return False
        if trial.keeps_limits and rough.point.residual <= OPTIMALITY_TOLERANCE:
            return False
        is_far_dearer = trial.objective > start.incumbent.objective + self.within * start.merit.objective_scale
        return not (start.incumbent.keeps_limits and is_far_dearer)
