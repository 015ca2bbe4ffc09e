"""One step of a model, written once for numbers and for the symbols of a trace alike."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from epiplan.arrays import T
from epiplan.model.binding.lags import Queue
from epiplan.model.controls import Trigger
from epiplan.model.program import Numbers, Program
from epiplan.model.tape.arithmetic import Arithmetic
from epiplan.model.tape.nodes import SCALAR, Evaluator, Feed, ancestors

Frame = dict[int, T]  # the values of nodes at one moment
Carry = TypeVar("Carry")


class Memory(NamedTuple, Generic[T]):
    """What a trigger remembers from step to step."""

    armed: T
    since: T
    queue: T  # its last `delay` states, newest first


class Advance(NamedTuple, Generic[T]):
    state: tuple[T, ...]
    flows: tuple[T, ...]  # the dynamics' tallies, which start with all flows, per unit of time
    headroom: T


class Stepper(Generic[T]):
    """Takes the steps of a Program on given numbers. A state is the compartments, and then the lags' queues."""

    # The classical Runge-Kutta tableau: how far into the substep each stage is read, and its weight.
    reaches: tuple[float, ...] = (0.0, 0.5, 0.5, 1.0)
    weights: tuple[float, ...] = (1 / 6, 1 / 3, 1 / 3, 1 / 6)

    def __init__(self, program: Program, numbers: Numbers[T], arithmetic: Arithmetic[T]) -> None:
        self.program, self.numbers, self.xp = program, numbers, arithmetic.xp
        self.evaluate = Evaluator(program.nodes, arithmetic)
        self.feeds = feeds = dict(program.feeds)
        dynamics = program.dynamics
        self._time = feeds.get(Feed("time"))
        self.state_feeds = [feeds[Feed("state", name)] for name in dynamics.compartments]
        self._levels = [feeds[Feed("level", control.name)] for control in program.controls]
        self._armed = [feeds[Feed("armed", control.name)] for control in program.controls]
        self._flows = [feeds.get(Feed("flow", flow.name or "")) for flow in dynamics.flows]
        self._changes = [feeds[Feed("change", name)] for name in dynamics.compartments if dynamics.changes]
        self._staged = tuple(flow.carried for flow in dynamics.flows if dynamics.changes and not flow.served)
        self._unstaged = tuple(node for node in dynamics.tallies if node not in self._staged)
        self._moving = {n for n, node in enumerate(program.nodes) if node.names("time", "state", "change")}
        behind = ancestors(program.nodes, (*dynamics.changes, *dynamics.following, *dynamics.tallies))
        self._steady = tuple(n for n in behind if n not in self._moving)
        self.triggers = [control.trigger for control in program.controls if control.trigger]

    def initial_state(self) -> tuple[T, ...]:
        values = self.evaluate(dict(self.numbers.constants), self.program.dynamics.initial)
        return tuple(self.xp.broadcast_to(value, self.program.shape) for value in values)

    def start(self) -> tuple[T, ...]:
        """The compartments at step 0, and empty queues. No lag looks further back than the run is long."""
        shapes = [(self.program.nodes[queue.source].shape, self.depth(queue)) for queue in self.program.queues]
        return (*self.initial_state(), *(self.xp.zeros((shape[0], depth, *shape[1:])) for shape, depth in shapes))

    def depth(self, queue: Queue) -> int:
        return min(queue.depth, self.program.steps + 1)

    def lags(self, state: tuple[T, ...]) -> Frame[T]:
        """The feeds that the state's queues fill."""
        return {
            r.feed: self.xp.sum(past[:, : r.steps], axis=1) if r.summed else past[:, min(r.steps, past.shape[1]) - 1]
            for queue, past in zip(self.program.queues, state[len(self.state_feeds) :], strict=False)
            for r in queue.readings
        }

    def remembered(self, frame: Frame[T], state: tuple[T, ...]) -> tuple[T, ...]:
        """The queues after a step, from the frame in which its costs are read."""
        xp, queues = self.xp, []
        for queue, past in zip(self.program.queues, state[len(self.state_feeds) :], strict=False):
            (newest,) = self.evaluate(frame, (queue.source,))
            draws, *rest = np.broadcast_shapes(newest.shape, past[:, 0].shape)  # a policy may differ more than a plan
            parts = (xp.broadcast_to(x, (draws, x.shape[1], *rest)) for x in (newest[:, None], past[:, :-1]))
            queues.append(xp.concatenate(list(parts), axis=1))
        return tuple(queues)

    def frame(self, step: T | int, state: tuple[T, ...], flows: tuple[T, ...] = ()) -> Frame[T]:
        """What is known at the start of a step."""
        given = self.numbers.constants | {n: self.row(table, step) for n, table in self.numbers.series.items()}
        return self.with_flows(self._at(given | self.lags(state), step, 0, state), flows)

    def row(self, table: T, step: T | int) -> T:
        """A table by draw serves each of the runs that stand side by side."""
        runs = self.program.shape[0] // table.shape[1] if table.shape[1] > 1 else 1
        return table[step] if runs <= 1 else self.xp.tile(table[step], (runs, 1, 1))

    def with_flows(self, frame: Frame[T], flows: tuple[T, ...]) -> Frame[T]:
        frame.update((n, flow) for n, flow in zip(self._flows, flows, strict=False) if n is not None)
        return frame

    def no_flows(self) -> tuple[T, ...]:
        """The flows before step 0."""
        return (self.xp.zeros(self.program.shape),) * len(self.program.dynamics.tallies)

    def unarmed(self) -> tuple[Memory[T], ...]:
        xp = self.xp
        return tuple(
            Memory(xp.zeros(t.shape, bool), xp.zeros(t.shape, int), xp.zeros((t.delay, *t.shape), bool))
            for t in self.triggers
        )

    def arm(
        self,
        step: T | int,
        frame: Frame[T],
        memories: tuple[Memory[T], ...],
        histories: Sequence[tuple[T, ...]] = (),
    ) -> tuple[tuple[T, ...], tuple[Memory[T], ...]]:
        """Whether each trigger acts at this step, and what it then remembers. `frame` has the last flows.

        `histories` has this step's rows of `Past.trigger_history`, for a past that is not written on the tape.
        """
        histories = histories or [self.evaluate(frame, trigger.history) for trigger in self.triggers]
        pairs = [self._arm(step, frame, *own) for own in zip(self.triggers, memories, histories, strict=True)]
        return tuple(acts for acts, _ in pairs), tuple(memory for _, memory in pairs)

    def _arm(
        self, step: T | int, frame: Frame[T], trigger: Trigger, memory: Memory[T], history: tuple[T, ...]
    ) -> tuple[T, Memory[T]]:
        xp = self.xp
        when, until = self.evaluate(frame, (trigger.when, trigger.until))
        armed = xp.where(memory.armed, (until == 0) | (step < memory.since + trigger.hold), when != 0)
        if history:
            armed = xp.where(history[0] == 0, armed, history[0] > 0)
        since = xp.where(memory.armed, memory.since, step)
        acts, queue = armed, memory.queue
        if trigger.delay:
            acts = queue[-1]
            queue = xp.concatenate([armed[None], queue[:-1]])
        if history:
            acts = xp.where(history[1] == 0, acts, history[1] > 0)
        return acts, Memory(armed, since, queue)

    def commands(self, levels: tuple[T, ...], acts: tuple[T, ...]) -> Frame[T]:
        """The controls' feeds, from a level for each control and a state for each trigger."""
        triggered = iter(acts)
        armed = [next(triggered) * 1.0 if c.trigger else self.xp.ones(SCALAR) for c in self.program.controls]
        # A level that differs by group must count in each, also where a policy gives all groups the same.
        pairs = zip(self.program.controls, levels, strict=True)
        levels = tuple(x if x.shape[1] >= c.shape[1] else self.xp.repeat(x, c.shape[1], axis=1) for c, x in pairs)
        return dict(zip(self._levels + self._armed, (*levels, *armed), strict=True))

    def controls_off(self) -> Frame[T]:
        feeds = self.commands(
            (self.xp.zeros(SCALAR),) * len(self._levels), (self.xp.zeros(SCALAR),) * len(self.triggers)
        )
        return feeds | dict.fromkeys(self._armed, self.xp.zeros(SCALAR))

    def advance(self, step: T | int, state: tuple[T, ...], commands: Frame[T]) -> tuple[Advance[T], Frame[T]]:
        """The next state, and the frame in which this step's costs and limits are read."""
        frame, substeps = self.frame(step, state) | commands, self.program.substeps
        if substeps == 1:
            done = self.substep(step, frame)
        else:
            start = Advance(state[: len(self.state_feeds)], self.no_flows(), self.xp.full(state[0].shape, math.inf))
            done = self.substeps(step, self._held(frame), start)
        flows = tuple(flow / self.numbers.dt for flow in done.flows)
        frame = self.with_flows(frame, flows)
        return Advance(done.state + self.remembered(frame, state), flows, done.headroom), frame

    def substeps(self, step: T | int, held: Frame[T], start: Advance[T]) -> Advance[T]:
        """Takes all substeps of a step, given what stays the same throughout it."""
        return self.repeat(self.program.substeps, partial(self.one_more_substep, step, held), start)

    def one_more_substep(self, step: T | int, held: Frame[T], part: T | int, so_far: Advance[T]) -> Advance[T]:
        new = self.substep(step, self._at(held, step, part, so_far.state), part)
        flows = tuple(map(operator.add, so_far.flows, new.flows))
        return Advance(new.state, flows, self.xp.minimum(so_far.headroom, new.headroom))

    def substep(self, step: Any, frame: Frame[T], part: Any = 0) -> Advance[T]:
        """The state after one substep, and the people that each flow carried in it."""
        dynamics = self.program.dynamics
        means = self._runge_kutta(step, frame, part) if dynamics.changes else {}
        state = self.evaluate(frame, dynamics.following)
        self.evaluate(frame, self._unstaged)
        carried = [means[node] if node in means else frame[node] for node in dynamics.tallies]
        flows = tuple(c if c.shape == state[0].shape else c + self.xp.zeros(state[0].shape) for c in carried)
        return Advance(state, flows, self.headroom(frame))

    def headroom(self, frame: Frame[T]) -> T:
        """Negative or NaN where the substep just taken in `frame` is not sound."""
        return self.evaluate(frame, (self.program.dynamics.headroom,))[0]

    def _runge_kutta(self, step: Any, frame: Frame[T], part: Any) -> Frame[T]:
        """Feeds `frame` the state's change by the classical method, and returns the mean of each staged flow."""
        xp, held = self.xp, self._held(frame)
        start, wanted = tuple(frame[n] for n in self.state_feeds), self.program.dynamics.changes + self._staged

        def stage(i: T | int, so_far: tuple[tuple[T, ...], tuple[T, ...]]) -> tuple[tuple[T, ...], tuple[T, ...]]:
            (changes, sums), reach, weight = so_far, xp.asarray(self.reaches)[i], xp.asarray(self.weights)[i]
            state = tuple(x + reach * change for x, change in zip(start, changes, strict=True))
            values = self.stage(self._at(held, step, part + reach, state), wanted)
            return values[: len(start)], tuple(total + weight * x for total, x in zip(sums, values, strict=True))

        zeros = (xp.zeros(start[0].shape),) * len(wanted)
        means = self.repeat(len(self.weights), stage, (zeros[: len(start)], zeros))[1]
        frame.update(zip(self._changes, means, strict=False))
        return dict(zip(self._staged, means[len(start) :], strict=True))

    def stage(self, frame: Frame[T], wanted: tuple[int, ...]) -> tuple[T, ...]:
        """One of the four readings of a Runge-Kutta substep."""
        return self.evaluate(frame, wanted)

    def _held(self, frame: Frame[T]) -> Frame[T]:
        """What stays the same throughout a step, so that it is computed once."""
        self.evaluate(frame, self._steady)
        return {n: value for n, value in frame.items() if n not in self._moving}

    def _at(self, held: Frame[T], step: T | int, part: T | float, state: tuple[T, ...]) -> Frame[T]:
        frame = held | dict(zip(self.state_feeds, state, strict=False))
        if self._time is not None:
            frame[self._time] = self.xp.zeros(SCALAR) + (step + part / self.program.substeps) * self.numbers.dt
        return frame

    def repeat(self, count: int, body: Callable[[T | int, Carry], Carry], value: Carry) -> Carry:
        """A loop, which a tracer may replace by one of its own."""
        for i in range(count):
            value = body(i, value)
        return value
