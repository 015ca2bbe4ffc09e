"""The tape's operations and a model's step on symbols, from which kernels are made."""

from typing import cast

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels import trees
from epiplan.kernels.sparse import Matrix
from epiplan.kernels.statements import iterates
from epiplan.kernels.symbols import is_symbol, product
from epiplan.model.stepping import Advance, Frame, Stepper
from epiplan.model.tape.arithmetic import Arithmetic, NumpyArithmetic

_MOST_UNROLLED = 12  # readings of the rates in a step; more become a loop, which runs slower but is traced only once


class TracedArithmetic(NumpyArithmetic):
    """The operations for which NumPy's way would not do on symbols. Each sum over links is a sparse product."""

    def __init__(self) -> None:
        super().__init__()
        self._networks: dict[int, tuple[Array, Matrix]] = {}  # by the identity of the weights, which it keeps alive

    def divide(self, a: Array, b: Array) -> Array:
        return Arithmetic.divide(self, a, b)

    def least(self, x: Array) -> Array:
        return cast(Array, np.minimum(np.min(x, keepdims=True), 1.0))

    def contacts(self, x: Array, matrix: Array) -> Array:
        rows, columns = np.nonzero(matrix)
        sparse = Matrix.of(rows, columns, matrix[rows, columns], matrix.shape)
        return product(sparse, np.broadcast_to(x, (len(x), sparse.width, x.shape[2])), axis=1)

    def take(self, x: Array, index: Array) -> Array:
        if x.shape[2] == 1 or not is_symbol(x):
            return super().take(x, index)
        return product(Matrix.picking(index, x.shape[2]), x, axis=2)

    def add_at(self, size: int, x: Array, index: Array) -> Array:
        return product(Matrix.picking(index, size).transposed, np.broadcast_to(x, (*x.shape[:2], len(index))), axis=2)

    def link_sum(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *transpose: Array) -> Array:
        if id(weights) not in self._networks:
            bundles, entries = np.nonzero(size > picks.T)
            matrix = Matrix.of(rows[bundles], picks[entries, bundles], weights[entries, bundles], (size, size))
            self._networks[id(weights)] = weights, matrix
        return product(self._networks[id(weights)][1], np.broadcast_to(x, (*x.shape[:2], size)), axis=2)


class TracedStepper(Stepper[Array]):
    """Takes a model's steps on symbols."""

    def substeps(self, step: Array | int, held: Frame[Array], start: Advance[Array]) -> Advance[Array]:
        count = self.program.substeps
        if count * (len(self.weights) if self.program.dynamics.changes else 1) <= _MOST_UNROLLED:
            return super().substeps(step, held, start)
        changing = [node for node, value in held.items() if is_symbol(value)]
        given = (np.zeros(()) + step, *(held[node] for node in changing))

        def advance(part: Array, carried: Array, packed: Array) -> Array:
            own_step, *values = trees.unpacked(packed, given)
            own_held = held | dict(zip(changing, values, strict=True))
            return trees.packed(self.one_more_substep(own_step, own_held, part, trees.unpacked(carried, start)))

        return trees.unpacked(iterates(count, advance, trees.packed(start), trees.packed(given))[count], start)
