"""Puts together, block by block, the best parts of several local optima.

Each region has local optima of its own, such as in which weeks it acts. A start draws one for each region, and is
unlikely to draw the best for all. What one region's change does to the others is priced by their multipliers.
"""

from collections.abc import Sequence

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.problem import Problem
from epiplan.solvers.structure.blocks import Blocks
from epiplan.solvers.trial import Point

_GAIN = 1e-5  # of the objective: the least for which a block is replaced
_STIFFNESS = 2.0  # of a row's price, for each unit of its excess


def recombined(problem: Problem, blocks: Blocks, best: Point, others: Sequence[Point], budget: Budget) -> Point:
    """The best point with each block from where it lowers the Lagrangian most. It may pass a limit a little."""
    child = best
    for block, rows in enumerate(blocks.rows):
        own_rows = rows[rows >= 0]
        candidates = [child]
        for other in others:
            trial = evaluate(problem, np.where(blocks.owners == block, other.trial.plan, child.trial.plan), budget)
            multipliers = child.multipliers.copy()
            multipliers[own_rows] = other.multipliers[own_rows]
            if trial.sound:
                candidates.append(child._replace(trial=trial, multipliers=multipliers))
        values = [_lagrangian(candidate) for candidate in candidates]
        if min(values) < values[0] - _GAIN * best.trial.scale:
            child = candidates[int(np.argmin(values))]
    return child


def _lagrangian(point: Point) -> float:
    """With each row's excess made dearer as it grows, since a price holds only for small changes."""
    excess = point.trial.excess
    return point.trial.objective + float(point.multipliers @ (excess + _STIFFNESS * excess**2))
