"""Where each control's levels lie in the flat plan that solvers work on, and each limit among their rows."""

import math
from itertools import accumulate, pairwise

import numpy as np

from epiplan.arrays import Array, T
from epiplan.errors import InputError, figure
from epiplan.model.controls import Control
from epiplan.model.goals import Limit
from epiplan.model.model import Model
from epiplan.model.program import Program


def _slices(shapes: list[tuple[int, ...]]) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(accumulate(map(math.prod, shapes), initial=0))]


class Layout:
    """A control has one level for each period of `every` steps."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.level_shapes = [(-(-program.steps // c.every), *c.shape) for c in program.controls]
        self.row_shapes = [(self._readings(limit), *limit.shape) for limit in program.limits]
        self.levels, self.rows = _slices([*self.level_shapes]), _slices([*self.row_shapes])
        self.level_count = sum(map(math.prod, self.level_shapes))
        self.row_count = sum(map(math.prod, self.row_shapes))

    def _readings(self, limit: Limit) -> int:
        return self.program.steps + limit.at_end if limit.is_stepwise else 1

    def split_plan(self, plan: T) -> tuple[T, ...]:
        return tuple(plan[part].reshape(shape) for part, shape in zip(self.levels, self.level_shapes, strict=True))

    def split_rows(self, rows: T) -> tuple[T, ...]:
        return tuple(rows[part].reshape(shape) for part, shape in zip(self.rows, self.row_shapes, strict=True))

    def by_site(self, levels: tuple[T, ...]) -> tuple[T, ...]:
        """Gives each site its area's level, where a control is by area."""
        pairs = zip(self.program.controls, levels, strict=True)
        return tuple(own[..., np.array(control.slots)] if control.area else own for control, own in pairs)

    def by_step(self, plan: Array) -> dict[str, Array]:
        """A flat plan as each control's levels at every step, by site unless it is national."""
        parts = zip(self.program.controls, self.by_site(self.split_plan(plan)), strict=True)
        return {c.name: np.repeat(levels, c.every, axis=0)[: self.program.steps] for c, levels in parts}

    def pooled(self, control: Control, values: Array, how: np.ufunc) -> Array:
        """Values by step and site, reduced to one for each of the control's levels."""
        for axis, length in enumerate(control.shape, start=1):
            values = how.reduce(values, axis=axis, keepdims=True) if length == 1 else values
        if control.area and values.shape[3] > 1:
            order = np.argsort(control.slots, kind="stable")
            starts = np.searchsorted(np.array(control.slots)[order], np.arange(control.shape[2]))
            values = how.reduceat(values[..., order], starts, axis=3)
        if len(values) > 1 and control.every > 1:
            values = how.reduceat(values, np.arange(0, self.program.steps, control.every), axis=0)
        return np.broadcast_to(values, self.level_shapes[self.program.controls.index(control)]).ravel()


def site_bounds(model: Model, control: Control) -> tuple[Array, Array]:
    """A control's bounds by step and site."""
    lowest, highest = np.broadcast_arrays(
        *(model.over_time(node, model.program.steps) for node in (control.lowest, control.highest))
    )
    _require_ordered(model, control, lowest, highest, "")
    return lowest, highest


def plan_bounds(model: Model, layout: Layout) -> tuple[Array, Array]:
    """The flat plan's bounds. A level that serves several sites, steps or draws keeps the bounds of all."""
    lower, upper = [np.empty(0)], [np.empty(0)]
    for control in model.program.controls:
        lowest, highest = site_bounds(model, control)
        lower.append(layout.pooled(control, lowest, np.maximum))
        upper.append(layout.pooled(control, highest, np.minimum))
        _require_ordered(model, control, lower[-1], upper[-1], " among the places and steps that share a level")
        if model.easing and (past := model.easing.past):
            settled = -(-past.until[control.name] // control.every) * math.prod(control.shape)
            fixed = np.arange(len(lower[-1])) < settled
            value = np.clip(0.0, lower[-1], upper[-1])  # which nothing reads
            lower[-1], upper[-1] = (np.where(fixed, value, bound) for bound in (lower[-1], upper[-1]))
    return np.concatenate(lower), np.concatenate(upper)


def _require_ordered(model: Model, control: Control, lowest: Array, highest: Array, among: str) -> None:
    if (faulty := ~(lowest <= highest) | (lowest == np.inf) | (highest == -np.inf)).any():
        raise InputError(
            f"{model.scenario.place(f'controls.{control.name}')}: no level lies between min "
            f"{figure(lowest[faulty][0])} and max {figure(highest[faulty][0])}{among}. Lower min, or raise max."
        )
