"""The likelihood of reported data, with its exact gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from epiplan.adjoint.fits.backend import Arrays, on_device
from epiplan.adjoint.fits.compilation import compiled
from epiplan.adjoint.fits.probes import History, ProbedRun, history_of
from epiplan.arrays import Floats
from epiplan.inputs.series.observations import Reports
from epiplan.model.estimates import Unknown, split, with_values
from epiplan.model.model import Model
from epiplan.model.program import Numbers, Program
from epiplan.simulation.replay import Plan

DISPERSION = Unknown("dispersion", 1e-2, 1e5)  # k, in variance = mean + mean^2 / k
_LEAST_MEAN = 1e-9  # so that a case where the model has none is unlikely, not impossible
# An exact fit must not take the variance of normal noise to 0.
_LEAST_VARIANCE_SHARE = 1e-18  # of the reports' mean square
_LEAST_VARIANCE = 1e-300  # for reports that are all 0


class _Form(NamedTuple):
    """All that the compiled likelihood depends on."""

    history: History
    are_levels: tuple[bool, ...]  # for each column, whether it is read at moments rather than summed over spans
    noise: str


class _Column(NamedTuple):
    """One column of reports, as the compiled likelihood takes it."""

    seen: Array  # the reported values
    distinct: Array  # the different values among them
    repeats: Array  # how often each of those was reported
    begin: Array  # of each report's span, in steps
    end: Array
    groups: Array  # of each report; a single 0 if the column is not by group
    regions: Array  # likewise


class _Evaluation(NamedTuple):
    """What the compiled likelihood gives."""

    packed: Array  # the value, the least headroom and then the gradient, so that one transfer fetches all
    expected: list[Array]  # for each column's reports


class Likelihood:
    """Minus the log likelihood of the reports, as a function of the positions that a search moves.

    Positions are those of the unknowns, then of each column's dispersion if the noise has one. `Unknown.value` turns
    a position into a value. Use it inside `double_precision()`.
    """

    def __init__(self, model: Model, unknowns: list[Unknown], reports: list[Reports], noise: str, plan: Plan) -> None:
        self.model = model
        self.unknowns = unknowns
        self.reports = reports
        self.noise = noise
        self.size = sum(unknown.size for unknown in unknowns)
        if noise == "negative_binomial":
            self.size += len(reports)
        history, levels = history_of(model, unknowns, plan)
        self._numbers = on_device(model.program, model.numbers)
        self._levels = jax.device_put(levels)
        form = _Form(history, tuple(column.is_level for column in reports), noise)
        self._function = compiled(_with_gradient, form)
        self.observe([column.values for column in reports])

    def observe(self, columns: list[Floats]) -> None:
        """Sets the reported values of each column. Their times and places stay as they are."""
        self._data = [_column(reports, values) for reports, values in zip(self.reports, columns, strict=True)]
        self._compiled = self._function.prepare(np.zeros(self.size), self._numbers, self._levels, self._data)

    def _evaluate(self, positions: Floats) -> _Evaluation:
        evaluation: _Evaluation = self._compiled(positions, self._numbers, self._levels, self._data)
        return evaluation

    def __call__(self, positions: Floats) -> tuple[float, Floats]:
        """Minus the log likelihood, and its gradient. Infinite if the run breaks down."""
        packed = np.asarray(self._evaluate(positions).packed)
        value, headroom = packed[:2]
        gradient = packed[2:]
        if headroom >= 0 and np.isfinite(value + gradient.sum()):
            return float(value), gradient
        return np.inf, gradient

    def expected(self, positions: Floats) -> list[Floats]:
        """What the model gives for each column's reports."""
        return [np.asarray(values) for values in self._evaluate(positions).expected]

    def dispersions(self, positions: Floats) -> Floats:
        """Each column's k, if the noise is negative binomial."""
        return DISPERSION.value(positions[-len(self.reports) :])


def _column(reports: Reports, values: Floats) -> _Column:
    """Puts a column on the device. Its counts are tallied, as their gamma functions are the dearest part."""
    distinct, repeats = _tally(values)
    groups = 0 if reports.groups is None else reports.groups
    regions = 0 if reports.regions is None else reports.regions
    return _Column(*jax.device_put((values, distinct, repeats, reports.begin, reports.end, groups, regions)))


def _tally(values: Floats) -> tuple[Floats, Floats]:
    """The distinct values and their counts, padded to a power of two so that like data share compiled code."""
    distinct, repeats = np.unique(values, return_counts=True)
    padded_length = 2 ** len(distinct).bit_length()
    padding = (0, padded_length - len(distinct))
    return np.pad(distinct, padding), np.pad(repeats.astype(float), padding)


def _with_gradient(
    form: _Form, positions: Array, numbers: Numbers[Array], levels: list[Array], data: list[_Column]
) -> _Evaluation:
    """Runs the model at these positions, and differentiates minus the log likelihood of all columns."""
    program = form.history.program

    def negative_log(positions: Array) -> tuple[Array, tuple[list[Array], Array]]:
        estimated = _with_estimates(program, numbers, form.history.unknowns, positions)
        probes, headroom = _run(form.history, estimated, levels)
        total = jnp.zeros(())
        expected = []
        for i, (probe, column) in enumerate(zip(probes, data, strict=True)):
            by_place = jnp.broadcast_to(probe[:, 0], (len(probe), *program.shape[1:]))  # a fit has one draw
            mean = _as_reported(by_place, column, form.are_levels[i], numbers.dt)
            expected.append(mean)
            if form.noise == "normal":
                total += _normal(mean, column)
            elif form.noise == "poisson":
                total += _poisson(mean, column)
            else:
                total += _negative_binomial(mean, column, positions[i - len(data)])  # the dispersions come last
        return total, (expected, headroom)

    (value, (expected, headroom)), gradient = jax.value_and_grad(negative_log, has_aux=True)(positions)
    return _Evaluation(jnp.concatenate([jnp.stack([value, headroom]), gradient]), expected)


def _with_estimates(
    program: Program, numbers: Numbers[Array], unknowns: Sequence[Unknown], positions: Array
) -> Numbers[Array]:
    """The model's numbers, with the unknowns at the values that these positions stand for."""
    values = [unknown.value(part, jnp) for unknown, part in zip(unknowns, split(unknowns, positions), strict=True)]
    return with_values(program, numbers, unknowns, jnp.concatenate(values))


def _run(history: History, numbers: Numbers[Array], levels: list[Array]) -> tuple[Arrays, Array]:
    """Runs the model, and gives each probe at every step and the least headroom."""
    run = ProbedRun(history, numbers, levels)
    last, rows = jax.lax.scan(jax.checkpoint(run.step), run.start(), jnp.arange(history.program.steps))
    return run.ended(last, rows), last.headroom.min()


def _as_reported(probe: Array, column: _Column, is_level: bool, dt: Array) -> Array:
    """What a probe gives for each report: its value at the report's end if it is a level, or its sum over the span."""

    def interpolated(values: Array, moments: Array) -> Array:
        before = jnp.minimum(moments.astype(int), len(values) - 2)
        after = before + 1
        early = values[before, column.groups, column.regions]
        late = values[after, column.groups, column.regions]
        return early + (late - early) * (moments - before)

    def accumulate(total: Array, rate: Array) -> tuple[Array, Array]:
        return total + rate * dt, total

    if is_level:
        return interpolated(probe, column.end)
    _, so_far = jax.lax.scan(accumulate, jnp.zeros_like(probe[0]), probe)
    return interpolated(so_far, column.end) - interpolated(so_far, column.begin)


def _normal(mean: Array, column: _Column) -> Array:
    """Minus the log likelihood of a column under normal noise, at the variance that fits best."""
    seen = column.seen
    variance = jnp.mean((seen - mean) ** 2) + _LEAST_VARIANCE_SHARE * jnp.mean(seen**2) + _LEAST_VARIANCE
    return len(seen) / 2 * (jnp.log(2 * np.pi * variance) + 1)


def _poisson(mean: Array, column: _Column) -> Array:
    """Minus the log likelihood of a column of Poisson counts."""
    mean = jnp.maximum(mean, 0) + _LEAST_MEAN
    misfit = jnp.sum(mean - column.seen * jnp.log(mean))
    log_factorials = jnp.sum(column.repeats * gammaln(column.distinct + 1))
    return misfit + log_factorials


def _negative_binomial(mean: Array, column: _Column, dispersion_position: Array) -> Array:
    """Minus the log likelihood of a column of negative binomial counts."""
    mean = jnp.maximum(mean, 0) + _LEAST_MEAN
    k = DISPERSION.value(dispersion_position, jnp)
    distinct = column.distinct
    log_coefficients = jnp.sum(column.repeats * (gammaln(distinct + k) - gammaln(k) - gammaln(distinct + 1)))
    return jnp.sum(k * jnp.log1p(mean / k) + column.seen * jnp.log1p(k / mean)) - log_coefficients
