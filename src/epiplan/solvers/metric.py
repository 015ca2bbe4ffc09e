"""The scale of each unknown, and the optimality residual.

Regions differ in size by factors of 100,000, so a plain gradient step suits none of them.
"""

from typing import Any, NamedTuple

import numpy as np

from epiplan.solvers.problem import Problem, Trial, Vector

_PROBE = 1e-4  # of an unknown's range


class Shape(NamedTuple):
    """What is known of each unknown's own cost, apart from its effect on the future."""

    curvature: Any
    own_slope: Any
    span: Any  # the range that it may move in
    floor: Any  # keeps the metric positive where nothing else does


def metric(shape: Shape, slope: Any) -> Any:
    """The curvature of an unknown's own cost; where that is linear, its cost and benefit over its range."""
    return shape.curvature + (abs(shape.own_slope) + abs(slope - shape.own_slope)) / shape.span + shape.floor


def ease_of(problem: Problem, shape: Shape, slope: Vector) -> Vector:
    """The inverse metric. A slope passing through 0 says nothing of scale; the same place at other times does."""
    scale = metric(shape, slope)
    return np.asarray(1 / (scale + 0.1 * problem.lasting(scale)))


def spans(problem: Problem, plan: Vector) -> Vector:
    width = problem.upper - problem.lower
    if np.isinf(width).any():
        typical = problem.lasting(np.abs(plan))
        width = np.where(np.isinf(width), np.abs(plan) + np.where(typical > 0, typical, 1.0), width)
    return np.where(width > 0, width, 1.0)


def measure_shape(problem: Problem, trial: Trial, draws: Vector, rows: Vector) -> Shape:
    """Finite differences of the own slope, with the states held."""
    plan, span = trial.plan, spans(problem, trial.plan)
    own = problem.own_slope(trial, plan, draws, rows)
    nudge = _PROBE * span * np.where(plan + _PROBE * span > problem.upper, -1, 1) * (problem.lower < problem.upper)
    # Where costs couple the unknowns, nudging all alike overstates each one's curvature; a second,
    # uneven nudge then disagrees with the first, and the disagreement is taken off.
    uneven = nudge * np.random.default_rng(0).choice([0.02, 1.0], len(plan))
    with np.errstate(all="ignore"):
        first, second = ((problem.own_slope(trial, plan + d, draws, rows) - own) / d for d in (nudge, uneven))
        curvature = np.nan_to_num(np.minimum(first, second) - np.abs(first - second), nan=0.0, posinf=0.0)
    return Shape(np.maximum(curvature, 0.0), own, span, 1e-18 * max(trial.size, 1e-100) / span**2)


def possible_gain(problem: Problem, plan: Vector, slope: Vector, shape: Shape) -> float:
    """What moving each unknown to its best level would save, by the slope and its own curvature."""
    steepness = np.abs(slope)
    room = np.minimum(np.where(slope > 0, plan - problem.lower, problem.upper - plan), shape.span)
    move = np.minimum(room, steepness / (shape.curvature + shape.floor))
    return float(move @ (steepness - shape.curvature * move / 2))
