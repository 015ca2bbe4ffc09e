"""The two compiled scans: the state forward in time, and the costate backward.

This is the discrete adjoint of Bryson and Ho (1975, chapter 2), with each step's derivative taken by JAX.
The forward scan keeps one state a step. The backward scan takes each step again and differentiates
it, so memory grows with regions x steps and never with links x steps.

A state is the compartments, followed by a queue for each lag. `acts` says whether each trigger lets its control act.
The backward scan holds those fixed, as they have no derivative.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from epiplan.adjoint.backend import Arrays, JaxArithmetic, JaxStepper
from epiplan.adjoint.compilation import compiled
from epiplan.arrays import Floats, T
from epiplan.model.indexing import Layout
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Advance, Memory
from epiplan.model.tape.nodes import SCALAR

Choice = TypeVar("Choice")

# Picks a step's levels. It is given the step, the state, the acts and its own note from the step before, and it
# returns the levels and a new note.
Chooser = Callable[[Array, Arrays, Arrays, Choice], tuple[Arrays, Choice]]


class Path(NamedTuple):
    """What the backward scan needs of a forward one."""

    states: Arrays  # the compartments before each step
    lagged: Arrays  # what each step added to each queue
    last: Arrays  # the whole state after the last step
    acts: Arrays  # each trigger, at each step


class Outcome(NamedTuple):
    """What the forward scan gives."""

    terms: Array  # of the objective: (terms, draws)
    excess: Array  # the rows of all limits
    headroom: Array  # negative or NaN if some step broke down
    clearance: Array  # how near any trigger's comparison came to flipping
    path: Path


class Derivatives(NamedTuple):
    """What the backward scan gives. The last two are empty unless they are asked for."""

    gradient: Array
    costates: Arrays  # of each compartment, by step
    by_step: Arrays  # the gradient in each control's levels, as if they could change at every step


class Weights(NamedTuple, Generic[T]):
    """The weights of what the backward scan differentiates: draw_weights . objectives + multipliers . excess."""

    draw_weights: T
    multipliers: T
    foresight: T  # 1; or 0 for the gradient of each step's own cost, ignoring what follows


class StepResult(NamedTuple):
    """What one step gives."""

    done: Advance[Array]  # the next state, the flows and the headroom
    terms: Arrays  # each running term of the objective, by draw
    excess: Arrays  # of each limit that is read at every step


class Moment(NamedTuple):
    """One step of a path, as a later scan over that path receives it."""

    step: Array
    compartments: Arrays
    acts: Arrays


class _Carry(NamedTuple, Generic[Choice]):
    """What the forward scan hands from one step to the next."""

    state: Arrays
    flows: Arrays  # of the last step, which triggers may read
    memories: tuple[Memory[Array], ...]  # of the triggers
    headroom: Array  # the least so far
    clearance: Array  # the least so far
    choice: Choice


class _Kept(NamedTuple, Generic[Choice]):
    """What the forward scan keeps of each step."""

    compartments: Arrays
    lagged: Arrays
    acts: Arrays
    terms: Arrays
    excess: Arrays
    choice: Choice


class Scans:
    """The pieces of both scans, while JAX traces them."""

    def __init__(self, program: Program, numbers: Numbers[Array], arithmetic: JaxArithmetic | None = None) -> None:
        self.program = program
        self.layout = Layout(program)
        self.stepper = JaxStepper(program, numbers, arithmetic)
        self.compartments = len(program.dynamics.compartments)  # where a state's queues begin
        self.stepwise = [limit for limit in program.limits if limit.at_steps]
        self.closing = [limit for limit in program.limits if limit.at_end]

    def at_step(self, periods: Arrays, step: Array | int) -> Arrays:
        """Picks each control's levels at a step, from its table of levels by period."""
        levels = []
        for control, table in zip(self.program.controls, periods, strict=True):
            period = step if control.every == 1 else jax.lax.div(step, control.every)
            levels.append(_row(table, period))
        return tuple(levels)

    def _by_draw(self, terms: Arrays) -> Arrays:
        """Gives each term a value for every draw, even if it is the same in all."""
        return tuple(jnp.broadcast_to(term[:, 0, 0], self.program.shape[:1]) for term in terms)

    def run_step(self, step: Array, state: Arrays, levels: Arrays, acts: Arrays) -> StepResult:
        """Takes one step, and reads its running terms and its limits' excesses."""
        commands = self.stepper.commands(self.layout.by_site(levels), acts)
        done, frame = self.stepper.advance(step, state, commands)
        terms = self._by_draw(self.stepper.evaluate(frame, tuple(term.node for term in self.program.running)))
        excess = self.stepper.evaluate(frame, tuple(limit.excess for limit in self.stepwise))
        return StepResult(done, terms, excess)

    def ending(self, state: Arrays) -> tuple[Arrays, Arrays]:
        """Reads the final terms, and the excesses of the closing limits, from the last state."""
        frame = self.stepper.frame(self.program.steps, state)
        terms = self._by_draw(self.stepper.evaluate(frame, tuple(term.node for term in self.program.final)))
        excess = self.stepper.evaluate(frame, tuple(limit.excess for limit in self.closing))
        return terms, excess

    def forward(self, choose: Chooser[Choice], first_choice: Choice) -> tuple[Outcome, Choice]:
        """Runs the model with the levels that `choose` picks at each step. Its notes come back stacked by step."""
        stepper = self.stepper

        def take_step(carry: _Carry[Choice], step: Array) -> tuple[_Carry[Choice], _Kept[Choice]]:
            frame = stepper.frame(step, carry.state, carry.flows)
            acts, memories = stepper.arm(step, frame, carry.memories)
            clearance = carry.clearance
            for distance in stepper.evaluate(frame, tuple(trigger.clearance for trigger in stepper.triggers)):
                clearance = jnp.minimum(clearance, distance)

            levels, choice = choose(step, carry.state, acts, carry.choice)
            done, terms, excess = self.run_step(step, carry.state, levels, acts)

            headroom = jnp.minimum(carry.headroom, done.headroom)
            lagged = tuple(queue[:, 0] for queue in done.state[self.compartments :])
            kept = _Kept(carry.state[: self.compartments], lagged, acts, terms, excess, choice)
            return _Carry(done.state, done.flows, memories, headroom, clearance, choice), kept

        start = _Carry(
            state=stepper.start(),
            flows=stepper.no_flows(),
            memories=stepper.unarmed(),
            headroom=jnp.ones(self.program.shape),
            clearance=jnp.ones(SCALAR),
            choice=first_choice,
        )
        end, kept = jax.lax.scan(take_step, start, jnp.arange(self.program.steps))

        final_terms, final_excess = self.ending(end.state)
        no_cost = jnp.zeros(self.program.shape[:1])  # so that an objective without terms can be stacked too
        running_terms = [term.sum(axis=0) for term in kept.terms]
        terms = jnp.stack([no_cost, *running_terms, *final_terms])
        rows = self.flatten_rows(kept.excess, final_excess)
        path = Path(kept.compartments, kept.lagged, end.state, kept.acts)
        return Outcome(terms, rows, end.headroom.min(), end.clearance.min(), path), kept.choice

    def rows_by_limit(self, stepwise: Arrays, closing: Arrays) -> Arrays:
        """Joins each limit's excesses at the steps and at the end into its rows: (reading, draw, group, place)."""
        at_steps = iter(stepwise)
        at_end = iter(closing)
        rows = []
        for limit in self.program.limits:
            parts = []
            if limit.at_steps:
                parts.append(next(at_steps))
            if limit.at_end:
                parts.append(next(at_end)[None])
            readings = jnp.concatenate(parts)
            rows.append(readings.sum(axis=0, keepdims=True) if limit.kind == "overall" else readings)
        return tuple(rows)

    def flatten_rows(self, stepwise: Arrays, closing: Arrays) -> Array:
        """Lays the rows of all limits out in one vector, as the solvers take them."""
        return jnp.concatenate([jnp.zeros(0), *(rows.ravel() for rows in self.rows_by_limit(stepwise, closing))])

    def moments(self, path: Path) -> Moment:
        """All the steps of a path, stacked for a scan to go over."""
        return Moment(jnp.arange(self.program.steps), path.states, path.acts)

    def state_at(self, path: Path, moment: Moment) -> Arrays:
        """The whole state before a step. Its queues are rebuilt, as keeping them would multiply the memory."""
        queues = []
        for queue, added in zip(self.program.queues, path.lagged, strict=True):
            earlier_steps = moment.step - 1 - jnp.arange(self.stepper.depth(queue))
            # Nothing was added before step 0.
            entries = added.at[earlier_steps].get(mode="fill", fill_value=0, wrap_negative_indices=False)
            queues.append(jnp.moveaxis(entries, 0, 1))
        return (*moment.compartments, *queues)

    def last_costate(self, path: Path, weights: Weights[Array]) -> Arrays:
        """The costate after the last step: the derivative of the final terms and of the closing limits."""
        multipliers = zip(self.program.limits, self.layout.split_rows(weights.multipliers), strict=True)
        excess_weights = tuple(rows[-1] for limit, rows in multipliers if limit.at_end)
        term_weights = (weights.draw_weights,) * len(self.program.final)
        _, pull_back = jax.vjp(self.ending, path.last)
        costate: Arrays = pull_back((term_weights, excess_weights))[0]
        return costate

    def step_back(
        self, step: Array, state: Arrays, levels: Arrays, acts: Arrays, costate: Arrays, weights: Weights[Array]
    ) -> tuple[Arrays, Arrays]:
        """Turns the costate after a step into the one before it, and gives the gradient in the step's levels."""

        def differentiable_step(state: Arrays, levels: Arrays) -> tuple[Arrays, Arrays, Arrays]:
            done, terms, excess = self.run_step(step, state, levels, acts)
            return done.state, terms, excess

        excess_weights = self._multipliers_at(step, weights.multipliers)
        term_weights = (weights.draw_weights,) * len(self.program.running)
        state_weights = tuple(weights.foresight * part for part in costate)
        _, pull_back = jax.vjp(differentiable_step, state, levels)
        earlier_costate, gradients = pull_back((state_weights, term_weights, excess_weights))
        return earlier_costate, gradients

    def _multipliers_at(self, step: Array, multipliers: Array) -> Arrays:
        """Each stepwise limit's multipliers at a step. An overall limit has one reading, which all steps add to."""
        return tuple(
            rows[0] if limit.kind == "overall" else _row(rows, step)
            for limit, rows in zip(self.program.limits, self.layout.split_rows(multipliers), strict=True)
            if limit.at_steps
        )

    def sum_by_period(self, by_step: Arrays) -> Array:
        """Sums each control's values over the steps of each period, and lays the sums out like the flat plan."""
        parts = [jnp.zeros(0)]
        for control, values, shape in zip(self.program.controls, by_step, self.layout.level_shapes, strict=True):
            periods = shape[0]
            padding = jnp.zeros((periods * control.every - len(values), *control.shape))  # fills the last period
            by_period = jnp.concatenate([values, padding]).reshape(periods, control.every, -1)
            parts.append(by_period.sum(axis=1).ravel())
        return jnp.concatenate(parts)

    def backward(self, plan: Array, path: Path, weights: Weights[Array], keep_costates: bool) -> Derivatives:
        """Carries the costate back along a path, and gathers the gradient in the plan."""
        periods = self.layout.split_plan(plan)

        def step_back(costate: Arrays, moment: Moment) -> tuple[Arrays, tuple[Arrays, Arrays]]:
            state = self.state_at(path, moment)
            levels = self.at_step(periods, moment.step)
            costate, gradients = self.step_back(moment.step, state, levels, moment.acts, costate, weights)
            kept = costate[: self.compartments] if keep_costates else ()
            return costate, (gradients, kept)

        last = self.last_costate(path, weights)
        _, by_step = jax.lax.scan(step_back, last, self.moments(path), reverse=True)
        gradients, earlier = by_step
        if not keep_costates:
            return Derivatives(self.sum_by_period(gradients), (), ())
        pairs = zip(earlier, last[: self.compartments], strict=True)
        costates = tuple(jnp.concatenate([before, end[None]]) for before, end in pairs)
        return Derivatives(self.sum_by_period(gradients), costates, gradients)


def _row(table: Array, index: Array | int) -> Array:
    """`table[index]`, without the code that would handle a negative index."""
    row: Array = jax.lax.dynamic_index_in_dim(table, index, keepdims=False, allow_negative_indices=False)
    return row


class CompiledScans:
    """Both scans of one program. Each is compiled when it is first called."""

    def __init__(self, program: Program) -> None:
        self._forward = compiled(_forward, program)
        self._backward = {keep_costates: compiled(_backward, program, keep_costates) for keep_costates in (False, True)}

    def forward(self, numbers: Numbers[Array], plan: Floats) -> Outcome:
        """Runs a flat plan."""
        return self._forward(numbers, plan)

    def backward(
        self, numbers: Numbers[Array], plan: Floats, path: Path, weights: Weights[Floats], keep_costates: bool
    ) -> Derivatives:
        """Differentiates the run that left `path`."""
        return self._backward[keep_costates](numbers, plan, path, weights)


def compile_scans(program: Program) -> CompiledScans:
    return CompiledScans(program)


def _forward(program: Program, numbers: Numbers[Array], plan: Array) -> Outcome:
    scans = Scans(program, numbers)
    periods = scans.layout.split_plan(plan)

    def follow_plan(step: Array, _state: Arrays, _acts: Arrays, _note: None) -> tuple[Arrays, None]:
        return scans.at_step(periods, step), None

    outcome, _ = scans.forward(follow_plan, None)
    return outcome


def _backward(
    program: Program, keep_costates: bool, numbers: Numbers[Array], plan: Array, path: Path, weights: Weights[Array]
) -> Derivatives:
    return Scans(program, numbers).backward(plan, path, weights, keep_costates)
