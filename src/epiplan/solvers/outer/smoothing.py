"""Solves a problem with kinks through a series of smooth ones, each sharper than the last."""

from dataclasses import dataclass, replace

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.optimality import most_optimal
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Solution, Stage, Start, why_stopped
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point, Trial, best_of

_BARRIER = 0.03  # of the width: low enough to stay near the last optimum
_CLOSE = 1e-4  # of the objective: a rounding that changes it by less need not be sharpened
_GAIN = 2e-3  # likewise: if sharpening gains less, all that is left is about a quarter of that


@dataclass(frozen=True)
class Smoothing(Stage):
    """Runs `first` at the widest rounding, and `local` from its plan at each narrower one."""

    name = "smoothing"

    first: Stage
    local: Stage
    widths: tuple[float, ...] = (0.05, 0.01, 2e-3, 4e-4, 1e-4)
    allowance: float = 1.0  # nominal seconds for each after the first, or as much as the first took

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        smooth = problem.rounded(self.widths[0]) if self.widths else problem
        trial = evaluate(smooth, start.trial.plan, budget)
        if smooth is problem or not trial.sound:
            return self.first(problem, start, budget)
        solution = self.first(smooth, replace(start, trial=trial, incumbent=trial), budget)
        allowance = max(self.allowance, budget.work / budget.effort / 2)
        point = solution.point
        true = [_on(problem, point, budget)]
        for width in self.widths[1:]:
            if _is_close(point.trial, true[-1].trial) or budget.spent:
                break
            smooth = problem.rounded(width)
            further = Start.at(evaluate(smooth, point.trial.plan, budget)).continued_from(point)
            further = replace(further, trial=further.incumbent, barrier=_BARRIER * width)
            if not further.trial.sound:
                break
            point = self.local(smooth, further, budget.at_most(allowance)).point
            true.append(_on(problem, point, budget))
            if true[-1].trial.keeps_limits and not true[-1].rank.beats(true[-2].rank, _GAIN * true[-1].trial.scale):
                break
        best = most_optimal(problem, true)
        may_be_smooth = OPTIMALITY_TOLERANCE < best.residual < 10 * _CLOSE  # as no kink matters near it
        if best.trial.sound and (may_be_smooth or not best.trial.keeps_limits_safely):
            incumbent = best_of(start.incumbent, best.trial)
            further = replace(start.continued_from(best), incumbent=incumbent, barrier=_BARRIER * self.widths[-1])
            best = most_optimal(problem, [best, self.local(problem, further, budget.at_most(allowance / 5)).point])
        best = _with_least_residual(best, true)
        if start.trial.rank < best.rank:
            return self.local(problem, start, budget)
        stopped = solution.stopped if not best.trial.keeps_limits else why_stopped(best, budget)
        ends = tuple(
            end._replace(point=best if end.point is solution.point else _on(problem, end.point, budget))
            for end in solution.ends
        )
        return replace(solution, point=best, stopped=stopped, ends=ends)


def _on(problem: Problem, point: Point, budget: Budget) -> Point:
    """A smooth problem's point as one of the true problem. What the rounding changed is added to its residual."""
    trial = evaluate(problem, point.trial.plan, budget)
    moved = point.moved_to(trial)
    of_rows = float(point.multipliers @ abs(trial.excess - point.trial.excess)) / (trial.scale or 1.0)
    return moved._replace(residual=moved.residual + of_rows)


def _is_close(smooth: Trial, true: Trial) -> bool:
    is_as_near = abs(smooth.excess - true.excess).max(initial=0) < _CLOSE
    return bool(is_as_near and abs(smooth.objective - true.objective) < _CLOSE * true.scale)


def _with_least_residual(best: Point, others: list[Point]) -> Point:
    """The best plan, with the residual and prices of a dearer one if that is nearer its optimum, as at a sharp kink."""
    kept = [other for other in others if other.trial.keeps_limits and other.residual < best.residual]
    surest = min(kept, key=lambda other: other.residual, default=best)
    return surest._replace(trial=best.trial)
