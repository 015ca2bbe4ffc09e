"""Monotonic basin hopping (Leary, 2000), for a descent that has run up against a jump in the objective.

One trigger about to flip stops every level, as any step along the gradient flips it. So it kicks the plan and descends
again, and keeps the result if that is better. It departs from Leary's in its kicks, which take turns: a long step down
the gradient, past the jump; and a move of some places towards a random plan. Last, the blocks descend one at a time, so
that each region stops only at its own jumps.
"""

from dataclasses import dataclass
from itertools import cycle, takewhile

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.optimality import assessed, is_clearly_better
from epiplan.solvers.preconditioner import preconditioned_gradient
from epiplan.solvers.problem import Problem
from epiplan.solvers.projection import within_supplies
from epiplan.solvers.stage import WARM_BARRIER, Solution, Stage, Start, why_stopped
from epiplan.solvers.structure.blocks import WHOLE
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Point, Vector, best_of

_GAIN = 1e-4  # of the objective: what a kick must save to count as a gain
_LENGTHS = np.array([4.0, 1.0, 0.25, 0.06])  # of a block's steps, times the natural one


@dataclass(frozen=True)
class BasinHopping(Stage):
    """Runs `first`, and then kicks its plan and descends again by `local`."""

    name = "basin-hopping"

    first: Stage
    local: Stage
    keeps_supplies: bool = False  # whether the local method must start within the supplies
    allowance: float = 6.0  # nominal seconds for all kicks
    each_allowance: float = 0.25  # for the descent after one, at any effort
    patience: int = 16  # kicks in a row that gain nothing
    sweeps: int = 20  # over the blocks, at most
    seed: int = 0

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        return "" if problem.jumps else "it needs a control with a trigger that follows the epidemic"

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        solution = self.first(problem, start, budget)
        if not (solution.point.trial.sound and solution.point.trial.keeps_limits):
            return solution
        allowed = budget.at_most(self.allowance)
        point = self._hop(problem, solution.point, allowed, each=budget)
        point = self._by_blocks(problem, point, budget.at_most(self.allowance / 2))
        stopped = why_stopped(point, allowed)
        ends = (
            end._replace(point=point, stopped=stopped) if end.point is solution.point else end for end in solution.ends
        )
        is_blocked = solution.is_blocked and point.residual > OPTIMALITY_TOLERANCE
        return Solution(point, stopped, ends=tuple(ends), is_blocked=is_blocked)

    def _hop(self, problem: Problem, point: Point, allowed: Budget, each: Budget) -> Point:
        """The best point that kicks lead to. A descent that has begun draws on `each`, so it is not cut short."""
        random = np.random.default_rng(self.seed)
        merit = Start.at(point.trial).merit
        idle_kicks = 0
        for kick in cycle((_kick_downhill, _kick_some_places)):
            if point.residual <= OPTIMALITY_TOLERANCE or idle_kicks >= self.patience * allowed.effort or allowed.spent:
                break
            idle_kicks += 1
            plan = np.clip(point.trial.plan + kick(problem, point, random, each), problem.lower, problem.upper)
            trial = within_supplies(problem, plan, each) if self.keeps_supplies else evaluate(problem, plan, each)
            if not trial.sound:
                continue
            start = Start(trial, merit, incumbent=point.trial, barrier=WARM_BARRIER)
            found = self.local(problem, start, each.at_most(self.each_allowance / each.effort)).point
            if found.rank.beats(point.rank, margin=_GAIN * found.trial.scale):
                idle_kicks = 0
            if is_clearly_better(problem, found.trial, point.trial):
                point = found
        return point

    def _by_blocks(self, problem: Problem, point: Point, budget: Budget) -> Point:
        """Sweeps in which each block takes the best of several steps down its own part of the gradient."""
        blocks = next((blocks for blocks in problem.blocks.values() if blocks.name != WHOLE), None)
        if blocks is None or point.residual <= OPTIMALITY_TOLERANCE:
            return point
        random = np.random.default_rng(self.seed)
        trial = point.trial
        for _ in range(self.sweeps):
            before = trial
            gradient, preconditioner = preconditioned_gradient(problem, trial, point.draw_weights, point.multipliers)
            for block in takewhile(lambda _: not budget.spent, random.permutation(np.unique(blocks.owners))):
                step = np.where(blocks.owners == block, -preconditioner * gradient, 0.0)
                lengths = _LENGTHS * 2 ** random.uniform(-1, 1)
                plans = (np.clip(trial.plan + length * step, problem.lower, problem.upper) for length in lengths)
                trial = best_of(trial, *(evaluate(problem, plan, budget, origin=trial) for plan in plans))
            if not trial.rank.beats(before.rank, margin=_GAIN / 10 * trial.scale):
                break
        return point if trial is point.trial else assessed(problem, trial, point, Start.at(trial).merit)


def _kick_downhill(problem: Problem, point: Point, random: np.random.Generator, budget: Budget) -> Vector:
    """A step down the preconditioned gradient, from a third of its natural length to ten times that."""
    gradient, preconditioner = preconditioned_gradient(problem, point.trial, point.draw_weights, point.multipliers)
    budget.charge(3 * problem.work)
    length = 10 ** random.uniform(-0.5, 1)
    return -length * preconditioner * gradient


def _kick_some_places(problem: Problem, point: Point, random: np.random.Generator, budget: Budget) -> Vector:
    """A move of about half of the places, at all times, part of the way towards a random plan."""
    is_moved = problem.time_average(random.normal(size=len(point.trial.plan))) > 0
    share = random.uniform(0, 0.6)
    return np.where(is_moved, share * (problem.random_plan(random) - point.trial.plan), 0.0)
