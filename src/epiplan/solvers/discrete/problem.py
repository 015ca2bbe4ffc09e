"""What a discrete search is given, beside a Problem."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from epiplan.arrays import Floats, Integers, Mask
from epiplan.solvers.problem import Point, Vector


@dataclass(frozen=True, eq=False)
class Grid:
    """The discrete unknowns. A column is one of them through time, and a stage lasts while none changes."""

    unknowns: Integers  # (stage, column): the one in force
    values: Floats  # (column, choice), rising, and padded with the highest
    counts: Integers  # of each column's values

    @cached_property
    def opens(self) -> Mask:
        """(stage, column): where an unknown comes into force."""
        return np.diff(self.unknowns, axis=0, prepend=-1).astype(bool)

    def nearest(self, levels: Floats) -> Integers:
        """The choices for levels whose last axis is the columns. A tie goes up."""
        halfway = (self.values[:, 1:] + self.values[:, :-1]) / 2
        return np.asarray(np.minimum((levels[..., None] >= halfway).sum(axis=-1), self.counts - 1))

    def rounded_up(self, plan: Vector) -> Integers:
        """(stage, column). A level that is only a hair above a value is that value."""
        hair = 0.05 * np.diff(self.values, axis=1)
        passed = (plan[self.unknowns][..., None] > self.values[:, :-1] + hair).sum(axis=-1)
        return np.asarray(np.minimum(passed, self.counts - 1))

    def levels(self, choices: Integers) -> Floats:
        return self.values[np.arange(len(self.counts)), choices]

    def read(self, plan: Vector) -> Integers:
        """(stage, column): a plan's choices."""
        return self.nearest(plan[self.unknowns])

    def written(self, plan: Vector, choices: Integers) -> Vector:
        plan = plan.copy()
        plan[self.unknowns] = self.levels(choices)
        return plan


class Scores(NamedTuple):
    """Of the lanes after a stage, each by (block, lane), as if that block alone had left the first lane's plan."""

    cost: Floats  # so far, with what it passes on to other blocks
    outlook: Floats  # the price of what it has used of the limits, and an estimate of the cost to go
    breach: Floats  # the sum of its own rows' excess; infinite if the run broke down
    features: Floats  # (feature, block, lane): where its state lies
    shared: Floats  # (block, lane, row): the excess of the shared rows that are read in this stage


class Lanes(Protocol):
    """Runs many plans for each block at once, stage by stage."""

    count: int
    blocks: int
    tries_all: bool  # whether there is a lane for every plan of a block
    work: float  # nominal seconds for all stages
    owners: Integers  # each column's block; `blocks` for one that acts in several
    row_owners: Integers  # likewise for each row of the limits
    shared_rows: Integers  # (block, row): those of `Scores.shared` over all stages, padded with -1

    def prices(self, point: Point) -> Any:
        """What the blocks pass on to each other, and what their states cost, to first order at this point."""

    def begin(self, plan: Vector, prices: Any, margins: Vector, curved: bool) -> Any:
        """The lanes at the start. A row is breached above minus its margin. `curved` prices the states' logarithms."""

    def advance(self, lanes_so_far: Any, stage: int, parents: Integers, levels: Floats) -> tuple[Any, Scores]:
        """Each lane goes on from its parent (block, lane) at these levels (lane, column)."""


class Discrete(NamedTuple):
    grid: Grid
    views: list[Lanes]  # one for each way to divide the map, with the most blocks first
    elastic: Mask  # the rows of supplies that only continuous unknowns use, and that those can always restore
