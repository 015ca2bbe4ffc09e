"""Each region's derivatives within each step, with its imports held, for a Riccati recursion."""

import math
from functools import partial

import numpy as np

from epiplan.adjoint.blocks.decoupled_scans import DecoupledScans
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.scans import Scans
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.derivatives import jvp
from epiplan.kernels.statements import argument, counting, table, write
from epiplan.model.program import Program
from epiplan.solvers.structure.blocks import Stagewise
from epiplan.solvers.trial import Trial


def is_stagewise(program: Program) -> bool:
    """Whether each step has levels and rows of its own in each region, and hands on nothing but the compartments."""
    regions = program.shape[2]
    controls = all(c.every == 1 and c.shape[2] == regions and not (c.network or c.area) for c in program.controls)
    limits = all(own.kind in ("always", "final") and own.shape[2] == regions and not own.area for own in program.limits)
    return controls and limits and not program.queues


def state_size(program: Program) -> int:
    """The numbers in one region's state."""
    return len(program.dynamics.compartments) * math.prod(program.shape[:2])


def stagewise(compiled: CompiledModel, partition: Partition, trial: Trial) -> Stagewise:
    """The derivatives along a trial's run."""
    program, layout = compiled.program, compiled.layout
    steps, regions, states = program.steps, program.shape[2], state_size(program)

    def by_region(tables: list[Array], count: int) -> Array:
        parts = [np.empty((count, 0, regions), np.int64), *(own.reshape(count, -1, regions) for own in tables)]
        return np.concatenate(parts, axis=1).swapaxes(1, 2)

    by_limit = list(zip(program.limits, layout.split_rows(np.arange(layout.row_count)), strict=True))
    unknowns = by_region(list(layout.split_plan(np.arange(layout.level_count))), steps)
    rows = by_region([own[:steps] for limit, own in by_limit if limit.at_steps], steps)
    closing_rows = by_region([own[-1] for limit, own in by_limit if limit.at_end], 1)[0]
    by_step = np.empty((steps, states + unknowns.shape[2], states + rows.shape[2], regions))
    at_end = np.empty((states, closing_rows.shape[1], regions))
    compiled.kernel(_differentiate, partition)(plan=trial.plan, path=trial.path, by_step=by_step, at_end=at_end)
    by_step = by_step.transpose(0, 3, 2, 1)
    return Stagewise(unknowns, rows, closing_rows, by_step[:, :, :states], by_step[:, :, states:], at_end.T)


def _differentiate(whole: Scans, partition: Partition) -> None:
    """The kernel that fills `by_step` and `at_end`, by the entry of a region that changes and by what that changes."""
    scans, program = DecoupledScans(partition), whole.program
    plan, path = whole.plan(), whole.path()
    regions, states = program.shape[2], state_size(program)
    last = path.state_before(program.steps)
    levels: Arrays = tuple(trees.shaped(*control.shape) for control in program.controls)
    width = trees.size_of((last, levels)) // regions
    units = table(np.repeat(np.eye(width), regions, axis=1))  # each raises one entry in every region
    row_count, closing_count = (sum(math.prod(own.shape) for own in kind) for kind in (scans.stepwise, scans.closing))
    by_step = argument("by_step", program.steps, width, states * regions + row_count)
    at_end = argument("at_end", states, closing_count)

    with counting(0, program.steps) as step:
        given = path.state_before(step), scans.at_step(plan, step)
        with counting(0, width) as entry:
            transition = partial(scans.transition, step, path.acts_at(step))
            _, (following, _, excess) = jvp(transition, given, trees.unpacked(units[entry], given))
            write(by_step[step][entry], trees.packed((following, excess)))
    last = path.state_before(program.steps)
    with counting(0, states) as entry:
        _, (_, excess) = jvp(scans.ending, last, trees.unpacked(units[entry], last))
        write(at_end[entry], trees.packed(excess))
