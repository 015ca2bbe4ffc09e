"""A model with its kernels, which all parts of a control problem share."""

import threading
from collections.abc import Callable, Hashable
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from epiplan.adjoint import scans
from epiplan.adjoint.path import path_shapes
from epiplan.adjoint.running_sums import RunningSums
from epiplan.adjoint.scans import Scans, Weights
from epiplan.adjoint.traced_step import TracedArithmetic
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.kernel import Kernel
from epiplan.model.indexing import Layout
from epiplan.model.model import Model
from epiplan.solvers.trial import Trial, Vector


class Details(NamedTuple):
    """What the backward scan gives beside the gradient."""

    costates: Array  # (step, compartment, draw, group, region)
    by_step: Arrays  # the gradient in each control's levels, as if they could change at every step


class CompiledModel:
    """Runs the scans, and translates between their arrays and the solvers'. A kernel is made when it is first used."""

    def __init__(self, model: Model) -> None:
        self.program = model.program
        self.layout = Layout(model.program)
        self.risk = model.scenario.spec.objective.risk
        self._path_size = trees.size_of(path_shapes(model.program))
        self._arithmetic = TracedArithmetic()
        self._kernels: dict[Hashable, Kernel] = {}
        self._tracing = threading.Lock()
        self._set_numbers(model)

    def fed(self, model: Model) -> Self:
        """The same kernels, for a model that differs only in the values of its open parameters."""
        other = copy(self)
        other._set_numbers(model)
        return other

    def _set_numbers(self, model: Model) -> None:
        self.model = model
        self.sums = RunningSums(model, self.layout)
        self._estimates = trees.packed(tuple(model.numbers.constants[n] for n in scans.estimates_of(model.program)))

    def kernel(self, trace: Callable[..., None], *settings: Hashable) -> Callable[..., None]:
        """The kernel that `trace(scans, *settings)` records, which takes its arguments by name."""
        key = (trace, settings)
        if key not in self._kernels:
            with self._tracing:
                if key not in self._kernels:  # another thread may have made it meanwhile
                    numbers = self.model.numbers
                    self._kernels[key] = Kernel(
                        lambda: trace(Scans(self.program, numbers, self._arithmetic), *settings)
                    )
        return partial(self._kernels[key], estimates=self._estimates)

    def forward(self, plan: Vector) -> Trial:
        """Runs a plan."""
        return self.run(self.kernel(scans.forward), plan)

    def run(self, kernel: Callable[..., None], plan: Vector, **given: Array) -> Trial:
        """Runs a kernel that makes a forward scan. That may read the plan, or write it."""
        program = self.program
        path = np.zeros(self._path_size)
        by_step = np.zeros(self.layout.row_count)
        terms = np.empty((len(program.running) + len(program.final), program.shape[0]))
        checks = np.empty(2)
        kernel(plan=plan, path=path, excess=by_step, terms=terms, checks=checks, **given)
        with np.errstate(all="ignore"):
            excess = self.sums.rows(by_step)
            costs = terms.sum(axis=0)
            scale = float(np.abs(terms).sum()) / len(costs)
            sound = bool(checks[0] and np.isfinite(scale + excess.sum()))
        return Trial(plan, costs, self.risk, scale if sound else np.inf, excess, sound, float(checks[1]), path)

    def gradient(self, plan: Vector, trial: Trial, weights: Weights) -> Vector:
        """Runs the costate back along a trial's states, for the gradient in the plan."""
        gradient = np.zeros(len(plan))
        self.kernel(scans.backward, False)(plan=plan, path=trial.path, gradient=gradient, **weights._asdict())
        return gradient

    def details(self, trial: Trial, weights: Weights) -> Details:
        """The same scan, for the costates and the gradient by step."""
        costates = np.empty(path_shapes(self.program).compartments.shape)
        shapes = scans.step_shapes(self.program)
        by_step = np.empty(trees.size_of(shapes))
        results = {"gradient": np.zeros(len(trial.plan)), "costates": costates, "by_step": by_step}
        self.kernel(scans.backward, True)(plan=trial.plan, path=trial.path, **results, **weights._asdict())
        return Details(costates, trees.unpacked(by_step, shapes))

    def weights(self, draw_weights: Vector, multipliers: Vector, *, direct: bool = False) -> Weights:
        """The solvers' dual variables, as the backward scan takes them. If `direct`, it ignores each step's future."""
        return Weights(draw_weights, self.sums.weights(multipliers), np.array(0.0 if direct else 1.0))
