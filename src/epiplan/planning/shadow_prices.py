"""Adds the solver's multipliers to a result, as prices of its limits. `results/plan/prices.py` says what they buy."""

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.supplies import controls_read
from epiplan.model.goals import Limit
from epiplan.model.model import Model
from epiplan.results.plan import limits
from epiplan.results.plan.prices import shadow_price
from epiplan.results.record import Record, jsonable
from epiplan.results.recording import limit_variable
from epiplan.results.run import Run
from epiplan.results.words.gains import what_more_buys
from epiplan.results.words.language import ENGLISH
from epiplan.simulation.replay import Trajectory
from epiplan.solvers.trial import Point
from epiplan.summary import FAR


def add_prices(record: Record, model: Model, run: Trajectory, problem: ControlProblem, point: Point) -> None:
    """Gives each limit its `shadow_price` and `in_words`, and the prices of its rows where the search found any."""
    multipliers = problem.layout.split_rows(point.multipliers)
    for limit, rows, by_row in zip(model.program.limits, problem.limits, multipliers, strict=True):
        obstacle = _why_unpriced(model, problem, point, limit, is_supply=bool(problem.rows.supply[rows].all()))
        if not obstacle:
            allowed = run.limits[limit.name].allowed
            restated = tuple(axis + 1 for axis in (1, 2) if limit.shape[axis] == 1)  # it may have a row for each place
            by_reading = by_row.sum(axis=restated, keepdims=True)
            prices = by_reading / np.where(allowed == 0, 1.0, np.abs(allowed))  # multipliers are for shares of a limit
            record.variables.update([limit_variable(model, limit.name, "price", prices)])
        shown = limits.Limit(Run(record), limit.name)
        if not shown.summary["kept"]:
            obstacle = "A limit that is broken has no price."
        words = obstacle or " ".join(what_more_buys(shown, ENGLISH)) or "The search gave no price that holds."
        shown.summary["shadow_price"] = jsonable(shadow_price(shown))
        shown.summary["in_words"] = words


def _why_unpriced(model: Model, problem: ControlProblem, point: Point, limit: Limit, is_supply: bool) -> str:
    """Why the multipliers say nothing of what more room would buy this plan; empty if they do."""
    spec, controls = model.scenario.spec, model.program.controls
    if spec.decide and not (problem.lower < problem.upper).any():
        return "Decided values have no prices. A sweep shows what more room buys."
    tiered = {i for i, control in enumerate(controls) if spec.controls[control.name].levels}
    if tiered and (not is_supply or tiered & set(controls_read(model.program, limit))):
        return "Levels move in whole steps, so a little more room may buy nothing or much. A sweep shows which."
    if point.residual > FAR:
        return "The search ended too far from an optimum to price it."
    return ""
