"""What happens under a policy or a given plan."""

import os
from pathlib import Path
from typing import Any

from epiplan.errors import InputError, suggest
from epiplan.model.assembly import Model
from epiplan.model.replay import Course, replay
from epiplan.results.record import Record
from epiplan.results.result import Result
from epiplan.scenario.loading import Scenario
from epiplan.studies.policies import run_policies
from epiplan.studies.preparation import prepare
from epiplan.studies.recording import record_run
from epiplan.studies.stochastic import run_with_chance, with_runs
from epiplan.studies.stored_plans import read_plan

PlanFolder = str | os.PathLike[str]


def simulate(
    scenario: Scenario,
    *,
    policy: str | None = None,
    plan: PlanFolder | None = None,
    stochastic: int | None = None,
    seed: int = 0,
) -> Result:
    """Run a policy (by default `none`), or the plan in a folder, without optimising.

    With `stochastic`, make that many runs of whole people from `seed`; they lie along the `draw` dimension.
    """
    model = prepare(scenario)
    if stochastic is None:
        return Result(simulate_model(model, policy, plan))
    model = with_runs(model, stochastic, seed)
    return Result(run_with_chance(model, *choose_course(model, policy, plan), seed))


def simulate_model(model: Model, policy: str | None, plan: PlanFolder | None) -> Record:
    course, facts, warnings = choose_course(model, policy, plan)
    run = replay(model, course)
    policies = run_policies(model, need_none=False, known={facts["policy"]: run} if "policy" in facts else {})
    return record_run(model, run, policies, status="simulated", facts=facts, warnings=warnings)


def choose_course(
    model: Model, policy: str | None, plan: PlanFolder | None
) -> tuple[Course, dict[str, Any], list[str]]:
    """What the controls do, how the summary names that, and warnings."""
    if plan is not None:
        if policy is not None:
            raise InputError("both a policy and a plan are given. Choose one.")
        course, warnings = read_plan(model, Path(plan))
        return course, {"plan": os.fspath(plan)}, warnings
    if (policy := policy or "none") not in model.policies:
        raise InputError(f'{model.scenario.label}: unknown policy "{policy}".{suggest(policy, model.policies)}')
    return model.policies[policy], {"policy": policy}, []
