"""A primal-dual interior point with the exact Hessian and a line search (Nocedal and Wright, 2006, chapter 19).

It takes some dozens of steps, whatever the limits. As it sees where costs curve downwards, it also finds the plans that
alternate between much action and little, where those are cheaper. It departs from the textbook in three ways:

- Its matrix is factorised by blocks, and the rest is left to GMRES; see `direction.py`.
- Each block is made convex on its own, and keeps most of the barrier's curvature. A nearly singular matrix
  would give a step that the nearest bound cuts to nothing.
- All blocks take the same step size, so each has a Levenberg-Marquardt damping that grows if it holds the others back.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.local.newton.iterate import Iterate, Pairs, Reading
from epiplan.solvers.local.newton.settings import Settings
from epiplan.solvers.local.newton.stepping import Stepper
from epiplan.solvers.optimality import complementarity_gap, possible_gain
from epiplan.solvers.preconditioner import measure_scaling
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Solution, Stage, Start, why_stopped
from epiplan.solvers.structure.blocks import REGIONS, WHOLE
from epiplan.solvers.trial import FEASIBILITY_TARGET, FEASIBILITY_TOLERANCE, OPTIMALITY_TOLERANCE, Point, best_of

_RESCALE_AT = (0, 16, 64)  # the iterations that measure the curvature of the costs
_INSIDE = 0.03  # of an unknown's range: how far from its bounds a start is put, at most
_FIRST_SLACK = 0.1  # likewise
_BARRIER_SHARE = 0.3  # of the complementarity, that a step aims at
_LAST_GAP = 1e-8  # of the objective
_NEAR = 0.01  # the violation up to which closing steps can be trusted
_GAIN = 2e-4  # of the objective, which always counts as progress


@dataclass(frozen=True)
class Newton(Settings, Stage):
    """The method for any limits, where a block has few levels."""

    name = "newton"

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        if not problem.limits:
            return "it needs a limit"
        if not problem.blocks.keys() & {WHOLE, REGIONS}:
            return "its Hessian would be too large; fewer decisions (a control's `every` and `per`) make it smaller"
        return ""

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        pairs = Pairs(BlockModel(problem, start.trial, problem.blocks[self.blocks], in_logarithms=True))
        at = _first_iterate(pairs, start, budget)
        stepper = Stepper(pairs, min(start.barrier, start.damping), self, budget)
        progress = _Progress(start)
        longer = max(1.0, budget.effort)
        iterations = int(self.iterations * longer)
        for iteration in range(iterations):
            trial, draw_weights = at.trial, at.risk.weights
            gradient = problem.gradient(trial, draw_weights, at.multipliers)
            priced_gradient, multipliers = pairs.model.forcing.priced(gradient, at.multipliers)
            if iteration in _RESCALE_AT:
                scaling = measure_scaling(problem, trial, draw_weights, multipliers)
            gap = complementarity_gap(trial, draw_weights, multipliers)
            scale = start.merit.scale(trial)
            residual = (possible_gain(problem, trial.plan, priced_gradient, scaling) + gap) / scale
            point = Point(trial, draw_weights, multipliers, residual)
            budget.count_gradient(problem, trial, residual)
            progress.note(point, at.barrier)
            if residual <= OPTIMALITY_TOLERANCE / 3 and trial.violation <= FEASIBILITY_TOLERANCE / 5:
                return Solution(point, "converged", progress.best.trial)
            if progress.idle >= self.patience * longer or budget.spent or not np.isfinite(residual):
                break
            try:
                with np.errstate(all="ignore"):
                    if iteration:
                        at = at.with_lower_barrier(gradient, _BARRIER_SHARE, _LAST_GAP * scale / pairs.full_gap)
                    at = stepper.step(at, gradient)
            except np.linalg.LinAlgError:
                break
        if FEASIBILITY_TARGET < point.trial.violation < _NEAR and self.closing_steps:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                point = point.moved_to(stepper.within_limits(at))
        has_run_out = iteration == iterations - 1
        return Solution(point, "effort spent" if has_run_out else why_stopped(point, budget), progress.best.trial)


def _first_iterate(pairs: Pairs, start: Start, budget: Budget) -> Iterate:
    """The start, moved off its bounds and near the central path. The lower its barrier, the less it moves."""
    model, problem, barrier = pairs.model, pairs.model.problem, start.barrier
    margin = min(_INSIDE, barrier) * model.span
    inside = np.clip(start.trial.plan, problem.lower + margin, problem.upper - margin)
    trial = evaluate(problem, np.where(model.is_free, inside, model.least_plan), budget)
    reading = Reading(pairs, trial if trial.sound else start.trial)
    slacks = np.maximum(-reading.rows, min(_FIRST_SLACK, 3 * barrier))
    primal = np.concatenate([slacks, reading.distances])
    central = barrier * pairs.weights / primal
    known = start.merit.multipliers
    if not known.any():
        return Iterate(reading, primal, central, barrier)
    gradient = problem.gradient(reading.trial, start.merit.draw_weights, known)
    of_rows = known[pairs.rows] / np.maximum(reading.derivatives, 1e-6)
    wanted = np.concatenate([of_rows, pairs.signs * gradient[pairs.unknowns]])
    return Iterate(reading, primal, np.clip(wanted, central, 100 * central), barrier)


class _Progress:
    """Follows the iterates: the best, and for how many nothing has been gained."""

    def __init__(self, start: Start) -> None:
        self.best = start.as_point(start.trial)
        self.idle = 0
        self._marks = (np.inf, np.inf, np.inf, np.inf)

    def note(self, point: Point, barrier: float) -> None:
        """Takes in an iterate. It is a gain if the residual, the barrier, the violation or the objective has fallen."""
        trial = point.trial
        self.best = best_of(self.best, point)
        residual, last_barrier, violation, objective = self._marks
        is_cheaper = trial.objective < objective - min(point.residual / 10, _GAIN) * trial.scale
        is_nearer = max(trial.violation, FEASIBILITY_TOLERANCE) < 0.9 * violation
        self.idle += 1
        if point.residual < residual / 2 or barrier < last_barrier / 2 or is_nearer or is_cheaper:
            self.idle = 0
            self._marks = (min(residual, point.residual), barrier, trial.violation, trial.objective)
