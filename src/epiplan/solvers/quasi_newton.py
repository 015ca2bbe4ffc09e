"""Limited-memory BFGS on the unknowns that are off their bounds, projected onto the box.

SciPy's L-BFGS-B cannot change its metric as the epidemic shrinks, nor step back from a run that breaks down.
"""

from collections import deque

import numpy as np

from epiplan.solvers.effort import Effort
from epiplan.solvers.merit import Merit
from epiplan.solvers.metric import ease_of, measure_shape, possible_gain
from epiplan.solvers.problem import Point, Problem, Trial, Vector

_MEMORY = 12
_RESHAPE_AT = (4, 16, 64, 256, 1024)
_MOST_HALVINGS = 30


def descend(problem: Problem, merit: Merit, trial: Trial, effort: Effort, tolerance: float, most: int) -> Point:
    pairs: deque[tuple[Vector, Vector]] = deque(maxlen=_MEMORY)
    weights = merit.weights(trial)
    slope = problem.slope(trial, *weights)
    for iteration in range(most + 1):
        if iteration == 0 or iteration in _RESHAPE_AT:
            shape = measure_shape(problem, trial, *weights)
            ease = ease_of(problem, shape, slope)
        residual = possible_gain(problem, trial.plan, slope, shape) / merit.size(trial)
        effort.count_gradient(trial, residual)
        if not residual > tolerance or iteration == most or effort.spent:
            break
        blocked = np.where(slope > 0, trial.plan <= problem.lower, trial.plan >= problem.upper)
        better = _search_line(problem, merit, trial, slope, _direction(slope, ease, pairs, ~blocked), effort)
        if better is None and pairs:
            pairs.clear()
            better = _search_line(problem, merit, trial, slope, -ease * slope, effort)
        if better is None:
            break
        weights = merit.weights(better)
        new_slope = problem.slope(better, *weights)
        pairs.append((better.plan - trial.plan, new_slope - slope))
        trial, slope = better, new_slope
    return Point(trial, *weights, residual)


def _direction(slope: Vector, ease: Vector, pairs: deque[tuple[Vector, Vector]], is_free: Vector) -> Vector:
    """The two-loop recursion, on the free unknowns."""
    free = np.flatnonzero(is_free)
    step, ease, used = -slope[free], ease[free], []
    for moved, turned in reversed(pairs):
        moved, turned = moved[free], turned[free]
        if (bend := moved @ turned) > 1e-10 * (np.abs(moved) @ np.abs(turned)):
            share = moved @ step / bend
            step -= share * turned
            used.append((moved, turned, bend, share))
    step *= ease * (used[0][2] / (used[0][1] ** 2 @ ease) if used else 1.0)
    for moved, turned, bend, share in reversed(used):
        step += (share - turned @ step / bend) * moved
    direction = np.zeros_like(slope)
    direction[free] = step
    return direction


def _search_line(
    problem: Problem, merit: Merit, trial: Trial, slope: Vector, direction: Vector, effort: Effort
) -> Trial | None:
    """The first point of the projected ray that lowers the merit enough, or a further one if it still falls."""
    value, length = merit.value(trial), 1.0

    def attempt(length: float) -> tuple[Trial, float, float]:
        plan = np.clip(trial.plan + length * direction, problem.lower, problem.upper)
        candidate = effort.admit(problem.evaluate(plan), trial)
        return candidate, merit.value(candidate) - value, float(slope @ (plan - trial.plan))

    for _ in range(_MOST_HALVINGS):
        candidate, change, promised = attempt(length)
        if change < 0 and change <= 1e-4 * promised:
            break
        if abs(promised) < 1e-15 * merit.size(trial) or effort.halted:
            return None
        length *= float(np.clip(promised / (2 * (promised - change)), 0.1, 0.5)) if promised < 0 else 0.3
    else:
        return None
    while 1 <= length < 1e6 and change < 0.85 * promised:
        length *= 4
        further, further_change, promised = attempt(length)
        if further_change >= change:
            break
        candidate, change = further, further_change
    return candidate
