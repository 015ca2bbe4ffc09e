"""Where Newton's method stands: a plan strictly within its bounds, with slacks, multipliers and a barrier.

On the central path, each slack and each distance to a bound, times its multiplier, equals the barrier times a weight
that follows the block's scale. All such pairs lie in one vector: the live rows, the lower bounds, the upper bounds.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.risk import SmoothRisk, smooth_risk
from epiplan.solvers.trial import Trial, Vector

_RISK_SMOOTHING = 0.1  # of the gap that the barrier leaves


class Pairs:
    """Which pairs there are."""

    def __init__(self, model: BlockModel) -> None:
        problem = model.problem
        self.model = model
        self.rows = np.flatnonzero(model.is_live)
        above = np.flatnonzero(model.is_free & np.isfinite(problem.lower))
        below = np.flatnonzero(model.is_free & np.isfinite(problem.upper))
        self.unknowns = np.concatenate([above, below])  # of the pairs for bounds
        self.signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        self.bounds = np.concatenate([problem.lower[above], problem.upper[below]])
        self.of_rows = slice(len(self.rows))
        self.of_bounds = slice(len(self.rows), None)
        self.owners = np.concatenate([model.row_owners[self.rows], model.owners[self.unknowns]])
        counts = np.bincount(self.owners, minlength=model.count + 1)
        self.weights = (model.scales / np.maximum(counts, 1))[self.owners]
        self.full_gap = float(self.weights.sum())  # at a barrier of 1

    def distances(self, plan: Vector) -> Vector:
        """How far a plan is from each bound."""
        return np.asarray(
            np.maximum(self.signs * (plan[self.unknowns] - self.bounds), 1e-16 * self.model.span[self.unknowns])
        )

    def by_unknown(self, by_bound: Vector) -> Vector:
        return np.bincount(self.unknowns, by_bound, len(self.model.span)).astype(float, copy=False)

    def by_row(self, by_live_row: Vector) -> Vector:
        all_rows = np.zeros(len(self.model.is_live))
        all_rows[self.rows] = by_live_row
        return all_rows


@dataclass(frozen=True, eq=False)
class Reading:
    """A trial as the method reads it."""

    pairs: Pairs
    trial: Trial

    @cached_property
    def _transformed(self) -> tuple[Vector, Vector]:
        rows, derivatives = self.pairs.model.transformed(self.trial)
        return rows[self.pairs.rows], derivatives[self.pairs.rows]

    @property
    def rows(self) -> Vector:
        """The live rows, with ceilings in logarithms."""
        return self._transformed[0]

    @property
    def derivatives(self) -> Vector:
        """Of those, in their excess."""
        return self._transformed[1]

    @cached_property
    def distances(self) -> Vector:
        return self.pairs.distances(self.trial.plan)

    def risk(self, barrier: float) -> SmoothRisk:
        return smooth_risk(self.trial.costs, self.trial.risk, _RISK_SMOOTHING * barrier * self.pairs.full_gap)

    def merit(self, barrier: float, penalties: Vector) -> float:
        """The barrier function with an exact penalty on each row, at the slacks that make it least."""
        if not self.trial.sound:
            return np.inf
        targets = barrier * self.pairs.weights
        slacks = np.maximum(-self.rows, targets[self.pairs.of_rows] / penalties)
        logarithms = np.log(np.concatenate([slacks, self.distances]))
        return float(self.risk(barrier).value - targets @ logarithms + penalties @ (self.rows + slacks))


@dataclass(frozen=True, eq=False)
class Iterate:
    """The primal and the dual side of each pair, at a trial."""

    reading: Reading
    primal: Vector  # the slacks, and the distances to the bounds
    dual: Vector
    barrier: float

    @property
    def pairs(self) -> Pairs:
        return self.reading.pairs

    @property
    def trial(self) -> Trial:
        return self.reading.trial

    @cached_property
    def multipliers(self) -> Vector:
        """Those of the problem's own rows."""
        return self.pairs.by_row(self.dual[self.pairs.of_rows] * self.reading.derivatives)

    @cached_property
    def risk(self) -> SmoothRisk:
        return self.reading.risk(self.barrier)

    @cached_property
    def row_errors(self) -> Vector:
        """By how much each live row and its slack fail to add up to 0."""
        return self.reading.rows + self.primal[self.pairs.of_rows]

    def with_lower_barrier(self, gradient: Vector, share: float, least: float) -> "Iterate":
        """Aims at this share of the present complementarity, but stays above what the other errors may cost."""
        pairs = self.pairs
        distances = self.primal[pairs.of_bounds]
        stationarity = gradient - pairs.by_unknown(pairs.signs * self.dual[pairs.of_bounds])
        room = pairs.model.span * pairs.model.is_free
        np.minimum.at(room, pairs.unknowns, distances)
        error = self.dual[pairs.of_rows] @ np.abs(self.row_errors) + np.abs(stationarity) @ room
        wanted = max(share * float(self.primal @ self.dual), float(error) / 2) / pairs.full_gap
        return replace(self, barrier=max(min(self.barrier, wanted), least))
