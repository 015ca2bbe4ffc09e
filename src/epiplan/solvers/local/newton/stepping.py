"""From one iterate of Newton's method to the next: the direction, how far to go along it, and the damping."""

from dataclasses import replace

import numpy as np

from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.local.newton.direction import Direction, Linearised
from epiplan.solvers.local.newton.iterate import Iterate, Pairs, Reading
from epiplan.solvers.local.newton.settings import Settings
from epiplan.solvers.trial import FEASIBILITY_TARGET, Trial, Vector, best_of

_TO_BOUNDARY = 0.99  # the share of the way to a bound that a step may go
_TRUST_RADIUS = 0.3  # of an unknown's range
_LONG_ENOUGH = 0.7  # a step size that needs no corrector
_CENTRAL = (0.1, 10.0)  # the band around the central path, into which correctors bring each pair
_LEAST_DUAL = 0.01  # of its central value
_BACKTRACKS = 8
_NOISE = 0.01  # of the barrier's gap: how much the merit may rise, as the solves are not exact
_WANTED_SIZE = 0.3  # of a step; the damping rises below it, and falls above
_DAMPING_CHANGE = (0.5, 3.0)
_DAMPING = (1e-7, 1.0)
_MOST_DAMPING = 300.0
_FINEST = 1e-4  # accuracy


class Stepper:
    """Takes steps, and keeps what they teach: each block's damping and shift, and each row's penalty."""

    def __init__(self, pairs: Pairs, damping: float, settings: Settings, budget: Budget) -> None:
        self._pairs = pairs
        self._settings = settings
        self._budget = budget
        self._damping = np.full(pairs.model.count + 1, damping)
        self._shifts = np.zeros(pairs.model.count)
        self._penalties = np.zeros(len(pairs.rows))
        self._accuracy = settings.accuracy

    def step(self, at: Iterate, gradient: Vector) -> Iterate:
        """The next iterate, given the Lagrangian's gradient. It keeps the plan if no step lowers the merit."""
        pairs = self._pairs
        system = Linearised(at, self._damping, self._shifts, self._settings, self._budget)
        self._shifts = system.shifts
        stationarity = gradient - pairs.by_unknown(pairs.signs * at.dual[pairs.of_bounds])
        shortfalls = at.barrier * pairs.weights - at.primal * at.dual
        direction = system.direction(stationarity, at.row_errors, shortfalls, self._accuracy)
        if not np.isfinite(direction.plan).all():
            raise np.linalg.LinAlgError("the direction is not finite")
        if self._accuracy == self._settings.accuracy:
            direction = self._centred(at, system, direction)

        wanted = np.maximum(at.dual + direction.dual, at.dual / 100)[pairs.of_rows]
        self._penalties = np.maximum(1.2 * wanted, self._penalties / 2)
        longest, dual_size = self._sizes(at, direction)
        reading, size = self._line_search(at, direction, longest)
        self._adapt(at, direction, share_taken=size / longest)

        stepped = (at.primal + size * direction.primal)[pairs.of_rows]
        slacks = np.where(-reading.rows > 0.3 * stepped, -reading.rows, stepped)  # as the run shows them, if it can
        primal = np.concatenate([slacks, reading.distances])
        dual = np.maximum(at.dual + dual_size * direction.dual, _LEAST_DUAL * at.barrier * pairs.weights / primal)
        return Iterate(reading, primal, dual, at.barrier)

    def within_limits(self, at: Iterate) -> Trial:
        """The plan of an iterate, with the least steps that take each broken row a little inside its limit."""
        system = Linearised(at, self._damping, self._shifts, self._settings, self._budget)
        reading = at.reading
        best = reading.trial
        for _ in range(self._settings.closing_steps):
            if best.keeps_limits_safely or not reading.trial.sound:
                break
            errors = np.where(reading.rows > 0, 1.5 * reading.rows + FEASIBILITY_TARGET, 0.0)
            correction = system.direction(0 * best.plan, errors, 0 * at.primal, _FINEST)
            reading = self._run(replace(at, reading=reading), correction.plan)
            best = best_of(best, reading.trial)
        return best

    def _sizes(self, at: Iterate, direction: Direction) -> tuple[float, float]:
        """The longest primal and dual step sizes, up to 1, at which nothing reaches its boundary."""
        moves = np.abs(direction.plan / self._pairs.model.span).max()
        primal = max(np.max(-direction.primal / at.primal, initial=0) / _TO_BOUNDARY, moves / _TRUST_RADIUS)
        dual = np.max(-direction.dual / at.dual, initial=0) / _TO_BOUNDARY
        return 1 / max(1.0, primal), 1 / max(1.0, dual)

    def _centred(self, at: Iterate, system: Linearised, direction: Direction) -> Direction:
        """Corrects a direction for the pairs that a longer step would take far off the central path."""
        low, high = (bound * at.barrier * self._pairs.weights for bound in _CENTRAL)
        sizes = self._sizes(at, direction)
        for _ in range(self._settings.correctors):
            if min(sizes) > _LONG_ENOUGH:
                break
            primal_size, dual_size = (min(1.0, 2 * size + 0.1) for size in sizes)
            products = (at.primal + primal_size * direction.primal) * (at.dual + dual_size * direction.dual)
            shortfalls = np.maximum(np.clip(products, low, high) - products, -high) / primal_size
            corrected = direction.plus(
                system.direction(0 * direction.plan, 0 * at.row_errors, shortfalls, self._accuracy)
            )
            longer = self._sizes(at, corrected)
            if not longer[0] * longer[1] > 1.1 * sizes[0] * sizes[1]:
                break
            direction, sizes = corrected, longer
        return direction

    def _line_search(self, at: Iterate, direction: Direction, size: float) -> tuple[Reading, float]:
        """Halves the step until the merit falls."""
        bar = at.reading.merit(at.barrier, self._penalties) + _NOISE * at.barrier * self._pairs.full_gap
        for _ in range(_BACKTRACKS):
            reading = self._run(at, size * direction.plan)
            if reading.merit(at.barrier, self._penalties) < bar:
                return reading, size
            size /= 2
        return at.reading, 0.0

    def _run(self, at: Iterate, step: Vector) -> Reading:
        """Runs the plan a step away, with each level stopping short of its bounds."""
        problem, plan = self._pairs.model.problem, at.trial.plan
        step = np.clip(step, _TO_BOUNDARY * (problem.lower - plan), _TO_BOUNDARY * (problem.upper - plan))
        return Reading(self._pairs, evaluate(problem, plan + step, self._budget, origin=at.trial))

    def _adapt(self, at: Iterate, direction: Direction, share_taken: float) -> None:
        """Damps the blocks that held the step back, and solves more exactly after a failure."""
        pairs, model = self._pairs, self._pairs.model
        has_failed = share_taken < 0.2
        self._accuracy = (
            max(self._accuracy / 10, _FINEST) if has_failed else min(4 * self._accuracy, self._settings.accuracy)
        )
        if not self._settings.adapts_damping:
            self._damping = np.maximum(_DAMPING_CHANGE[0] * self._damping, _DAMPING[0])
            return
        moves = model.largest(np.abs(direction.plan) / model.span)
        blocking = np.maximum(moves / _TRUST_RADIUS, 1.0)
        np.maximum.at(blocking, pairs.owners, -direction.primal / at.primal)
        change = np.clip(_WANTED_SIZE * blocking / max(share_taken, 1e-3), *_DAMPING_CHANGE)
        if not has_failed:
            change[-1] = min(change[-1], 1.0)  # a shared row is held back by the blocks, and not by what is national
        # More damping does not help a step that a bound cuts short, but it does one that is absurdly long.
        most = np.where(
            has_failed | (moves > 1), _MOST_DAMPING, np.maximum(_DAMPING[1], self._damping * _DAMPING_CHANGE[0])
        )
        self._damping = np.clip(change * self._damping, at.barrier if has_failed else _DAMPING[0], most)
