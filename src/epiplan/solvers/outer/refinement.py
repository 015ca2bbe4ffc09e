"""Goes on from the best of several local optima, where the starts have shown that there are many."""

from dataclasses import dataclass, replace

from epiplan.solvers.budget import Budget
from epiplan.solvers.optimality import is_same_optimum
from epiplan.solvers.outer.recombination import recombined
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import End, Solution, Stage, Start
from epiplan.solvers.structure.blocks import REGIONS
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point

_KIN = 0.05  # of the objective: an optimum that is dearer by more follows another strategy altogether
_WORTH_A_PROOF = 2e-3  # of the objective: the least gain for which an optimum is given up for an unfinished plan
_REHEATED_BARRIER = 0.03  # high enough to undo small choices, and low enough to keep large ones
_RECOMBINED_BARRIER = 1e-3


@dataclass(frozen=True)
class Refinement(Stage):
    """Runs `first`, and then `local` from the best parts of its ends, and from the best plan under a higher barrier."""

    name = "refinement"

    first: Stage
    local: Stage
    recombines: bool = True
    reheats: bool = True
    allowance: float = 4.5  # nominal seconds for the whole search, past which nothing more is begun

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        solution = self.first(problem, start, budget)
        best = solution.point
        kin = [end.point for end in solution.ends if _is_kin(end.point, best)]
        if not (kin and best.trial.keeps_limits):
            return solution
        if self.recombines and REGIONS in problem.blocks and self._can_afford(budget):
            child = recombined(problem, problem.blocks[REGIONS], best, kin, budget)
            if child is not best:
                further = replace(Start.at(child.trial).continued_from(child), barrier=_RECOMBINED_BARRIER)
                solution = self._with_end(problem, solution, "the best parts of these", further, budget)
        if self.reheats and self._can_afford(budget):
            further = replace(Start.at(solution.point.trial), barrier=_REHEATED_BARRIER)
            solution = self._with_end(problem, solution, "the best of these, smoothed", further, budget)
        return solution

    def _can_afford(self, budget: Budget) -> bool:
        return not budget.spent and budget.work < self.allowance * budget.effort

    def _with_end(self, problem: Problem, solution: Solution, name: str, start: Start, budget: Budget) -> Solution:
        """The solution with one more end, which takes the place of its plan if it is better."""
        found = self.local(problem, replace(start, incumbent=solution.point.trial), budget.at_most(self.allowance / 2))
        ends = (*solution.ends, End(name, found.point, found.stopped))
        loses_proof = solution.stopped == "converged" and found.stopped != "converged"
        margin = (_WORTH_A_PROOF if loses_proof else OPTIMALITY_TOLERANCE) * found.point.trial.scale
        if not found.point.rank.beats(solution.point.rank, margin):
            return replace(solution, ends=ends)
        return replace(solution, point=found.point, stopped=found.stopped, ends=ends, is_blocked=False)


def _is_kin(point: Point, best: Point) -> bool:
    """Whether a point is another optimum near the best."""
    is_near = point.trial.objective < best.trial.objective + _KIN * best.trial.scale
    return is_near and point.trial.keeps_limits and not is_same_optimum(best.trial, point.trial)
