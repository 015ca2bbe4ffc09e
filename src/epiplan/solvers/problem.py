"""What every method is given: a function to minimise within bounds and limits."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from epiplan.arrays import Floats, Mask
from epiplan.solvers.structure.blocks import Blocks, Hessian, Jacobian, Products, Stagewise
from epiplan.solvers.structure.choices import Choices
from epiplan.solvers.structure.supplies import Supplies
from epiplan.solvers.trial import Trial, Vector


class Rows(NamedTuple):
    """Which rows of the limits are of each kind. A row is one limit in one step, draw, group and place."""

    supply: Mask  # on what the levels themselves use up, and kept by doing least
    stock: Mask  # the supplies that limit a running sum
    ceiling: Mask  # upper limits on what may grow exponentially
    implied: Mask  # kept whenever some other row is


class Problem(Protocol):
    """Minimise the mean cost of the worst `risk` share of draws, within bounds and limits."""

    lower: Vector
    upper: Vector
    limits: list[slice]  # the rows of each limit
    rows: Rows
    risk: float
    jumps: bool  # whether the costs are discontinuous in the plan
    has_kinks: bool  # whether their slopes are
    work: float  # nominal seconds for a run and its gradient

    def evaluate(self, plan: Vector) -> Trial:
        """Runs a plan."""

    def gradient(self, trial: Trial, draw_weights: Vector, multipliers: Vector) -> Vector:
        """The gradient of the Lagrangian, which is draw_weights . costs + multipliers . excess."""

    def direct_gradient(self, trial: Trial, plan: Vector, draw_weights: Vector, multipliers: Vector) -> Vector:
        """The part of that gradient, at `plan`, which does not pass through the trial's states."""

    def time_average(self, values: Vector) -> Vector:
        """For each unknown, the mean of `values` over the unknowns that differ from it only in time."""

    def random_plan(self, random: np.random.Generator) -> Vector:
        """A plan within the bounds, to start from."""

    def within(self, lower: Vector, upper: Vector) -> "Problem":
        """The same problem in narrower bounds."""

    def rounded(self, width: float) -> "Problem":
        """The same problem with its kinks rounded, over this share of the sizes that they compare."""

    # What follows is structure, which only some methods need.

    @property
    def supplies(self) -> Supplies:
        """Keeps the supplies by projection."""

    @property
    def blocks(self) -> Mapping[str, Blocks]:
        """The ways to divide the Jacobian that fit in memory, by name, with the most exact first."""

    def jacobian(self, trial: Trial, blocks: Blocks) -> Jacobian:
        """The derivatives of the rows' excess, in one of those divisions."""

    def stagewise(self, trial: Trial) -> Stagewise:
        """The same step by step, if `blocks` offers that."""

    def jacobian_and_hessian(
        self, trial: Trial, blocks: Blocks, draw_weights: Vector, multipliers: Vector
    ) -> tuple[Jacobian, Hessian]:
        """The Jacobian, and the second derivatives of the Lagrangian."""

    def products(self, trial: Trial, draw_weights: Vector, multipliers: Vector) -> Products:
        """The same derivatives with nothing left out, but only as products with a direction."""

    @property
    def choices(self) -> Choices | None:
        """The unknowns that may take only a few values, if there are any."""

    @property
    def parameters(self) -> "Parameters | None":
        """The numbers to be decided beside the plan, if there are any. The problem itself has their guesses."""


class Parameters(Protocol):
    """A few numbers, such as thresholds, each set of whose values gives a problem of its own."""

    names: list[str]
    lower: Vector
    upper: Vector
    guess: Vector  # within those ranges
    moves_bounds: bool  # whether the bounds of the plan depend on them
    batch: int  # how many sets of values are judged for the price of one
    work: float  # nominal seconds for a batch

    def problem_at(self, values: Vector) -> Problem:
        """The problem under these values. It raises an InputError if they make no sense."""

    def bounds_at(self, values: Vector) -> tuple[Vector, Vector]:
        """The bounds of the plan under these values; NaN if they make no sense."""

    def judge(self, values: Floats, plans: Floats) -> tuple[Vector, Vector]:
        """For values in rows: each row's worst excess, infinite if its run breaks down, and its objective.

        `plans` has a row for each, or is one plan for all.
        """


def has_multipliers(problem: Problem) -> bool:
    """Whether an optimum has dual variables to find: prices of limits, or weights of the worst draws."""
    return bool(problem.limits) or problem.risk < 1
