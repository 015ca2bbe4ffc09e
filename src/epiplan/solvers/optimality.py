"""How far a point is from an optimum, and which of several to believe."""

from collections.abc import Sequence

import numpy as np

from epiplan.solvers.merit import Merit
from epiplan.solvers.metric import Scaling
from epiplan.solvers.preconditioner import measure_scaling
from epiplan.solvers.problem import Problem, has_multipliers
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point, Trial, Vector, best_of

_ROUNDING = 1e-9  # of the objective's scale
_SAME_OPTIMUM = 1e-4  # likewise


def possible_gain(problem: Problem, plan: Vector, gradient: Vector, scaling: Scaling[Vector]) -> float:
    """What moving each unknown to its best level would save, by the gradient and the curvature of its own cost."""
    steepness = np.abs(gradient)
    downhill_room = np.where(gradient > 0, plan - problem.lower, problem.upper - plan)
    newton_step = steepness / (scaling.curvature + scaling.floor)
    move = np.minimum(np.minimum(downhill_room, scaling.span), newton_step)
    return float(move @ (steepness - scaling.curvature * move / 2))


def complementarity_gap(trial: Trial, draw_weights: Vector, multipliers: Vector) -> float:
    """What is paid for limits that do not bind exactly, and for weight on draws that are not the worst."""
    for_limits = float(multipliers @ np.abs(trial.excess))
    for_draws = max(0.0, trial.objective - float(draw_weights @ trial.costs))
    return for_limits + for_draws


def assessed(problem: Problem, trial: Trial, duals: Point, merit: Merit) -> Point:
    """A plan that no descent ended at, with its residual under the multipliers of a point where one did."""
    scaling = measure_scaling(problem, trial, duals.draw_weights, duals.multipliers)
    gradient = problem.gradient(trial, duals.draw_weights, duals.multipliers)
    gain = possible_gain(problem, trial.plan, gradient, scaling)
    gap = complementarity_gap(trial, duals.draw_weights, duals.multipliers)
    return duals._replace(trial=trial, residual=(gain + gap) / merit.scale(trial))


def is_costless(trial: Trial, merit: Merit) -> bool:
    """Whether a plan keeps the limits at no cost to speak of."""
    return trial.keeps_limits_safely and trial.scale <= _ROUNDING * merit.objective_scale


def is_clearly_better(problem: Problem, trial: Trial, other: Trial) -> bool:
    """Whether a plan beats another by more than rounding, or leaning on the limits' tolerance, could explain."""
    share = OPTIMALITY_TOLERANCE / 2 if has_multipliers(problem) else _ROUNDING
    return trial.rank.beats(other.rank, margin=share * trial.scale)


def most_optimal(problem: Problem, points: Sequence[Point]) -> Point:
    """The best point; or, among those that are as good, the one that is most surely an optimum."""
    best = best_of(*points)
    as_good = [point for point in points if not is_clearly_better(problem, best.trial, point.trial)]
    return min(as_good, key=lambda point: (max(point.residual, OPTIMALITY_TOLERANCE), point.rank))


def is_same_optimum(one: Trial, other: Trial) -> bool:
    """Whether two starts ended so close in their objective that they count as agreeing."""
    is_close = abs(one.objective - other.objective) <= _SAME_OPTIMUM * one.scale
    return is_close and one.keeps_limits == other.keeps_limits
