"""Plans again from today, after what was really done and with the counts that have come in."""

import datetime
import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from epiplan.errors import InputError, listed
from epiplan.inputs.series.observations import read_reports
from epiplan.inputs.tables.steps import step_dates, steps_at, steps_in_a_year
from epiplan.model.model import Model
from epiplan.planning.optimization import Planned, optimize_model, require_something_to_decide
from epiplan.planning.stored_decisions import read_decided
from epiplan.planning.stored_plans import StoredPlan, read_plan
from epiplan.planning.updating import hindsight
from epiplan.planning.updating.past import settled_past
from epiplan.results.fit import Fit
from epiplan.results.plan.changes import changed_levels
from epiplan.results.record import Record, jsonable
from epiplan.results.recording import earlier_plan
from epiplan.results.result import Result
from epiplan.results.words.changes import beyond_help
from epiplan.results.words.language import ENGLISH
from epiplan.scenario.loading import Scenario
from epiplan.scenario.paths import FROM_PYTHON
from epiplan.simulation.policies import nearest_plan
from epiplan.simulation.preparation import prepare
from epiplan.simulation.replay import replay
from epiplan.solvers.budget import Progress
from epiplan.solvers.options import Options
from epiplan.studies.fit import fit_until
from epiplan.summary import Update

_DEAR, _FEWER_DRAWS = 10_000, 10  # regions times groups times steps, past which it plans for fewer draws


def update(
    scenario: Scenario,
    *,
    plan: Any,
    today: int | str | datetime.date,
    draws: int | None = None,
    solver: str = "auto",
    time_limit: float | None = None,
    starts: int | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Keep the levels of `plan` before `today`, a step or a date, and find the best plan from then on.

    `plan` is what `simulate` takes, edited to what was really done. With `[fit]`, the scenario is first fitted to
    the data before today, and the plan is made for `draws` of the estimates. The other options are those of `optimize`.
    """
    options = Options(solver, time_limit, starts, effort, seed)
    model = prepare(scenario)
    require_something_to_decide(model)
    step = _step_of(today, model)
    decided, doubts = read_decided(scenario, plan)
    if scenario.spec.decide:
        model = prepare(_with_decisions_held(model, decided), model.inputs)
    stored = read_plan(model, plan, step)
    earlier, remarks = hindsight.earlier_record(model, plan)
    past, guesses = settled_past(model, stored, earlier, step)
    remarks += guesses
    if earlier and "update" in earlier.summary and step < earlier.summary["update"]["today"]:
        remarks.append(
            f"The last plan was updated at step {earlier.summary['update']['today']}, and today is only step {step}. "
            "What it recorded as done in between is planned again. Check --today."
        )
    fit = None
    if scenario.spec.fit is not None:
        previous = earlier.summary.get("fit") if earlier else None
        is_dear = math.prod(model.program.shape[1:]) * model.program.steps > _DEAR and model.program.shape[0] == 1
        draws = _FEWER_DRAWS if draws is None and is_dear else draws
        fit = fit_until(model.with_past(past), past.levels, step, previous, draws=draws, seed=seed)
        model = prepare(fit.scenario, model.inputs)
    last = nearest_plan(model, past.levels)
    found = optimize_model(model.with_past(past), options, progress, last=last, against_average=False)
    result = Result(_recorded(found, model.with_past(past), stored, earlier, plan, fit), fit)
    summary = result._record.summary
    if decided:
        summary["decided"] = decided
    warnings = [*beyond_help(result._run, ENGLISH), *doubts, *stored.warnings, *remarks, *(fit.warnings if fit else ())]
    warnings += summary["warnings"]
    summary["warnings"] = list(dict.fromkeys(warnings))
    return result


def _step_of(today: int | str | datetime.date, model: Model) -> int:
    time, text = model.scenario.spec.time, str(today).strip()
    if text.isdecimal() and len(text) < 8:
        step = float(text)
    else:
        try:
            date = datetime.datetime.fromisoformat(text).replace(tzinfo=None)
        except ValueError:
            raise InputError(f'today: "{text:.60}" is neither a step nor a date. Write 14, or 2020-03-09.') from None
        if (steps := steps_at(np.array([date], "datetime64[s]"), time)) is None:
            raise InputError(
                f"today: {text} is a date, but {model.scenario.label} has no calendar. Set time.start, or give a step."
            )
        step = float(steps[0])
    dates = step_dates(time)

    def named(step: int) -> str:
        return f"step {step}" + ("" if dates is None else f" ({dates[step].astype('datetime64[D]')})")

    if not 0 <= step < time.steps:
        remedy = "Change it" + ", or raise time.steps" * (step > 0)
        raise InputError(f"today: {text} is not within {named(0)} to {named(time.steps - 1)}. {remedy}.")
    if not step.is_integer():
        raise InputError(
            f"today: {text} lies within a step. Give {named(math.floor(step))} or {named(math.ceil(step))}."
        )
    return int(step)


def _with_decisions_held(model: Model, decided: dict[str, float]) -> Scenario:
    """To choose a threshold anew would change what it did in the past."""
    scenario = model.decided(decided)
    if not scenario.spec.controls:
        raise InputError(
            f"{scenario.place('decide')}: an update keeps {listed(scenario.spec.decide)} as decided, and there is no "
            "control to plan again. Use `simulate --plan`."
        )
    return replace(scenario, document={k: v for k, v in scenario.document.items() if k != "decide"}).with_settings({})


def _recorded(
    found: Planned, model: Model, stored: StoredPlan, earlier: Record | None, plan: Any, fit: Fit | None
) -> Record:
    past = model.past
    assert past is not None
    record, time, today = found.record, model.scenario.spec.time, past.today
    dates, steps = step_dates(time), np.arange(time.steps)[:, None, None, None]
    before = {
        name: np.where(steps < past.unplanned[name], own, model.scenario.spec.controls[name].off)
        for name, own in past.levels.items()
    }
    try:
        record.variables.update(earlier_plan(model, replay(model, before)))
        record.variables.update(hindsight.as_announced(record, earlier) if earlier else {})
    except InputError as error:
        record.summary["warnings"].append(f"The last plan can no longer be run, so changes are not listed: {error}")
    week = max(1, round(steps_in_a_year(time) / 52.18))
    since = earlier.summary["update"]["today"] if earlier and "update" in earlier.summary else today
    since = since if since < today else max(0, today - week)
    facts: Update = {
        "today": today,
        "date": None if dates is None else str(dates[today].astype("datetime64[D]")),
        "earlier": os.fspath(plan) if isinstance(plan, str | os.PathLike) else FROM_PYTHON,
        "earlier_steps": max(stored.steps.values(), default=time.steps),
        "settled_until": max(past.until.values()),
        "changed_levels": 0,
        "forgone": found.forgone,
        "stock_left": hindsight.stock_left(model, found.run, today),
        "unavoidable": {} if record.summary["status"] == "infeasible" else hindsight.breach_spans(model, found.run),
        "reported": {},
    }
    if earlier and fit and (spec := model.scenario.spec.fit):
        reports = read_reports(spec, model.inputs, time, model.scenario.place("fit"), until=today)
        facts["reported"] = hindsight.reported(earlier, reports, since, time.dt)
    if earlier and (expected := hindsight.infections(earlier, found.run, since, today)):
        facts["infections"] = expected
    record.summary["update"] = jsonable(facts)
    record.summary["update"]["changed_levels"] = sum(int(own.sum()) for own in changed_levels(record).values())
    if fit:
        record.summary["fit"] = fit.summary
    return record
