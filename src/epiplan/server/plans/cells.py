"""A control's schedule as a grid whose every cell has levels of its own, so that it can be changed alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epiplan.arrays import Array
from epiplan.errors import InputError, suggest
from epiplan.inputs.decoding import fold
from epiplan.results.plan.measures import Measure, control_measures, measures
from epiplan.results.plan.tiers import coloured, is_dark
from epiplan.results.run import Run
from epiplan.results.words.actions import tier
from epiplan.results.words.language import ENGLISH

_MOST_ROWS, _MOST_PERIODS = 30, 110


@dataclass(frozen=True, eq=False)
class Grid:
    """A row is a site (a region, an area, a link or all of them) and, if the control is by group, a group."""

    run: Run
    control: str

    def __post_init__(self) -> None:
        if self.control not in self.run.controls:
            raise InputError(f'there is no control "{self.control}".{suggest(self.control, self.run.controls)}')

    @cached_property
    def _spec(self) -> dict[str, Any]:
        return dict(self.run.record.document["controls"][self.control])

    @property
    def _per(self) -> set[str]:
        return set(self._spec.get("per", ["region", "group"]))

    @cached_property
    def measure(self) -> Measure:
        """In real units, if those tell the control's sites and groups apart; and else its own levels."""
        run = self.run.in_own_units(self.control)
        shown, variable = control_measures(run, self.control)[-1], run.controls[self.control]
        levels, on_links = variable.cube()[:-1], variable.attributes["role"] == "link_control"
        axes = [0, *[1] * bool(self._per - {"group"}), *[2] * ("group" in self._per)]
        if shown.on_links == on_links and all(shown.values.shape[axis] == levels.shape[axis] for axis in axes):
            return shown
        off = float(variable.attributes["off"])
        return Measure(run, self.control, "level", variable.attributes["label"], "", levels, off, on_links)

    @property
    def is_level(self) -> bool:
        """Whether a cell shows the levels themselves."""
        levels = self.measure.run.controls[self.control].cube()[:-1]
        is_own = self.measure.values.shape == levels.shape and "shown_as" not in self._spec
        return self.measure.kind == "tier" or (self.measure.kind != "amount" and is_own)

    @property
    def scale(self) -> int:
        return 100 if self.measure.kind == "share" else 1

    @cached_property
    def shape(self) -> tuple[int, int]:
        """How many sites and groups the rows tell apart."""
        _, sites, groups = self.measure.values.shape
        return sites if self._per - {"group"} else 1, groups if "group" in self._per else 1

    @cached_property
    def edges(self) -> list[int]:
        """Weeks, unless the control's own periods do not fit into them. Tiers keep their own."""
        steps, every = self.run.record.steps, int(self._spec.get("every", 1))
        week = max(1, round(7 / self.run.days_in_a_step))
        length = week if week % every == 0 and self.measure.kind != "tier" else every
        return [*range(0, steps, length * math.ceil(steps / length / _MOST_PERIODS)), steps]

    @cached_property
    def rows(self) -> list[str]:
        sites, groups = self.shape
        places = self.measure.sites if sites > 1 else ["Everywhere"]
        names = [f", {group}" for group in self.run.record.labels("group")] if groups > 1 else [""]
        return [place + group for place in places for group in names]

    @cached_property
    def cells(self) -> Array:
        """By row and period: an amount's sum, and anything else's mean over the people and the steps."""
        measure = self.measure
        pooled = tuple(axis for axis, length in enumerate(self.shape, start=1) if length == 1)
        if measure.kind == "amount":
            by_step = measure.values.sum(axis=pooled).reshape(len(measure.values), -1)
            return np.asarray(np.add.reduceat(by_step, self.edges[:-1]).T * self.run.dt)
        weights = measure.weights[None]
        if self.shape[0] == 1 and weights.shape[1] > 1:
            weights = weights * measure.run.reach(self.control)[:, None]
        by_step = ((measure.values * weights).sum(axis=pooled) / weights.sum(axis=pooled)).reshape(self.edges[-1], -1)
        return np.asarray(np.add.reduceat(by_step, self.edges[:-1]).T / np.diff(self.edges) * self.scale)

    def place(self, row: int, period: int) -> str:
        return f"{self.rows[row]}, {self.period(period)}"

    def period(self, period: int) -> str:
        return ENGLISH.period(self.run.record, *self.edges[period : period + 2], year=False)

    def words(self, value: float) -> str:
        if self.measure.kind == "tier":
            return tier(self.measure, value, ENGLISH)
        return ENGLISH.quantity(value / self.scale, self.measure.unit)


def sheet(run: Run, best: Run, control: str | None, sought: str) -> dict[str, Any]:
    """For the page. The rows that get most in the `best` plan come first, so that they stay put under a change."""
    names = list(dict.fromkeys(measure.control for measure in measures(best)))
    name = control if control is not None and control in names else names[0]
    grid, before = Grid(run, name), Grid(best, name)
    measure = grid.measure
    sizes = np.abs(before.cells - measure.off * grid.scale).sum(axis=1)
    found = [int(row) for row in np.argsort(-sizes, kind="stable") if fold(sought) in fold(grid.rows[row])]
    rows = found[:_MOST_ROWS]
    return {
        "controls": [{"name": own, "label": Grid(best, own).measure.label} for own in names],
        "control": name,
        "unit": "" if measure.tiers else measure.unit,
        "adds_up": measure.kind == "amount",
        "tiers": [
            own | {"name": grid.words(own["value"]), "ink": "#fff" if is_dark(own["colour"]) else ""}
            for own in coloured(measure.tiers)
        ],
        "periods": [grid.period(period) for period in range(len(grid.edges) - 1)],
        "rows": [{"row": row, "name": grid.rows[row], "cells": grid.cells[row]} for row in rows],
        "more": len(found) - len(rows),
    }
