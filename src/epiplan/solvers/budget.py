"""Counts a search's work, and says when a part of it must stop.

Work is counted in nominal seconds, which follow from the problem's size and not from the clock, so a search repeats
exactly. A budget holds no plans: each stage returns its own.
"""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from epiplan.solvers.problem import Problem
from epiplan.solvers.trial import Trial

Reason = Literal["converged", "no further progress", "effort spent", "time limit", "interrupted", "limits out of reach"]
PlanCallback = Callable[[Problem, Trial], None]

_WORK_PER_UNKNOWN = 4e-8  # nominal seconds that a method spends on its vectors in one iteration
_LEAST_INTERVAL = 1.0  # nominal seconds between judgements of progress
_GRADIENTS_PER_INTERVAL = 12  # at least
_WORTHWHILE = 2e-5  # the share of the objective that a nominal second must save, for each one spent so far


class Progress(NamedTuple):
    """One iteration, as users are told of it."""

    gradients: int
    objective: float
    violation: float
    residual: float


@dataclass
class Log:
    """What a whole search has spent. All of its budgets share one."""

    on_progress: Callable[[Progress], None] | None = None
    on_plan: PlanCallback | None = None
    began: float = field(default_factory=time.monotonic)
    work: float = 0.0
    gradients: int = 0
    breakdowns: int = 0  # runs that broke down
    history: list[Progress] = field(default_factory=list)
    calls: Counter[str] = field(default_factory=Counter)  # of each stage, in the order in which they first ran
    gradients_within: Counter[str] = field(default_factory=Counter)  # each stage, with those that it called

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Counts one call of a stage, and the gradients taken within it."""
        self.calls[name] += 1
        before = self.gradients
        yield
        self.gradients_within[name] += self.gradients - before

    def absorb(self, other: "Log", since: float) -> None:
        """Adds what was spent beside this log from a point in its work, as if that had come afterwards."""
        for progress in other.history:
            self._tell(progress._replace(gradients=self.gradients + progress.gradients))
        self.work += other.work - since
        self.gradients += other.gradients
        self.breakdowns += other.breakdowns
        self.calls.update(other.calls)
        self.gradients_within.update(other.gradients_within)

    def _tell(self, progress: Progress) -> None:
        self.history.append(progress)
        if self.on_progress:
            self.on_progress(progress)

    def record(self, problem: Problem, trial: Trial, residual: float = math.nan) -> None:
        """Adds an iteration to the history, and tells the callbacks. One that took no gradient has no residual."""
        self._tell(Progress(self.gradients, trial.objective, trial.violation, residual))
        if self.on_plan:
            self.on_plan(problem, trial)


class _Stall:
    """Notices when a descent gains too slowly to wait for. The longer it has run, the more it must gain."""

    def __init__(self, work: float, interval: float, effort: float) -> None:
        self.has_stalled = False
        self._began = work
        self._interval = interval
        self._worthwhile = _WORTHWHILE / effort**2
        self._least = math.inf
        self._judged_at = work
        self._least_then = math.inf

    def note(self, work: float, value: float | None, scale: float) -> None:
        """Takes in an iteration's objective, or None if it is too far outside the limits to judge by."""
        if value is None:
            self._judged_at = work
            self._least_then = math.inf
            return
        self._least = min(self._least, value)
        lately = work - self._judged_at
        if lately >= self._interval:
            wanted = self._worthwhile * (work - self._began) * lately * scale
            self.has_stalled = self._least_then - self._least < wanted
            self._judged_at = work
            self._least_then = self._least


@dataclass(frozen=True)
class Budget:
    """What one part of a search may spend. A stage makes narrower budgets for the stages that it calls."""

    log: Log = field(default_factory=Log)
    effort: float = 1.0  # multiplies every allowance
    is_interrupted: Callable[[], bool] = lambda: False
    time_limit: float = math.inf  # in the log's seconds
    work_limit: float = math.inf  # in the log's work
    opened_at: float = 0.0  # the log's work when this search began, if it is one within another
    stall: _Stall | None = None

    @property
    def work(self) -> float:
        """The nominal seconds that this search has spent."""
        return self.log.work - self.opened_at

    @property
    def halted(self) -> Reason | None:
        """Why the whole search must end now, if it must."""
        if self.is_interrupted():
            return "interrupted"
        if self.log.seconds >= self.time_limit:
            return "time limit"
        return None

    @property
    def spent(self) -> Reason | None:
        """Why this part of the search must end now, if it must."""
        if self.stall and self.stall.has_stalled:
            return "no further progress"
        if self.log.work >= self.work_limit:
            return self.halted or "effort spent"
        return self.halted

    def at_most(self, allowance: float) -> "Budget":
        """This budget, cut to so many more nominal seconds at an effort of 1."""
        return replace(self, work_limit=min(self.work_limit, self.log.work + allowance * self.effort))

    def while_gaining(self, problem: Problem) -> "Budget":
        """This budget, but spent as soon as progress is too slow to wait for."""
        interval = max(_LEAST_INTERVAL, _GRADIENTS_PER_INTERVAL * problem.work)
        return replace(self, stall=_Stall(self.log.work, interval, self.effort))

    def for_subproblem(self, *, effort: float = 1.0, time: float = 1.0) -> "Budget":
        """A budget for a search within this one, with these shares of the effort and of the time that is left."""
        now = self.log.seconds
        time_limit = now + time * max(0.0, self.time_limit - now)
        return Budget(self.log, effort * self.effort, self.is_interrupted, time_limit, opened_at=self.log.work)

    def overtime(self, allowance: float) -> "Budget":
        """So many nominal seconds that nothing cuts short, for a plan that must be brought within the limits."""
        return Budget(self.log, self.effort, work_limit=self.log.work + allowance, opened_at=self.opened_at)

    def charge(self, work: float) -> None:
        """Counts so many nominal seconds."""
        self.log.work += work

    def count_run(self, problem: Problem, trial: Trial) -> None:
        """Counts a run of the model, which is a third of the work of a run and its gradient."""
        self.charge(problem.work / 3)
        if not trial.sound:
            self.log.breakdowns += 1

    def count_gradient(self, problem: Problem, trial: Trial, residual: float, if_restored: float | None = None) -> None:
        """Counts an iteration of a descent.

        One that breaks the limits a little may estimate what its objective would be `if_restored` to them.
        """
        self.log.gradients += 1
        self.charge(problem.work * 2 / 3 + _WORK_PER_UNKNOWN * len(trial.plan))
        self.log.record(problem, trial, residual)
        if if_restored is None and trial.keeps_limits:
            if_restored = trial.objective
        if self.stall:
            self.stall.note(self.log.work, if_restored, trial.scale)
