"""Maximum likelihood in the unit box, from several starts, and the normal approximation around the best."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from epiplan.solvers.problem import Vector

Surprise = Callable[[Vector], tuple[float, Vector]]  # minus a log likelihood, and its gradient

_SCREENED = 12  # random points looked at for each start
_STRETCH = 20.0  # L-BFGS-B's first step has length 1, which should be a small part of the box
_FIRST_ITERATIONS, _ITERATIONS, _LAST_ITERATIONS = 40, 400, 2000
_NUDGE = 1e-5
_FLAT_PRECISION = 12.0  # of a uniform draw from the box: no estimate is vaguer than its range


@dataclass(frozen=True)
class Estimate:
    best: Vector
    surprise: float
    covariance: Vector
    at_bound: NDArray[np.bool_]
    shortfall: float  # the log likelihood that a Newton step would still gain
    ends: list[float]  # where each start led

    def draws(self, count: int, random: np.random.Generator) -> Vector:
        """Joint draws inside the box: those that fall outside are passed over or, if too many do, mirrored."""
        sample = random.multivariate_normal(self.best, self.covariance, 50 * count, method="eigh")
        inside = sample[((sample >= 0) & (sample <= 1)).all(axis=1)]
        return inside[:count] if len(inside) >= count else np.abs(1 - np.abs(1 - np.abs(sample[:count]) % 2))


def maximise(
    surprise: Surprise,
    guess: Vector,
    starts: int,
    random: np.random.Generator,
    progress: Callable[[int, float], None],
    blocks: list[int] | None = None,
) -> Estimate | None:
    """None if the likelihood is nowhere finite. Within each of `blocks`, a random start has one value."""
    blocks = blocks or [1] * len(guess)
    points = np.repeat(random.random((_SCREENED * starts, len(blocks))), blocks, axis=1)
    scattered = sorted(points, key=lambda point: surprise(point)[0])
    ends, precision = [], None
    for point in [point for point in (guess, *scattered[:starts]) if np.isfinite(surprise(point)[0])][:starts]:
        near = _descend(surprise, point, np.full(len(point), _STRETCH), _FIRST_ITERATIONS)[1]
        precision = _precision(surprise, near) if precision is None else precision
        ends.append(_descend(surprise, near, precision, _ITERATIONS))
        progress(len(ends), min(value for value, _ in ends))
    if not ends:
        return None
    best = min(ends, key=lambda end: end[0])[1]
    value, best = _descend(surprise, best, _precision(surprise, best), _LAST_ITERATIONS)
    slope = surprise(best)[1]
    at_bound = (best < 1e-7) | (best > 1 - 1e-7)
    pressing = np.where(at_bound & ((slope > 0) == (best < 0.5)), slope, 0.0)
    bends, directions = np.linalg.eigh(_hessian(surprise, best) + np.diag(pressing**2))
    covariance = directions / np.maximum(bends, _FLAT_PRECISION) @ directions.T
    shortfall = float((slope - pressing) @ covariance @ (slope - pressing) / 2)
    return Estimate(best, value, covariance, at_bound, shortfall, [value for value, _ in ends])


def _precision(surprise: Surprise, point: Vector) -> Vector:
    """Each unknown's own unit for a descent. They differ by orders of magnitude."""
    return np.asarray(np.sqrt(np.abs(np.diag(_hessian(surprise, point))) + _FLAT_PRECISION))


def _descend(surprise: Surprise, start: Vector, stretch: Vector, iterations: int) -> tuple[float, Vector]:
    lowest, best = surprise(start)[0], start

    def stretched(point: Vector) -> tuple[float, Vector]:
        nonlocal lowest, best
        position = np.clip(point / stretch, 0, 1)
        value, slope = surprise(position)
        if value < lowest:
            lowest, best = value, position
        if np.isfinite(value):
            return value, slope / stretch
        # A run that breaks down looks like a slope rising away from the best, so that the search steps back.
        away = point - best * stretch
        return lowest + 1 + float(away @ away), 2 * away

    options = {"maxiter": iterations, "ftol": 1e-13, "gtol": 1e-8, "maxcor": 30}
    bounds = optimize.Bounds(0 * stretch, stretch)
    optimize.minimize(stretched, start * stretch, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return lowest, best


def _hessian(surprise: Surprise, point: Vector) -> Vector:
    """Differences of the exact gradient, one-sided at a bound or where the run breaks down."""
    rows = []
    for nudge in _NUDGE * np.eye(len(point)):
        sides = [np.clip(point + sign * nudge, 0, 1) for sign in (1, -1)]
        (up, high), (down, low) = (
            (s, found[1]) if np.isfinite((found := surprise(s))[0]) else (point, surprise(point)[1]) for s in sides
        )
        rows.append((high - low) / ((up - down).sum() or np.inf))
    return np.asarray((np.array(rows) + np.array(rows).T) / 2)
