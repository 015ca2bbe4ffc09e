"""The arrays that pass between a beam search and its kernel, and their shapes."""

from typing import NamedTuple

from epiplan.adjoint.blocks.decoupled_scans import read_by_region
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.path import path_shapes
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.model.goals import Limit
from epiplan.model.indexing import Layout
from epiplan.model.program import Program
from epiplan.model.stepping import Memory


class Tables(NamedTuple):
    """What stays the same throughout a pass. Each limit's tables are by reading, draw, group and region."""

    plan: Array  # gives the levels of the other controls
    states: Array  # these three are as in `Prices`
    costates: Array
    exports: Array
    floors: Array  # by compartment: what is added to it to take its logarithm
    multipliers: Arrays
    thresholds: Arrays  # the excess above which a row is breached; infinite in a region that does not read it
    scales: Arrays  # what a stock's running sum is a share of
    in_logarithms: Array  # whether the cost to go is linear in the compartments' logarithms, rather than in themselves


class Carry(NamedTuple):
    """Where runs stand, and what they have incurred so far. The first axis of each array is by run and draw."""

    state: Arrays
    flows: Arrays  # kept only for triggers
    memories: tuple[Memory[Array], ...]
    sums: Arrays  # of each limit on a sum
    costs: Array  # the objective, which each region of a block holds whole
    exported: Array  # the cost to other blocks
    charged: Array  # for the limits that the beam cannot judge as it goes
    breach: Array  # of a block's own limits; infinite once its run has broken down


class Outcomes(NamedTuple):
    """What a period gives for each run, with the blocks along the last axis."""

    costs: Array  # so far, by draw
    exported: Array
    outlook: Array  # the limits' charges, and the estimated cost to go
    breach: Array
    features: Array  # the sum of each compartment, and then of each limit on a sum


class Design(NamedTuple):
    """What is fixed as the kernel is traced."""

    partition: Partition
    discrete: tuple[int, ...]  # the controls whose levels differ by run
    batches: int
    batch: int  # runs in each
    longest: int  # steps in a period

    @property
    def program(self) -> Program:
        return self.partition.model.program

    @property
    def summed(self) -> list[Limit]:
        return [limit for limit in self.program.limits if limit.kind in ("stock", "overall")]

    def carry_shapes(self, runs: int) -> Carry:
        """Queues and triggers get an entry for every run and site, since those come to differ."""
        program = self.program
        draws, groups, regions = program.shape

        def by_site(*middle: int, sites: int = 1) -> Array:
            return trees.shaped(runs * draws, *middle, regions if sites == 1 else sites)

        lagged = path_shapes(program).lagged
        queues = [by_site(len(own) - program.steps, own.shape[2], sites=own.shape[3]) for own in lagged]
        triggers = [control.trigger for control in program.controls if control.trigger]
        memories = (Memory(by_site(t.shape[1]), by_site(t.shape[1]), by_site(t.delay, t.shape[1])) for t in triggers)
        state = (*[by_site(groups)] * len(program.dynamics.compartments), *queues)
        flows = (by_site(groups),) * len(program.dynamics.tallies) if triggers else ()
        sums = tuple(by_site(limit.shape[1]) for limit in self.summed)
        return Carry(state, flows, tuple(memories), sums, *[by_site(1)] * 4)

    def outcome_shapes(self) -> Outcomes:
        runs, blocks = self.batches * self.batch, self.partition.count
        features = len(self.program.dynamics.compartments) + len(self.summed)
        by_block = trees.shaped(runs, blocks)
        costs = trees.shaped(runs, self.program.shape[0], blocks)
        return Outcomes(costs, by_block, by_block, by_block, trees.shaped(features, runs, blocks))

    def shared_row_count(self, limits: list[Limit]) -> int:
        """How many rows of these limits each block shares with others, in one reading."""
        shared = [limit for limit in limits if not self.partition.holds(limit)]
        return sum(limit.shape[0] * limit.shape[1] * self.partition.readers(limit).shape[1] for limit in shared)

    def shared_shapes(self) -> tuple[Array, Array]:
        """Those of the shared rows at each step of a period, and at the horizon: (run, block, row)."""
        runs, blocks, limits = self.batches * self.batch, self.partition.count, self.program.limits
        stepwise = self.shared_row_count([limit for limit in limits if limit.is_stepwise])
        closing = self.shared_row_count(judged_at_end(self.program))
        return trees.shaped(self.longest, runs, blocks, stepwise), trees.shaped(runs, blocks, closing)

    def table_shapes(self) -> Tables:
        program = self.program
        states = path_shapes(program).compartments[:-1]
        layout = Layout(read_by_region(program))
        rows = tuple(trees.shaped(*shape) for shape in layout.row_shapes)
        plan = trees.shaped(layout.level_count)
        return Tables(plan, states, states, states, states[0], rows, rows, rows, trees.shaped())


def judged_at_end(program: Program) -> list[Limit]:
    return [limit for limit in program.limits if limit.at_end or limit.kind == "overall"]
