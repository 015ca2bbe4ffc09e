"""Searches from several starts, as many as the problem's size allows, and keeps the best plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import NamedTuple

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.feasibility import Restoration
from epiplan.solvers.optimality import assessed, is_costless, is_same_optimum, most_optimal
from epiplan.solvers.preconditioner import spans
from epiplan.solvers.problem import Problem
from epiplan.solvers.projection import within_supplies
from epiplan.solvers.side_by_side import side_by_side
from epiplan.solvers.stage import COLD_BARRIER, WARM_BARRIER, End, Solution, Stage, Start, why_stopped
from epiplan.solvers.trial import OPTIMALITY_TOLERANCE, Trial, Vector, best_of
from epiplan.summary import FAR

CLOSEST_PLAN = "the closest plan"

_CLOSING_IN = 3.0  # nominal seconds, to find any plan within the limits
_MOST_RANDOM_PLANS = 160  # while they break down
_RANDOM_BARRIERS = (WARM_BARRIER, WARM_BARRIER / 10)  # in turn; a high one would lead all starts to the same place


class FlatStart(NamedTuple):
    """A start with every level at the same share of its range."""

    name: str
    share: float
    barrier: float = COLD_BARRIER
    damping: float = Start.damping
    method: Stage | None = None  # in place of the search's own


# Under ceilings the start picks the strategy: little action leads to riding them, and much to suppression.
LITTLE_ACTION = FlatStart("little action", 0.03)
MUCH_ACTION = FlatStart("much action", 0.8)


class _Named(NamedTuple):
    name: str
    start: Start
    method: Stage | None = None


@dataclass(frozen=True)
class Multistart(Stage):
    """Tries the flat starts, and then the guesses in turn with random plans. No guess beats its plan."""

    name = "multistart"

    local: Stage
    flat_starts: tuple[FlatStart, ...] = ()
    least_starts: int = 1  # that are tried on any size of problem
    in_pairs: bool = False  # whether two starts run at once, which keeps the second from seeing that it will lose
    keeps_supplies: bool = False  # whether the local method must start within the supplies
    starts: int | None = None  # exactly so many, if given
    allowance: float = 30.0  # nominal seconds for each start that must be tried
    further_allowance: float = 2.5  # no start begins that would take the whole search past this
    agreeing_starts: int = 4  # that end the search, at an effort of 1
    most_starts: int = 16  # likewise
    seed: int = 0

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        if not start.trial.sound:
            return Solution(start.as_point(start.trial), "no further progress")
        search = _Search(self, problem, start, budget)
        warm_ends = search.from_warm_start()
        if warm_ends and (budget.halted or self._settles(warm_ends[0])):
            return search.best_among(warm_ends)
        ends = search.from_cold_starts()
        return search.best_among([*ends, *warm_ends])

    def _settles(self, warm: End) -> bool:
        """Whether a warm start makes others needless. If it used up its allowance, so would they."""
        is_done = warm.point.residual < FAR or warm.stopped == "effort spent"
        return is_done and warm.point.trial.keeps_limits and self.starts is None


class _Search:
    """Runs the starts of one search, and keeps its incumbent."""

    def __init__(self, settings: Multistart, problem: Problem, given: Start, budget: Budget) -> None:
        self.settings = settings
        self.problem = problem
        self.given = given
        self.budget = budget
        self.earlier_breakdowns = budget.log.breakdowns
        plans = {name: np.clip(plan, problem.lower, problem.upper) for name, plan in given.guesses.items()}
        guesses = {name: evaluate(problem, plan, budget) for name, plan in plans.items()}
        if settings.keeps_supplies:
            guesses = {name: within_supplies(problem, trial.plan, budget) for name, trial in guesses.items()}
        ranked = sorted(guesses.items(), key=lambda guess: guess[1].rank)
        self.guesses = {name: trial for name, trial in ranked if trial.sound}
        self.incumbent = best_of(given.trial, *self.guesses.values())
        with_scale = next((trial for trial in self.guesses.values() if trial.scale > 0), given.trial)
        self.merit = Start.at(with_scale).merit
        self.is_first = True
        self.most_starts = settings.most_starts * max(1.0, budget.effort)

    def from_warm_start(self) -> list[End]:
        """Where the guess that is near an optimum leads, if there is one."""
        name = self.given.warm
        if name is None or name not in self.guesses:
            return []
        return self._descend([_Named(name, self._start(self.guesses[name], WARM_BARRIER))], self.settings.allowance)

    def from_cold_starts(self) -> list[End]:
        """Where each start leads, until there are enough."""
        settings = self.settings
        ends: list[End] = []
        starts = self._cold_starts()
        is_in_doubt = bool(settings.flat_starts)  # whether any plan keeps the limits
        while chosen := list(islice(starts, 2 if self._has_room_for_two(ends) else 1)):
            is_needed = settings.starts is not None or len(ends) < settings.least_starts
            ends += self._descend(chosen, settings.allowance if is_needed else settings.further_allowance)
            has_tried_all = len(ends) == settings.starts or any(end.start == MUCH_ACTION.name for end in ends)
            if is_in_doubt and has_tried_all and not self.incumbent.keeps_limits:
                is_in_doubt = False
                ends.append(self._from_closest_plan(ends[0]))
                if not self.incumbent.keeps_limits:
                    break
            if self.budget.halted or self._has_enough(ends):
                break
        return ends

    def _has_room_for_two(self, ends: list[End]) -> bool:
        """Whether the next two starts would both be made."""
        settings = self.settings
        if not settings.in_pairs or len(ends) + 2 > (settings.starts or self.most_starts):
            return False
        if settings.starts is not None or len(ends) + 2 <= settings.least_starts:
            return True
        return bool(ends) and self.budget.work * (1 + 2 / len(ends)) <= settings.further_allowance * self.budget.effort

    def best_among(self, ends: list[End]) -> Solution:
        """The best end, or the best guess if that is better still."""
        closest = next((end for end in ends if end.start == CLOSEST_PLAN), None)
        if closest is not None and not self.incumbent.keeps_limits:  # it alone is sure to keep the supplies
            return Solution(closest.point, closest.stopped, ends=tuple(end for end in ends if end is not closest))
        point = most_optimal(self.problem, [end.point for end in ends])
        stopped = next(end.stopped for end in ends if end.point is point)
        guess = self.given.trial
        # Of plans that miss a limit, one within the supplies says more than a guess that ignores them.
        if guess.rank < point.rank and (guess.keeps_limits or not self.settings.keeps_supplies):
            point = assessed(self.problem, guess, point, self.merit)
            stopped = stopped if stopped == "effort spent" else why_stopped(point, self.budget)
        met_breakdown = self.budget.log.breakdowns > self.earlier_breakdowns
        is_blocked = met_breakdown and point.residual > OPTIMALITY_TOLERANCE
        return Solution(point, stopped, ends=tuple(ends), is_blocked=is_blocked)

    def _start(self, trial: Trial, barrier: float = COLD_BARRIER, damping: float = Start.damping) -> Start:
        return Start(trial, self.merit, self.incumbent, barrier=barrier, damping=damping)

    def _descend(self, chosen: list[_Named], allowance: float) -> list[End]:
        """Where one start leads, or two side by side."""

        def descend(named: _Named, budget: Budget) -> End:
            start = replace(named.start, is_first=self.is_first and named is chosen[0])
            solution = (named.method or self.settings.local)(self.problem, start, budget.at_most(allowance))
            return End(named.name, solution.point, solution.stopped)

        first, *second = (partial(descend, named) for named in chosen)
        ends = side_by_side(first, second[0], self.budget) if second else [first(self.budget)]
        self.is_first = False
        self.incumbent = best_of(self.incumbent, *(end.point.trial for end in ends))
        if second and self.budget.log.on_plan:  # which has seen nothing of the second
            self.budget.log.on_plan(self.problem, self.incumbent)
        return ends

    def _cold_starts(self) -> Iterator[_Named]:
        """The flat starts; then the guesses, best first, in turn with random plans."""
        for flat in self.settings.flat_starts:
            yield _Named(flat.name, self._start(self._flat_trial(flat.share), flat.barrier, flat.damping), flat.method)
        guesses = iter(self._distinct_guesses())
        random = np.random.default_rng(self.settings.seed)
        for number in count(1):
            for name, trial in islice(guesses, 1):
                yield _Named(name, self._start(trial))
            trial = self._run(self.problem.random_plan(random))
            if trial.sound:
                yield _Named(f"random {number}", self._start(trial, _RANDOM_BARRIERS[number % 2]))
            elif number > _MOST_RANDOM_PLANS or self.budget.halted:
                return

    def _flat_trial(self, share: float) -> Trial:
        """The run with every level at this share of its range; or the incumbent, if that breaks down."""
        problem = self.problem
        least = np.where(np.isinf(problem.lower), self.given.trial.plan, problem.lower)
        plan = np.minimum(least + share * spans(problem, self.given.trial.plan), problem.upper)
        trial = self._run(plan)
        return trial if trial.sound else self.incumbent

    def _distinct_guesses(self) -> list[tuple[str, Trial]]:
        """The guesses that repeat neither each other nor the flat starts, which stand for `none` and `max`."""
        distinct: list[tuple[str, Trial]] = []
        for name, trial in self.guesses.items():
            is_flat = bool(self.settings.flat_starts) and name in ("none", "max")
            if not is_flat and not any(np.array_equal(trial.plan, other.plan) for _, other in distinct):
                distinct.append((name, trial))
        return distinct

    def _run(self, plan: Vector) -> Trial:
        if self.settings.keeps_supplies:
            return within_supplies(self.problem, plan, self.budget)
        return evaluate(self.problem, plan, self.budget)

    def _from_closest_plan(self, first: End) -> End:
        """Looks for any plan within the limits, as no start has found one, and descends from it if there is one."""
        known = (self.incumbent, *self.guesses.values())
        rationed = best_of(*(within_supplies(self.problem, trial.plan, self.budget) for trial in known))
        start = self._start(rationed if rationed.sound else self.incumbent)
        closest = Restoration()(self.problem, start, self.budget.at_most(_CLOSING_IN))
        trial = closest.point.trial
        if not trial.keeps_limits:
            return End(CLOSEST_PLAN, assessed(self.problem, trial, first.point, self.merit), closest.stopped)
        self.incumbent = trial
        within = _Named("a plan within the limits", self._start(trial, WARM_BARRIER))
        return self._descend([within], self.settings.allowance)[0]

    def _has_enough(self, ends: list[End]) -> bool:
        """Whether no further start is wanted, or can be afforded."""
        settings, budget = self.settings, self.budget
        if settings.starts is not None:
            return len(ends) >= settings.starts
        last = ends[-1].point
        if is_costless(last.trial, self.merit) and last.residual <= OPTIMALITY_TOLERANCE:
            return True
        if len(ends) < settings.least_starts:
            return False
        work_with_one_more = budget.work * (1 + 1 / len(ends))
        if work_with_one_more > settings.further_allowance * budget.effort or len(ends) >= self.most_starts:
            return True
        # Suppression is another strategy altogether, and its loss says nothing of how many optima this one has.
        rivals = [end.point.trial for end in ends if end.start != MUCH_ACTION.name or end.point.trial is self.incumbent]
        all_agree = all(is_same_optimum(rivals[0], trial) for trial in rivals)
        return all_agree and len(rivals) >= settings.agreeing_starts * budget.effort
