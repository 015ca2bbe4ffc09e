"""The one way into planning: it searches a model for its best plan, and records that with its evidence."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from epiplan.errors import InputError
from epiplan.model.model import Model
from epiplan.planning.answer import Answer
from epiplan.planning.confidence import add_fresh_shares
from epiplan.planning.doubts import decision_doubts, replay_doubts, search_doubts
from epiplan.planning.evidence import search_summary
from epiplan.planning.infeasibility import explain
from epiplan.planning.interruption import interruption
from epiplan.planning.robustness import compare_with_average
from epiplan.planning.search import search
from epiplan.planning.shadow_prices import add_prices
from epiplan.planning.worth import worths
from epiplan.results.record import Record, Variable
from epiplan.results.recording import labelled, record_run
from epiplan.simulation.policies import Policies, run_policies
from epiplan.simulation.replay import Trajectory, replay
from epiplan.simulation.typical import typical_model
from epiplan.solvers.budget import Budget, Log, PlanCallback, Progress
from epiplan.solvers.options import Options
from epiplan.solvers.trial import Vector
from epiplan.summary import CUT_SHORT, FAR, Origin


class Planned(NamedTuple):
    """A best plan with its evidence."""

    record: Record
    run: Trajectory  # its replay
    forgone: float  # of the objective, to keep more of an earlier plan
    plan: Vector


def optimize_model(
    model: Model,
    options: Options,
    on_progress: Callable[[Progress], None] | None = None,
    *,
    last: Vector | None = None,
    against_average: bool = True,
    must_stop: Callable[[], bool] | None = None,
    on_plan: PlanCallback | None = None,
) -> Planned:
    """Finds the best plan, replays it, and records it beside the policies.

    The search sets out from the `last` plan, which a model with a past must have. With draws, `against_average` also
    compares the plan with one made for their average. `must_stop` stands in for Ctrl-C.
    """
    require_something_to_decide(model)
    policies = run_policies(model, need_none=True)
    with interruption() as is_pressed:
        time_limit = math.inf if options.time_limit is None else options.time_limit
        budget = Budget(Log(on_progress, on_plan), options.effort, must_stop or is_pressed, time_limit)
        answer = search(model, policies, options, budget, last)
        spent = budget.log.seconds
        model = answer.problem.model if answer.values else model
        run = replay(model, answer.plan)
        origin = _origin(answer)
        origin["solver"] = search_summary(model, answer, run, options, budget.log, spent)
        warnings = [*search_doubts(answer, origin["solver"], options.effort)]
        warnings += decision_doubts(policies.model, answer)
        if against_average:
            rest = replace(budget, log=Log(), time_limit=time_limit - spent)
            warnings += _add_robustness(origin, policies, answer, options, rest)
        variables = _costates(model, answer) | _worths(model, run, answer)
    run.warnings.extend(replay_doubts(run, answer.trial))
    record = record_run(
        model, run, policies, status=answer.status, origin=origin, warnings=warnings, variables=variables
    )
    add_fresh_shares(model, answer.values, answer.plan, record.summary["limits"])
    if answer.status == "infeasible":
        record.summary["message"] = explain(model, run, record.summary, answer.stopped in CUT_SHORT)
    else:
        add_prices(record, model, run, answer.problem, answer.point)
    return Planned(record, run, answer.forgone, answer.trial.plan)


def require_something_to_decide(model: Model) -> None:
    """Refuses a model with no unknowns, or with no objective."""
    program = model.program
    if not (program.controls or model.scenario.spec.decide):
        raise InputError(f"{model.scenario.label}: there is nothing to decide. Add [controls], or use `simulate`.")
    if not (program.running or program.final):
        raise InputError(f"{model.scenario.label}: there is nothing to minimise. Add [objective.running].")


def _origin(answer: Answer) -> Origin:
    """The summary's entries for tiers and for decided parameters, where there are any."""
    origin: Origin = {}
    if answer.solution.relaxed is not None:
        origin["relaxed"] = answer.solution.relaxed
    if answer.values:
        origin["decided"] = answer.values
    return origin


def _costates(model: Model, answer: Answer) -> dict[str, Variable]:
    """Each compartment's costate. A draw's is for that draw alone, and not for its share of the mean."""
    point = answer.point
    costates = answer.problem.costates(point.trial, point.draw_weights, point.multipliers)
    draws = len(point.draw_weights)
    return {f"costate.{name}": labelled(model, draws * own, "costate", name) for name, own in costates.items()}


def _worths(model: Model, run: Trajectory, answer: Answer) -> dict[str, Variable]:
    """What one more dose or case is worth in each place. Only near a smooth optimum does that explain the plan."""
    if answer.status == "infeasible" or not answer.is_smooth or answer.point.residual > FAR:
        return {}
    return dict(worths(model, run, answer.problem, answer.trial))


def _add_robustness(origin: Origin, policies: Policies, answer: Answer, options: Options, budget: Budget) -> list[str]:
    """With draws, adds the comparison with planning for their average; or gives a warning of why there is none."""
    model = policies.model
    assert policies.without is not None
    if model.program.shape[0] == 1 or answer.status == "infeasible":
        return []
    try:
        average, description = typical_model(model, policies.without)
        rival = search(average, run_policies(average, need_none=True), options, budget)
        if rival.stopped in CUT_SHORT:
            return [f"The plan is not compared with planning for the average ({rival.stopped})."]
        origin["uncertainty"] = compare_with_average(model, answer, rival, description)
    except InputError as error:
        return [f"The plan is not compared with planning for the average, as a run broke down: {error}"]
    return []
