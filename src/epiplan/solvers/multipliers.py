"""The method of multipliers: repeats a descent, repricing the limits each time, until they are kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiplan.solvers.effort import Effort
from epiplan.solvers.merit import Merit
from epiplan.solvers.metric import ease_of, measure_shape
from epiplan.solvers.problem import KEPT, OPTIMAL, Point, Problem, Trial, Vector

# (problem, merit, start, effort, tolerance, most iterations)
Descent = Callable[[Problem, Merit, Trial, Effort, float, int], Point]

TARGET = 1e-8  # the residual that is aimed for
_ROUNDS = 80
_ITERATIONS = 150
_PROBES = 4
_NEARLY_KEPT = 1e-4
_SOFTEST, _STIFFEST = 30.0, 1e10  # as multiples of the natural penalty
HOPELESS = 1e3  # what the limits' prices may add up to, in objectives, while the violation does not fall


def first_merit(problem: Problem, trial: Trial, size: float) -> Merit:
    """With no limit priced yet, and all draws alike."""
    draws, rows = len(trial.costs), len(trial.excess)
    return Merit(problem.risk, np.full(draws, 1 / draws), np.zeros(rows), np.ones(rows), 1 / size, 1e-6 * size)


def converge(
    problem: Problem,
    descend: Descent,
    merit: Merit,
    trial: Trial,
    effort: Effort,
    *,
    caution: float = 1.0,
    patience: int | None = None,
) -> Point:
    """The residual of the point returned counts the limits too.

    `caution` stiffens the first penalties; `patience` is how many descents may end unfinished.
    """
    if not problem.limits and problem.risk == 1:
        return descend(problem, merit, trial, effort, TARGET, 100_000)
    stiffness, errors = np.full(len(trial.excess), _SOFTEST * caution), np.full(len(trial.excess), np.inf)
    tolerance, idle, unsettled, violations = 1e-3, 0, 0, [np.inf] * 3
    for _ in range(_ROUNDS):
        merit = replace(merit, penalty=stiffness * _natural_penalty(problem, merit, trial, effort))
        gradients_before = effort.gradients
        point = descend(problem, merit, trial, effort, tolerance, _ITERATIONS)
        idle, trial = idle + 1 if point.trial is trial else 0, point.trial
        draws, rows = merit.weights(trial)
        mismatch = merit.mismatch(trial, draws, rows) / merit.size(trial)
        settled = point.residual <= max(tolerance, mismatch) or effort.gradients - gradients_before < _ITERATIONS
        point = point._replace(residual=point.residual + mismatch)
        kept = trial.violation <= KEPT / 10
        hopeless = mismatch > HOPELESS and trial.violation > 0.99 * violations[-3]
        unsettled += not settled
        if (
            effort.spent
            or hopeless
            or unsettled == patience
            or (kept and (point.residual <= _good_enough(effort) or idle >= 3))
        ):
            break
        # How far each row is from being either met exactly, or slack and free.
        errors, before = np.abs(np.maximum(trial.excess, -merit.rows / merit.penalty)), errors
        for part in problem.limits:
            if settled and errors[part].max() > max(KEPT / 10, before[part].max() / 3):
                stiffness[part] *= 4
            elif not settled and trial.excess[part].max() < _NEARLY_KEPT:
                stiffness[part] = np.maximum(_SOFTEST, stiffness[part] / 4)  # too stiff to make headway
        if stiffness.max(initial=0) > _STIFFEST:
            break
        merit = replace(merit, draws=draws, rows=rows, sharpness=min(2 * merit.sharpness, 1e3 / merit.size(trial)))
        # The next descent need only be as exact as the prices that it is given.
        repricing = float(merit.penalty @ errors**2) / merit.size(trial) if problem.limits else mismatch
        tolerance = max(TARGET / 100, min(tolerance / 2, repricing / 10))
        violations.append(trial.violation)
    return point


def _good_enough(effort: Effort) -> float:
    """The last digits of a flat problem are dear, so the aim eases as work is spent."""
    return float(np.clip(100 * TARGET * (effort.work / effort.generosity) ** 2, 10 * TARGET, OPTIMAL / 3))


def _natural_penalty(problem: Problem, merit: Merit, trial: Trial, effort: Effort) -> Vector:
    """For each row, the penalty that bends the merit about as much as the objective does.

    One penalty for all is too stiff for a village's limit or too slack for a city's. How readily a row
    answers to the plan is estimated from a few random nudges.
    """
    if not problem.limits:
        return merit.penalty
    weights, random = (merit.draws, merit.rows), np.random.default_rng(0)
    shape = measure_shape(problem, trial, *weights)
    reach = np.sqrt(ease_of(problem, shape, problem.slope(trial, *weights)))
    reach = np.minimum(reach, 1e3 * shape.span / np.sqrt(max(merit.size(trial), 1e6 * merit.least_size)))
    length = 1e-6 / (reach / shape.span).max()
    response = np.zeros(len(trial.excess))
    for _ in range(_PROBES):
        nudge = length * reach * random.normal(size=len(reach)) * (problem.lower < problem.upper)
        outside = (trial.plan + nudge < problem.lower) | (trial.plan + nudge > problem.upper)
        nudged = problem.evaluate(trial.plan + np.where(outside, 0, nudge))
        response += np.nan_to_num((nudged.excess - trial.excess) / length) ** 2 / _PROBES
    effort.work += 5 * problem.work
    for part in problem.limits:
        response[part] += 1e-3 * response[part].mean() or 1 / merit.size(trial)
    return 1 / response
