"""The price at which one step's demand for a supply meets it.

`use` is how much of the supply one unit of each level takes, `available` is how much there is, and `box` is the levels'
lower and upper bounds. The price is the multiplier of the projection onto use . levels <= available within the box.
"""

from typing import NamedTuple, cast

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels.statements import while_loop

Box = tuple[Array, Array]

SLACK = 1e-11  # of a limit, left unused so that rounding cannot break it
_MOST_ITERATIONS = 80
_WIDENING = 16  # the factor by which the price moves while one end of its bracket is unknown
_BISECT_EVERY = 4  # iterations, so that the bracket shrinks even where Newton's steps crawl
_NARROWEST = 1e-15  # the bracket's relative width at which rounding ends the search


class _Search(NamedTuple):
    price: Array
    low: Array | float  # a price at which demand is too great, or 0
    high: Array | float  # a price at which it fits, or infinity
    found: Array
    iteration: Array | int


def out_of_reach(use: Array, box: Box, available: Array) -> Array:
    """Whether no levels fit, so that no price will do and the limit is left to the multipliers."""
    lower, upper = box
    # A level that uses nothing is left out, as its bound may be infinite.
    least_use = np.where(use == 0, 0.0, use * np.where(use > 0, lower, upper))
    return cast(Array, np.sum(least_use) > available - SLACK)


def clearing_price(target: Array, use: Array, preconditioner: Array, box: Box, available: Array, guess: Array) -> Array:
    """The least price at which use . clip(target - price * use * preconditioner) fits in `available`.

    That sum is piecewise linear and falls with the price: Newton's method, inside a shrinking bracket.
    """
    fall = use * preconditioner  # of each level, for one unit of the price

    def overshoot(price: Array | float) -> tuple[Array, Array]:
        """By how much demand passes the available at a price, and how fast it falls there."""
        wanted = target - price * fall
        levels = np.clip(wanted, *box)
        over = np.sum(use * levels) - available
        slope = np.sum(np.where(levels == wanted, use * fall, 0.0))
        return over, slope

    def narrow(search: _Search) -> _Search:
        price = search.price
        over, slope = overshoot(price)
        low = np.where(over > 0, price, search.low)
        high = np.where(over > 0, search.high, price)
        newton = price + over / slope
        middle = _middle(low, high)
        trusts_newton = (newton > low) & (newton < high) & (search.iteration % _BISECT_EVERY < _BISECT_EVERY - 1)
        found = (np.abs(over) < SLACK / 2) | (high <= low * (1 + _NARROWEST))
        next_price = np.where(trusts_newton, newton, middle)
        return _Search(np.where(found, price, next_price), low, high, found, search.iteration + 1)

    def goes_on(search: _Search) -> Array:
        return ~search.found & (search.iteration < _MOST_ITERATIONS)

    over_if_free, _ = overshoot(0.0)
    is_free = (over_if_free <= 0) | out_of_reach(use, box, available)
    start = _Search(price=np.where(guess > 0, guess, 1.0), low=0.0, high=np.inf, found=is_free, iteration=0)
    end = while_loop(goes_on, narrow, start)
    return np.where(is_free, 0.0, end.price)


def _middle(low: Array, high: Array) -> Array:
    """The next price for a bisection. It is the geometric mean, as the price's order of magnitude is unknown."""
    has_no_top = high == np.inf
    higher = _WIDENING * low
    below_top = np.where(low == 0, high / _WIDENING, np.sqrt(low) * np.sqrt(high))
    return np.where(has_no_top, higher, below_top)
