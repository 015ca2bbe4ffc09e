"""A problem as the interior-point method sees it: in blocks, each with its own scale, and ceilings in logarithms."""

import numpy as np

from epiplan.arrays import Integers, summed_at
from epiplan.solvers.local.interior.forcing import Forcing
from epiplan.solvers.preconditioner import spans
from epiplan.solvers.problem import Problem
from epiplan.solvers.structure.blocks import Blocks
from epiplan.solvers.trial import Trial, Vector

_LEAST_USE = 1e-6  # as a share of a ceiling; below it a row is flat
_LEAST_SCALE = 1e-4  # of the mean block's
_SHARED_SCALE = 0.05  # of all blocks' together, at least


class BlockModel:
    """Sums and maxima by block. Values by block have one more at the end, for national unknowns and shared rows."""

    def __init__(self, problem: Problem, trial: Trial, blocks: Blocks, *, in_logarithms: bool) -> None:
        self.problem = problem
        self.blocks = blocks
        self.count = blocks.count
        self.owners = blocks.owners
        self.row_owners = np.full(len(trial.excess), self.count)
        is_row = blocks.rows >= 0
        self.row_owners[blocks.rows[is_row]] = np.nonzero(is_row)[0]

        self.span = spans(problem, trial.plan)
        self.least_plan = np.where(np.isinf(problem.lower), trial.plan, problem.lower)
        self.forcing = Forcing(problem, problem.evaluate(self.least_plan) if problem.rows.supply.any() else trial)
        self.is_free = (problem.lower < problem.upper) & ~self.forcing.unknowns
        self.is_live = ~(self.forcing.rows | problem.rows.implied)  # the other rows are read as slack
        self.is_logarithmic = problem.rows.ceiling & self.is_live & in_logarithms
        self.scales = self._objective_scales(trial)
        # The curvature at which an unknown's typical gradient would move it across its range.
        per_unknown = self.scales / np.maximum(self.sum(self.is_free.astype(float)), 1)
        self.unit_curvature = per_unknown[self.owners] / self.span**2

    def _objective_scales(self, trial: Trial) -> Vector:
        """How much each block's unknowns can change the objective. A city's is 100,000 times a village's."""
        problem = self.problem
        middle = problem.evaluate(np.minimum(self.least_plan + self.span / 2, problem.upper))
        alike = np.full(len(trial.costs), 1 / len(trial.costs))
        unpriced = np.zeros_like(trial.excess)
        slopes = [np.abs(problem.gradient(at, alike, unpriced)) for at in (trial, middle) if at.sound]
        slope = np.nan_to_num(np.mean(slopes, axis=0), posinf=0.0)
        scales = self.sum(np.where(self.is_free, slope * self.span, 0.0))
        if np.mean(scales[:-1] == 0) > 0.5:  # most blocks act on the objective only through the limits
            scales[:-1] += trial.scale * self._shares_in_limits(trial)
        scales = np.maximum(scales, _LEAST_SCALE * (scales.mean() or trial.scale or 1.0))
        if len(self.blocks.shared):
            scales[-1] = max(scales[-1], _SHARED_SCALE * scales.sum())
        return scales

    def _shares_in_limits(self, trial: Trial) -> Vector:
        """Each block's share in what the unknowns can do to a limit, on average over the limits."""
        _, derivatives = self.transformed(trial)
        shares = []
        for rows in self.problem.limits:
            weights = np.zeros_like(derivatives)
            weights[rows] = derivatives[rows]
            slope = np.abs(self.problem.gradient(trial, np.zeros_like(trial.costs), weights))
            reach = self.sum(np.where(self.is_free, np.nan_to_num(slope, posinf=0.0) * self.span, 0.0))[:-1]
            shares.append(reach / (reach.sum() or 1.0))
        return np.asarray(np.mean(shares, axis=0))

    def transformed(self, trial: Trial) -> tuple[Vector, Vector]:
        """Each row as the method reads it, and the derivative of that in the row's excess.

        A ceiling is log(used / allowed), in which growth is nearly linear.
        """
        use = np.maximum(1 + trial.excess, _LEAST_USE)
        plain_rows = np.where(self.is_live, trial.excess, -1.0)
        rows = np.where(self.is_logarithmic, np.log(use), plain_rows)
        derivatives = np.where(self.is_logarithmic, (use > _LEAST_USE) / use, self.is_live)
        return rows, derivatives

    def sum(self, by_unknown: Vector) -> Vector:
        return summed_at(self.owners, by_unknown, self.count + 1)

    def sum_rows(self, by_row: Vector) -> Vector:
        return summed_at(self.row_owners, by_row, self.count + 1)

    def largest(self, by_unknown: Vector) -> Vector:
        """Each block's largest value, or 0 if that is more."""
        return self._largest(self.owners, by_unknown)

    def largest_row(self, by_row: Vector) -> Vector:
        """Each block's largest value, or 0 if that is more."""
        return self._largest(self.row_owners, by_row)

    def _largest(self, owners: Integers, values: Vector) -> Vector:
        largest = np.zeros(self.count + 1)
        np.maximum.at(largest, owners, values)
        return largest
