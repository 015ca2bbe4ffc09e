"""A model's supplies as the solvers see them: limits that a plan can be projected onto."""

from copy import copy
from typing import Self

import numpy as np

from epiplan.adjoint import rationing
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.limit_kinds import LimitKinds
from epiplan.adjoint.stocks import StockLinearisation
from epiplan.adjoint.supplies import DailySupplies
from epiplan.model.goals import Limit
from epiplan.solvers.metric import Scaling
from epiplan.solvers.structure.supplies import Priced, Stock
from epiplan.solvers.trial import Trial, Vector


class SupplyProjection:
    """The solvers' `Supplies`: `daily` ones are kept by scans that ration them, and stocks by their linearisation."""

    def __init__(
        self, compiled: CompiledModel, kinds: LimitKinds, daily: DailySupplies | None, lower: Vector, upper: Vector
    ) -> None:
        self._compiled = compiled
        self._daily = daily
        self._stocks = [StockLinearisation(compiled, limit) for limit in kinds.stocks]
        self._bounds = {"lower": lower, "upper": upper}
        self.can_project = daily is not None or bool(kinds.stocks)
        projected = [*_rationed_in_full(compiled, daily), *kinds.stocks]
        self.are_all_limits = all(limit in kinds.supplies and limit in projected for limit in compiled.program.limits)

    def within(self, lower: Vector, upper: Vector) -> Self:
        """The same supplies, for levels in narrower bounds."""
        narrowed = copy(self)
        narrowed._bounds = {"lower": lower, "upper": upper}
        return narrowed

    def ration(self, target: Vector, preconditioner: Vector) -> Trial:
        """Runs the plan nearest to `target` that keeps the bounds and each step's supply."""
        plan = np.clip(target, *self._bounds.values())
        if self._daily is None:
            return self._compiled.forward(plan)
        kernel = self._compiled.kernel(rationing.ration, self._daily)
        return self._compiled.run(kernel, plan, target=target, preconditioner=preconditioner, **self._bounds)

    def price(
        self, trial: Trial, draw_weights: Vector, multipliers: Vector, step_size: float, scaling: Scaling[Vector]
    ) -> Priced:
        """The gradient, with each step's supply priced so that a step of `step_size` keeps it."""
        compiled = self._compiled
        weights = compiled.weights(draw_weights, multipliers)
        priced = Priced(np.zeros(len(trial.plan)), np.zeros(len(trial.plan)), np.zeros_like(multipliers))
        if self._daily is None:
            return priced._replace(gradient=compiled.gradient(trial.plan, trial, weights))
        given = weights._asdict() | scaling._asdict() | self._bounds
        kernel = compiled.kernel(rationing.price, self._daily)
        kernel(plan=trial.plan, path=trial.path, step_size=step_size, **given, **priced._asdict())
        return priced

    def stocks(self, trial: Trial) -> list[Stock]:
        """Each stock, linearised at this trial."""
        return [linearise(trial) for linearise in self._stocks]


def _rationed_in_full(compiled: CompiledModel, daily: DailySupplies | None) -> list[Limit | None]:
    """The daily supplies whose every row the scans keep. They see only one draw, and a period's first step."""
    program = compiled.program
    if daily is None or program.controls[daily.controls[0]].every > 1 or program.shape[0] > 1:
        return []
    return [daily.shared, *(limit for _, limit in daily.caps)]
