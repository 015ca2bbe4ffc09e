"""The limits' Jacobian and the Lagrangian's Hessian, laid out in blocks."""

import math

import numpy as np

from epiplan.adjoint.blocks.decoupled_scans import read_by_region
from epiplan.adjoint.blocks.directions import Columns
from epiplan.adjoint.blocks.divisions import partition_of
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.scans import Weights
from epiplan.arrays import Floats, Integers, summed_at
from epiplan.kernels import trees
from epiplan.model.indexing import Layout
from epiplan.solvers.structure.blocks import WHOLE, Blocks, Hessian, Jacobian
from epiplan.solvers.trial import Trial


class BlockDerivatives:
    """Takes the derivatives of one model in one division."""

    def __init__(self, compiled: CompiledModel, blocks: Blocks) -> None:
        self._compiled = compiled
        self._blocks = blocks
        self._partition = None if blocks.name == WHOLE else partition_of(compiled.model)
        self._by_region = Layout(read_by_region(compiled.program))
        is_real = blocks.unknowns >= 0
        first_steps = np.where(is_real, _first_steps(compiled.layout)[blocks.unknowns], compiled.program.steps)
        self._columns = Columns(compiled, self._partition, _columns(blocks, blocks.unknowns), first_steps.min(axis=0))
        if len(blocks.national):
            from_the_start = np.zeros_like(blocks.national)
            self._national = Columns(compiled, None, _columns(blocks, blocks.national), from_the_start)
        # A column's product with the Hessian is whole only in the unknowns that begin no earlier than it does.
        self._is_whole = first_steps[:, None, :] >= first_steps[:, :, None]
        self._is_real = is_real[:, :, None] & is_real[:, None, :]
        self._local = self._readings_of(blocks.rows)
        self._shared = self._readings_of(np.broadcast_to(blocks.shared, (blocks.count, len(blocks.shared))))
        self._is_read = np.zeros(self._by_region.row_count + 1, bool)  # the last takes the padding
        self._is_read[self._local] = self._is_read[self._shared] = True

    def at(self, trial: Trial, weights: Weights | None) -> tuple[Jacobian, Hessian | None]:
        """The Jacobian at a trial and, given weights, the Hessian under them."""
        readings, products = self._columns.derivatives(trial, weights)
        national_rows = np.empty((0, len(trial.excess)))
        national_products = np.empty((0, len(trial.plan)))
        if len(self._blocks.national):
            exact, national_products = self._national.derivatives(trial, weights)
            national_rows = self._compiled.sums.rows(exact[:, : len(trial.excess)])
        self._sum_stocks(readings)
        jacobian = Jacobian(
            self._gathered(readings, self._local), self._gathered(readings, self._shared), national_rows
        )
        return jacobian, weights and Hessian(self._symmetric(products), national_products)

    def _readings_of(self, rows: Integers) -> Integers:
        """(block, row): where each block's part in each of these rows is read, or -1 if it has none."""
        partition, layout = self._partition, self._compiled.layout
        if partition is None:
            return rows
        by_limit = partition.by_region(layout, np.arange(layout.row_count, dtype=float), elsewhere=-1)
        row_read = trees.packed(by_limit).astype(np.int64)
        block_reading = np.resize(partition.block_of, len(row_read))
        keys = np.where(row_read < 0, -1, row_read * partition.count + block_reading)
        order = np.argsort(keys)
        wanted = rows * partition.count + np.arange(partition.count)[:, None]
        found = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)] if len(keys) else wanted
        return np.where((rows >= 0) & (keys[found] == wanted), found, -1)

    def _sum_stocks(self, readings: Floats) -> None:
        """Turns each stock's readings into those of its rows that are read, in place: the sums so far, as shares."""
        compiled, partition = self._compiled, self._partition
        layout = self._by_region if partition else compiled.layout
        scales = compiled.layout.split_rows(compiled.sums.row_scales)
        for limit, part, shape, scale in zip(
            compiled.program.limits, layout.rows, layout.row_shapes, scales, strict=True
        ):
            if limit.kind == "stock":
                by_step = readings[:, part].reshape(-1, *shape)
                ends = np.flatnonzero(self._is_read[part].reshape(len(scale), -1).any(axis=1))
                stretches = np.split(by_step, ends + 1, axis=1)[:-1]
                so_far = np.cumsum([stretch.sum(axis=1) for stretch in stretches], axis=0).swapaxes(0, 1)
                by_step[:, ends] = so_far / (scale[..., partition.places(limit)] if partition else scale)[ends]

    def _gathered(self, readings: Floats, places: Integers) -> Floats:
        """(block, column, row), from the readings at these places."""
        by_column = readings.take(places, axis=1)
        by_column[:, places < 0] = 0.0
        return by_column.swapaxes(0, 1)

    def _symmetric(self, products: Floats) -> Floats:
        """(block, column, column): each block's Hessian."""
        blocks = self._blocks
        if (blocks.representatives != np.arange(len(blocks.owners))).any():
            products = np.stack([summed_at(blocks.representatives, own, len(own)) for own in products])
        by_block = products.take(blocks.unknowns, axis=1).swapaxes(0, 1)
        return np.where(self._is_whole, by_block, by_block.swapaxes(1, 2)) * self._is_real


def _first_steps(layout: Layout) -> Integers:
    """The step at which each unknown comes into force."""
    shapes = zip(layout.program.controls, layout.level_shapes, strict=True)
    return np.concatenate([np.repeat(c.every * np.arange(shape[0]), math.prod(shape[1:])) for c, shape in shapes])


def _columns(blocks: Blocks, unknowns: Integers) -> Integers:
    """For each unknown of the plan, the position of its representative along the last axis of `unknowns`, or -1."""
    columns = np.full(len(blocks.owners) + 1, -1)  # the last takes the padding
    columns[unknowns] = np.arange(unknowns.shape[-1])
    return columns[blocks.representatives]
