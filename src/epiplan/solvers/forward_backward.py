"""The papers' sweep: states forward, costates backward, then part of the way to the Hamiltonian's minimum."""

import numpy as np

from epiplan.solvers.effort import Effort
from epiplan.solvers.merit import Merit
from epiplan.solvers.metric import measure_shape, possible_gain
from epiplan.solvers.problem import Point, Problem, Trial

_RESHAPE_EVERY = 10
_LEAST_RELAXATION = 1e-9


def descend(problem: Problem, merit: Merit, trial: Trial, effort: Effort, tolerance: float, most: int) -> Point:
    """No fixed relaxation suits every model, so it halves when a sweep does harm and grows when one helps."""
    relaxation = 0.5
    for sweep in range(most + 1):
        weights = merit.weights(trial)
        slope = problem.slope(trial, *weights)
        if sweep % _RESHAPE_EVERY == 0:
            shape = measure_shape(problem, trial, *weights)
        residual = possible_gain(problem, trial.plan, slope, shape) / merit.size(trial)
        effort.count_gradient(trial, residual)
        if not residual > tolerance or sweep == most or effort.spent:
            break
        # Exact where the Hamiltonian is quadratic in the control; where it is linear, this is a bound.
        move = np.clip(-slope / (shape.curvature + shape.floor), -shape.span, shape.span)
        minimiser = np.clip(trial.plan + move, problem.lower, problem.upper)
        while relaxation > _LEAST_RELAXATION and not effort.halted:
            plan = np.clip(trial.plan + relaxation * (minimiser - trial.plan), problem.lower, problem.upper)
            candidate = effort.admit(problem.evaluate(plan), trial)
            if merit.value(candidate) < merit.value(trial):
                trial, relaxation = candidate, min(1.0, 1.25 * relaxation)
                break
            relaxation /= 2
        else:
            break
    return Point(trial, *weights, residual)
