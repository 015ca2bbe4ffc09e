"""A model as the solvers see it: flat plans in, costs and exact gradients out."""

from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from epiplan.adjoint.blocks.derivatives import BlockDerivatives
from epiplan.adjoint.blocks.directions import ExactProducts
from epiplan.adjoint.blocks.divisions import affordable_blocks, partition_of
from epiplan.adjoint.blocks.stagewise import stagewise
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.limit_kinds import rows_by_kind, sort_limits
from epiplan.adjoint.supplies import find_supplies
from epiplan.adjoint.supply_projection import SupplyProjection
from epiplan.adjoint.tiers import choices_of
from epiplan.adjoint.work import gradient_work
from epiplan.arrays import Array
from epiplan.model.indexing import plan_bounds
from epiplan.model.model import Model
from epiplan.model.restatement import WIDTH, for_a_search, kinks_of, rounded
from epiplan.model.tape.nodes import SCALAR
from epiplan.solvers.problem import Parameters
from epiplan.solvers.structure.blocks import Blocks, Hessian, Jacobian, Stagewise
from epiplan.solvers.structure.choices import Choices
from epiplan.solvers.trial import Trial, Vector

_RATIONING_WORK = 1.5e-5  # nominal seconds, for each step
_KNOTS = 4  # of a random plan's course through time


class ControlProblem:
    """The solvers' `Problem`, which describes these methods."""

    def __init__(
        self, model: Model, parameters: Parameters | None = None, like: "ControlProblem | None" = None
    ) -> None:
        """It shares the kernels of a problem that it is `like`, but for the values of open parameters."""
        self.model = model
        model = for_a_search(model)
        self.compiled: CompiledModel = CompiledModel(model) if like is None else like.compiled.fed(model)
        self._rounded: list[ControlProblem] = like._rounded if like else []  # the first, for its kernels
        self.program = model.program
        self.layout = self.compiled.layout
        self.parameters = parameters
        self.lower, self.upper = plan_bounds(model, self.layout)
        self.limits = self.layout.rows
        self.risk = self.compiled.risk
        self.jumps = any(control.trigger and control.trigger.follows_state for control in self.program.controls)
        self.has_kinks = bool(kinks_of(model))
        self.work = gradient_work(model)

        kinds = sort_limits(self.compiled, self.least_plan())
        self.rows = rows_by_kind(self.compiled, kinds)
        self.blocks = affordable_blocks(model, self.layout, self.work, self.rows.implied)
        self._derivatives: dict[str, BlockDerivatives] = {}
        # Where no Newton step can be had, rationing is the best means for any limit that it can keep.
        daily = find_supplies(self.program, kinds.supplies if self.blocks else kinds.on_levels)
        self.supplies = SupplyProjection(self.compiled, kinds, daily, self.lower, self.upper)
        if daily is not None:
            self.work += _RATIONING_WORK * self.program.steps

    def evaluate(self, plan: Vector) -> Trial:
        return self.compiled.forward(plan)

    def gradient(self, trial: Trial, draw_weights: Vector, multipliers: Vector) -> Vector:
        weights = self.compiled.weights(draw_weights, multipliers)
        return self.compiled.gradient(trial.plan, trial, weights)

    def direct_gradient(self, trial: Trial, plan: Vector, draw_weights: Vector, multipliers: Vector) -> Vector:
        weights = self.compiled.weights(draw_weights, multipliers, direct=True)
        return self.compiled.gradient(plan, trial, weights)

    def time_average(self, values: Vector) -> Vector:
        by_control = self.layout.split_plan(values)
        averages = [np.broadcast_to(by_period.mean(axis=0), by_period.shape).ravel() for by_period in by_control]
        return np.concatenate([np.empty(0), *averages])

    def random_plan(self, random: np.random.Generator) -> Vector:
        """A plan with each place at a level of its own, rising and falling over a few stretches of time."""
        shares = [np.empty(0)]
        for periods, *sites in self.layout.level_shapes:
            at_knots = np.sqrt(random.uniform(size=_KNOTS))
            course = np.interp(np.linspace(0, _KNOTS - 1, periods), range(_KNOTS), at_knots)
            shares.append((course[:, None, None, None] * random.uniform(size=sites)).ravel())
        least = np.where(np.isinf(self.lower), np.minimum(self.upper - 1, 0.0), self.lower)
        span = np.where(np.isinf(self.upper), 1.0, self.upper - least)
        return np.asarray(least + np.concatenate(shares) * span)

    def within(self, lower: Vector, upper: Vector) -> Self:
        narrowed = copy(self)
        narrowed.lower = lower
        narrowed.upper = upper
        narrowed.supplies = self.supplies.within(lower, upper)
        return narrowed

    def jacobian_and_hessian(
        self, trial: Trial, blocks: Blocks, draw_weights: Vector, multipliers: Vector
    ) -> tuple[Jacobian, Hessian]:
        jacobian, hessian = self._in_blocks(blocks).at(trial, self.compiled.weights(draw_weights, multipliers))
        assert hessian is not None
        return jacobian, hessian

    def products(self, trial: Trial, draw_weights: Vector, multipliers: Vector) -> ExactProducts:
        return ExactProducts(self.compiled, trial, self.compiled.weights(draw_weights, multipliers))

    def rounded(self, width: float) -> "ControlProblem":
        model = rounded(self.compiled.model).fed({WIDTH: np.full(SCALAR, width)})
        problem = ControlProblem(model, like=next(iter(self._rounded), None))
        self._rounded[:] = self._rounded or [problem]
        return problem.within(self.lower, self.upper)

    def jacobian(self, trial: Trial, blocks: Blocks) -> Jacobian:
        return self._in_blocks(blocks).at(trial, weights=None)[0]

    def stagewise(self, trial: Trial) -> Stagewise:
        return stagewise(self.compiled, partition_of(self.compiled.model), trial)

    def _in_blocks(self, blocks: Blocks) -> BlockDerivatives:
        if blocks.name not in self._derivatives:
            self._derivatives[blocks.name] = BlockDerivatives(self.compiled, blocks)
        return self._derivatives[blocks.name]

    @cached_property
    def choices(self) -> Choices | None:
        return choices_of(self.compiled, self.rows)

    # What follows is for planning and its evidence, and not for the solvers.

    def least_plan(self) -> Vector:
        """The plan that does least: every level at its lower bound, or at 0 where it has none."""
        return np.where(np.isinf(self.lower), np.minimum(self.upper, 0.0), self.lower)

    def allowed(self, plan: Vector) -> Vector:
        """The nearest plan whose levels keep to their bounds and to their tiers."""
        rounded = plan if self.choices is None else self.choices.grid.rounded(plan)
        return np.clip(rounded, self.lower, self.upper)

    def costates(self, trial: Trial, draw_weights: Vector, multipliers: Vector) -> dict[str, Array]:
        """What one more person in each compartment adds to the objective, by step, draw, group and region."""
        weights = self.compiled.weights(draw_weights, multipliers)
        costates = self.compiled.details(trial, weights).costates
        return dict(zip(self.program.dynamics.compartments, costates.swapaxes(0, 1), strict=True))

    def gradient_by_step(self, trial: Trial, draw_weights: Vector, *, direct: bool = False) -> dict[str, Array]:
        """The objective's derivative in each control's levels at each single step, with the limits left out.

        If `direct`, it is that of the step's own cost alone.
        """
        weights = self.compiled.weights(draw_weights, np.zeros_like(trial.excess), direct=direct)
        by_step = self.compiled.details(trial, weights).by_step
        return {control.name: own for control, own in zip(self.program.controls, by_step, strict=True)}
