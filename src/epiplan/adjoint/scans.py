"""The two scans: the state forward in time, and the costate backward.

This is the discrete adjoint of Bryson and Ho (1975, chapter 2), with each step differentiated as it is traced.
The forward scan keeps one state a step. The backward scan takes each step again and differentiates
it, so memory grows with regions x steps and never with links x steps.

A state is the compartments, followed by a queue for each lag. `acts` says whether each trigger lets its control act.
The backward scan holds those fixed, as they have no derivative.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from epiplan.adjoint.path import Path, path_shapes
from epiplan.adjoint.traced_step import TracedArithmetic, TracedStepper
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.derivatives import vjp
from epiplan.kernels.statements import Variable, add_to, argument, counting, table, write
from epiplan.model.indexing import Layout
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Advance
from epiplan.model.tape.nodes import SCALAR

# Picks a step's levels, given the step, the state and the acts.
Chooser = Callable[[Array, Arrays, Arrays], Arrays]


class Weights(NamedTuple):
    """The weights of what the backward scan differentiates: draw_weights . objectives + multipliers . excess."""

    draw_weights: Array
    multipliers: Array
    foresight: Array  # 1; or 0 for the gradient of each step's own cost, ignoring what follows


class StepResult(NamedTuple):
    """What one step gives."""

    done: Advance[Array]  # the next state, the flows and the headroom
    terms: Arrays  # each running term of the objective, by draw
    excess: Arrays  # of each limit that is read at every step


def estimates_of(program: Program) -> list[int]:
    """The nodes of the parameters that are left open. Kernels take their values as the argument `estimates`."""
    return [node for feed, node in program.feeds if feed.kind == "estimate"]


class Scans:
    """The pieces of both scans, while a kernel is traced."""

    def __init__(
        self, program: Program, numbers: Numbers[Array], arithmetic: TracedArithmetic, estimates: Array | None = None
    ) -> None:
        self.program = program
        self.numbers = numbers
        self.layout = Layout(program)
        opened = estimates_of(program)
        estimates = argument("estimates", len(opened)) if estimates is None else estimates
        constants = numbers.constants | {node: estimates[i].reshape(SCALAR) for i, node in enumerate(opened)}
        series = {node: table(values) for node, values in numbers.series.items()}
        self.stepper = TracedStepper(program, Numbers(constants, series, numbers.dt), arithmetic)
        self.compartments = len(program.dynamics.compartments)  # where a state's queues begin
        self.stepwise = [limit for limit in program.limits if limit.at_steps]
        self.closing = [limit for limit in program.limits if limit.at_end]

    def widened(self, state: Arrays) -> Arrays:
        """A state of the model as these scans take it."""
        return state

    def counted_once(self, price: Array) -> Array:
        """The price of a national value, as these scans take it."""
        return price

    def plan(self, name: str = "plan") -> Array:
        """An argument that is laid out like the flat plan."""
        return argument(name, self.layout.level_count)

    def path(self) -> Path:
        """The argument that holds a run's states."""
        shapes = path_shapes(self.program)
        return trees.unpacked(argument("path", trees.size_of(shapes)), shapes)

    def weights(self) -> Weights:
        """The arguments that a backward scan is weighted by."""
        draw_weights = argument("draw_weights", self.program.shape[0], 1, 1)
        return Weights(draw_weights, argument("multipliers", self.layout.row_count), argument("foresight"))

    def at_step(self, flat: Array, step: Array) -> Arrays:
        """Picks what belongs to each control's levels at a step, from a vector that is laid out like the plan."""
        tables = zip(self.program.controls, self.layout.split_plan(flat), strict=True)
        return tuple(by_period[step if control.every == 1 else step // control.every] for control, by_period in tables)

    def rows_at(self, flat: Array, step: Array) -> Arrays:
        """Picks what belongs to each stepwise limit at a step. An overall limit has one reading for all steps."""
        tables = zip(self.program.limits, self.layout.split_rows(flat), strict=True)
        return tuple(rows[0 if limit.kind == "overall" else step] for limit, rows in tables if limit.at_steps)

    def rows_at_end(self, flat: Array) -> Arrays:
        """Picks what belongs to each closing limit after the last step."""
        tables = zip(self.program.limits, self.layout.split_rows(flat), strict=True)
        return tuple(rows[-1] for limit, rows in tables if limit.at_end)

    def run_step(self, step: Array, state: Arrays, levels: Arrays, acts: Arrays) -> StepResult:
        """Takes one step, and reads its running terms and its limits' excesses."""
        commands = self.stepper.commands(self.layout.by_site(levels), acts)
        done, frame = self.stepper.advance(step, state, commands)
        terms = self._by_draw(self.stepper.evaluate(frame, tuple(term.node for term in self.program.running)))
        excess = self.stepper.evaluate(frame, tuple(limit.excess for limit in self.stepwise))
        return StepResult(done, terms, excess)

    def transition(self, step: Array, acts: Arrays, given: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays, Arrays]:
        """A step as it is differentiated: from the state and the levels, to the next state, the terms and the rows."""
        done, terms, excess = self.run_step(step, *given, acts)
        return done.state, terms, excess

    def ending(self, state: Arrays) -> tuple[Arrays, Arrays]:
        """Reads the final terms, and the excesses of the closing limits, from the last state."""
        frame = self.stepper.frame(self.program.steps, state)
        terms = self._by_draw(self.stepper.evaluate(frame, tuple(term.node for term in self.program.final)))
        excess = self.stepper.evaluate(frame, tuple(limit.excess for limit in self.closing))
        return terms, excess

    def _by_draw(self, terms: Arrays) -> Arrays:
        """Gives each term a value for every draw, even if it is the same in all."""
        return tuple(np.broadcast_to(term, (self.program.shape[0], *term.shape[1:])) for term in terms)

    def forward(self, choose: Chooser) -> None:
        """Makes a run into the arguments `path`, `excess`, `terms` and `checks`."""
        terms, checks = self.run(choose, self.path(), argument("excess", self.layout.row_count))
        write(argument("terms", terms.size), terms)
        write(argument("checks", checks.size), checks)

    def run(self, choose: Chooser, path: Path, excess: Array) -> tuple[Array, Array]:
        """Runs the model with the levels that `choose` picks at each step. `path` and `excess` must hold zeros.

        It gives the terms, by term and draw; and two checks: whether every step was sound, and how near any trigger's
        comparison came to flipping.
        """
        program, stepper = self.program, self.stepper
        for i, people in enumerate(stepper.initial_state()):
            write(path.compartments[0][i], people)
        flows = Variable(stepper.no_flows() if stepper.triggers else ())  # of the last step, which triggers may read
        memories = Variable(stepper.unarmed())
        is_sound = Variable(np.ones(program.shape))
        clearance = Variable(np.ones(SCALAR))
        costs = Variable((np.zeros((program.shape[0], 1, 1)),) * len(program.running))

        with counting(0, program.steps) as step:
            state = path.state_before(step)
            frame = stepper.frame(step, state, flows.get())
            acts, new_memories = stepper.arm(step, frame, memories.get())
            nearest = clearance.get()
            for distance in stepper.evaluate(frame, tuple(trigger.clearance for trigger in stepper.triggers)):
                nearest = np.minimum(nearest, distance)
            done, terms, rows = self.run_step(step, state, choose(step, state, acts), acts)

            self.keep_rows(excess, step, rows)
            costs.set(trees.mapped(np.add, costs.get(), terms))
            is_sound.set(np.logical_and(is_sound.get(), done.headroom >= 0))
            path.keep(step, done.state, acts)
            if stepper.triggers:
                flows.set(done.flows)
                memories.set(new_memories)
                clearance.set(nearest)

        final_terms, final_rows = self.ending(path.state_before(program.steps))
        trees.mapped(write, self.rows_at_end(excess), final_rows)
        return trees.packed((costs.get(), final_terms)), trees.packed((np.all(is_sound.get()), clearance.get()))

    def keep_rows(self, flat: Array, step: Array, values: Arrays) -> None:
        """Writes a step's values for the stepwise limits into a vector of all rows."""
        for limit, place, value in zip(self.stepwise, self.rows_at(flat, step), values, strict=True):
            (add_to if limit.kind == "overall" else write)(place, value)

    def last_costate(self, path: Path, weights: Weights) -> Arrays:
        """The costate after the last step: the derivative of the final terms and of the closing limits."""
        return self.end_back(
            path.state_before(self.program.steps), weights.draw_weights, self.rows_at_end(weights.multipliers)
        )

    def end_back(self, state: Arrays, draw_weights: Array, multipliers: Arrays) -> Arrays:
        """That costate at a state, under these multipliers of the closing limits."""
        _, pull_back = vjp(self.ending, state)
        return pull_back(((draw_weights,) * len(self.program.final), multipliers))

    def step_back(
        self, step: Array, state: Arrays, levels: Arrays, acts: Arrays, costate: Arrays, weights: Weights
    ) -> tuple[Arrays, Arrays]:
        """Turns the costate after a step into the one before it, and gives the gradient in the step's levels."""
        state_weights = tuple(weights.foresight * part for part in costate)
        multipliers = self.rows_at(weights.multipliers, step)
        return self.hamiltonian_gradient(
            step, acts, (state, levels), (state_weights, weights.draw_weights, multipliers)
        )

    def hamiltonian_gradient(
        self, step: Array, acts: Arrays, given: tuple[Arrays, Arrays], prices: tuple[Arrays, Array, Arrays]
    ) -> tuple[Arrays, Arrays]:
        """The gradient in the state and in the levels, given the prices of the next state, the draws and the rows."""
        costate, draw_weights, multipliers = prices
        _, pull_back = vjp(partial(self.transition, step, acts), given)
        return pull_back((costate, (draw_weights,) * len(self.program.running), multipliers))


def forward(scans: Scans) -> None:
    """The kernel that runs the argument `plan`."""
    plan = scans.plan()
    scans.forward(lambda step, *_: scans.at_step(plan, step))


def backward(scans: Scans, in_full: bool) -> None:
    """The kernel that carries the costate back along a path, and adds the gradient in the plan to `gradient`.

    `in_full`, it also fills `costates` (step, compartment), and `by_step`: each control's gradient, as if its levels
    could change at every step.
    """
    program = scans.program
    plan, path, weights = scans.plan(), scans.path(), scans.weights()
    gradient = scans.plan("gradient")
    costates = argument("costates", *path.compartments.shape)
    shapes = step_shapes(program)
    by_step = trees.unpacked(argument("by_step", trees.size_of(shapes)), shapes)

    def keep(step: Array | int, costate: Arrays) -> None:
        for i in range(scans.compartments if in_full else 0):
            write(costates[step][i], costate[i])

    last = scans.last_costate(path, weights)
    keep(program.steps, last)
    later = Variable(last)
    with counting(0, program.steps, backwards=True) as step:
        state, levels = path.state_before(step), scans.at_step(plan, step)
        costate, gradients = scans.step_back(step, state, levels, path.acts_at(step), later.get(), weights)
        trees.mapped(add_to, scans.at_step(gradient, step), gradients)
        keep(step, costate)
        if in_full:
            trees.mapped(write, tuple(own[step] for own in by_step), gradients)
        later.set(costate)


def step_shapes(program: Program) -> Arrays:
    """The shapes of each control's values at every step."""
    return tuple(trees.shaped(program.steps, *control.shape) for control in program.controls)
