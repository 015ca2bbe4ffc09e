"""The method of multipliers: repeats a descent, repricing the limits each time, until they are kept."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from epiplan.solvers.effort import Effort
from epiplan.solvers.merit import Merit
from epiplan.solvers.problem import KEPT, Point, Problem, Trial, Vector

# (problem, merit, start, effort, tolerance, most iterations)
Descent = Callable[[Problem, Merit, Trial, Effort, float, int], Point]

TARGET = 1e-8  # the residual that is aimed for
_ROUNDS = 60
_ITERATIONS = 150
_STIFFEST = 1e10  # penalty, as a multiple of the objective's size


def first_merit(problem: Problem, trial: Trial, size: float) -> Merit:
    draws, penalty = len(trial.costs), np.empty(len(trial.excess))
    for rows in problem.limits:
        # A limit of 0 is measured in its own units, which may be millions.
        unit = max(1.0, float(np.abs(trial.excess[rows]).max()))
        penalty[rows] = 10 * size / unit**2 / np.sqrt(rows.stop - rows.start)
    return Merit(problem.risk, np.full(draws, 1 / draws), np.zeros_like(penalty), penalty, 1 / size, 1e-6 * size)


def converge(problem: Problem, descend: Descent, merit: Merit, trial: Trial, effort: Effort) -> Point:
    """The residual of the point returned counts the limits too."""
    if not problem.limits and problem.risk == 1:
        return descend(problem, merit, trial, effort, TARGET, 100_000)
    tolerance, errors_before, idle = 1e-3, np.full(len(problem.limits), np.inf), 0
    for _ in range(_ROUNDS):
        point = descend(problem, merit, trial, effort, tolerance, _ITERATIONS)
        idle, trial = idle + 1 if point.trial is trial else 0, point.trial
        draws, rows = merit.weights(trial)
        mismatch = merit.mismatch(trial, draws, rows) / merit.size(trial)
        point = point._replace(residual=point.residual + mismatch)
        kept = trial.violation <= KEPT / 10
        if effort.spent or (kept and (point.residual <= 10 * TARGET or idle >= 3)):
            break
        errors = _errors(problem, merit, trial)
        penalty = merit.penalty.copy()
        for part, error, before in zip(problem.limits, errors, errors_before, strict=True):
            penalty[part] *= 4 if error > max(KEPT / 10, before / 3) else 1
        if penalty.max(initial=0) > _STIFFEST * merit.least_size * 1e6:
            break
        sharpness = min(2 * merit.sharpness, 1e3 / merit.size(trial))
        merit = replace(merit, draws=draws, rows=rows, penalty=penalty, sharpness=sharpness)
        tolerance, errors_before = max(TARGET, min(tolerance / 2, mismatch / 10)), errors
    return point


def _errors(problem: Problem, merit: Merit, trial: Trial) -> Vector:
    """For each limit, how far it is from being either met exactly or slack and free."""
    error = np.abs(np.maximum(trial.excess, -merit.rows / merit.penalty))
    return np.array([error[rows].max() for rows in problem.limits])
