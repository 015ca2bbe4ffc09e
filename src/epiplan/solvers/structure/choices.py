"""Unknowns that may take only a few values, such as tiers, and the means to run many plans of them at once."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from epiplan.arrays import Floats, Integers, Mask
from epiplan.solvers.rounding import nearest
from epiplan.solvers.trial import Point, Vector

_ALL_BUT = 0.05  # of the gap to the next value: a level so little above a value is not rounded up


@dataclass(frozen=True, eq=False)
class Grid:
    """The discrete unknowns as a table. A column is one site through time, and a period lasts while none changes.

    A choice is an index into a column's values.
    """

    unknowns: Integers  # (period, column): the one in force
    values: Floats  # (column, choice), rising, and padded with the highest
    counts: Integers  # of each column's values

    @property
    def periods(self) -> int:
        return len(self.unknowns)

    @cached_property
    def opens(self) -> Mask:
        """(period, column): where an unknown comes into force."""
        return np.diff(self.unknowns, axis=0, prepend=-1).astype(bool)

    def nearest(self, levels: Floats) -> Integers:
        """The choices nearest to these levels, whose last axis is the columns."""
        return np.asarray(np.minimum(nearest(self.values, levels), self.counts - 1))

    def rounded_up(self, plan: Vector) -> Integers:
        """(period, column): the least choices that do as much as the plan."""
        thresholds = self.values[:, :-1] + _ALL_BUT * np.diff(self.values, axis=1)
        passed = (plan[self.unknowns][..., None] > thresholds).sum(axis=-1)
        return np.asarray(np.minimum(passed, self.counts - 1))

    def highest(self) -> Integers:
        """(period, column): the highest choice everywhere."""
        return np.broadcast_to(self.counts - 1, self.unknowns.shape)

    def levels(self, choices: Integers) -> Floats:
        """The values that these choices stand for."""
        return self.values[np.arange(len(self.counts)), choices]

    def read(self, plan: Vector) -> Integers:
        """(period, column): the choices nearest to a plan."""
        return self.nearest(plan[self.unknowns])

    def written(self, plan: Vector, choices: Integers) -> Vector:
        """A copy of the plan with its discrete unknowns set to these choices."""
        plan = plan.copy()
        plan[self.unknowns] = self.levels(choices)
        return plan

    def held(self, plan: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """These bounds, narrowed so that the discrete unknowns stay as the plan has them."""
        is_discrete = np.isin(np.arange(len(plan)), self.unknowns)
        return np.where(is_discrete, plan, lower), np.where(is_discrete, plan, upper)

    def leaves_free(self, lower: Vector, upper: Vector) -> bool:
        """Whether any continuous unknown has room to move within these bounds."""
        return bool(np.delete(lower < upper, self.unknowns.ravel()).any())

    def rounded(self, plan: Vector) -> Vector:
        """A copy of the plan with each discrete unknown at its nearest value."""
        return self.written(plan, self.read(plan))


class Scores(NamedTuple):
    """How the runs of a beam stand after a period, each by (block, run).

    Each block is scored as if it alone had left the first run's plan.
    """

    cost: Floats  # so far, with what it passes on to other blocks
    cost_to_go: Floats  # an estimate, with the price of what it has used of the limits
    breach: Floats  # the sum of its own rows' excess; infinite if the run broke down
    features: Floats  # (feature, block, run): where its state lies
    shared: Floats  # (block, run, row): the excess of the shared rows that are read in this period


class Division(Protocol):
    """A division of the map into blocks. It runs many plans for each block at once, period by period."""

    blocks: int
    owners: Integers  # each column's block; `blocks` for one that acts in several
    row_owners: Integers  # likewise for each row of the limits
    shared_rows: Integers  # (block, row): those of `Scores.shared` over all periods, padded with -1
    log_plans: float  # the logarithm of the most plans that any block can have
    run_work: float  # nominal seconds for one more run of all blocks
    run_values: int  # how many numbers one more run keeps in memory

    def prices(self, point: Point) -> Any:
        """What the blocks pass on to each other, and what their states cost, to first order at this point."""

    def begin(self, width: int, plan: Vector, prices: Any, margins: Vector, in_logarithms: bool) -> Any:
        """`width` runs at the start of the plan.

        A row is breached above minus its margin. The cost to go is linear in the states, or else in their logarithms.
        """

    def advance(self, runs: Any, period: int, parents: Integers, levels: Floats) -> tuple[Any, Scores]:
        """Takes each run through a period, from its parent (block, run) and at these levels (run, column)."""


class Choices(NamedTuple):
    """All that a search over the discrete unknowns needs."""

    grid: Grid
    divisions: Mapping[str, Division]  # by name, with the most blocks first and the whole map last
    elastic: Mask  # the rows of supplies that only continuous unknowns use, and that those can always restore
