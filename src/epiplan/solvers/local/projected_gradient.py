"""The spectral projected gradient method of Birgin, Martínez and Raydan (2000), for supplies and stocks.

It departs from theirs in its projection, as what a level uses depends on the state. The backward scan prices each
step's supply, and the forward scan shares it out at the new state, so every iterate keeps it. Stocks are linearised
as in sequential quadratic programming, so an iterate may overdraw one a little, and is judged by an augmented
Lagrangian. And as these problems are nearly linear, it adds Polyak's (1964) momentum.
"""

from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import ration
from epiplan.solvers.local.descent import Descent
from epiplan.solvers.metric import metric
from epiplan.solvers.optimality import possible_gain
from epiplan.solvers.preconditioner import measure_scaling
from epiplan.solvers.problem import Problem
from epiplan.solvers.projection import within_stocks
from epiplan.solvers.stage import Solution, Start, why_stopped
from epiplan.solvers.stock_projection import project
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE, OPTIMALITY_TOLERANCE, Point, Trial, Vector

_SHORTEST_STEP = 1e-7
_LONGEST_STEP = 1e3
_ARMIJO = 1e-4  # the share of the predicted fall that a step must achieve
_CREDIT = 0.002  # of a stock: what is left unused beyond this earns nothing


@dataclass(frozen=True)
class ProjectedGradient(Descent):
    """The method for supplies. Any other limit is left to the merit."""

    name = "projected-gradient"

    tolerance: float = OPTIMALITY_TOLERANCE / 10
    momentum: float = 0.6  # the share of the last step that is added to the next
    memory: int = 8  # a step must beat the worst of this many iterates, and not the last
    memory_with_stocks: int = 3
    rescale_at: tuple[int, ...] = (0, 4, 16, 64, 256, 1024)  # the iterations that renew the preconditioner

    @classmethod
    def refusal(cls, problem: Problem) -> str:
        return "" if problem.supplies.can_project else "it needs a supply, a stock or a budget to share out"

    def solve(self, problem: Problem, start: Start, budget: Budget) -> Solution:
        state = _State(self, problem, start, budget)
        best = None
        for iteration in count():
            point = state.measure(rescale=iteration in self.rescale_at)
            value = state.if_restored(point.trial)
            budget.count_gradient(problem, point.trial, point.residual, value if state.breaks_only_stocks() else None)
            if best is None or value <= state.if_restored(best.trial) or point.residual <= self.tolerance:
                best = point
            if self.must_stop(iteration, point.residual, budget) or not state.step():
                break
        assert best is not None
        best = best.moved_to(within_stocks(problem, best.trial, budget))
        return Solution(best, why_stopped(best, budget))


class _State:
    """The method between two iterations. `measure` and `step` are called in turn."""

    def __init__(self, settings: ProjectedGradient, problem: Problem, start: Start, budget: Budget) -> None:
        self.settings = settings
        self.problem = problem
        self.budget = budget
        self.trial = start.trial
        self.stock_rows = np.flatnonzero(problem.rows.stock)
        self.stock_prices = np.where(problem.rows.stock, start.merit.multipliers, 0.0)
        self.merit = start.merit.without(problem.rows.stock)
        self.step_size = 1.0
        self.last_step = np.zeros_like(start.trial.plan)
        self.last_gradient: Vector | None = None
        memory = settings.memory_with_stocks if len(self.stock_rows) else settings.memory
        # The merit and the stocks' excess of the last iterates. Across a jump, only a true descent will do.
        self.recent: deque[tuple[float, Vector]] = deque(maxlen=1 if problem.jumps else memory)

    def measure(self, *, rescale: bool) -> Point:
        """Takes the gradient at the iterate, with the supplies priced, and gives the iterate's residual."""
        problem, trial = self.problem, self.trial
        draw_weights, multipliers = self.merit.weights(trial)
        multipliers = multipliers + self.stock_prices
        if rescale:
            self.scaling = measure_scaling(problem, trial, draw_weights, multipliers)
        self.priced = problem.supplies.price(trial, draw_weights, multipliers, self.step_size, self.scaling)
        self.gradient = self.priced.gradient + self.priced.charge
        self.metric = metric(self.scaling, self.priced.gradient)
        gain = possible_gain(problem, trial.plan, self.gradient, self.scaling)
        gap = float((self.priced.prices + self.stock_prices) @ np.abs(trial.excess))
        return Point(trial, draw_weights, multipliers + self.priced.prices, (gain + gap) / self.merit.scale(trial))

    def if_restored(self, trial: Trial) -> float:
        """About what a trial's merit would be once its stocks were no longer overdrawn, erring on the high side."""
        overdrawn = np.maximum(trial.excess[self.stock_rows], 0)
        return self.merit.value(trial) + 2 * float(self.stock_prices[self.stock_rows] @ overdrawn)

    def breaks_only_stocks(self) -> bool:
        """Whether there are stocks, and the iterate keeps every other limit."""
        others = self.trial.excess[~self.problem.rows.stock]
        return len(self.stock_rows) > 0 and bool(others.max(initial=0) <= FEASIBILITY_TOLERANCE)

    def step(self) -> bool:
        """Moves to the next iterate, shortening the step until it is accepted. False if none is."""
        problem, trial = self.problem, self.trial
        self.step_size = self._spectral_step_size()
        self.recent.append((self.merit.value(trial), trial.excess[self.stock_rows]))
        stocks = problem.supplies.stocks(trial)
        origin = trial.plan + self.settings.momentum * self.last_step
        while self.step_size >= _SHORTEST_STEP and not self.budget.halted:
            preconditioner = self.step_size / self.metric
            target = origin - preconditioner * self.priced.gradient
            target, prices = project(
                problem, stocks, trial, target, preconditioner, self.stock_prices, self.priced.charge
            )
            candidate = ration(problem, target, preconditioner, self.budget, origin=trial)
            if self._accepts(candidate, prices[self.stock_rows]):
                self._move_to(candidate, prices)
                return True
            self.step_size /= 3
            origin = trial.plan
        return False

    def _spectral_step_size(self) -> float:
        """Barzilai and Borwein's step size: the inverse of the curvature along the last step."""
        if self.last_gradient is None:
            return self.step_size
        curvature = self.last_step @ (self.gradient - self.last_gradient)
        size = self.last_step**2 @ self.metric / curvature if curvature > 0 else 4 * self.step_size
        return float(np.clip(size, _SHORTEST_STEP, _LONGEST_STEP))

    def _accepts(self, candidate: Trial, prices: Vector) -> bool:
        """Whether a candidate beats the worst of the recent iterates, with the stocks at these prices."""
        worst = max(value + _stock_bill(prices, excess) for value, excess in self.recent)
        value = self.merit.value(candidate) + _stock_bill(prices, candidate.excess[self.stock_rows])
        predicted = float(self.gradient @ (candidate.plan - self.trial.plan))
        return value < worst + _ARMIJO * min(0.0, predicted)

    def _move_to(self, trial: Trial, stock_prices: Vector) -> None:
        """Takes the step, and keeps it for the next one's momentum and size."""
        step = trial.plan - self.trial.plan
        self.trial = trial
        self.stock_prices = stock_prices
        self.last_step = step
        self.last_gradient = self.gradient


def _stock_bill(prices: Vector, excess: Vector) -> float:
    """The stocks' part of an augmented Lagrangian, whose penalty is in proportion to their prices."""
    excess = np.maximum(excess, -_CREDIT)
    return float(prices @ (excess + excess**2 / (2 * _CREDIT)))
