"""A stock, linearised for the projection."""

import numpy as np

from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.scans import Scans, step_shapes
from epiplan.adjoint.supplies import controls_read
from epiplan.arrays import Array, Arrays, Integers, summed_at
from epiplan.kernels import trees
from epiplan.kernels.derivatives import vjp
from epiplan.kernels.statements import argument, counting, write
from epiplan.model.controls import Control
from epiplan.model.goals import Limit
from epiplan.model.indexing import Layout
from epiplan.model.model import Model
from epiplan.solvers.structure.supplies import Stock
from epiplan.solvers.trial import Trial


class StockLinearisation:
    """Linearises one stock around a trial, as the `Stock` that the projection takes.

    A stock may have several stores. A stretch is the steps between two deliveries, and a cell is a stretch of a store.
    An `overall` limit is a stock with one delivery.
    """

    def __init__(self, compiled: CompiledModel, limit: Limit) -> None:
        model, program, layout = compiled.model, compiled.program, compiled.layout
        self.shape = limit.shape
        self._compiled = compiled
        self._limit = limit
        delivered = compiled.sums.delivered.get(limit)

        # Only the last row of each stretch can bind.
        rows = layout.split_rows(np.arange(layout.row_count))[program.limits.index(limit)]
        if delivered is None:
            ends = np.zeros(1, np.int64)
            stretch_by_step = np.zeros(program.steps, np.int64)
        else:
            before_deliveries = np.flatnonzero(np.diff(delivered, axis=0).any(axis=(1, 2, 3)))
            ends = np.append(before_deliveries, program.steps - 1)
            stretch_by_step = np.searchsorted(ends, np.arange(program.steps))
        stores = limit.shape[1] * limit.shape[2]
        self.rows = rows[ends].reshape(len(ends), -1, stores)  # (stretch, draw, store)
        self.scale = compiled.sums.row_scales[self.rows]

        self.unknowns, self.cells, self._entry = _entries(model, layout, limit, stretch_by_step)

    def __call__(self, trial: Trial) -> Stock:
        excess = trial.excess[self.rows]
        worst_draw = excess.argmax(axis=1)[:, None]
        rows = np.take_along_axis(self.rows, worst_draw, axis=1)[:, 0]
        scale = np.take_along_axis(self.scale, worst_draw, axis=1)[:, 0]
        # Draws use a stock much alike, so in each store the one that ends with least left stands for all.
        is_tightest = np.arange(self.shape[0])[:, None] == excess[-1].argmax(axis=0)
        weights = is_tightest.reshape(self.shape).astype(float)
        use_by_step = np.empty(len(self._entry))
        kernel = self._compiled.kernel(_use_by_step, self._limit)
        kernel(plan=trial.plan, path=trial.path, weights=weights, use=use_by_step)
        use = summed_at(self._entry, use_by_step, len(self.cells))
        return Stock(rows, scale, self.cells, self.unknowns, use)


def _entries(
    model: Model, layout: Layout, limit: Limit, stretch_by_step: Integers
) -> tuple[Integers, Integers, Integers]:
    """Lists the pairs of an unknown and a cell that it draws on, which are a stock's entries.

    It gives each entry's unknown, its cell, and the entry that each level adds to at each step.
    """
    program = model.program
    stores = limit.shape[1] * limit.shape[2]
    cell_count = (stretch_by_step[-1] + 1) * stores
    unknowns_by_period = layout.split_plan(np.arange(layout.level_count))
    pairs = []
    for i in controls_read(program, limit):
        control = program.controls[i]
        unknowns = np.repeat(unknowns_by_period[i], control.every, axis=0)[: program.steps]
        cells = stretch_by_step[:, None, None, None] * stores + _stores_drawn_on(model, limit, control)
        pairs.append((unknowns * cell_count + cells).ravel())  # each as one integer, so that repeats can be merged
    distinct, entry_by_step = np.unique(np.concatenate(pairs), return_inverse=True)
    return distinct // cell_count, distinct % cell_count, entry_by_step


def _stores_drawn_on(model: Model, limit: Limit, control: Control) -> Integers:
    """The store of a stock that each of a control's levels draws on, by group and place."""
    _, groups, place_count = limit.shape
    places = model.level_regions(control) if place_count > 1 else np.zeros(1, np.int64)
    if limit.area:
        places = model.inputs.areas[limit.area].of[places]
    return np.arange(groups)[:, None] * place_count + places


def _use_by_step(scans: Scans, limit: Limit) -> None:
    """The kernel that differentiates a limit's weighted excess in each step by that step's levels, the state held."""
    plan, path = scans.plan(), scans.path()
    weights = argument("weights", *limit.shape)
    controls = controls_read(scans.program, limit)
    shapes = tuple(step_shapes(scans.program)[i] for i in controls)
    use = trees.unpacked(argument("use", trees.size_of(shapes)), shapes)
    with counting(0, scans.program.steps) as step:

        def excess(levels: Arrays) -> Array:
            rows = scans.run_step(step, path.state_before(step), levels, path.acts_at(step)).excess
            return rows[scans.stepwise.index(limit)]

        _, pull_back = vjp(excess, scans.at_step(plan, step))
        gradients = pull_back(weights)
        for by_step, i in zip(use, controls, strict=True):
            write(by_step[step], gradients[i])
