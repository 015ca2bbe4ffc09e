"""What a solver is given, and what it hands back."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from epiplan.solvers.metric import Shape

Vector = NDArray[np.float64]

KEPT = 1e-6  # the largest excess at which a limit counts as kept
OPTIMAL = 1e-5  # the largest residual at which a plan is called optimal


class Trial(NamedTuple):
    """A plan, and what running it gives."""

    plan: Vector
    costs: Vector  # in each draw
    size: float  # of the objective's terms, signs aside
    excess: Vector  # of each row of the limits; a row is kept at or below 0
    sound: bool  # false if the run broke down
    clearance: float  # how far the plan is from a jump in its costs, as a share
    path: Any  # the problem's own record, for the slope

    @property
    def violation(self) -> float:
        return float(self.excess.max(initial=0.0))


class Priced(NamedTuple):
    """A slope under the prices that share out a supply. The Lagrangian's slope is slope + charge."""

    slope: Vector
    charge: Vector
    prices: Vector  # by row


class Problem(Protocol):
    """Minimise the mean cost of the worst `risk` share of draws, within bounds and limits."""

    lower: Vector
    upper: Vector
    limits: list[slice]  # the rows of each limit
    risk: float
    jumps: bool  # whether the costs are discontinuous in the plan
    work: float  # nominal seconds for a trial and its slope
    has_supply: bool  # whether `ration` and `price` work

    def evaluate(self, plan: Vector) -> Trial: ...

    def slope(self, trial: Trial, draws: Vector, rows: Vector) -> Vector:
        """The gradient of draws . costs + rows . excess."""

    def own_slope(self, trial: Trial, plan: Vector, draws: Vector, rows: Vector) -> Vector:
        """The part of that gradient, at `plan`, which does not pass through the trial's states."""

    def lasting(self, values: Vector) -> Vector:
        """For each unknown, the mean of `values` over the unknowns that differ from it only in time."""

    def random_plan(self, random: np.random.Generator) -> Vector: ...

    def ration(self, target: Vector, ease: Vector) -> Trial:
        """The plan nearest to `target`, in the metric 1 / ease, that keeps the supply limit."""

    def price(self, trial: Trial, draws: Vector, rows: Vector, stride: float, shape: "Shape") -> Priced:
        """The slope, with the supply priced so that a step of `stride` keeps it."""


class Point(NamedTuple):
    """Where a descent ended."""

    trial: Trial
    draws: Vector  # the weight of each draw
    rows: Vector  # the multiplier of each row
    residual: float  # the share of the objective that first-order information says may still be saved


@dataclass(frozen=True)
class Solution:
    point: Point
    status: Literal["optimal", "improved", "infeasible"]
    stopped: str  # why the search ended
    gradients: int
    seconds: float
    starts: list[dict[str, Any]] = field(default_factory=list)  # where each led
    history: list[dict[str, float]] = field(default_factory=list)
    met_breakdown: bool = False  # whether plans near the best were rejected because their runs broke down
