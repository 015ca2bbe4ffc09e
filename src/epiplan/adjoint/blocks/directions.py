"""Runs the kernels of `tangents.py`: along a fixed set of columns, or along any one direction at a time."""

import math
import threading

import numpy as np

from epiplan.adjoint.blocks import tangents
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.scans import Weights
from epiplan.arrays import Floats, Integers
from epiplan.kernels import trees
from epiplan.solvers.trial import Trial, Vector

_MOST_CHANGES = 3e6  # entries of the paths' changes that are kept at a time


class Columns:
    """Directions that each raise some unknowns by 1. With a partition, each block's imports are held."""

    def __init__(
        self, compiled: CompiledModel, partition: Partition | None, columns: Integers, first_steps: Integers
    ) -> None:
        """`columns` has each unknown's, or -1. Each column's derivatives are taken from its first step on."""
        program = compiled.program
        self._compiled = compiled
        self._partition = partition
        self._order = np.argsort(first_steps, kind="stable")
        change_size = trees.size_of(tangents.change_shapes(program, by_region=partition is not None))
        self._batches = math.ceil(len(first_steps) / max(1, _MOST_CHANGES // change_size))
        self._count = math.ceil(len(first_steps) / self._batches)
        self._batches = math.ceil(len(first_steps) / self._count)
        self._change_size = change_size
        self._own = threading.local()  # memory that is slow to get anew, and that two searches at once cannot share
        self._place_of = np.append(np.argsort(self._order), -1)[columns]  # each unknown's column, in that order
        self._first_steps = first_steps[self._order]

    def derivatives(self, trial: Trial, weights: Weights | None) -> tuple[Floats, Floats]:
        """By column: the scans' readings of the rows' change and, given weights, the product with the Hessian."""
        compiled, partition, count = self._compiled, self._partition, self._count
        settings = partition, count, compiled.risk < 1
        rows = np.zeros(
            (self._batches, count, tangents.reading_count(compiled.program, by_region=partition is not None))
        )
        products = np.zeros((self._batches, count, len(trial.plan) if weights else 0))
        if not hasattr(self._own, "changes"):
            self._own.changes = np.empty((count, self._change_size))
        given = {"plan": trial.plan, "path": trial.path, "changes": self._own.changes}
        if weights:
            given |= weights._asdict()
            given |= {"more_multipliers": 0 * weights.multipliers, "more_draw_weights": 0 * weights.draw_weights}
        if weights and partition:
            given["own_multipliers"] = trees.packed(partition.by_region(compiled.layout, weights.multipliers, 0.0))
        steps = np.arange(compiled.program.steps)
        for batch in range(self._batches):
            first = batch * count
            given["directions"] = (self._place_of == np.arange(first, first + count)[:, None]).astype(float)
            given["active"] = np.searchsorted(self._first_steps[first : first + count], steps, side="right")
            self._clear(self._own.changes, self._first_steps[first : first + count])
            compiled.kernel(tangents.forward, *settings)(rows=rows[batch], **given)
            if weights:
                compiled.kernel(tangents.backward, *settings)(products=products[batch], **given)
        places = np.argsort(self._order)
        by_place = self._batches * count, -1 if weights else 0
        in_order = (places == np.arange(len(places))).all()
        own = slice(len(places)) if in_order else places
        return rows.reshape(by_place[0], -1)[own], products.reshape(by_place)[own]

    def _clear(self, changes: Floats, first_steps: Integers) -> None:
        """Puts zeros where the scan will read before it writes: in the state at each first step, and in the queues."""
        program = self._compiled.program
        state_size = len(program.dynamics.compartments) * math.prod(program.shape)
        changes[:, (program.steps + 1) * state_size :] = 0.0
        for change, step in zip(changes, first_steps, strict=False):
            change[step * state_size : (step + 1) * state_size] = 0.0


class ExactProducts:
    """The solvers' `Products`: the exact Jacobian and Hessian at one trial, times one direction at a time."""

    def __init__(self, compiled: CompiledModel, trial: Trial, weights: Weights) -> None:
        program = compiled.program
        self._compiled = compiled
        self._settings = None, 1, compiled.risk < 1
        self._reading_count = compiled.layout.row_count + program.shape[0]
        changes = np.zeros(trees.size_of(tangents.change_shapes(program, by_region=False)))
        self._given = {"plan": trial.plan, "path": trial.path, "changes": changes, "active": np.ones(program.steps)}
        self._given |= weights._asdict()

    def changes(self, direction: Vector) -> tuple[Vector, Vector]:
        compiled = self._compiled
        readings = np.zeros(self._reading_count)
        self._given["directions"] = direction
        compiled.kernel(tangents.forward, *self._settings)(rows=readings, **self._given)
        row_count = compiled.layout.row_count
        return readings[row_count:], compiled.sums.rows(readings[:row_count])

    def gradient(self, draw_weights: Vector, multipliers: Vector) -> Vector:
        compiled = self._compiled
        product = np.zeros(compiled.layout.level_count)
        more = {"more_draw_weights": draw_weights, "more_multipliers": compiled.sums.weights(multipliers)}
        compiled.kernel(tangents.backward, *self._settings)(products=product, **more, **self._given)
        return product
