"""Limited-memory BFGS on the unknowns that are off their bounds, projected onto the box.

The search along the projected ray is Bertsekas's (1982). It departs from L-BFGS-B in having no Cauchy point, in
renewing its diagonal preconditioner as the epidemic shrinks, and in stepping back from a run that breaks down; SciPy's
can do neither.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from epiplan.arrays import Mask
from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.local.descent import Descent
from epiplan.solvers.merit import Merit
from epiplan.solvers.optimality import possible_gain
from epiplan.solvers.preconditioner import measure_scaling, preconditioner_of
from epiplan.solvers.problem import Problem, has_multipliers
from epiplan.solvers.quasi_newton import CurvaturePair, quasi_newton_direction
from epiplan.solvers.stage import Solution, Start, why_stopped
from epiplan.solvers.trial import Point, Trial, Vector

_ARMIJO = 1e-4  # the share of the predicted fall that a step must achieve
_STILL_LINEAR = 0.85  # the share of it beyond which a longer step is tried
_MOST_BACKTRACKS = 30
_LONGEST_STEP = 1e6  # times the quasi-Newton step
_ROUNDING = 1e-15  # of the objective
_AT_A_JUMP = 1e-8  # of the objective: creeping closer to a jump for less is not worth the trials


@dataclass(frozen=True)
class LBFGS(Descent):
    """The method for bounds alone."""

    name = "lbfgs"

    memory: int = 12  # curvature pairs
    rescale_at: tuple[int, ...] = (0, 4, 16, 64, 256, 1024)  # the iterations that renew the preconditioner

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        return (
            'it keeps no limits and weighs all draws alike; "multipliers" adds both' if has_multipliers(problem) else ""
        )

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        merit = start.merit
        trial = start.trial
        weights = merit.weights(trial)
        gradient = problem.gradient(trial, *weights)
        pairs: deque[CurvaturePair] = deque(maxlen=self.memory)
        for iteration in count():
            if iteration in self.rescale_at:
                scaling = measure_scaling(problem, trial, *weights)
                preconditioner = preconditioner_of(problem, scaling, gradient)
            residual = possible_gain(problem, trial.plan, gradient, scaling) / merit.scale(trial)
            budget.count_gradient(problem, trial, residual)
            if self.must_stop(iteration, residual, budget):
                break
            is_blocked = np.where(gradient > 0, trial.plan <= problem.lower, trial.plan >= problem.upper)
            line = _LineSearch(problem, merit, trial, gradient, budget)
            better = line.along(_direction(gradient, preconditioner, pairs, ~is_blocked))
            if better is None and pairs:  # the memory may have misled it
                pairs.clear()
                better = line.along(-preconditioner * gradient)
            if better is None:
                break
            weights = merit.weights(better)
            new_gradient = problem.gradient(better, *weights)
            pairs.append(CurvaturePair(better.plan - trial.plan, new_gradient - gradient))
            trial = better
            gradient = new_gradient
        point = Point(trial, *weights, residual)
        return Solution(point, why_stopped(point, budget))


def _direction(gradient: Vector, preconditioner: Vector, pairs: Iterable[CurvaturePair], is_free: Mask) -> Vector:
    """The quasi-Newton direction in the free unknowns, from the pairs that curve upwards in those."""
    free = np.flatnonzero(is_free)
    restricted = (CurvaturePair(pair.step[free], pair.gradient_change[free]) for pair in pairs)
    usable = [pair for pair in restricted if _curves_upwards(pair)]
    diagonal = preconditioner[free]
    if usable:  # scale it to the newest pair
        newest = usable[-1]
        diagonal = diagonal * (newest.curvature / (newest.gradient_change**2 @ diagonal))
    direction = np.zeros_like(gradient)
    direction[free] = quasi_newton_direction(gradient[free], usable, diagonal)
    return direction


def _curves_upwards(pair: CurvaturePair) -> bool:
    """Whether a pair's curvature is positive by more than rounding."""
    return bool(pair.curvature > 1e-10 * (np.abs(pair.step) @ np.abs(pair.gradient_change)))


class _Step(NamedTuple):
    trial: Trial
    change: float  # of the merit
    predicted: float  # by the gradient


class _LineSearch:
    """Looks for a lower merit along a ray from `origin`, projected onto the bounds."""

    def __init__(self, problem: Problem, merit: Merit, origin: Trial, gradient: Vector, budget: Budget) -> None:
        self.problem = problem
        self.merit = merit
        self.origin = origin
        self.gradient = gradient
        self.budget = budget
        self.value = merit.value(origin)

    def along(self, direction: Vector) -> Trial | None:
        """The first point that lowers the merit enough, or a further one if it still falls. None if there is none."""
        negligible = (_AT_A_JUMP if self.problem.jumps else _ROUNDING) * self.merit.scale(self.origin)
        length = 1.0
        for _ in range(_MOST_BACKTRACKS):
            step = self._try(length * direction)
            if step.change < 0 and step.change <= _ARMIJO * step.predicted:
                return self._extended(step, direction) if length == 1 else step.trial
            if abs(step.predicted) < negligible or self.budget.halted:
                break
            length *= _shortening(step)
        return None

    def _extended(self, step: _Step, direction: Vector) -> Trial:
        """Lengthens a full step for as long as the merit falls almost as the gradient predicts."""
        length = 1.0
        while length < _LONGEST_STEP and step.change < _STILL_LINEAR * step.predicted:
            length *= 4
            further = self._try(length * direction)
            if further.change >= step.change:
                break
            step = further
        return step.trial

    def _try(self, move: Vector) -> _Step:
        plan = np.clip(self.origin.plan + move, self.problem.lower, self.problem.upper)
        trial = evaluate(self.problem, plan, self.budget, self.origin)
        predicted = float(self.gradient @ (plan - self.origin.plan))
        return _Step(trial, self.merit.value(trial) - self.value, predicted)


def _shortening(step: _Step) -> float:
    """The share of a failed step at which a parabola through it is lowest, kept between a tenth and a half."""
    if step.predicted >= 0:  # the bounds have turned it uphill
        return 0.3
    return float(np.clip(step.predicted / (2 * (step.predicted - step.change)), 0.1, 0.5))
