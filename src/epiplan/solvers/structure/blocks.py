"""A division of the unknowns and rows into blocks, such as regions, that have little effect on each other."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from epiplan.arrays import Integers
from epiplan.solvers.trial import Vector

WHOLE = "whole map"  # one block, with nothing left out
REGIONS = "regions"  # a block for each region, or for each area where a control or a limit is by area
POOLED_LINKS = "regions with pooled links"  # the same, with one column for all of a region's links in a period
STEPS = "regions, step by step"  # a block for each region, whose Newton step is a recursion over the steps

MOST_SHARED_ROWS = 400  # that a Newton step takes into account


@dataclass(frozen=True, eq=False)
class Blocks:
    """Where each unknown and each row belongs."""

    name: str
    owners: Integers  # each unknown's block; for a national one, the number of blocks
    representatives: Integers  # for each unknown, the one whose column it shares; mostly itself
    unknowns: Integers  # (block, column): the representatives, padded with -1
    national: Integers  # the unknowns that act on all blocks
    rows: Integers  # (block, row), padded with -1
    shared: Integers  # the rows that all blocks add to
    work: float  # nominal seconds for a Newton step

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def are_coupled(self) -> bool:
        """Whether the blocks share a row or an unknown."""
        return len(self.shared) + len(self.national) > 0


class Jacobian(NamedTuple):
    """The derivatives of the rows' excess, without one block's effect on another."""

    local: Vector  # (block, column, the block's row)
    shared: Vector  # (block, column, shared row)
    national: Vector  # (national unknown, any row)


class Hessian(NamedTuple):
    """The second derivatives of the Lagrangian, likewise."""

    local: Vector  # (block, column, column)
    national: Vector  # (national unknown, any unknown)


class Products(Protocol):
    """The exact derivatives at one point, along one direction at a time."""

    def changes(self, direction: Vector) -> tuple[Vector, Vector]:
        """The change along a direction of each draw's cost, if some draws count more, and of each row's excess."""

    def gradient(self, draw_weights: Vector, multipliers: Vector) -> Vector:
        """The change of the Lagrangian's gradient along the last direction, if its weights change by these."""


class Stagewise(NamedTuple):
    """Each block's derivatives within each step, in its state and then in its unknowns of that step."""

    unknowns: Integers  # (step, block, unknown)
    rows: Integers  # (step, block, row)
    closing_rows: Integers  # (block, row): those read after the last step
    of_state: Vector  # (step, block, next state, state or unknown)
    of_rows: Vector  # (step, block, row, state or unknown)
    of_closing_rows: Vector  # (block, row, state)
