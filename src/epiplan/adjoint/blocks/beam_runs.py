"""The compiled part of the beam search over tiers: it advances many runs of every block through one period.

The runs lie side by side along the draw axis, so arrays are shaped (run x draw, group, region). The program is
decoupled: each block sees the others as they are in the first run. So one run tries a choice in every block at once,
and each block may continue a different run of the period before. The search itself, which picks the runs that go on,
is in `solvers/outer/tiers/`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from epiplan.adjoint.backend import Arrays
from epiplan.adjoint.blocks.decoupling import BeamArithmetic
from epiplan.adjoint.blocks.exports import Prices
from epiplan.adjoint.scans import Scans
from epiplan.model.goals import Limit
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Frame, Memory

_REGIONS = ""  # their key in `Tables.blocks`, beside the networks' names

# These keep the logarithms of compartments finite.
_FLOOR_SHARE = 1e-3  # of a compartment's peak, added to it
_TINY = 1e-300  # added too, for a compartment that is always empty
_EMPTY_BELOW = 1e-290  # such a compartment is priced linearly
_DEEPEST_FALL = -1 + 1e-6  # as a share of the compartment
_LEAST_FEATURE = 1e-30


class Design(NamedTuple):
    """What is fixed at compile time."""

    program: Program  # decoupled, with the model's draws repeated for each run
    beam_width: int  # the number of runs
    blocks: int
    discrete: tuple[int, ...]  # the controls whose levels differ by run
    shared: tuple[bool, ...]  # for each limit, whether several blocks count towards one of its rows
    longest: int  # steps in a period


class Tables(NamedTuple):
    """What stays the same throughout a pass. Each limit's tables are by reading, draw, group and region."""

    plan: Array  # gives the levels of the other controls
    prices: Prices
    thresholds: Arrays  # the excess above which a row is breached; infinite in a region that does not read it
    scales: Arrays  # what a stock's running sum is a share of
    readers: Arrays  # (block, place): the regions in which a block reads a limit
    blocks: dict[str, Array]  # the block of each region, under "", and of each link, under its network's name
    owners: Arrays  # the block of each discrete control's entries
    first_regions: Array  # of each block
    draw_weights: Array  # the weights of the draws, from the dearest down
    in_logarithms: Array  # whether the cost to go is linear in the compartments' logarithms, rather than in themselves


class Carry(NamedTuple):
    """Where all runs stand, and what they have incurred so far."""

    state: Arrays
    flows: Arrays  # kept only for triggers
    memories: tuple[Memory[Array], ...]
    sums: Arrays  # of each limit on a sum
    costs: Array  # the objective, which each region of a block holds whole
    exported: Array  # the cost to other blocks
    charged: Array  # for the limits that the beam cannot judge as it goes
    breach: Array  # of a block's own limits; infinite once its run has broken down


class RunScores(NamedTuple):
    """What the search ranks the runs by, each by block and run."""

    cost: Array  # so far, with the exports
    outlook: Array  # the limits' charges, and the estimated cost to go
    breach: Array
    features: Array  # (feature, block, run): runs that are close in these have reached nearly the same state


def begin(design: Design, numbers: Numbers[Array], tables: Tables) -> Carry:
    """Puts all runs at step 0."""
    return _Beam(design, numbers, tables).start()


def advance(
    design: Design, numbers: Numbers[Array], tables: Tables, carry: Carry, span: Array, parents: Array, levels: Array
) -> tuple[Carry, RunScores, Array, Array]:
    """Continues each run from its parent through one period, at the levels chosen for it.

    `span` is the period's first step and the one after its last. `parents` is by block and run, and `levels` by run
    and entry. Besides the carry and the scores, it gives the shared limits' rows at each step and at the horizon.
    The last mean something only after the last period.
    """
    beam = _Beam(design, numbers, tables)
    first, stop = span
    carry = beam.inherit(carry, parents)
    chosen = beam.by_control(levels)

    def take_step(step: Array, so_far: tuple[Carry, Array]) -> tuple[Carry, Array]:
        carry, rows_by_step = so_far
        carry, rows = beam.step(step, carry, chosen)
        return carry, rows_by_step.at[step - first].set(rows)

    _, one_step = jax.eval_shape(lambda: beam.step(first, carry, chosen))
    no_rows = jnp.zeros((design.longest, *one_step.shape))
    carry, rows_by_step = jax.lax.fori_loop(first, stop, take_step, (carry, no_rows))

    # One compiled function serves every period, so the ending is always computed and kept only after the last.
    ended, closing_rows = beam.end(carry)
    carry = jax.tree.map(lambda final, open_: jnp.where(stop == design.program.steps, final, open_), ended, carry)
    carry, scores = beam.scores(carry, chosen, first, stop)
    return carry, scores, rows_by_step, closing_rows


class _Beam:
    """The pieces of `begin` and `advance`, while JAX traces them."""

    def __init__(self, design: Design, numbers: Numbers[Array], tables: Tables) -> None:
        self.design = design
        self.program = design.program
        self.tables = tables
        self.width = design.beam_width
        self.draws = self.program.shape[0] // self.width
        self.regions = self.program.shape[2]
        arithmetic = BeamArithmetic(self.width, self.draws)
        self.for_all = arithmetic.for_all  # repeats a value of the held run for every run
        self.scans = Scans(self.program, numbers, arithmetic)
        self.stepper = self.scans.stepper
        self.summed = [limit for limit in self.program.limits if limit.kind in ("stock", "overall")]
        # What the last axis of each queue runs over, as a key of `tables.blocks`.
        self.queue_sites = [self.program.nodes[queue.source].network or _REGIONS for queue in self.program.queues]

    def zeros(self, groups: int = 1) -> Array:
        return jnp.zeros((self.program.shape[0], groups, self.regions))

    def start(self) -> Carry:
        """The carry at step 0. Queues and triggers get an entry for every run and site, since those come to differ."""
        all_draws = self.program.shape[0]
        state = self.stepper.start()
        compartments = state[: self.scans.compartments]

        def widened(part: Array) -> Array:
            return jnp.zeros((*part.shape[:-3], all_draws, part.shape[-2], self.regions), part.dtype)

        memories = jax.tree.map(widened, self.stepper.unarmed())
        flows = self.stepper.no_flows() if memories else ()
        sums = tuple(self.zeros(limit.shape[1]) for limit in self.summed)
        queues = [
            jnp.zeros((all_draws, *queue.shape[1:3], len(self.tables.blocks[sites])))
            for queue, sites in zip(state[self.scans.compartments :], self.queue_sites, strict=True)
        ]
        nothing = self.zeros()
        state = (*compartments, *queues)
        return Carry(state, flows, memories, sums, costs=nothing, exported=nothing, charged=nothing, breach=nothing)

    def inherit(self, carry: Carry, parents: Array) -> Carry:
        """Gives each run, block by block, all that its parent had reached."""

        def from_parent(x: Array, sites: str = _REGIONS, run_axis: int = 0) -> Array:
            by_run = jnp.moveaxis(x, run_axis, 0).reshape(self.width, -1, x.shape[-1])
            parent_by_site = parents[self.tables.blocks[sites]].T[:, None]
            taken = jnp.take_along_axis(by_run, parent_by_site, axis=0, mode="promise_in_bounds")
            return jnp.moveaxis(taken.reshape(jnp.moveaxis(x, run_axis, 0).shape), 0, run_axis)

        def memory_from_parent(memory: Memory[Array]) -> Memory[Array]:
            armed = from_parent(memory.armed)
            since = from_parent(memory.since)
            queue = from_parent(memory.queue, run_axis=1) if len(memory.queue) else memory.queue
            return Memory(armed, since, queue)

        memories = tuple(map(memory_from_parent, carry.memories))
        rest: Carry = jax.tree.map(from_parent, carry._replace(state=(), memories=()))
        state_sites = [_REGIONS] * self.scans.compartments + self.queue_sites
        state = tuple(map(from_parent, carry.state, state_sites))
        return rest._replace(state=state, memories=memories)

    def by_control(self, levels: Array) -> dict[int, Array]:
        """Splits the runs' levels among the discrete controls, and repeats them for each draw."""
        by_control = {}
        start = 0
        for i in self.design.discrete:
            _, groups, entries = self.program.controls[i].shape
            end = start + groups * entries
            by_run = levels[:, start:end].reshape(-1, groups, entries)
            by_control[i] = jnp.repeat(by_run, self.draws, axis=0)
            start = end
        return by_control

    def step(self, step: Array, carry: Carry, chosen: dict[int, Array]) -> tuple[Carry, Array]:
        """Takes one step in all runs, and gives the shared limits' rows at that step."""
        stepper = self.stepper
        layout = self.scans.layout
        planned = self.scans.at_step(layout.split_plan(self.tables.plan), step)
        levels = layout.by_site(tuple(chosen.get(i, level) for i, level in enumerate(planned)))
        acts, memories = stepper.arm(step, stepper.frame(step, carry.state, carry.flows), carry.memories)
        done, frame = stepper.advance(step, carry.state, stepper.commands(levels, acts))

        exported = carry.exported
        if self.design.blocks > 1:
            compartments = carry.state[: self.scans.compartments]
            for people, price in zip(compartments, self.tables.prices.exports, strict=True):
                exported += _over_groups(self.for_all(price[step]) * people)
        terms = stepper.evaluate(frame, tuple(term.node for term in self.program.running))
        breakdown = jnp.where((done.headroom >= 0).all(axis=1, keepdims=True), 0.0, jnp.inf)
        carry = carry._replace(
            state=done.state,
            flows=done.flows if memories else (),
            memories=memories,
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
        closing = [limit for limit in self.program.limits if limit.at_end or limit.kind == "overall"]
        return self.read_limits(carry, frame, jnp.array(self.program.steps), closing, at_end=True)

    def read_limits(
        self, carry: Carry, frame: Frame[Array], step: Array, limits: list[Limit], at_end: bool
    ) -> tuple[Carry, Array]:
        """Adds what these limits read at a step to the carry, and gives the shared ones' rows by block and run.

        What a step adds to a shared limit or to a sum is charged at its multipliers, since neither one block nor one
        step can judge it. Then each row that is complete is judged: a block's own adds to its breach, and a shared
        one is handed back.
        """
        sums = dict(zip(self.summed, carry.sums, strict=True))
        charged = carry.charged
        breach = carry.breach
        shared_rows = []
        for limit in limits:
            i = self.program.limits.index(limit)
            is_overall = limit.kind == "overall"
            multipliers = self._reading(self.tables.prices.rows[i], step)
            threshold = self._reading(self.tables.thresholds[i], step)
            scale = self._reading(self.tables.scales[i], step)

            this_step = self.zeros(limit.shape[1])
            if not (is_overall and at_end):  # by then its sum is complete
                this_step += self.stepper.evaluate(frame, (limit.excess,))[0]
            if self.design.shared[i] or limit in sums:
                charged += _over_groups(multipliers * this_step)
            if limit in sums:
                sums[limit] += this_step

            if is_overall and not at_end:  # it has no row until then
                continue
            row_excess = sums[limit] / scale if limit in sums else this_step
            if self.design.shared[i]:
                shared_rows.append(self._rows_by_block(row_excess, self.tables.readers[i]))
            else:
                breach += _over_groups(jnp.maximum(row_excess - threshold, 0.0))
        rows = jnp.concatenate([jnp.zeros((self.design.blocks, self.width, 0)), *shared_rows], axis=2)
        return carry._replace(sums=tuple(sums.values()), charged=charged, breach=breach), rows

    def _reading(self, table: Array, step: Array) -> Array:
        """A limit's table at a step, for every run. A table with one reading serves all steps."""
        return self.for_all(table[jnp.minimum(step, len(table) - 1)])

    def _rows_by_block(self, excess: Array, readers: Array) -> Array:
        """Picks a limit's excess in the regions that read it, as (block, run, row)."""
        rows = excess[..., readers].reshape(self.width, -1, *readers.shape)
        return rows.transpose(2, 0, 1, 3).reshape(self.design.blocks, self.width, -1)

    def by_block(self, x: Array) -> Array:
        """Sums over draws, groups and each block's regions, which leaves (block, run)."""
        by_region = x.reshape(self.width, -1, self.regions).sum(axis=1).T
        return jax.ops.segment_sum(by_region, self.tables.blocks[_REGIONS], self.design.blocks)

    def scores(self, carry: Carry, chosen: dict[int, Array], first: Array, stop: Array) -> tuple[Carry, RunScores]:
        """Scores the runs after a period. The carry comes back with what the period's levels cost other blocks."""
        priced_step = jnp.minimum(stop, self.program.steps - 1)  # there are no prices at the horizon
        carry = carry._replace(exported=self._with_level_exports(carry.exported, chosen, first, stop))
        cost_to_go = self._cost_to_go(carry.state, priced_step)
        cost = self._objective(carry.costs) + self.by_block(carry.exported)
        outlook = self.by_block(carry.charged + jnp.where(stop < self.program.steps, cost_to_go, 0.0))

        is_sound = jnp.isfinite(cost + outlook)
        breach = jnp.nan_to_num(self.by_block(carry.breach), nan=jnp.inf, posinf=jnp.inf)
        breach = jnp.where(is_sound, breach, jnp.inf)

        compartments = carry.state[: self.scans.compartments]
        features = [jnp.log(jnp.maximum(self.by_block(people), _LEAST_FEATURE)) for people in compartments]
        features += [self.by_block(so_far) for so_far in carry.sums]
        return carry, RunScores(cost, outlook, breach, jnp.stack(features))

    def _with_level_exports(self, exported: Array, chosen: dict[int, Array], first: Array, stop: Array) -> Array:
        """Adds what a period's levels cost other blocks directly, booked in the first region of their own block."""
        steps = self.program.steps
        in_period = (jnp.arange(steps) >= first) & (jnp.arange(steps) < stop)
        for (i, levels), owners in zip(chosen.items(), self.tables.owners, strict=True):
            price = jnp.tensordot(in_period * 1.0, self.tables.prices.levels[i], axes=1)
            cost = _over_groups(price * levels) / self.draws  # as `by_block` will sum over them
            # An entry that acts in several blocks is booked past the last region, and so dropped.
            booked_in = jnp.append(self.tables.first_regions, self.regions)[owners]
            exported = exported.at[..., booked_in].add(cost, mode="drop")
        return exported

    def _cost_to_go(self, state: Arrays, step: Array) -> Array:
        """Estimates how much more the future costs than in the priced run: the costate times the change in state."""
        prices = self.tables.prices
        compartments = state[: self.scans.compartments]
        cost = self.zeros()
        for people, held, costate in zip(compartments, prices.states, prices.costates, strict=True):
            floor = _FLOOR_SHARE * held.max(axis=0) + _TINY
            base = self.for_all(held[step] + floor)
            change = people - self.for_all(held[step])
            is_logarithmic = self.tables.in_logarithms & (base > _EMPTY_BELOW)
            # This has the same slope as the change itself, but makes each doubling cost the same.
            log_change = base * jnp.log1p(jnp.maximum(change / base, _DEEPEST_FALL))
            change = jnp.where(is_logarithmic, log_change, change)
            cost += _over_groups(self.for_all(costate[step]) * change)
        return cost

    def _objective(self, costs: Array) -> Array:
        """Weighs the draws' costs into one for each block and run."""
        by_draw = costs[:, 0, self.tables.first_regions].reshape(self.width, self.draws, -1)
        dearest_first = -jnp.sort(-by_draw, axis=1) if self.draws > 1 else by_draw
        return jnp.einsum("d,rdb->br", self.tables.draw_weights, dearest_first)


def _over_groups(x: Array) -> Array:
    return x.sum(axis=1, keepdims=True)
