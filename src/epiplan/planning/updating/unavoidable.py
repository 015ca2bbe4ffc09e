"""After a past that cannot be undone: how much room each limit needs, so that some plan keeps them all."""

from collections.abc import Callable, Mapping

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.supplies import controls_read
from epiplan.arrays import Array, Mask
from epiplan.model.easing import UNJUDGED
from epiplan.solvers.budget import Budget
from epiplan.solvers.feasibility import least_squared_excess
from epiplan.solvers.projection import within_supplies
from epiplan.solvers.trial import FEASIBILITY_TARGET, FEASIBILITY_TOLERANCE, Trial, Vector

Room = dict[str, Array]  # what is added to each row of a limit

_SLACK = 1e-3  # beyond the least excess, so that the plans which reach it leave a search something to move in
_ALLOWANCE = 2.0  # nominal seconds
_PROBES = (0, 0.02, 0.6)  # shares of the levels' range: the least, a little and much


def eased(
    problem_with: Callable[[Room], ControlProblem], plans: Mapping[str, Vector], budget: Budget
) -> tuple[ControlProblem, Vector | None]:
    """The problem with the room that it needs; and a plan that needs no more, unless one of `plans` needs none."""
    room = _room_for_what_is_settled(problem_with({}))
    problem = problem_with(room)
    closest = _closest(problem, plans, budget)
    if closest is None:
        return problem, None
    for limit, excess in zip(problem.program.limits, problem.layout.split_rows(closest.excess), strict=True):
        if limit.kind == "always":
            needed = (1 + excess) * (1 + _SLACK) - 1
            room[limit.name] = np.where(excess > FEASIBILITY_TARGET, needed, room[limit.name])
    return problem_with(room), closest.plan


def _room_for_what_is_settled(problem: ControlProblem) -> Room:
    """Room for what no plan can change: such rows are not judged, and an overdrawn supply is raised to its use."""
    model, program = problem.model, problem.program
    assert model.easing and model.easing.past
    bottom = problem.least_plan()
    span = np.where(np.isinf(problem.upper), 1.0, problem.upper - bottom)
    probes = [problem.layout.split_rows(problem.evaluate(bottom + share * span).excess) for share in _PROBES]
    stock_scales = iter(problem.compiled.sums.scales)
    room = {}
    for limit, least, little, much in zip(program.limits, *probes, strict=True):
        overdrawn = np.maximum(np.nan_to_num(least), 0.0)  # even if nothing more is done
        grows_with_action = controls_read(program, limit) and (little >= least).all()
        if limit.kind == "stock":  # room is a further delivery, at a rate, in each step that the overdraft grows
            overdraft = overdrawn * next(stock_scales)
            room[limit.name] = np.diff(overdraft, axis=0, prepend=0) / model.numbers.dt
        elif limit.kind == "always":  # room is a share of the limit, and UNJUDGED is so much that the row cannot bind
            is_settled = _is_settled(least, little, much, model.easing.past.today)
            room[limit.name] = np.where(is_settled, UNJUDGED, 0.0)
        elif limit.kind == "overall" and grows_with_action:  # room is a share of the budget, spread over the steps
            room[limit.name] = np.repeat(overdrawn / program.steps, program.steps, axis=0)
    return room


def _is_settled(least: Array, little: Array, much: Array, today: int) -> Mask:
    """The rows of the past, and the full ones after it that no action moves, given their excess under three plans.

    Only an unbroken run of rows counts: a large change may reach a later row that a small change does not.
    """
    is_unmoved = np.logical_and.accumulate((least == little) & (least == much), axis=0)
    is_settled = is_unmoved & (least > -_SLACK)
    is_settled[:today] = True
    return np.asarray(is_settled)


def _closest(problem: ControlProblem, plans: Mapping[str, Vector], budget: Budget) -> Trial | None:
    """The plan that passes the `always` limits least, within the supplies. None if one of `plans` keeps them."""
    is_always = np.zeros(problem.layout.row_count, bool)
    for limit, rows in zip(problem.program.limits, problem.layout.rows, strict=True):
        is_always[rows] = limit.kind == "always"

    def breach(trial: Trial) -> tuple[bool, float]:
        is_overdrawn = trial.excess[problem.rows.supply].max(initial=0) > FEASIBILITY_TOLERANCE
        passed = np.maximum(trial.excess[is_always] - FEASIBILITY_TARGET, 0)
        return bool(is_overdrawn), float(passed @ passed)

    trials = []
    for plan in map(problem.allowed, plans.values()):
        if not np.isfinite(plan).all():
            continue
        trial = within_supplies(_with_tiers_held(problem, plan), plan, budget)
        if trial.sound and breach(trial) == (False, 0.0):
            return None
        if trial.sound:
            trials.append(trial)
    if not trials:
        return None
    best = min(trials, key=breach)
    held = _with_tiers_held(problem, best.plan)
    if (held.lower == held.upper).all():
        return best
    return min(best, least_squared_excess(held, best, is_always, budget.at_most(_ALLOWANCE)), key=breach)


def _with_tiers_held(problem: ControlProblem, plan: Vector) -> ControlProblem:
    """The problem in its continuous levels alone."""
    if problem.choices is None:
        return problem
    return problem.within(*problem.choices.grid.held(plan, problem.lower, problem.upper))
