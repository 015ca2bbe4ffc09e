"""The penalties of the method of multipliers: a natural one for each row, times a stiffness that adapts."""

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.merit import Merit
from epiplan.solvers.preconditioner import preconditioned_gradient, spans
from epiplan.solvers.problem import Problem
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE, Trial, Vector

_SOFTEST = 30.0
_STIFFEST = 1e10
_FACTOR = 4  # by which a stiffness changes
_NEARLY_KEPT = 1e-4  # an excess
_PROBES = 4
_PROBE_LENGTH = 1e-6  # of the range of the unknown that moves most
_LONGEST_REACH = 1e3  # ranges, for a change of one objective


class Penalties:
    """The penalties through the rounds of one search."""

    def __init__(self, problem: Problem, *, scales_rows: bool, softens: bool) -> None:
        self._problem = problem
        self._scales_rows = scales_rows
        self._softens = softens
        rows = len(problem.rows.supply)
        self._stiffness = np.full(rows, _SOFTEST)
        self._last_errors = np.full(rows, np.inf)

    @property
    def are_exhausted(self) -> bool:
        """Whether some penalty is so stiff that raising it further cannot help."""
        return bool(self._stiffness.max(initial=0) > _STIFFEST)

    def at(self, merit: Merit, trial: Trial, budget: Budget) -> Vector:
        """Each row's penalty for a round that starts at this trial."""
        if not self._problem.limits:
            return merit.penalty
        sensitivity = _sensitivity(self._problem, merit, trial, budget)
        for rows in self._problem.limits:
            mean = sensitivity[rows].mean()
            if not self._scales_rows:
                sensitivity[rows] = mean
            sensitivity[rows] += 1e-3 * mean if mean > 0 else 1 / merit.scale(trial)  # so that none is 0
        return np.asarray(self._stiffness * (1 / sensitivity))

    def adapt(self, errors: Vector, trial: Trial, is_finished: bool) -> None:
        """Stiffens each limit whose error fell too little in a round that `is_finished`.

        `errors` say how far each row is from being either met exactly, or slack and free.
        """
        for rows in self._problem.limits:
            wanted = max(FEASIBILITY_TOLERANCE / 10, self._last_errors[rows].max() / 3)
            if is_finished and errors[rows].max() > wanted:
                self._stiffness[rows] *= _FACTOR
            elif self._softens and not is_finished and trial.excess[rows].max() < _NEARLY_KEPT:
                self._stiffness[rows] = np.maximum(_SOFTEST, self._stiffness[rows] / _FACTOR)
        self._last_errors = errors


def _sensitivity(problem: Problem, merit: Merit, trial: Trial, budget: Budget) -> Vector:
    """How readily each row answers to the plan: its squared gradient in the preconditioner's metric.

    Its inverse is the penalty that bends the merit about as much as the objective does. One penalty for all would be
    too stiff for a village's limit or too slack for a city's. It is estimated from a few random nudges.
    """
    _, preconditioner = preconditioned_gradient(problem, trial, merit.draw_weights, merit.multipliers)
    span = spans(problem, trial.plan)
    scale = max(trial.scale, merit.objective_scale)
    reach = np.minimum(np.sqrt(preconditioner), _LONGEST_REACH * span / np.sqrt(scale))
    length = _PROBE_LENGTH / (reach / span).max()
    random = np.random.default_rng(0)
    sensitivity = np.zeros(len(trial.excess))
    for _ in range(_PROBES):
        nudged = trial.plan + length * reach * random.normal(size=len(reach))
        is_inside = (problem.lower <= nudged) & (nudged <= problem.upper)
        excess = problem.evaluate(np.where(is_inside, nudged, trial.plan)).excess
        sensitivity += np.nan_to_num((excess - trial.excess) / length) ** 2 / _PROBES
    budget.charge((_PROBES + 1) * problem.work)
    return sensitivity
