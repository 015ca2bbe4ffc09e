"""Branch and bound (Land and Doig, 1960), for a few discrete unknowns beside continuous ones.

A relaxation's optimum is only local here, so it may prune a better plan, and it proves nothing.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.outer.tiers.narrowed import descend_within
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Solution, Stage, Start
from epiplan.solvers.structure.choices import Grid
from epiplan.solvers.trial import Trial, Vector

_INTEGRAL = 1e-3  # of the gap between two values: a level this near to one has taken it
_GAP = 1e-4  # of the objective: what a branch must promise to save


class _Node(NamedTuple):
    """A branch."""

    lower: Vector
    upper: Vector
    relaxed: Trial  # its optimum with values in between; until it is solved, its parent's


@dataclass(frozen=True)
class BranchAndBound(Stage):
    """Improves on the start's incumbent. The start's own trial is the optimum with values in between allowed."""

    name = "branch-and-bound"

    local: Stage
    allowance: float = 20.0  # nominal seconds

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        assert problem.choices is not None
        grid = problem.choices.grid
        discrete = grid.unknowns[grid.opens]
        budget = budget.at_most(self.allowance)
        best = start.as_point(start.incumbent)

        slopes = np.abs(problem.gradient(start.trial, start.merit.draw_weights, np.zeros_like(start.trial.excess)))

        def may_win(relaxed: Trial) -> bool:
            return relaxed.keeps_limits_safely and relaxed.rank.beats(best.rank, margin=_GAP * relaxed.scale)

        def solved(branches: list[_Node]) -> list[_Node]:
            """The branches that may win, each with its own optimum, and the best last. A whole plan is kept instead."""
            nonlocal best
            found = []
            for lower, upper, parent in branches:
                point = descend_within(self.local, problem, parent.plan, lower, upper, budget)
                if may_win(point.trial) and np.array_equal(lower[discrete], upper[discrete]):
                    best = point
                elif may_win(point.trial):
                    found.append(_Node(lower, upper, point.trial))
            return _best_last(found)

        # It dives along the better branch, which finds whole plans soon, and then goes back to the best that it left.
        waiting = [_Node(problem.lower, problem.upper, start.trial)]
        while waiting and not budget.spent:
            node = waiting.pop()
            children = solved(_branches(grid, node, slopes)) if may_win(node.relaxed) else []
            waiting = waiting + children if children else _best_last(waiting)
        return Solution(best, budget.spent or "no further progress")


def _branches(grid: Grid, node: _Node, slopes: Vector) -> list[_Node]:
    """Splits the bounds at the unknown whose rounding would change the objective most, by these slopes.

    If all have all but taken a value, there is one branch, which fixes them there.
    """
    lower, upper, relaxed = node
    unknowns = grid.unknowns[grid.opens]
    values = grid.values[np.nonzero(grid.opens)[1]]
    levels = relaxed.plan[unknowns]
    below = np.where(values <= levels[:, None], values, values[:, :1]).max(axis=1)
    above = np.where(values >= levels[:, None], values, values[:, -1:]).min(axis=1)
    fraction = (levels - below) / np.where(above > below, above - below, 1.0)
    distance = np.minimum(fraction, 1 - fraction)
    raised = lower.copy()
    lowered = upper.copy()
    if distance.max() < _INTEGRAL:
        raised[unknowns] = lowered[unknowns] = np.where(fraction < 0.5, below, above)
        return [_Node(raised, lowered, relaxed)]
    weights = slopes[unknowns] * (above - below)
    split = np.argmax(np.where(distance < _INTEGRAL, -1.0, distance * (weights + 1e-9 * weights.max() + 1e-300)))
    lowered[unknowns[split]] = below[split]
    raised[unknowns[split]] = above[split]
    return [_Node(lower, lowered, relaxed), _Node(raised, upper, relaxed)]


def _best_last(nodes: list[_Node]) -> list[_Node]:
    return sorted(nodes, key=lambda node: node.relaxed.rank, reverse=True)
