"""The search for a model's best plan: once, or again with other draws exempt from a limit, or on from a past."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.parameters import OpenParameters
from epiplan.model.assembly import assemble
from epiplan.model.easing import Easing
from epiplan.model.model import Model
from epiplan.planning import confidence
from epiplan.planning.answer import LAST_PLAN, Answer, best_levels, best_values
from epiplan.planning.ties import sensible
from epiplan.planning.updating import inertia, unavoidable
from epiplan.simulation.policies import Policies
from epiplan.simulation.replay import replay
from epiplan.solvers.budget import Budget
from epiplan.solvers.chain.choice import is_small
from epiplan.solvers.options import Options
from epiplan.solvers.trial import Vector

_ROUNDS = 3  # of moving the exemptions


def search(model: Model, policies: Policies, options: Options, budget: Budget, last: Vector | None = None) -> Answer:
    """The best plan, sought from the `last` one if there is one, and else from the policies and from random plans."""
    assert policies.without is not None
    attempts = _Attempts(model, policies.plans, options, budget, last)
    exempt = confidence.first_exemptions(model, policies.without)
    best = attempts.with_exempt(exempt, near=last)
    if not exempt:
        return best
    tried = [exempt]
    for _ in range(_ROUNDS):
        is_quick = is_small(best.problem) and best.problem.choices is None
        if budget.halted or not (is_quick or best.status == "infeasible"):
            break
        run = replay(best.problem.model if best.values else model, best.plan)
        other = confidence.next_exemptions(model, exempt, best, run, swap=is_quick)
        if any(_are_same(other, earlier) for earlier in tried):
            break
        tried.append(other)
        found = attempts.with_exempt(other, near=best.trial.plan)
        if found.trial.rank < best.trial.rank:
            best = found
            exempt = other
    return best


def _are_same(one: confidence.Exemptions, other: confidence.Exemptions) -> bool:
    return all(np.array_equal(one[name], other[name]) for name in one)


class _Attempts:
    """Searches of one model that differ in which draws may break a limit."""

    def __init__(
        self, model: Model, policies: Mapping[str, Vector], options: Options, budget: Budget, last: Vector | None
    ) -> None:
        self.model = model
        self.policies = policies
        self.options = options
        self.budget = budget
        self.last = last

    def with_exempt(self, exempt: confidence.Exemptions, near: Vector | None) -> Answer:
        """The best plan with these draws exempt. `near` is a plan that is thought to be close to it."""
        plans = dict(self.policies) if near is None else {LAST_PLAN: near, **self.policies}
        if self.model.scenario.spec.decide:
            return best_values(OpenParameters(self._eased(exempt, {})), plans, self.options, self.budget)
        if self.model.past is None:
            best = best_levels(ControlProblem(self._eased(exempt, {})), plans, self.options, self.budget)
            return sensible(best, self.budget)
        return self._after_the_past(exempt, plans)

    def _after_the_past(self, exempt: confidence.Exemptions, plans: dict[str, Vector]) -> Answer:
        """The best plan from today on, with room for what can no longer be helped and with few needless changes."""
        assert self.last is not None and self.model.past is not None
        problem, closest = unavoidable.eased(lambda room: ControlProblem(self._eased(exempt, room)), plans, self.budget)
        if closest is not None:
            plans = plans | {"the least excess": closest}
        best = best_levels(problem, plans, self.options, self.budget)
        return inertia.steadied(best, problem.allowed(self.last), self.model.past)

    def _eased(self, exempt: confidence.Exemptions, room: unavoidable.Room) -> Model:
        """The model with its past fixed, and its limits eased by these exemptions and this room."""
        model = self.model
        if not (exempt or model.past):
            return model
        eased = assemble(model.scenario, model.inputs, easing=Easing(model.past, exempt, room))
        return replace(eased, warnings=model.warnings)
