"""What a block's state and levels cost the other blocks, to first order.

The costate prices a state's whole future. Taking away what passes through the block's own next state, costs and limits
leaves the price of what it exports in that step, as in Takahara's (1965) interaction prediction.
"""

from typing import NamedTuple

import numpy as np

from epiplan.adjoint.blocks.decoupled_scans import DecoupledScans
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.path import path_shapes
from epiplan.adjoint.scans import Scans, step_shapes
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.statements import Variable, argument, counting, write
from epiplan.model.program import Program
from epiplan.solvers.trial import Point


class Prices(NamedTuple):
    """What the beam search knows of the run around which it searches. Each is by step."""

    states: Array  # the compartments, at which the other blocks are held
    costates: Array
    exports: Array  # what one more person in each compartment costs other blocks in that step
    levels: Arrays  # what a control does to other blocks at once
    rows: Arrays  # each limit's multipliers for a step's excess, in the regions that read it


def prices_at(compiled: CompiledModel, partition: Partition, point: Point) -> Prices:
    """Scans a run backwards, and prices what each block exports at each step."""
    program, trial = compiled.program, point.trial
    weights = compiled.weights(point.draw_weights, point.multipliers)
    rows = partition.by_region(compiled.layout, weights.multipliers, elsewhere=0.0)
    shapes = _shapes(program)
    found = np.zeros(trees.size_of(shapes))
    kernel = compiled.kernel(_price, partition)
    kernel(plan=trial.plan, path=trial.path, own_multipliers=trees.packed(rows), found=found, **weights._asdict())
    states = trees.unpacked(trial.path, path_shapes(program)).compartments[:-1]
    return Prices(states, *trees.unpacked(np.nan_to_num(found), shapes), rows)


def _shapes(program: Program) -> tuple[Array, Array, Arrays]:
    """Those of the costates, and of the exports of the compartments and of the levels."""
    by_compartment = path_shapes(program).compartments[:-1]
    return by_compartment, by_compartment, step_shapes(program)


def _price(whole: Scans, partition: Partition) -> None:
    """The kernel that fills `found`. One block exports nothing."""
    own = DecoupledScans(partition)
    plan, path, weights = whole.plan(), whole.path(), whole.weights()
    own_multipliers = argument("own_multipliers", own.layout.row_count)
    shapes = _shapes(whole.program)
    costates, state_exports, level_exports = trees.unpacked(argument("found", trees.size_of(shapes)), shapes)
    later = Variable(whole.last_costate(path, weights))
    with counting(0, whole.program.steps, backwards=True) as step:
        state, levels, acts = path.state_before(step), whole.at_step(plan, step), path.acts_at(step)
        following = later.get()
        costate, gradients = whole.step_back(step, state, levels, acts, following, weights)
        for i in range(whole.compartments):
            write(costates[step][i], costate[i])
        if partition.count > 1:
            own_costate = tuple(map(own.counted_once, following))
            prices = own_costate, own.counted_once(weights.draw_weights), own.rows_at(own_multipliers, step)
            in_state, in_levels = own.hamiltonian_gradient(step, acts, (own.widened(state), levels), prices)
            for i in range(whole.compartments):
                write(state_exports[step][i], costate[i] - in_state[i])
            for by_step, in_all, in_own_block in zip(level_exports, gradients, in_levels, strict=True):
                write(by_step[step], in_all - in_own_block)
        later.set(costate)
