"""The search for a plan whose discrete unknowns keep to their values.

The relaxation, with values in between allowed, gives a start and the prices. Rounding it breaks the limits, so passes
of a beam search choose the discrete unknowns, in turn with descents in the continuous ones.
"""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from epiplan.solvers.budget import Budget, Reason
from epiplan.solvers.outer.tiers.beam import Beam
from epiplan.solvers.outer.tiers.branch_and_bound import BranchAndBound
from epiplan.solvers.outer.tiers.exchanges import exchanged
from epiplan.solvers.outer.tiers.narrowed import descend_within
from epiplan.solvers.outer.tiers.passes import Passes
from epiplan.solvers.outer.tiers.settings import Settings
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import End, Solution, Stage, Start
from epiplan.solvers.trial import Point, Trial, Vector, best_of

_LEAST_PASSES = 8  # that the allowance has room for
_FIRST_PASSES = 3  # in which every block moves
_GAIN = 1e-5  # of the objective
# Shares of the effort, for the relaxation.
_COLD_RELAXATION = 0.5
_WARM_RELAXATION = 0.2
# Shares of the allowance.
_IF_WARM = 0.6  # where an earlier plan is at hand
_IF_HOPELESS = 0.15  # where even the relaxation breaks a limit
_FOR_EXCHANGES = 1.0
_FOR_FRESH_PASSES = 3.0
_FOR_SMALL_STEPS = 1.0  # from each rounding


@dataclass(frozen=True, kw_only=True)
class BeamSearch(Settings, Stage):
    """The method for tiers."""

    name = "beam-search"

    relaxation: Stage  # solves the problem with values in between allowed
    local: Stage  # completes a plan whose discrete unknowns are fixed
    branching: BranchAndBound | None = None

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        return "" if problem.choices else "it needs a control whose `levels` are still to be chosen"

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        effort = _COLD_RELAXATION if start.warm is None else _WARM_RELAXATION
        relaxation = self.relaxation(problem, start, budget.for_subproblem(effort=effort, time=0.5))
        relaxed = relaxation.point
        if not relaxed.trial.sound:
            return relaxation
        best, stopped = _Search(self, problem, relaxed).run(start, budget)
        if self.branching and relaxed.trial.keeps_limits:
            branched = self.branching(problem, replace(start, trial=relaxed.trial, incumbent=best.trial), budget)
            best = best_of(best, branched.point)
        if best.rank < relaxed.rank:  # the relaxation ended at a worse local optimum
            relaxed = best
            if not budget.halted:
                further = descend_within(self.local, problem, best.trial.plan, problem.lower, problem.upper, budget)
                relaxed = best_of(best, further)
        if not best.trial.keeps_limits:
            stopped = "limits out of reach"
        end = End("levels in between", best, budget.halted or stopped)
        bound = relaxed.trial.objective if relaxed.trial.keeps_limits else None
        return Solution(best, end.stopped, ends=(end,), relaxed=bound, is_blocked=relaxation.is_blocked)


class _Search:
    """Turns the relaxation's plan into the best discrete one that it can find."""

    def __init__(self, settings: BeamSearch, problem: Problem, relaxed: Point) -> None:
        assert problem.choices is not None
        self.settings = settings
        self.problem = problem
        self.relaxed = relaxed
        self.grid = problem.choices.grid
        divisions = problem.choices.divisions
        self.beams = [Beam(self.grid, divisions[name], width) for name, width in settings.beam_widths.items()]
        self.passes = Passes(problem, problem.choices, relaxed, settings)
        self.is_mixed = self.grid.leaves_free(problem.lower, problem.upper)

    def run(self, start: Start, budget: Budget) -> tuple[Point, Reason]:
        """The best discrete plan, and why the search for it ended."""
        grid, plan = self.grid, self.relaxed.trial.plan
        roundings = [grid.read(plan), grid.highest()]
        guesses = {
            name: np.clip(guess, self.problem.lower, self.problem.upper) for name, guess in start.guesses.items()
        }
        if start.warm is not None:
            roundings.append(grid.read(guesses[start.warm]))
        rounded = self.passes.restart(grid.written(plan, choices) for choices in roundings)[0]
        plans = [self.passes.best.plan, *map(grid.rounded, guesses.values())]
        best = best_of(*map(self._as_point, plans))

        allowance = self._allowance(start)
        allowed = budget.at_most(allowance)
        best = self._alternate(best, rounded, allowed)
        stopped = allowed.spent or "no further progress"
        best = self._by_exchanges(best, budget.at_most(_FOR_EXCHANGES * allowance))
        if self._may_be_misled(best):
            for origin in (rounded.plan, grid.written(plan, grid.rounded_up(plan))):
                best = self._by_small_steps(best, origin, budget.at_most(_FOR_SMALL_STEPS * allowance))
            best = self._by_fresh_passes(best, rounded, budget.at_most(_FOR_FRESH_PASSES * allowance))
        return best, stopped

    def _allowance(self, start: Start) -> float:
        """The nominal seconds for the rounds of passes."""
        whole = max(self.settings.allowance, _LEAST_PASSES * self.beams[0].work)
        if not self.relaxed.trial.keeps_limits:
            return _IF_HOPELESS * whole
        return whole if start.warm is None else _IF_WARM * whole

    def _alternate(self, best: Point, rounded: Trial, budget: Budget) -> Point:
        """Improves the discrete unknowns and the continuous ones in turn, until several rounds gain nothing."""
        passes = self.passes
        idle_rounds = 0
        last_choices = None
        for round_number in count():
            for beam in self.beams:
                if round_number == 0 and beam is self.beams[0] and rounded.sound:
                    passes.improve(beam, rounded, budget, pass_count=_FIRST_PASSES, moving_share=1.0)
                else:
                    passes.improve(beam, passes.best, budget, pass_count=1, moving_share=0.5)
            choices = self.grid.read(passes.best.plan)
            is_unchanged = last_choices is not None and np.array_equal(choices, last_choices)
            found = best if is_unchanged else self._completed(passes.best.plan, budget)
            last_choices = choices
            has_gained = found.rank.beats(best.rank, margin=_GAIN * found.trial.scale)
            idle_rounds = 0 if has_gained else idle_rounds + 1
            best = best_of(best, found)
            if self.is_mixed and found.trial.sound:
                if not self.problem.rows.ceiling.any():  # with the tiers fixed, a ceiling's multipliers say little
                    passes.prices_from = found
                passes.restart([best.trial.plan])
            if budget.spent or idle_rounds >= self.settings.patience * budget.effort:
                break
        return best

    def _by_exchanges(self, best: Point, budget: Budget) -> Point:
        """The plan after exchanges between places, if the tiers themselves draw on a supply."""
        problem = self.problem
        assert problem.choices is not None
        if (
            not (problem.rows.supply & ~problem.choices.elastic).any()
            or self.beams[0].is_exhaustive
            or not best.trial.sound
        ):
            return best
        trial = exchanged(problem, self.grid, best.trial, self.settings.exchanges, budget, self.passes.random)
        return best if trial is best.trial else best_of(best._replace(trial=trial), self._completed(trial.plan, budget))

    def _may_be_misled(self, best: Point) -> bool:
        """Whether the passes ended far from the relaxation without trying every plan.

        Their estimate of the cost to go misleads where a plan can move the epidemic far in time.
        """
        relaxed = self.relaxed.trial
        if not relaxed.keeps_limits or self.beams[0].is_exhaustive:
            return False
        return relaxed.rank.beats(best.rank, margin=self.settings.small_steps_above * relaxed.scale)

    def _by_fresh_passes(self, best: Point, rounded: Trial, budget: Budget) -> Point:
        """The best parts of `best` and of new searches from the rounding. Each errs in its own way, by chance."""
        passes, beam = self.passes, self.beams[0]
        while not budget.spent:
            passes.restart([rounded.plan])
            self._alternate(self._as_point(rounded.plan), rounded, budget)
            passes.take_small_steps(beam, best.trial, budget)
            passes.mix(beam, best.trial.plan, budget)
            best = self._by_small_steps(best, passes.best.plan, budget)
        return best

    def _by_small_steps(self, best: Point, origin: Vector, budget: Budget) -> Point:
        """The better of `best` and where small steps lead from another plan. They need no cost to go."""
        self.passes.restart([origin])
        self.passes.take_small_steps(self.beams[0], best.trial, budget)
        return best_of(best, self._completed(self.passes.best.plan, budget))

    def _as_point(self, plan: Vector) -> Point:
        """Runs a plan, and gives it the relaxation's multipliers, as a discrete plan has none."""
        return self.relaxed._replace(trial=self.problem.evaluate(plan))

    def _completed(self, plan: Vector, budget: Budget) -> Point:
        """The plan with the best continuous unknowns for its discrete ones."""
        if not self.is_mixed:
            return self._as_point(plan)
        lower, upper = self.grid.held(plan, self.problem.lower, self.problem.upper)
        return descend_within(self.settings.local, self.problem, plan, lower, upper, budget)
