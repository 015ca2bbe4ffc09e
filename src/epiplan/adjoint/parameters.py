"""A model's parameters under `[decide]`, as the solvers' `Parameters`."""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epiplan.adjoint.backend import Arrays
from epiplan.adjoint.compilation import compiled
from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.scans import Scans
from epiplan.adjoint.work import batched_run_work
from epiplan.arrays import Floats
from epiplan.errors import InputError
from epiplan.model.assembly import assemble
from epiplan.model.estimates import left_open
from epiplan.model.indexing import plan_bounds
from epiplan.model.model import Model
from epiplan.model.program import Numbers, Program
from epiplan.model.tape.nodes import SCALAR, Feed
from epiplan.solvers.risk import worst_first_weights
from epiplan.solvers.trial import Vector

# Nominal seconds.
_BATCH_WORK = 0.03  # what a batch should take
_CALL_WORK = 2e-3
_BOUNDS_WORK = 1e-3  # to find the bounds under one set of values

_BATCH_SIZES = (12, 256)  # the least and the most
_BATCH_MEMORY = 3e7  # numbers


def guesses(model: Model) -> dict[str, float]:
    """The values that the scenario gives its decided parameters."""
    return {name: model.over_time(model.values[name], 1).item() for name in model.scenario.spec.decide}


class OpenParameters:
    """The solvers' `Parameters`, which describes its attributes and methods. Use it inside `double_precision()`."""

    def __init__(self, model: Model) -> None:
        ranges = model.scenario.spec.decide
        self.names = list(ranges)
        self.lower, self.upper = np.array(list(ranges.values())).T
        self._model = _with_open_parameters(model)
        program = self._model.program
        written = np.array(list(guesses(model).values()))
        self.guess = np.clip(written, self.lower, self.upper)
        self.problem = ControlProblem(self._model_at(written), parameters=self)
        bounds = [node for control in program.controls for node in (control.lowest, control.highest)]
        self.moves_bounds = any(program.nodes[node].names("estimate") for node in bounds)

        work_each = batched_run_work(self.problem.model) + (_BOUNDS_WORK if self.moves_bounds else 0.0)
        values_each = self.problem.device.row_count + len(self.problem.lower) + math.prod(program.shape)
        self.batch = int(np.clip(min(_BATCH_WORK / work_each, _BATCH_MEMORY / values_each), *_BATCH_SIZES))
        self.work = self.batch * work_each + _CALL_WORK
        feeds = dict(self.problem.program.feeds)
        nodes = tuple(feeds[Feed("estimate", name)] for name in self.names)
        self._judge_batch = compiled(_judge_batch, self.problem.program, nodes)
        self._worst_first_weights = worst_first_weights(program.shape[0], self.problem.risk)

    def problem_at(self, values: Vector) -> ControlProblem:
        return ControlProblem(self._model_at(values))

    def bounds_at(self, values: Vector) -> tuple[Vector, Vector]:
        if not self.moves_bounds:
            return self.problem.lower, self.problem.upper
        try:
            return plan_bounds(self._model_at(values), self.problem.layout)
        except InputError:
            nonsense = np.full_like(self.problem.lower, np.nan)  # which no run survives
            return nonsense, nonsense

    def judge(self, values: Floats, plans: Floats) -> tuple[Vector, Vector]:
        device = self.problem.device
        batches = []
        for first in range(0, len(values), self.batch):
            rows = np.minimum(np.arange(first, first + self.batch), len(values) - 1)  # the last fills the batch
            own_plans = plans[rows] if plans.ndim > 1 else plans
            batches.append(self._judge_batch(device.numbers, values[rows], own_plans, tuple(device.sums.scales)))
        excess = np.concatenate([excess for excess, _ in batches])[: len(values)]
        costs = np.concatenate([costs for _, costs in batches])[: len(values)]
        worst_first = -np.sort(-costs, axis=1)
        return excess, np.nan_to_num(worst_first @ self._worst_first_weights)

    def _model_at(self, values: Vector) -> Model:
        return self._model.fed({name: np.full(SCALAR, value) for name, value in zip(self.names, values, strict=True)})


def _with_open_parameters(model: Model) -> Model:
    """The model with its decided parameters as inputs, so that new values need no new code."""
    opened = assemble(
        model.scenario,
        model.inputs,
        averaged=model.choice.averaged,
        only=model.choice.only,
        replaced={name: left_open(name) for name in model.scenario.spec.decide},
        easing=model.easing,
    )
    return replace(opened, warnings=model.warnings)


def _judge_batch(
    program: Program, nodes: tuple[int, ...], numbers: Numbers[Array], values: Array, plans: Array, scales: Arrays
) -> tuple[Array, Array]:
    """For each row of values: the worst excess, infinite if the run breaks down, and the cost in each draw."""

    def judge(own_values: Array, plan: Array) -> tuple[Array, Array]:
        given = {node: jnp.full(SCALAR, value) for node, value in zip(nodes, own_values, strict=True)}
        scans = Scans(program, numbers._replace(constants=numbers.constants | given))
        periods = scans.layout.split_plan(plan)
        outcome, _ = scans.forward(lambda step, *_: (scans.at_step(periods, step), ()), ())
        costs = outcome.terms.sum(axis=0)
        stock_scales = iter(scales)
        worst = jnp.zeros(())
        for limit, rows in zip(program.limits, scans.layout.split_rows(outcome.excess), strict=True):
            excess = rows.cumsum(axis=0) / next(stock_scales) if limit.kind == "stock" else rows
            worst = jnp.maximum(worst, excess.max())
        starts_sound = jnp.stack(scans.stepper.initial_state()).min() >= 0
        is_sound = starts_sound & (outcome.headroom >= 0) & jnp.isfinite(costs).all() & jnp.isfinite(worst)
        return jnp.where(is_sound, worst, jnp.inf), costs

    return jax.vmap(judge, in_axes=(0, 0 if plans.ndim > 1 else None))(values, plans)
