"""Chooses the decided parameters, together with the levels.

With a plan held, runs are cheap and differential evolution searches the whole ranges. But a plan suits the values that
it was made for. So where levels are free, a compass search (Hooke and Jeeves, 1961) plans anew at each set of values.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from epiplan.arrays import Floats
from epiplan.errors import InputError
from epiplan.solvers.budget import Budget, Reason
from epiplan.solvers.outer.decided.evolution import Evolution
from epiplan.solvers.problem import Problem
from epiplan.solvers.risk import worst_share
from epiplan.solvers.stage import Decided, End, Solution, Stage, Start
from epiplan.solvers.trial import FEASIBILITY_TARGET, Point, Rank, Vector, best_of

StagesFor = Callable[[Problem, Start], Stage]  # gives the stages that plan a problem's levels

_LEAST_PLANS = 6  # that the compass may make, for each parameter
_QUICK = 0.1  # the share of the effort for each
_LEAST_BATCHES = 6
_FINEST_STEP = 2e-3  # of a range
_GAIN = 1e-6  # of the objective
_ON_A_BOUND = 1e-6  # of a level's range


@dataclass(frozen=True)
class DifferentialEvolution(Stage):
    """The method for decided parameters."""

    name = "differential-evolution"

    # Which limits are supplies may depend on the values, so each set of them gets its own stages.
    levels: StagesFor
    quick_levels: StagesFor  # from one start
    batches: int = 45  # of values that one evolution judges, at an effort of 1
    first_step: float = 0.25  # of the compass search, as a share of each range
    allowance: float = 12.0  # nominal seconds for that search
    seed: int = 0

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        return "" if problem.parameters else "it needs parameters under [decide]"

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        search = _Search(self, problem, budget)
        planned = search.with_levels(start) if search.has_levels() else None
        best, decided = search.centred(planned)
        point = best.solution.point
        stopped = budget.halted or (search.stopped if point.trial.keeps_limits else "limits out of reach")
        end = End("the starting guess", point, stopped)
        return replace(best.solution, stopped=stopped, ends=(end,), decided=decided)


class _Planned(NamedTuple):
    """Values of the parameters, the problem under them, and a plan for that."""

    values: Vector
    problem: Problem
    solution: Solution

    @property
    def plan(self) -> Vector:
        return self.solution.point.trial.plan

    @property
    def rank(self) -> Rank:
        return self.solution.point.rank


class _Search:
    """Tries values of the parameters, with the plan held or with a new plan for each."""

    def __init__(self, settings: DifferentialEvolution, problem: Problem, budget: Budget) -> None:
        assert problem.parameters is not None
        self.settings = settings
        self.at_guess = problem
        self.parameters = problem.parameters
        self.least_plan = np.where(np.isfinite(problem.lower), problem.lower, 0.0)
        self.budget = budget
        self.random = np.random.default_rng(settings.seed)
        self.stopped: Reason = "no further progress"

    def has_levels(self) -> bool:
        """Whether any level is free, at the guess or at either end of the ranges."""
        parameters = self.parameters
        boxes = map(parameters.bounds_at, (parameters.lower, parameters.guess, parameters.upper))
        return any((lower < upper).any() for lower, upper in boxes)

    def with_levels(self, start: Start) -> _Planned | None:
        """The best values with their own plan. None if no plan can be run.

        It plans at the guess, goes on from there with quick plans, and plans in full at the end.
        """
        policies = start.guesses
        began = self.budget.work
        first = self._planned(self.parameters.guess, policies, is_quick=False)
        if first is None:  # no plan can be run under the guess, but one may be under other values
            first = self._planned(self._for_least_levels().values, policies, is_quick=False)
        work = self.budget.work - began
        if first is None:
            return None
        best = self._compass(first, work_each=_QUICK * work)
        if self.budget.halted:
            return best
        in_full = self._planned(best.values, {"the best": best.plan, **policies}, is_quick=False)
        return best_of(best, in_full or best)

    def centred(self, planned: _Planned | None) -> tuple[_Planned, Decided]:
        """The best values for the plan in hand, in the middle of their flat step. With no plan, levels stay least."""
        if planned is None:
            decided = self._for_least_levels()
            return self._held(self.at_guess, self.least_plan, decided.values), decided
        point = planned.solution.point
        decided = self._widest_step(planned.problem, planned.plan, planned.values, point.trial.violation)
        unmoved = planned, Decided(planned.values, planned.values, planned.values)
        try:
            moved = self._held(planned.problem, planned.plan, decided.values)
        except InputError:
            return unmoved
        if planned.rank.beats(moved.rank, margin=1e-9 * point.trial.scale):
            return unmoved
        solution = replace(planned.solution, point=point._replace(trial=moved.solution.point.trial))
        return moved._replace(solution=solution), decided

    def _for_least_levels(self) -> Decided:
        """The best values if every level is at its least."""
        return self._widest_step(self.at_guess, self.least_plan, self.parameters.guess, violation=0.0)

    def _compass(self, best: _Planned, work_each: float) -> _Planned:
        """Steps up and down in each parameter, planning anew each time. The steps halve when none gains."""
        lower, upper = self.parameters.lower, self.parameters.upper
        allowed = self.budget.at_most(max(self.settings.allowance, _LEAST_PLANS * len(lower) * work_each))
        directions = np.kron(np.diag(upper - lower), [[1], [-1]])
        seen = {best.values.tobytes()}
        step = self.settings.first_step
        while step >= _FINEST_STEP:
            centre = best
            for direction in directions:
                if allowed.spent:
                    self.stopped = "effort spent"
                    return best
                values = np.clip(best.values + step * direction, lower, upper)
                if values.tobytes() in seen:
                    continue
                seen.add(values.tobytes())
                plan = self._carried(best.problem, best.plan, values)
                found = self._planned(values, {"the last plan": plan}, is_quick=True)
                if found and found.rank.beats(best.rank, margin=_GAIN * abs(best.rank.objective)):
                    best = found
            if best is centre:
                step /= 2
        return best

    def _planned(self, values: Vector, plans: Mapping[str, Vector], *, is_quick: bool) -> _Planned | None:
        """Searches for the best levels under these values. None if they make no sense, or no plan can be run."""
        try:
            problem = self.parameters.problem_at(values)
        except InputError:
            return None
        stages_for = self.settings.quick_levels if is_quick else self.settings.levels
        budget = self.budget.for_subproblem(effort=_QUICK if is_quick else 1.0, time=0.5)
        start = Start.among(problem, plans)
        solution = stages_for(problem, start)(problem, start, budget)
        return _Planned(values, problem, solution) if solution.point.trial.sound else None

    def _held(self, made_for: Problem, plan: Vector, values: Vector) -> _Planned:
        """Runs a plan under other values, with no search."""
        problem = self.parameters.problem_at(values)
        trial = problem.evaluate(self._carried(made_for, plan, values))
        self.budget.log.record(problem, trial)
        point = Point(trial, worst_share(trial.costs, problem.risk), np.zeros_like(trial.excess), residual=0.0)
        return _Planned(values, problem, Solution(point, self.stopped))

    def _carried(self, made_for: Problem, plan: Vector, values: Vector) -> Vector:
        """A plan within the bounds of other values. Where the bounds move, a level that lay on one follows it."""
        lower, upper = self.parameters.bounds_at(values)
        span = made_for.upper - made_for.lower
        near = _ON_A_BOUND * np.where(np.isfinite(span), span, 0.0)
        follows_lower = (plan <= made_for.lower + near) & (lower != made_for.lower)
        follows_upper = (plan >= made_for.upper - near) & (upper != made_for.upper)
        return np.asarray(np.clip(np.select([follows_lower, follows_upper], [lower, upper], plan), lower, upper))

    def _widest_step(self, made_for: Problem, plan: Vector, known: Vector, violation: float) -> Decided:
        """The best values with a plan held. They may lean on the limits' tolerance no more than by this `violation`."""
        evolution = self._evolution(made_for, plan, min(FEASIBILITY_TARGET, violation + 1e-12))
        batches = max(_LEAST_BATCHES, int(self.settings.batches * self.budget.effort))
        return evolution.widest_step(evolution.evolve(known, batches, self.random))

    def _evolution(self, made_for: Problem, plan: Vector, tolerance: float) -> Evolution:
        """The search over values with this plan held, in which an excess up to the tolerance counts as none."""
        parameters = self.parameters

        def judge(candidates: Floats) -> tuple[Vector, Vector]:
            plans = plan
            if parameters.moves_bounds:
                plans = np.array([self._carried(made_for, plan, values) for values in candidates])
            excess, objectives = parameters.judge(candidates, plans)
            self.budget.charge(parameters.work * math.ceil(len(candidates) / parameters.batch))
            return np.where(excess > tolerance, excess, 0.0), objectives

        return Evolution(judge, parameters.lower, parameters.upper, parameters.batch, self.budget)
