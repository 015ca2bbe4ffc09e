"""Runs the kernels of `tangents.py`: along a fixed set of columns, or along any one direction at a time."""

import math
import threading

import numpy as np

from epiplan.adjoint.blocks import tangents
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.scans import Weights
from epiplan.arrays import Array, Floats, Integers
from epiplan.kernels import trees
from epiplan.solvers.trial import Trial, Vector

_LEAST_BATCH = 4  # directions, if there is room
_CHANGES = (3_000_000, 12_000_000)  # the least and the most room for the paths' changes, in entries


class Columns:
    """Directions that each raise some unknowns by 1. With a partition, each block's imports are held."""

    def __init__(
        self, compiled: CompiledModel, partition: Partition | None, columns: Integers, first_steps: Integers
    ) -> None:
        """`columns` has each unknown's, or -1. Each column's derivatives are taken from its first step on."""
        self._compiled = compiled
        self._partition = partition
        order = np.argsort(first_steps, kind="stable")
        self._first_steps = first_steps[order]
        self._places = np.argsort(order)  # of each column in that order
        self._place_of = np.append(self._places, -1)[columns]  # and of each unknown's

        # They are taken in batches of equal size, each of which repeats what does not depend on the direction.
        self._change_size = trees.size_of(tangents.change_shapes(compiled.program, by_region=partition is not None))
        room = np.clip(_LEAST_BATCH * self._change_size, *_CHANGES)
        most = max(1, room // self._change_size)
        self._count = math.ceil(len(order) / math.ceil(len(order) / most))
        self._own = threading.local()  # memory that is slow to get anew, and that two searches at once cannot share

    def derivatives(self, trial: Trial, weights: Weights | None) -> tuple[Floats, Floats]:
        """By column: the scans' readings of the rows' change and, given weights, the product with the Hessian."""
        compiled, count, width = self._compiled, self._count, len(self._places)
        settings = self._partition, count, compiled.risk < 1
        padded = count * math.ceil(width / count)
        rows = np.zeros((padded, tangents.reading_count(compiled.program, by_region=self._partition is not None)))
        products = np.zeros((padded, len(trial.plan) if weights else 0))
        given = self._arguments(trial, weights)
        for first in range(0, width, count):
            batch = slice(first, first + count)
            given["directions"] = (self._place_of == np.arange(first, first + count)[:, None]).astype(float)
            given["active"] = np.searchsorted(self._first_steps[batch], np.arange(compiled.program.steps), side="right")
            self._clear(given["changes"], self._first_steps[batch])
            compiled.kernel(tangents.forward, *settings)(rows=rows[batch], **given)
            if weights:
                compiled.kernel(tangents.backward, *settings)(products=products[batch], **given)
        is_in_order = (np.diff(self._places) == 1).all()  # which saves a copy of most of the memory
        columns = slice(width) if is_in_order else self._places
        return rows[columns], products[columns]

    def _arguments(self, trial: Trial, weights: Weights | None) -> dict[str, Array]:
        """What the kernels take for every batch alike."""
        if not hasattr(self._own, "changes"):
            self._own.changes = np.empty((self._count, self._change_size))
        given = {"plan": trial.plan, "path": trial.path, "changes": self._own.changes}
        if weights is None:
            return given
        given |= weights._asdict()
        if self._partition is None:
            return given | {"more_multipliers": 0 * weights.multipliers, "more_draw_weights": 0 * weights.draw_weights}
        by_region = self._partition.by_region(self._compiled.layout, weights.multipliers, elsewhere=0.0)
        return given | {"own_multipliers": trees.packed(by_region)}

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
