"""Among plans that the objective cannot tell apart, takes the one that acts steadily and leaves no stock waiting.

A search ends anywhere among such plans: if an epidemic arrives in March, any order of January's doses will do. The
gradient shows which changes may be free, and a run decides.
"""

from dataclasses import replace

import numpy as np

from epiplan.adjoint.supplies import controls_read
from epiplan.arrays import Floats
from epiplan.planning.answer import Answer
from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Trial, Vector

_UNNOTICED = OPTIMALITY_TOLERANCE / 5  # of the objective, for all changes together
_SAME_SLOPE = 1e-5  # as a share
_IN_STORE = 0.01  # of what has been delivered
_WORTH_MOVING = 1e-3  # of a level's range
_ALLOWANCE = 3.0  # nominal seconds
_CUTS = 3  # of a change that overdraws a supply


def sensible(answer: Answer, budget: Budget) -> Answer:
    """The answer with its ties broken. Its objective and its status stay, but for rounding."""
    problem, point = answer.problem, answer.point
    if budget.halted or not point.trial.keeps_limits_safely or not np.isfinite(problem.upper - problem.lower).all():
        return answer
    ties = _Ties(answer, budget.at_most(_ALLOWANCE))
    program = problem.program
    stocked = {i for limit in program.limits if limit.kind == "stock" for i in controls_read(program, limit)}
    for i, control in enumerate(program.controls):
        if control.trigger or problem.model.scenario.spec.controls[control.name].tiers:
            continue
        ties.even_out(i)
        if i in stocked:
            ties.bring_forward(i)
    return replace(answer, solution=replace(answer.solution, point=point._replace(trial=ties.trial)))


class _Ties:
    """Changes one control at a time. Its tables are by period and site."""

    def __init__(self, answer: Answer, budget: Budget) -> None:
        self.budget = budget
        self.problem = problem = answer.problem
        self.trial = trial = answer.trial
        self.highest_objective = trial.objective + _UNNOTICED * trial.scale
        # The supplies' prices are left out: they say what else could be done with a dose, and not what it does.
        multipliers = np.where(problem.rows.supply, 0.0, answer.point.multipliers)
        self.gradient = problem.gradient(trial, answer.point.draw_weights, multipliers)

    def even_out(self, control: int) -> None:
        """Gives each site one level through each span of periods in which a level does the same."""
        levels, slopes = self._table(self.trial.plan, control), self._table(self.gradient, control)
        is_as_before = np.abs(np.diff(slopes, axis=0)) <= _SAME_SLOPE * np.abs(slopes[1:])
        opens = np.vstack([np.ones((1, levels.shape[1]), bool), ~is_as_before])
        spans = np.cumsum(opens.T).reshape(levels.T.shape).T - 1
        means = np.bincount(spans.ravel(), levels.ravel()) / np.bincount(spans.ravel())
        self._try(control, means[spans], may_cut=False)

    def bring_forward(self, control: int) -> None:
        """In each period that leaves some in store, gives what was to be given next, and what would never be."""
        lower, upper, slopes = (
            self._table(x, control) for x in (self.problem.lower, self.problem.upper, self.gradient)
        )
        for period in range(len(slopes)):
            if self.budget.spent or not self._is_in_store(control, period):
                continue
            levels = self._table(self.trial.plan, control).copy()
            later = slice(period + 1, None)
            is_no_better = slopes[later] >= slopes[period] - _SAME_SLOPE * np.abs(slopes[period])
            movable = np.where(is_no_better, levels[later] - lower[later], 0.0)
            before_each = np.cumsum(movable, axis=0) - movable
            moved = np.clip(upper[period] - levels[period] - before_each, 0.0, movable)
            levels[later] -= moved
            levels[period] += moved.sum(axis=0)
            self._try(control, levels, may_cut=True)

            levels = self._table(self.trial.plan, control).copy()
            levels[period] = np.where(slopes[period] < 0, upper[period], levels[period])
            self._try(control, levels, may_cut=True)

    def _is_in_store(self, control: int, period: int) -> bool:
        """Whether each stock that a control draws on has some left, somewhere, at the end of a period."""
        program = self.problem.program
        step = min((period + 1) * program.controls[control].every, program.steps) - 1
        by_limit = zip(program.limits, self.problem.layout.split_rows(self.trial.excess), strict=True)
        drawn_on = (
            rows for limit, rows in by_limit if limit.kind == "stock" and control in controls_read(program, limit)
        )
        return all(rows[step].max(axis=0).min() < -_IN_STORE for rows in drawn_on)

    def _try(self, control: int, levels: Floats, *, may_cut: bool) -> None:
        """Takes these levels if that costs nothing; or, if it `may_cut`, as much of the way as the limits allow."""
        problem = self.problem
        wanted = self.trial.plan.copy()
        wanted[problem.layout.levels[control]] = levels.ravel()
        change = np.clip(wanted, problem.lower, problem.upper) - self.trial.plan
        for _ in range(_CUTS if may_cut else 1):
            if not (np.abs(change) > _WORTH_MOVING * (problem.upper - problem.lower)).any():
                return
            tried = evaluate(problem, np.clip(self.trial.plan + change, problem.lower, problem.upper), self.budget)
            if not tried.sound:
                return
            if tried.keeps_limits_safely:
                self.trial = tried if tried.objective <= self.highest_objective else self.trial
                return
            change = change * _share_within_limits(self.trial, tried)

    def _table(self, flat: Vector, control: int) -> Floats:
        by_period = self.problem.layout.split_plan(flat)[control]
        return by_period.reshape(len(by_period), -1)


def _share_within_limits(kept: Trial, broken: Trial) -> float:
    """How far one can go from one plan to another, if each row changes in proportion."""
    is_passed = broken.excess > np.maximum(kept.excess, 0.0) + 1e-9
    room = np.maximum(-kept.excess[is_passed], 0.0)
    return float(np.min(room / (broken.excess - kept.excess)[is_passed], initial=1.0))
