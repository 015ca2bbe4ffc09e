"""What a fit observes as a function of its unknowns' values, with derivatives both ways.

The data play no part, and the steps to run are arguments, so one compilation serves every week.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epiplan.adjoint.fits.backend import Arrays, TangentArithmetic, on_device
from epiplan.adjoint.fits.compilation import compiled
from epiplan.adjoint.fits.probes import Carry, History, ProbedRun, history_of
from epiplan.arrays import Floats
from epiplan.model.estimates import Unknown, with_values
from epiplan.model.model import Model
from epiplan.model.program import Numbers
from epiplan.simulation.replay import Plan

_DIRECTIONS = 32  # at once; more would leave the processor's cache


class _Given(NamedTuple):
    """What is the same at every call."""

    numbers: Numbers[Array]
    levels: list[Array]


class Sensitivities:
    """Gives the probes' readings for the unknowns' values, and their products with the Jacobian.

    The readings are one vector, by probe, step, group and region. Use it inside `double_precision()`.
    """

    def __init__(self, model: Model, unknowns: Sequence[Unknown], plan: Plan) -> None:
        history, levels = history_of(model, unknowns, plan)
        self._given = _Given(on_device(model.program, model.numbers), jax.device_put(levels))
        self._read = compiled(_read, history)
        self._pull = compiled(_pull, history)
        self._push = compiled(_push, history)
        self._steps = model.program.steps
        value_count = sum(unknown.size * unknown.periods(self._steps) for unknown in unknowns)
        self.width = min(_DIRECTIONS, value_count)

    def _stop_after(self, last: int) -> np.int64:
        """The first step that need not be run for readings up to the step `last`."""
        return np.int64(min(last + 1, self._steps))

    def read(self, values: Floats, last: int) -> Floats | None:
        """Gives the readings, of which only those up to the step `last` hold. None if the run breaks down."""
        readings, headroom = self._read(values, self._stop_after(last), self._given)
        return np.asarray(readings) if float(headroom) >= 0 else None

    def pull(self, values: Floats, weights: Floats, last: int) -> Floats:
        """The gradient of a weighted sum of the readings."""
        return np.asarray(self._pull(values, weights, self._stop_after(last), self._given))

    def push(self, values: Floats, directions: Floats, first: int, last: int) -> Floats:
        """How the readings change along up to `width` directions, none of which acts before the step `first`."""
        padded = np.pad(directions, ((0, self.width - len(directions)), (0, 0)))
        return np.asarray(self._push(values, padded, np.int64(first), self._stop_after(last), self._given))


def _run_of(history: History, values: Array, given: _Given, arithmetic: TangentArithmetic | None = None) -> ProbedRun:
    """The run in which the unknowns have these values."""
    numbers = with_values(history.program, given.numbers, history.unknowns, values)
    return ProbedRun(history, numbers, given.levels, arithmetic)


def _flat(history: History, rows: Arrays) -> Array:
    """Lays the probes' readings out in one vector, each for every group and region."""
    program = history.program
    return jnp.concatenate([jnp.broadcast_to(row, (program.steps + 1, *program.shape)).ravel() for row in rows])


def _no_rows(run: ProbedRun, carry: Carry, *leading: int) -> Arrays:
    """Zeros in the shapes of one step's readings, after any leading axes."""
    _, rows = jax.eval_shape(run.step, carry, jnp.array(0))
    return tuple(jnp.zeros((*leading, *row.shape)) for row in rows)


def _read(history: History, values: Array, stop: Array, given: _Given) -> tuple[Array, Array]:
    """Runs the steps before `stop`, and gives the readings and the least headroom.

    A loop of varying length has no reverse derivative, so this scans all steps and skips the later ones.
    """
    run = _run_of(history, values, given)

    def skip(carry: Carry, _step: Array) -> tuple[Carry, Arrays]:
        return carry, _no_rows(run, carry)

    def take_step(carry: Carry, step: Array) -> tuple[Carry, Arrays]:
        carry, rows = jax.lax.cond(step < stop, run.step, skip, carry, step)
        return carry, rows

    last, rows = jax.lax.scan(jax.checkpoint(take_step), run.start(), jnp.arange(history.program.steps))
    return _flat(history, run.ended(last, rows)), last.headroom.min()


def _pull(history: History, values: Array, weights: Array, stop: Array, given: _Given) -> Array:
    """Multiplies `weights` by the readings' Jacobian, in one backward scan."""

    def read(values: Array) -> Array:
        readings, _ = _read(history, values, stop, given)
        return readings

    _, pull_back = jax.vjp(read, values)
    gradient: Array = pull_back(weights)[0]
    return gradient


def _push(history: History, values: Array, directions: Array, first: Array, stop: Array, given: _Given) -> Array:
    """Multiplies the readings' Jacobian by each direction, and gives a column for each.

    No direction acts before the step `first`, so the steps up to it are run once and without tangents.
    """
    plain = _run_of(history, values, given, TangentArithmetic())
    at_first = jax.lax.fori_loop(0, first, lambda step, carry: plain.step(carry, step)[0], plain.start())

    def read(values: Array) -> Array:
        run = _run_of(history, values, given, TangentArithmetic())

        def take_step(step: Array, so_far: tuple[Carry, Arrays]) -> tuple[Carry, Arrays]:
            carry, tables = so_far
            carry, rows = run.step(carry, step)
            pairs = zip(tables, rows, strict=True)
            return carry, tuple(jax.lax.dynamic_update_index_in_dim(table, row, step, 0) for table, row in pairs)

        # From step 0 the run's own start is taken, since the initial state may depend on the values too.
        start = jax.tree.map(lambda initial, later: jnp.where(first == 0, initial, later), run.start(), at_first)
        last, tables = jax.lax.fori_loop(first, stop, take_step, (start, _no_rows(run, start, history.program.steps)))
        return _flat(history, run.ended(last, tables))

    def change_along(direction: Array) -> Array:
        change: Array = jax.jvp(read, (values,), (direction,))[1]
        return change

    return jax.vmap(change_along, out_axes=1)(directions)
