"""Derivatives along several directions at once: the rows' change, and products with the Lagrangian's Hessian.

Tangents are carried forward through the run, and then a second-order costate backward. What does
not depend on the direction is computed once a step. The directions are in the order in which they first change a
level, and `active` says how many have by each step, so a direction costs nothing before its time.

With a partition, what each block imports is held fixed. One direction then serves the same column of every block.
"""

from functools import partial

import numpy as np

from epiplan.adjoint.blocks.decoupled_scans import DecoupledScans, read_by_region
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.path import Path, path_shapes
from epiplan.adjoint.scans import Scans
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.derivatives import jvp
from epiplan.kernels.statements import Variable, add_to, argument, counting, read, scratch, write
from epiplan.model.indexing import Layout
from epiplan.model.program import Program


def change_shapes(program: Program, *, by_region: bool) -> Path:
    """The shapes of a path's change along one direction."""
    shapes = path_shapes(program)
    places = program.shape[2] if by_region else 1
    lagged = (trees.shaped(*x.shape[:3], places) if x.shape[3] == 1 else x for x in shapes.lagged)
    return Path(shapes.compartments, tuple(lagged), acts=())


def reading_count(program: Program, *, by_region: bool) -> int:
    """How many numbers `forward` gives for a direction: the rows' readings, and then each draw's cost."""
    if by_region:
        return Layout(read_by_region(program)).row_count + program.shape[0] * program.shape[2]
    return Layout(program).row_count + program.shape[0]


class _Directions:
    """The arguments that both kernels take."""

    def __init__(self, whole: Scans, partition: Partition | None, count: int) -> None:
        self.scans = scans = whole if partition is None else DecoupledScans(partition)
        self.plan = whole.plan()
        self.path = whole.path()
        self.moves = argument("directions", count, scans.layout.level_count)
        self.active = argument("active", scans.program.steps)
        self._shapes = change_shapes(scans.program, by_region=partition is not None)
        self._changes = argument("changes", count, trees.size_of(self._shapes))

    def change(self, direction: Array) -> Path:
        return trees.unpacked(self._changes[direction], self._shapes)

    def given(self, step: Array) -> tuple[Arrays, Arrays]:
        """The state and the levels at a step."""
        return self.scans.widened(self.path.state_before(step)), self.scans.at_step(self.plan, step)

    def given_change(self, step: Array, direction: Array) -> tuple[Arrays, Arrays]:
        return self.change(direction).state_before(step), self.scans.at_step(self.moves[direction], step)


def forward(whole: Scans, partition: Partition | None, count: int, with_costs: bool) -> None:
    """The kernel that fills `changes`, and `rows` which must hold zeros, for each of the `directions`.

    Behind each direction's rows is room for the change of each draw's cost, which it fills if `with_costs`.
    """
    along = _Directions(whole, partition, count)
    scans, steps = along.scans, whole.program.steps
    row_count = scans.layout.row_count
    rows = argument("rows", count, reading_count(whole.program, by_region=partition is not None))

    def add_costs(direction: Array, terms: Arrays) -> None:
        if terms and with_costs:
            add_to(rows[direction][row_count:].reshape(terms[0].shape), sum(terms[1:], terms[0]))

    with counting(0, steps) as step:
        given = along.given(step)
        transition = partial(scans.transition, step, along.path.acts_at(step))
        with counting(0, along.active[step]) as direction:
            _, (following, terms, excess) = jvp(transition, given, along.given_change(step, direction))
            along.change(direction).keep(step, following, acts=())
            scans.keep_rows(rows[direction], step, excess)
            add_costs(direction, terms)
    last = scans.widened(along.path.state_before(steps))
    with counting(0, along.active[steps - 1]) as direction:
        _, (terms, excess) = jvp(scans.ending, last, along.change(direction).state_before(steps))
        trees.mapped(write, scans.rows_at_end(rows[direction]), excess)
        add_costs(direction, terms)


def backward(whole: Scans, partition: Partition | None, count: int, with_costs: bool) -> None:
    """The kernel that adds the Hessian's product with each direction to `products`, from the direction's first step on.

    It reads the `changes` that `forward` left. With a partition, `own_multipliers` are the multipliers by region.
    Without one, it also adds the gradient under the weights `more_multipliers` and `more_draw_weights`.
    """
    along = _Directions(whole, partition, count)
    scans, steps = along.scans, whole.program.steps
    weights = whole.weights()
    draw_weights = scans.counted_once(weights.draw_weights)
    products = argument("products", count, scans.layout.level_count)
    row_count = scans.layout.row_count
    multipliers = weights.multipliers if partition is None else argument("own_multipliers", row_count)
    more_multipliers = argument("more_multipliers", row_count) if partition is None else None
    has_more_weights = partition is None and with_costs
    more_draw_weights = argument("more_draw_weights", *draw_weights.shape) if has_more_weights else np.zeros(())

    last = scans.widened(along.path.state_before(steps))
    second_costates = scratch((count, trees.size_of(last)))
    closing = scans.rows_at_end(multipliers)
    more_closing = _zeros_like(closing) if more_multipliers is None else scans.rows_at_end(more_multipliers)
    with counting(0, along.active[steps - 1]) as direction:
        last_change = along.change(direction).state_before(steps), more_draw_weights, more_closing
        _, second = jvp(lambda at: scans.end_back(*at), (last, draw_weights, closing), last_change)
        trees.mapped(write, trees.unpacked(second_costates[direction], last), second)

    later = Variable(whole.last_costate(along.path, weights))
    with counting(0, steps, backwards=True) as step:
        given, acts, costate = along.given(step), along.path.acts_at(step), later.get()
        rows = scans.rows_at(multipliers, step)
        prices = tuple(map(scans.counted_once, costate)), draw_weights, rows
        more_rows = _zeros_like(rows) if more_multipliers is None else scans.rows_at(more_multipliers, step)
        with counting(0, along.active[step]) as direction:
            places = trees.unpacked(second_costates[direction], last)
            change = along.given_change(step, direction), (trees.mapped(read, places), more_draw_weights, more_rows)
            _, (second, product) = jvp(lambda at: scans.hamiltonian_gradient(step, acts, *at), (given, prices), change)
            trees.mapped(add_to, scans.at_step(products[direction], step), product)
            trees.mapped(write, places, second)
        state = along.path.state_before(step)
        later.set(whole.step_back(step, state, given[1], acts, costate, weights)[0])


def _zeros_like(arrays: Arrays) -> Arrays:
    return (np.zeros(()),) * len(arrays)
