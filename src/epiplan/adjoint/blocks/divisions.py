"""The ways to divide a model's Jacobian into blocks, and what a Newton step costs in each."""

from dataclasses import replace

import numpy as np

from epiplan.adjoint.blocks.partition import Partition, padded
from epiplan.adjoint.blocks.stagewise import is_stagewise, state_size
from epiplan.adjoint.work import CALL_SECONDS, readings_in_a_substep
from epiplan.arrays import Integers, Mask
from epiplan.model.indexing import Layout
from epiplan.model.model import Model
from epiplan.model.program import Program
from epiplan.solvers.structure.blocks import MOST_SHARED_ROWS, POOLED_LINKS, REGIONS, STEPS, WHOLE, Blocks

_MOST_WORK = 6.0  # nominal seconds for one Newton step
_MOST_RECURSION_WORK = 0.5  # for one step by step, which keeps it within about 500 MB
_MOST_ENTRIES = 2e8  # of the Jacobian

# Nominal seconds.
_TANGENT = 0.1  # for each column, of the part of a gradient's work that grows with the model
_FLOP = 5e-11
_ROW = 4e-7
_STEP = 2e-3
# For one step of a Riccati recursion.
_RECURSION = 2e-5
_SMALL_PRODUCTS = 1e-6
_SMALL_FLOP = 2e-9


def partition_of(model: Model) -> Partition:
    """A block for each region, or for each area where a control or a limit is by area."""
    program = model.program
    areas = [control.area for control in program.controls] + [limit.area for limit in program.limits]
    return Partition.around(model, areas)


def affordable_blocks(model: Model, layout: Layout, gradient_work: float, is_implied: Mask) -> dict[str, Blocks]:
    """The divisions that fit in memory and in time, by name, with the most exact first. They have no implied row."""
    program = model.program
    if not program.controls:
        return {}
    unknowns = np.arange(layout.level_count)
    rows = np.flatnonzero(~is_implied)
    gradient_work = CALL_SECONDS + (gradient_work - CALL_SECONDS) * readings_in_a_substep(model)
    found = [_blocks(WHOLE, np.zeros_like(unknowns), unknowns, rows[None], rows[:0], gradient_work)]

    partition = partition_of(model)
    owners = owners_of_unknowns(partition, layout)
    if partition.count > 1 and (owners < partition.count).any():
        local, shared = _rows_by_block(partition, layout)
        local = local[:, ((local >= 0) & ~is_implied[local]).any(axis=0)]
        shared = shared[~is_implied[shared]]
        found.append(_blocks(REGIONS, owners, unknowns, local, shared, gradient_work))
        if is_stagewise(program) and (steps := _step_by_step(found[-1], program, gradient_work)).work < found[-1].work:
            found.append(steps)
        if any(control.network for control in program.controls):
            found.append(_blocks(POOLED_LINKS, owners, _pooled_links(layout, owners), local, shared, gradient_work))
    return {blocks.name: blocks for blocks in found if _is_affordable(blocks)}


def owners_of_unknowns(partition: Partition, layout: Layout) -> Integers:
    """Each unknown's block; for one that acts in several, the number of blocks."""
    shapes = zip(layout.program.controls, layout.level_shapes, strict=True)
    return np.concatenate([np.broadcast_to(partition.owners(control), shape).ravel() for control, shape in shapes])


def _rows_by_block(partition: Partition, layout: Layout) -> tuple[Integers, Integers]:
    """The rows that lie within one block, as (block, row), and those that several blocks add to."""
    local = [np.empty((partition.count, 0), np.int64)]
    shared = [np.empty(0, np.int64)]
    for limit, rows in zip(layout.program.limits, layout.split_rows(np.arange(layout.row_count)), strict=True):
        if partition.holds(limit):
            local.append(partition.rows(limit, rows))
        else:
            shared.append(rows.ravel())
    return np.hstack(local), np.concatenate(shared)


def _pooled_links(layout: Layout, owners: Integers) -> Integers:
    """Each unknown's representative, where the links of one block and period share a column.

    A hub has very many links, but they act on it through one sum.
    """
    representatives = np.arange(len(owners))
    by_control = zip(
        layout.program.controls, layout.split_plan(representatives), layout.split_plan(owners), strict=True
    )
    for control, own, blocks in by_control:
        if control.network:
            _, first_link, block_of_link = np.unique(blocks[0, 0, 0], return_index=True, return_inverse=True)
            own[...] = own[..., first_link[block_of_link]]  # `own` is a view
    return representatives


def _blocks(
    name: str, owners: Integers, representatives: Integers, rows: Integers, shared: Integers, gradient_work: float
) -> Blocks:
    """A division with its table of columns, and with the work of a Newton step guessed from its sizes."""
    count = len(rows)
    national = np.flatnonzero(owners == count)
    columns = np.flatnonzero((owners < count) & (representatives == np.arange(len(representatives))))
    unknowns = padded(owners[columns], columns, count)
    width = unknowns.shape[1]
    border = len(national) + min(len(shared), MOST_SHARED_ROWS)
    to_form = 2 * (width + len(national)) ** 2 * rows.shape[1]
    to_solve = 2 * width * (width + border) ** 2
    tangents = _TANGENT * (width + 2 * len(national)) * max(gradient_work - CALL_SECONDS, 0.0)
    work = gradient_work + tangents + _FLOP * (count * (to_form + to_solve)) + _ROW * rows.size + _STEP
    return Blocks(name, owners, representatives, unknowns, national, rows, shared, work)


def _step_by_step(by_region: Blocks, program: Program, gradient_work: float) -> Blocks:
    """The same division, with the work of a Riccati recursion."""
    width = state_size(program) + by_region.unknowns.shape[1] // program.steps
    each_step = _RECURSION + by_region.count * (_SMALL_PRODUCTS + _SMALL_FLOP * width**3)
    return replace(by_region, name=STEPS, work=gradient_work + _STEP + program.steps * each_step)


def _is_affordable(blocks: Blocks) -> bool:
    if blocks.name == STEPS:
        return blocks.work < _MOST_RECURSION_WORK
    rows = blocks.rows.size + blocks.count * len(blocks.shared)
    columns = blocks.unknowns.shape[1] + len(blocks.national)
    return blocks.work < _MOST_WORK and rows * columns < _MOST_ENTRIES
