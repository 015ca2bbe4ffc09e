"""The one way back within the limits.

It projects a plan onto the supplies. If that is not enough, it looks for a refuge that keeps the limits, by lowering
the worst excess or else by taking the incumbent, and retreats towards that no further than it must.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiplan.arrays import Mask
from epiplan.solvers.budget import Budget
from epiplan.solvers.local.descent import Descent
from epiplan.solvers.local.lbfgs import LBFGS
from epiplan.solvers.local.projected_gradient import ProjectedGradient
from epiplan.solvers.merit import NO_PENALTY
from epiplan.solvers.problem import Problem
from epiplan.solvers.projection import within_supplies
from epiplan.solvers.stage import Solution, Stage, Start
from epiplan.solvers.trial import FEASIBILITY_TARGET, FEASIBILITY_TOLERANCE, Trial, Vector, best_of

_ITERATIONS = 25  # of the descent towards one target
_BISECTIONS = 12
_INSIDE = 0.01  # of a limit


@dataclass(frozen=True)
class Restoration(Stage):
    """Brings a plan within the limits, or as close as it can."""

    name = "restoration"

    targets: int = 14  # at most, for the descent on the excess

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        trial = start.trial
        if (trial.excess[problem.rows.supply] > FEASIBILITY_TARGET).any():
            projected = within_supplies(problem, trial.plan, budget)
            trial = projected if projected.sound else trial
        if not trial.keeps_limits_safely:
            may_win = start.incumbent.keeps_limits_safely and trial.objective < start.incumbent.objective
            closest = self._lower_worst_excess(problem, trial, budget, with_costs=may_win)
            if closest.keeps_limits_safely:  # that descent aims inside the limits, and may have gone much too far
                trial = _retreat(problem, trial, closest, budget)
            elif start.incumbent.keeps_limits_safely:
                trial = _retreat(problem, closest, start.incumbent, budget)
            else:
                trial = closest
        stopped = "converged" if trial.keeps_limits else budget.halted or "limits out of reach"
        return Solution(start.as_point(trial), stopped)

    def _lower_worst_excess(self, problem: Problem, trial: Trial, budget: Budget, *, with_costs: bool) -> Trial:
        """Minimises the squares of what passes a target, in rounds.

        The first target lies a little inside the limits. If that is out of reach, later ones close in on the least
        excess that can be had. `with_costs`, it finds a cheap way back, but takes many more gradients.
        """
        target = -min(trial.violation / 5, 2 * _INSIDE)
        for _ in range(self.targets):
            if trial.keeps_limits_safely or budget.spent:
                break
            weights = np.full(len(trial.excess), 1 / (trial.violation - target) ** 2)
            targets = np.where(problem.rows.supply, 0.0, target)
            start = _least_squares(trial, weights, targets, with_costs=with_costs)
            found = _descent(problem, 1e-7, _ITERATIONS)(problem, start, budget).point.trial
            if target > 0 and found.violation > 0.999 * trial.violation:
                break
            is_within_reach = target < 0 and found.violation < 0.8 * trial.violation
            trial = best_of(trial, found)
            if not is_within_reach:
                target = (max(target, 0) + 3 * trial.violation) / 4
        return trial


def least_squared_excess(problem: Problem, trial: Trial, rows: Mask, budget: Budget) -> Trial:
    """Lowers the sum of these rows' squared excess within the supplies, where they cannot all be kept.

    Unlike the worst excess, that sum still falls when some other place is helped.
    """
    counts = rows & ~problem.rows.supply
    worst = max(trial.excess[counts].max(initial=0), FEASIBILITY_TOLERANCE)
    weights = np.where(counts, 1 / worst**2, NO_PENALTY)
    # It aims a little inside, so that a row which can be kept is kept, and not only nearly.
    targets = np.full(len(counts), -_INSIDE)
    start = _least_squares(trial, weights, targets, with_costs=False)
    found = _descent(problem, 1e-9, 8 * _ITERATIONS)(problem, start, budget).point.trial
    return within_supplies(problem, found.plan, budget)


def _descent(problem: Problem, tolerance: float, iterations: int) -> Descent:
    """A descent that keeps the supplies, if there are any."""
    method = ProjectedGradient if problem.supplies.can_project else LBFGS
    return method(tolerance=tolerance, iterations=iterations)


def _least_squares(trial: Trial, weights: Vector, targets: Vector, *, with_costs: bool) -> Start:
    """A start whose merit is the weighted squares of what each row's excess passes its target by."""
    start = Start.at(trial)
    penalty = start.merit.objective_scale * weights
    draw_weights = start.merit.draw_weights if with_costs else np.zeros_like(trial.costs)
    merit = replace(start.merit, risk=1.0, draw_weights=draw_weights, multipliers=-penalty * targets, penalty=penalty)
    return replace(start, merit=merit)


def _retreat(problem: Problem, trial: Trial, refuge: Trial, budget: Budget) -> Trial:
    """The best plan within the limits on the line from a trial to the refuge, by bisection."""
    best = refuge
    breaking = 0.0  # shares of the way
    keeping = 1.0
    for _ in range(_BISECTIONS):
        # A short retreat mostly does, so it steps down by eighths until one fails.
        share = (breaking + keeping) / 2 if breaking else keeping / 8
        between = within_supplies(problem, _between(problem, trial.plan, refuge.plan, share), budget)
        best = best_of(best, between)
        if between.keeps_limits_safely:
            keeping = share
        else:
            breaking = share
    return best


def _between(problem: Problem, origin: Vector, destination: Vector, share: float) -> Vector:
    """The plan this share of the way from one plan to another."""
    return np.asarray(np.clip(origin + share * (destination - origin), problem.lower, problem.upper))
