"""The method of multipliers (Hestenes and Powell, 1969; for inequalities, Rockafellar, 1973).

It repeats a descent, updating the multipliers each time. It departs from the textbook in having a penalty for each
row, scaled to that row's sensitivity, and in treating the weights of the worst draws as multipliers too.
"""

from dataclasses import dataclass, replace

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.local.descent import Descent
from epiplan.solvers.local.penalties import Penalties
from epiplan.solvers.merit import Merit
from epiplan.solvers.optimality import complementarity_gap
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Solution, Stage, Start, why_stopped
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE, OPTIMALITY_TOLERANCE, Point, Trial, best_of

_FIRST_TOLERANCE = 1e-3  # of a descent
_LEAST_TOLERANCE = 1e-10
_HOPELESS = 1e3  # what the limits' prices may add up to, in objectives, while the violation does not fall
_IDLE_ROUNDS = 3  # in a row without a step
_SHARPEST = 1e3  # the sharpness, times the objective's scale


@dataclass(frozen=True)
class Multipliers(Stage):
    """The method for any limits. It asks least of a problem, and is the slowest where many rows bind."""

    name = "multipliers"

    descent: Descent
    rounds: int = 80  # at most
    iterations: int = 150  # of the descent, in one round
    scales_rows: bool = True  # whether each row's penalty follows its sensitivity
    softens: bool = True  # whether a penalty falls again when it keeps the descent from making headway

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        """Descends and updates the multipliers in turn. The residual of its point counts the limits too."""
        merit = start.merit
        trial = start.trial
        best = trial
        penalties = Penalties(problem, scales_rows=self.scales_rows, softens=self.softens)
        tolerance = _FIRST_TOLERANCE
        idle_rounds = 0
        violations: list[float] = []
        for _ in range(self.rounds):
            merit = replace(merit, penalty=penalties.at(merit, trial, budget))
            point, is_finished = self._descend(problem, replace(start, trial=trial, merit=merit), budget, tolerance)
            idle_rounds = idle_rounds + 1 if point.trial is trial else 0
            trial = point.trial
            best = best_of(best, trial)
            gap = _relative_gap(merit, trial)
            point = point._replace(residual=point.residual + gap)
            if _is_hopeless(gap, trial.violation, violations):
                return Solution(point, "limits out of reach", best)
            is_kept = trial.violation <= FEASIBILITY_TOLERANCE / 10
            if is_kept and (point.residual <= _good_enough(budget) or idle_rounds >= _IDLE_ROUNDS):
                break
            if budget.spent:
                break
            errors = np.abs(merit.priced_excess(trial))
            penalties.adapt(errors, trial, is_finished)
            if penalties.are_exhausted:
                return Solution(point, "limits out of reach", best)
            # The next descent need only be as exact as the prices that it is given.
            repricing = float(merit.penalty @ errors**2) / merit.scale(trial) if problem.limits else gap
            tolerance = max(_LEAST_TOLERANCE, min(tolerance / 2, repricing / 10))
            merit = _updated(merit, trial)
            violations.append(trial.violation)
        return Solution(point, why_stopped(point, budget), best)

    def _descend(self, problem: Problem, start: Start, budget: Budget, tolerance: float) -> tuple[Point, bool]:
        """One round's descent, and whether it got as far as these multipliers deserve."""
        descent = replace(self.descent, tolerance=tolerance, iterations=self.iterations)
        before = budget.log.gradients
        point = descent(problem, start, budget).point
        ended_early = budget.log.gradients - before < self.iterations
        return point, ended_early or point.residual <= max(tolerance, _relative_gap(start.merit, point.trial))


def _relative_gap(merit: Merit, trial: Trial) -> float:
    """The complementarity gap under the next multipliers, as a share of the objective."""
    return complementarity_gap(trial, *merit.weights(trial)) / merit.scale(trial)


def _updated(merit: Merit, trial: Trial) -> Merit:
    """The merit for the next round: new multipliers, and a sharper choice of the worst draws."""
    draw_weights, multipliers = merit.weights(trial)
    sharpness = min(2 * merit.sharpness, _SHARPEST / merit.scale(trial))
    return replace(merit, draw_weights=draw_weights, multipliers=multipliers, sharpness=sharpness)


def _is_hopeless(gap: float, violation: float, earlier: list[float]) -> bool:
    """Whether the prices have grown huge while three rounds have not brought the limits 1% nearer."""
    return gap > _HOPELESS and len(earlier) >= 3 and violation > 0.99 * earlier[-3]


def _good_enough(budget: Budget) -> float:
    """The residual at which to stop. The last digits of a flat problem are dear, so it eases as work is spent."""
    seconds = budget.work / budget.effort
    return float(np.clip(1e-6 * seconds**2, 1e-7, OPTIMALITY_TOLERANCE / 3))
