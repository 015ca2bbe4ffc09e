"""The kernel of the beam search over tiers: it advances many runs of every block through one period.

It takes the runs in batches that fit in the processor's cache. A batch lies side by side along the draw axis, so arrays
are shaped (run x draw, group, region), and its first run is always the beam's first. The program is decoupled: each
block sees the others as they are in that run. So one run tries a choice in every block at once, and each block may
continue a different run of the period before. The search itself, which picks the runs that go on, is in
`solvers/outer/tiers/`.
"""

from typing import cast

import numpy as np

from epiplan.adjoint.blocks.beam_design import Carry, Design, Tables, judged_at_end
from epiplan.adjoint.blocks.decoupling import BeamArithmetic, decoupled
from epiplan.adjoint.blocks.partition import link_owners
from epiplan.adjoint.scans import Scans
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.sparse import Matrix
from epiplan.kernels.statements import Variable, argument, counting, only_if, write
from epiplan.kernels.symbols import picked, product
from epiplan.model.goals import Limit
from epiplan.model.program import stacked
from epiplan.model.stepping import Frame, Memory

_EMPTY_BELOW = 1e-290  # such a compartment is priced linearly
_DEEPEST_FALL = -1 + 1e-6  # as a share of the compartment, so that its logarithm is finite


def advance(_: Scans, design: Design) -> None:
    """The kernel that continues each run from its parent through one period, at the levels chosen for it.

    It reads the carry `before`, the `tables`, and the `span`: the period's first step and the one after its last.
    `parents` is by run and block, and `levels` by run and column; `level_exports` has each column's price.
    It fills the carry `after`, the `outcomes` and the `shared` rows.
    """
    program, runs = design.program, design.batches * design.batch
    columns = sum(int(np.prod(program.controls[i].shape)) for i in design.discrete)
    before, after = (_unpacked_argument(name, design.carry_shapes(runs)) for name in ("before", "after"))
    outcomes = _unpacked_argument("outcomes", design.outcome_shapes())
    shared_by_step, shared_at_end = _unpacked_argument("shared", design.shared_shapes())
    parents = argument("parents", runs, design.partition.count)
    levels = argument("levels", runs, columns)
    span = argument("span", 2)
    first, stop = span[0], span[1]
    batch = _Batch(design, _unpacked_argument("tables", design.table_shapes()))

    with counting(0, design.batches) as number:

        def own(by_run: Array) -> Array:
            return cast(Array, by_run.reshape(design.batches, len(by_run) // design.batches, *by_run.shape[1:])[number])

        inherited = batch.inherit(before, own(parents))
        exported = inherited.exported + batch.booked(own(levels) * argument("level_exports", columns))
        carry = Variable(inherited._replace(exported=exported))
        chosen = batch.by_control(own(levels))
        with counting(first, stop) as step:
            stepped, rows = batch.step(step, carry.get(), chosen)
            write(own(shared_by_step[step - first]), rows)
            carry.set(stepped)
        with only_if(stop == program.steps):
            ended, rows = batch.end(carry.get())
            write(own(shared_at_end), rows)
            carry.set(ended)
        reached = carry.get()
        trees.mapped(write, trees.mapped(own, after), reached)
        *scores, features = batch.outcomes(reached, stop)
        trees.mapped(write, tuple(map(own, outcomes[:-1])), tuple(scores))
        for i, feature in enumerate(features):
            write(own(outcomes.features[i]), feature)


def _unpacked_argument(name: str, shapes: trees.Tree) -> trees.Tree:
    return trees.unpacked(argument(name, trees.size_of(shapes)), shapes)


class _Batch:
    """The pieces of `advance` for one batch of runs."""

    def __init__(self, design: Design, tables: Tables) -> None:
        self.design = design
        self.partition = partition = design.partition
        self.tables = tables
        self.runs = design.batch
        self.draws, _, self.regions = design.program.shape
        apart, constants = decoupled(partition)
        self.program, numbers = stacked(apart, partition.model.numbers, self.runs)
        arithmetic = BeamArithmetic(self.runs, self.draws)
        self.for_all = arithmetic.for_all  # repeats a value of the held run for every run
        self.scans = Scans(self.program, numbers._replace(constants=numbers.constants | constants), arithmetic)
        self.stepper = self.scans.stepper

    def inherit(self, before: Carry, parents: Array) -> Carry:
        """Gives each run, block by block, all that its parent had reached."""

        def from_parent(table: Array, like: Array, network: str | None = None) -> Array:
            if not like.size:
                return like
            regions = link_owners(self.partition.model, network) if network else np.arange(self.regions)
            parent_by_site = parents[:, None, self.partition.block_of[regions]]
            within_run = np.arange(like.size // self.runs).reshape(-1, len(regions))
            return picked(table, parent_by_site * within_run.size + within_run).reshape(like.shape)

        shapes = self.design.carry_shapes(self.runs)
        networks = [None] * self.scans.compartments + [
            self.program.nodes[q.source].network for q in self.program.queues
        ]
        state = tuple(map(from_parent, before.state, shapes.state, networks))
        return trees.mapped(from_parent, before._replace(state=()), shapes._replace(state=()))._replace(state=state)

    def by_control(self, levels: Array) -> dict[int, Array]:
        """Splits the runs' levels among the discrete controls, and repeats them for each draw."""
        by_control = {}
        start = 0
        for i in self.design.discrete:
            _, groups, entries = self.program.controls[i].shape
            end = start + groups * entries
            by_run = levels[:, start:end].reshape(-1, groups, entries)
            by_control[i] = np.repeat(by_run, self.draws, axis=0)
            start = end
        return by_control

    def booked(self, by_column: Array) -> Array:
        """Books each column's cost in the first region of its block. One that acts in several is dropped."""
        controls = [self.program.controls[i] for i in self.design.discrete]
        owners = np.concatenate([np.tile(self.partition.owners(control), control.shape[1]) for control in controls])
        columns = np.flatnonzero(owners < self.partition.count)
        share = 1 / self.draws  # as `by_block` will sum over them
        matrix = Matrix.of(self.partition.first[owners[columns]], columns, share, (self.regions, len(owners)))
        return np.repeat(product(matrix, by_column, axis=1), self.draws, axis=0).reshape(-1, 1, self.regions)

    def step(self, step: Array, carry: Carry, chosen: dict[int, Array]) -> tuple[Carry, Array]:
        """Takes one step in all runs, and gives the shared limits' rows at that step."""
        stepper = self.stepper
        planned = self.scans.at_step(self.tables.plan, step)
        levels = self.scans.layout.by_site(tuple(chosen.get(i, level) for i, level in enumerate(planned)))
        frame = stepper.frame(step, carry.state, carry.flows)
        acts, memories = stepper.arm(step, frame, tuple(map(_with_axes_swapped, carry.memories)))
        done, frame = stepper.advance(step, carry.state, stepper.commands(levels, acts))

        exported = carry.exported
        for i in range(self.scans.compartments if self.partition.count > 1 else 0):
            exported += _over_groups(self.for_all(self.tables.exports[step][i]) * carry.state[i])
        terms = stepper.evaluate(frame, tuple(term.node for term in self.program.running))
        breakdown = _over_groups(np.where(done.headroom >= 0, 0.0, np.inf))
        carry = carry._replace(
            state=done.state,
            flows=done.flows if memories else (),
            memories=tuple(map(_with_axes_swapped, memories)),
            costs=sum(terms, carry.costs),
            exported=exported,
            breach=carry.breach + breakdown,
        )
        return self.read_limits(carry, frame, step, self.scans.stepwise, at_end=False)

    def end(self, carry: Carry) -> tuple[Carry, Array]:
        """Adds the final terms and the limits that are judged at the horizon, and gives the shared ones' rows."""
        frame = self.stepper.frame(self.program.steps, carry.state)
        terms = self.stepper.evaluate(frame, tuple(term.node for term in self.program.final))
        carry = carry._replace(costs=sum(terms, carry.costs))
        return self.read_limits(carry, frame, self.program.steps, judged_at_end(self.program), at_end=True)

    def read_limits(
        self, carry: Carry, frame: Frame[Array], step: Array | int, limits: list[Limit], at_end: bool
    ) -> tuple[Carry, Array]:
        """Adds what these limits read at a step to the carry, and gives the shared ones' rows by run and block.

        What a step adds to a shared limit or to a sum is charged at its multipliers, since neither one block nor one
        step can judge it. Then each row that is complete is judged: a block's own adds to its breach, and a shared
        one is handed back.
        """
        sums = dict(zip(self.design.summed, carry.sums, strict=True))
        charged = carry.charged
        breach = carry.breach
        shared_rows = []
        for limit in limits:
            i = self.program.limits.index(limit)
            is_overall = limit.kind == "overall"
            is_shared = not self.partition.holds(limit)
            reading = step if limit.is_stepwise else 0
            tables = (self.tables.multipliers, self.tables.thresholds, self.tables.scales)
            multipliers, threshold, scale = (self.for_all(by_limit[i][reading]) for by_limit in tables)

            this_step = np.zeros((self.program.shape[0], limit.shape[1], self.regions))
            if not (is_overall and at_end):  # by then its sum is complete
                this_step = this_step + self.stepper.evaluate(frame, (limit.excess,))[0]
            if is_shared or limit in sums:
                charged += _over_groups(multipliers * this_step)
            if limit in sums:
                sums[limit] += this_step

            if is_overall and not at_end:  # it has no row until then
                continue
            row_excess = sums[limit] / scale if limit in sums else this_step
            if is_shared:
                shared_rows.append(self._rows_by_block(row_excess, self.partition.readers(limit)))
            else:
                breach += _over_groups(np.clip(row_excess - threshold, 0.0, np.inf))
        rows = np.concatenate([np.zeros((self.runs, self.partition.count, 0)), *shared_rows], axis=2)
        return carry._replace(sums=tuple(sums.values()), charged=charged, breach=breach), rows

    def _rows_by_block(self, excess: Array, readers: Array) -> Array:
        """Picks a limit's excess in the regions that read it, as (run, block, row)."""
        rows = excess[..., readers].reshape(self.runs, -1, *readers.shape)
        return np.moveaxis(rows, 2, 1).reshape(self.runs, self.partition.count, -1)

    def by_block(self, x: Array) -> Array:
        """Sums over draws, groups and each block's regions, which leaves (run, block)."""
        by_region: Array = x.reshape(self.runs, -1, self.regions).sum(axis=1)
        if self.partition.is_by_region:
            return by_region
        return product(Matrix.picking(self.partition.block_of, self.partition.count).transposed, by_region, axis=1)

    def outcomes(self, carry: Carry, stop: Array) -> tuple[Array, Array, Array, Array, Arrays]:
        """The fields of `Outcomes` for this batch."""
        priced_step = np.minimum(stop, self.program.steps - 1)  # there are no prices at the horizon
        cost_to_go = np.where(stop < self.program.steps, self._cost_to_go(carry.state, priced_step), 0.0)
        costs = carry.costs[:, 0, self.partition.first].reshape(self.runs, self.draws, -1)
        features = tuple(map(self.by_block, (*carry.state[: self.scans.compartments], *carry.sums)))
        exported, outlook, breach = map(self.by_block, (carry.exported, carry.charged + cost_to_go, carry.breach))
        return costs, exported, outlook, breach, features

    def _cost_to_go(self, state: Arrays, step: Array) -> Array:
        """Estimates how much more the future costs than in the priced run: the costate times the change in state."""
        tables = self.tables
        costs = []
        for i in range(self.scans.compartments):
            held = tables.states[step][i]
            base = self.for_all(held + tables.floors[i])
            change = Variable(state[i] - self.for_all(held))
            with only_if(tables.in_logarithms):
                linear = change.get()
                # This has the same slope as the change itself, but makes each doubling cost the same.
                logarithmic = base * np.log1p(np.clip(linear / base, _DEEPEST_FALL, np.inf))
                change.set(np.where(base > _EMPTY_BELOW, logarithmic, linear))
            costs.append(_over_groups(self.for_all(tables.costates[step][i]) * change.get()))
        return sum(costs[1:], costs[0])


def _with_axes_swapped(memory: Memory[Array]) -> Memory[Array]:
    """Between a carry's memory, whose queue has the runs first, and a stepper's, whose queue has the steps first."""
    return memory._replace(queue=np.moveaxis(memory.queue, 0, 1))


def _over_groups(x: Array) -> Array:
    return cast(Array, x.sum(axis=1, keepdims=True))
