"""A run under what the controls really did, which gives at each step what a fit observes.

A probe is the node of the tape that one column of reports is compared with.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from epiplan.adjoint.fits.backend import Arrays, JaxArithmetic, JaxStepper
from epiplan.arrays import Array as NumpyArray
from epiplan.model.estimates import Unknown
from epiplan.model.model import Model
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Memory
from epiplan.model.tape.nodes import SCALAR, Feed
from epiplan.simulation.replay import Plan


class Carry(NamedTuple):
    """What such a run hands from one step to the next."""

    state: Arrays
    flows: Arrays  # of the last step
    memories: tuple[Memory[Array], ...]  # of the triggers
    headroom: Array  # the least so far; negative or NaN once the run has broken down


class History(NamedTuple):
    """All that such a run's compiled code depends on."""

    program: Program
    unknowns: tuple[Unknown, ...]
    probes: tuple[int, ...]
    rules: tuple[int | None, ...]  # for each control, its policy's node, or None if its levels are given
    off: tuple[str, ...]  # the controls that the plan leaves out


def history_of(model: Model, unknowns: Sequence[Unknown], plan: Plan) -> tuple[History, list[NumpyArray | None]]:
    """Splits a run under `plan` into what is compiled in, and each control's levels: None if it follows a rule."""
    program = model.program
    rules: list[int | None] = []
    levels: list[NumpyArray | None] = []
    for control in program.controls:
        given = plan.get(control.name, np.zeros((program.steps, *SCALAR)))
        if isinstance(given, int):
            rules.append(given)
            levels.append(None)
        else:
            rules.append(None)
            levels.append(np.nan_to_num(given))
    off = tuple(control.name for control in program.controls if control.name not in plan)
    return History(program, tuple(unknowns), tuple(model.probes.values()), tuple(rules), off), levels


class ProbedRun:
    """The pieces of a scan that reads the probes, while JAX traces it."""

    def __init__(
        self, history: History, numbers: Numbers[Array], levels: list[Array], arithmetic: JaxArithmetic | None = None
    ) -> None:
        self.history = history
        self.levels = levels
        self.stepper = JaxStepper(history.program, numbers, arithmetic)

    def start(self) -> Carry:
        """The carry at step 0. Estimates that leave a compartment below 0 count as a breakdown."""
        stepper = self.stepper
        start = Carry(
            state=stepper.start(),
            flows=stepper.no_flows(),
            memories=stepper.unarmed(),
            headroom=jnp.stack(stepper.initial_state()).min(axis=0),
        )
        return stepper.widened(start, lambda carry: self.step(carry, jnp.array(0))[0])

    def step(self, carry: Carry, step: Array) -> tuple[Carry, Arrays]:
        """Takes one step, and reads each probe in it."""
        stepper = self.stepper
        frame = stepper.frame(step, carry.state, carry.flows)
        acts, memories = stepper.arm(step, frame, carry.memories)
        levels = tuple(
            given[step] if rule is None else stepper.evaluate(frame, (rule,))[0]
            for rule, given in zip(self.history.rules, self.levels, strict=True)
        )
        off = {stepper.feeds[Feed("armed", name)]: jnp.zeros(SCALAR) for name in self.history.off}
        done, frame = stepper.advance(step, carry.state, stepper.commands(levels, acts) | off)
        carry = Carry(done.state, done.flows, memories, jnp.minimum(carry.headroom, done.headroom))
        return carry, stepper.evaluate(frame, self.history.probes)

    def ended(self, last: Carry, by_step: Arrays) -> Arrays:
        """Appends to each probe's readings one for the horizon's end.

        No step is taken there, so a probe that reads a step's flows or controls repeats its last value.
        """
        program = self.history.program
        frame = self.stepper.frame(program.steps, last.state)
        ends = []
        for probe, readings in zip(self.history.probes, by_step, strict=True):
            needs_step = program.nodes[probe].names("flow", "level", "armed")
            ends.append(readings[-1] if needs_step else self.stepper.evaluate(frame, (probe,))[0])
        return tuple(
            jnp.concatenate([readings, jnp.broadcast_to(end, readings.shape[1:])[None]])
            for readings, end in zip(by_step, ends, strict=True)
        )
