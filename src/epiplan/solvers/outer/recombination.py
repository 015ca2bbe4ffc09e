"""Puts together, block by block, the best parts of several local optima.

Each region has local optima of its own, such as in which weeks it acts. A start draws one for each region, and is
unlikely to draw the best for all. What one region's change does to the others is priced by their multipliers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.optimality import is_same_optimum
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import End, Solution, Stage, Start
from epiplan.solvers.structure.blocks import REGIONS, Blocks
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point

# Shares of the objective.
_GAIN = 1e-5  # the least for which a block is replaced
_KIN = 0.05  # an optimum that is dearer by more follows another strategy altogether
_WORTH_A_PROOF = 2e-3  # the least gain for which an optimum is given up for an unfinished plan

_STIFFNESS = 2.0  # of a row's price, for each unit of its excess
_BARRIER = 1e-3  # low enough to stay near the parts


@dataclass(frozen=True)
class Recombination(Stage):
    """Runs `first`, and then `local` from the best parts of its ends, if they disagree."""

    name = "recombination"

    first: Stage
    local: Stage
    allowance: float = 4.5  # nominal seconds for the whole search, past which it does not begin

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        solution = self.first(problem, start, budget)
        best = solution.point
        kin = [end.point for end in solution.ends if _is_kin(end.point, best)]
        is_affordable = not budget.spent and budget.work < self.allowance * budget.effort
        if not (kin and best.trial.keeps_limits and REGIONS in problem.blocks and is_affordable):
            return solution
        child = _recombined(problem, problem.blocks[REGIONS], best, kin, budget)
        if child is best:
            return solution
        further = replace(Start.at(child.trial).continued_from(child), incumbent=best.trial, barrier=_BARRIER)
        found = self.local(problem, further, budget.at_most(self.allowance / 2))
        ends = (*solution.ends, End("the best parts of these", found.point, found.stopped))
        loses_proof = solution.stopped == "converged" and found.stopped != "converged"
        margin = (_WORTH_A_PROOF if loses_proof else OPTIMALITY_TOLERANCE) * best.trial.scale
        if not found.point.rank.beats(best.rank, margin):
            return replace(solution, ends=ends)
        return replace(solution, point=found.point, stopped=found.stopped, ends=ends, is_blocked=False)


def _is_kin(point: Point, best: Point) -> bool:
    """Whether a point is another optimum near the best."""
    is_near = point.trial.objective < best.trial.objective + _KIN * best.trial.scale
    return is_near and point.trial.keeps_limits and not is_same_optimum(best.trial, point.trial)


def _recombined(problem: Problem, blocks: Blocks, best: Point, others: Sequence[Point], budget: Budget) -> Point:
    """The best point with each block from where it lowers the Lagrangian most. It may pass a limit a little."""
    child = best
    for block, rows in enumerate(blocks.rows):
        own_rows = rows[rows >= 0]
        candidates = [child]
        for other in others:
            trial = evaluate(problem, np.where(blocks.owners == block, other.trial.plan, child.trial.plan), budget)
            multipliers = child.multipliers.copy()
            multipliers[own_rows] = other.multipliers[own_rows]
            if trial.sound:
                candidates.append(child._replace(trial=trial, multipliers=multipliers))
        values = [_lagrangian(candidate) for candidate in candidates]
        if min(values) < values[0] - _GAIN * best.trial.scale:
            child = candidates[int(np.argmin(values))]
    return child


def _lagrangian(point: Point) -> float:
    """With each row's excess made dearer as it grows, since a price holds only for small changes."""
    excess = point.trial.excess
    return point.trial.objective + float(point.multipliers @ (excess + _STIFFNESS * excess**2))
