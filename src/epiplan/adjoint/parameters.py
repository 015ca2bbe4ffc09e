"""A model's parameters under `[decide]`, as the solvers' `Parameters`."""

import math
from dataclasses import replace

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.adjoint.path import path_shapes
from epiplan.adjoint.scans import Scans, estimates_of
from epiplan.adjoint.traced_step import TracedArithmetic
from epiplan.adjoint.work import batched_run_work
from epiplan.arrays import Floats
from epiplan.errors import InputError
from epiplan.kernels import trees
from epiplan.kernels.statements import argument, counting, scratch, write
from epiplan.model.assembly import assemble
from epiplan.model.estimates import left_open
from epiplan.model.indexing import plan_bounds
from epiplan.model.model import Model
from epiplan.model.tape.nodes import SCALAR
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
    """The solvers' `Parameters`, which describes its attributes and methods."""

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
        values_each = self.problem.layout.row_count + len(self.problem.lower) + math.prod(program.shape)
        self.batch = int(np.clip(min(_BATCH_WORK / work_each, _BATCH_MEMORY / values_each), *_BATCH_SIZES))
        self.work = self.batch * work_each + _CALL_WORK

    def problem_at(self, values: Vector) -> ControlProblem:
        return ControlProblem(self._model_at(values), like=self.problem)

    def bounds_at(self, values: Vector) -> tuple[Vector, Vector]:
        if not self.moves_bounds:
            return self.problem.lower, self.problem.upper
        try:
            return plan_bounds(self._model_at(values), self.problem.layout)
        except InputError:
            nonsense = np.full_like(self.problem.lower, np.nan)  # which no run survives
            return nonsense, nonsense

    def judge(self, values: Floats, plans: Floats) -> tuple[Vector, Vector]:
        batches = []
        for first in range(0, len(values), self.batch):
            rows = slice(first, first + self.batch)
            batches.append(self._judge_batch(values[rows], plans[rows] if plans.ndim > 1 else plans))
        excess, objectives = map(np.concatenate, zip(*batches, strict=True))
        return excess, objectives

    def _judge_batch(self, values: Floats, plans: Floats) -> tuple[Vector, Vector]:
        count = len(values)
        padding = np.minimum(np.arange(self.batch), count - 1)  # a kernel's arguments have fixed sizes
        values = values[padding]
        plans = plans[padding] if plans.ndim > 1 else plans
        compiled = self.problem.compiled
        program = compiled.program
        feeds = {node: feed.name for feed, node in program.feeds}
        estimates = values[:, [self.names.index(feeds[node]) for node in estimates_of(program)]]
        terms = np.zeros((len(values), len(program.running) + len(program.final), program.shape[0]))
        readings = np.zeros((len(values), compiled.layout.row_count))
        is_sound = np.zeros(len(values))
        kernel = compiled.kernel(_run_each, len(values), plans.ndim > 1)
        kernel(count=np.array(count), values=estimates, plans=plans, terms=terms, excess=readings, is_sound=is_sound)
        with np.errstate(all="ignore"):
            worst = compiled.sums.rows(readings).max(axis=1, initial=0.0)
            worst_first = -np.sort(-terms.sum(axis=1), axis=1)
            objectives = worst_first @ worst_first_weights(program.shape[0], self.problem.risk)
            is_sound = is_sound * np.isfinite(worst + objectives)
        return np.where(is_sound, worst, np.inf)[:count], np.nan_to_num(objectives)[:count]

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


def _run_each(whole: Scans, batch: int, has_own_plans: bool) -> None:
    """The kernel that makes a run for each of the first `count` rows of `values`."""
    program, layout = whole.program, whole.layout
    values = argument("values", batch, len(estimates_of(program)))
    plans = argument("plans", batch if has_own_plans else 1, layout.level_count)
    all_terms = argument("terms", batch, (len(program.running) + len(program.final)) * program.shape[0])
    excess = argument("excess", batch, layout.row_count)
    is_sound = argument("is_sound", batch)
    shapes = path_shapes(program)
    path = trees.unpacked(scratch((trees.size_of(shapes),)), shapes)
    with counting(0, argument("count")) as i:
        scans = Scans(program, whole.numbers, TracedArithmetic(), estimates=values[i])
        plan = plans[i if has_own_plans else 0]
        terms, checks = scans.run(lambda step, *_: scans.at_step(plan, step), path, excess[i])
        write(all_terms[i], terms)
        write(is_sound[i], checks[0] * np.all(np.stack(scans.stepper.initial_state()) >= 0))
