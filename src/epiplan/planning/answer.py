"""Hands one problem to the solvers' chain, and takes its answer."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.parameters import OpenParameters
from epiplan.errors import InputError
from epiplan.simulation.replay import Plan, replay
from epiplan.solvers.budget import Budget, Reason
from epiplan.solvers.chain.stages import Chain, chain_for
from epiplan.solvers.options import Options
from epiplan.solvers.stage import Solution, Start
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point, Trial, Vector

LAST_PLAN = "the last plan"  # the name of a guess that is near an optimum


@dataclass(frozen=True)
class Answer:
    """The best plan that a search found, and the problem that it is a plan for."""

    problem: ControlProblem  # with any decided parameters at their chosen values
    solution: Solution
    chain: Chain
    stopped: Reason
    values: dict[str, float] = field(default_factory=dict)  # of the decided parameters
    flat: dict[str, list[float]] = field(default_factory=dict)  # where each can lie on its own, at no loss
    forgone: float = 0.0  # of the objective, to keep more of an earlier plan

    @property
    def point(self) -> Point:
        return self.solution.point

    @property
    def trial(self) -> Trial:
        return self.solution.point.trial

    @property
    def plan(self) -> Plan:
        """Each control's levels at each step."""
        return self.problem.layout.by_step(self.trial.plan)

    @property
    def is_smooth(self) -> bool:
        """Whether the residual can judge it: no tier and no parameter was chosen."""
        return not self.values and self.problem.choices is None

    @property
    def status(self) -> Literal["optimal", "improved", "infeasible"]:
        if not self.trial.keeps_limits:
            return "infeasible"
        is_provable = self.is_smooth and not self.problem.jumps and not self.forgone
        return "optimal" if is_provable and self.point.residual <= OPTIMALITY_TOLERANCE else "improved"


def best_levels(problem: ControlProblem, plans: Mapping[str, Vector], options: Options, budget: Budget) -> Answer:
    """The best levels that the chain finds, setting out from these plans."""
    answer = _through_chain(problem, plans, options, budget)
    label = problem.model.scenario.label
    if not answer.trial.sound:
        least = np.clip(plans["none"], problem.lower, problem.upper)
        replay(problem.model, problem.layout.by_step(least))  # if this breaks down too, it says where and why
        raise InputError(f"{label}: no plan within the bounds can be run. Check min and max.")
    if not np.isfinite(answer.point.residual):
        raise InputError(
            f"{label}: the objective's gradient overflows, so no plan can be judged. "
            "Look for a division by a number that nears 0, or use time.substeps to steady the model."
        )
    return answer


def best_values(parameters: OpenParameters, plans: Mapping[str, Vector], options: Options, budget: Budget) -> Answer:
    """The best values of the decided parameters that the chain finds, with their levels."""
    answer = _through_chain(parameters.problem, plans, options, budget)
    decided = answer.solution.decided
    assert decided is not None
    values = dict(zip(parameters.names, decided.values.tolist(), strict=True))
    flat = dict(zip(parameters.names, np.column_stack([decided.low, decided.high]).tolist(), strict=True))
    return replace(answer, problem=parameters.problem_at(decided.values), values=values, flat=flat)


def _through_chain(problem: ControlProblem, plans: Mapping[str, Vector], options: Options, budget: Budget) -> Answer:
    budget = budget.for_subproblem()
    start = Start.among(problem, plans, warm=LAST_PLAN if LAST_PLAN in plans else None)
    try:
        chain = chain_for(problem, start, options)
    except InputError as error:
        raise InputError(f"{problem.model.scenario.label}: {error}") from None
    solution = chain.stage(problem, start, budget)
    stopped = solution.stopped
    if not solution.point.trial.keeps_limits and stopped != "effort spent":
        stopped = "limits out of reach"
    return Answer(problem, solution, chain, budget.halted or stopped)
