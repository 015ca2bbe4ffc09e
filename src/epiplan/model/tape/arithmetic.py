"""What each operation of a tape computes, on NumPy's arrays or on the symbols of a trace.

Every array has three axes: draw, group, and region or link. An axis of length 1 stands for all.
Operations are guarded so that a branch which `where` discards cannot poison the gradient, and
so that a NaN is never lost in a comparison.
"""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, cast

import numpy as np

from epiplan.arrays import Array, Library, T

_LARGEST_EXPONENT = 709.0  # beyond it, exp overflows
_NOBODY = 1e-60  # the derivatives of a share of fewer people than this would overflow
_ROUNDING = 1e-9
_MANY_LINKS = 50_000  # from here on, SciPy's product repays its import within a few runs


class Arithmetic(ABC, Generic[T]):
    """The operations that are written alike for all back ends."""

    def __init__(self, xp: Library[T]) -> None:
        self.xp = xp
        tests = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
        tests |= {"==": operator.eq, "!=": operator.ne}
        tests |= {"and": lambda a, b: (a != 0) & (b != 0), "or": lambda a, b: (a != 0) | (b != 0)}
        self._by_symbol: dict[str, Callable[..., T]] = {
            **{"+": operator.add, "-": operator.sub, "*": operator.mul, "negative": operator.neg},
            **{
                "/": self.divide,
                "**": self.power,
                "%": xp.mod,
                "//": lambda a, b: xp.floor(self.divide(a, b)),
            },
            **{"abs": xp.abs, "root": xp.sqrt, "sin": xp.sin, "cos": xp.cos, "min": xp.minimum, "max": xp.maximum},
            **{symbol: partial(self.test, holds) for symbol, holds in tests.items()},
            "not": lambda a: self.test(operator.eq, a, 0.0),
        }

    def operation(self, name: str) -> Callable[..., T]:
        return self._by_symbol.get(name) or getattr(self, name)

    def test(self, holds: Callable[..., T], a: T, b: T | float) -> T:
        xp = self.xp
        return xp.where(xp.logical_or(xp.isnan(a), xp.isnan(b)), math.nan, xp.where(holds(a, b), 1.0, 0.0))

    def where(self, condition: T, a: T, b: T) -> T:
        xp = self.xp
        return xp.where(xp.isnan(condition), math.nan, xp.where(condition != 0, a, b))

    def gate(self, is_open: T, a: T, b: T) -> T:
        """`where`, for a condition that cannot be NaN."""
        return self.xp.where(is_open != 0, a, b)

    def divide(self, a: T, b: T) -> T:
        """0 / 0 is 0, so that an empty region does no harm."""
        xp = self.xp
        zero = b == 0
        by_zero = xp.where(a == 0, 0.0, xp.where(a < 0, -math.inf, math.inf))
        return xp.where(zero, by_zero, a / xp.where(zero, 1.0, b))

    def whole_power(self, exponent: int, base: T) -> T:
        return base**exponent

    def power(self, slope_at_zero: float, base: T, exponent: T) -> T:
        """A root's slope at 0 is infinite, so `slope_at_zero` stands in for it."""
        xp = self.xp
        zero, unreal = base == 0, (base < 0) & (exponent != xp.floor(exponent))
        slope = xp.where(exponent > 1, 0.0, xp.where(exponent == 1, 1.0, slope_at_zero))
        at_zero = xp.where(exponent > 0, slope * base, xp.where(exponent == 0, 1.0, math.inf))
        elsewhere = xp.where(zero | unreal, 1.0, base) ** exponent
        return xp.where(zero, at_zero, xp.where(unreal, math.nan, elsewhere))

    def exp(self, x: T) -> T:
        huge = x > _LARGEST_EXPONENT
        return self.xp.where(huge, math.inf, self.xp.exp(self.xp.where(huge, 0.0, x)))

    def log(self, x: T) -> T:
        xp = self.xp
        return xp.where(x > 0, xp.log(xp.where(x > 0, x, 1.0)), xp.where(x == 0, -math.inf, math.nan))

    def mean_survival(self, hazard: T) -> T:
        """(1 - exp(-hazard)) / hazard, by its series near 0."""
        xp = self.xp
        small = xp.abs(hazard) < 1e-4
        safe = xp.where(small, 1.0, hazard)
        return xp.where(small, 1 - hazard / 2 * (1 - hazard / 3 * (1 - hazard / 4)), -xp.expm1(-safe) / safe)

    def excess(self, used: T, allowed: T) -> T:
        """By what share `used` passes `allowed`; by how much, where that is 0."""
        xp = self.xp
        endless = xp.isinf(allowed)
        finite = xp.where(endless, 1.0, allowed)
        share = (used - finite) / xp.where(finite == 0, 1.0, xp.abs(finite))
        return xp.where(endless, 0 * used - xp.sign(allowed), share)

    def share_served(self, asked: T, pool: T) -> T:
        """The share of a pool that an amount takes. Unlike `min`, it keeps its whole slope at a tie."""
        xp = self.xp
        fits = (asked <= pool) & (pool > _NOBODY)
        return xp.where(fits, asked / xp.where(fits, pool, 1.0), xp.where(asked > 0, 1.0, 0.0))

    def first(self, amount: T, priority: T, room: T) -> T:
        """`amount` shared out by falling priority, each up to its room. NaN if either is negative."""
        xp = self.xp
        shape = np.broadcast_shapes(amount.shape, priority.shape, room.shape)
        rank, room = (xp.broadcast_to(x, shape).reshape((shape[0], -1)) for x in (-priority, room))
        amount = amount.reshape((-1, 1))
        room = xp.where(room == math.inf, amount, room)
        least = -_ROUNDING * (xp.abs(amount) + xp.sum(xp.abs(room), axis=1, keepdims=True))
        sound = xp.all((least <= room) & (least <= amount) & (rank == rank), axis=1, keepdims=True)
        room = xp.maximum(room, 0.0)
        ahead, through = self._room_ahead(rank, room)
        partly = (ahead < amount) & (amount < through)
        share = xp.where(partly, (amount - ahead) / xp.where(partly, through - ahead, 1.0), (ahead < amount) * 1.0)
        return xp.where(sound, share * room, math.nan).reshape(shape)

    def _room_ahead(self, rank: T, room: T) -> tuple[T, T]:
        """For each entry of a row: the room of all that rank before it, and that with the room of its equals."""
        xp, (rows, count) = self.xp, rank.shape
        pick, order = partial(xp.take_along_axis, axis=1), xp.argsort(rank, axis=1)
        ranks, position, edge = pick(rank, order), xp.arange(count + 1), xp.ones((rows, 1), bool)
        filled = xp.concatenate([xp.zeros((rows, 1)), xp.cumsum(pick(room, order), axis=1)], axis=1)
        is_border = xp.concatenate([edge, ranks[:, 1:] != ranks[:, :-1], edge], axis=1)
        highest, lowest = cast("np.ufunc", xp.maximum).accumulate, cast("np.ufunc", xp.minimum).accumulate
        before = highest(cast("Array", xp.where(is_border, position, 0)), axis=1)[:, :-1]
        after = lowest(cast("Array", xp.where(is_border, position, count)[:, ::-1]), axis=1)[:, -2::-1]
        back = xp.argsort(order, axis=1)
        return pick(filled, pick(before, back)), pick(filled, pick(after, back))

    def clearance(self, a: T, b: T) -> T:
        """How far a comparison is from flipping, relative to its sides. An exact tie counts as safe."""
        xp = self.xp
        apart = xp.abs(a - b) / (xp.abs(a) + xp.abs(b))
        return xp.where(apart > 0, apart, 1.0)

    def least(self, x: T) -> T:
        return self.xp.min(x, keepdims=True, initial=1.0)

    def total(self, regions: int, x: T) -> T:
        return self.xp.sum(x, axis=(1, 2), keepdims=True) * (regions // x.shape[2])

    def highest(self, x: T) -> T:
        return self.xp.max(x, axis=(1, 2), keepdims=True)

    def everyone(self, groups: int, x: T) -> T:
        return self.xp.sum(x, axis=1, keepdims=True) * (groups // x.shape[1])

    def contacts(self, x: T, matrix: T) -> T:
        return self.xp.sum(matrix[None, :, :, None] * x[:, None, :, :], axis=2)

    def area_sum(self, areas: int, x: T, index: T) -> T:
        """In each region, the sum over its area."""
        shape = (*x.shape[:2], len(index))
        return self.xp.broadcast_to(self.take(self.add_at(areas, self.xp.broadcast_to(x, shape), index), index), shape)

    def by_area(self, x: T, first: T) -> T:
        """One value for each area, from its first region."""
        return self.take(x, first)

    def take_draws(self, x: T, index: T) -> T:
        return x if len(x) == 1 else self.xp.take(x, index, axis=0)

    @abstractmethod
    def take(self, x: T, index: T) -> T:
        """The entries at these places."""

    @abstractmethod
    def add_at(self, size: int, x: T, index: T) -> T:
        """For each of `size` places, the sum of the entries of `x` whose index names it."""

    @abstractmethod
    def link_sum(self, size: int, x: T, picks: T, weights: T, rows: T, *transpose: T) -> T:
        """A sparse matrix, as `sparse.bundle` lays it out, times `x`."""


class NumpyArithmetic(Arithmetic[Array]):
    def __init__(self) -> None:
        super().__init__(cast("Library[Array]", np))

    def divide(self, a: Array, b: Array) -> Array:
        return a / b if b.all() else super().divide(a, b)

    def take(self, x: Array, index: Array) -> Array:
        return x if x.shape[2] == 1 else x.take(index, axis=2)

    def add_at(self, size: int, x: Array, index: Array) -> Array:
        lines = x.shape[0] * x.shape[1]
        places = index if lines == 1 else (np.arange(lines)[:, None] * size + index).ravel()
        sums = np.bincount(places, x.ravel(), minlength=lines * size)
        return sums.reshape(*x.shape[:2], size).astype(float, copy=False)

    def link_sum(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *transpose: Array) -> Array:
        padded = np.zeros((*x.shape[:2], size + 1))
        padded[..., :size] = x
        sums = np.einsum("dgwb,wb->dgb", padded.take(picks, axis=2, mode="clip"), weights)
        return sums if len(rows) == size else self.add_at(size, sums, rows)


class RepeatedArithmetic(NumpyArithmetic):
    """For many steps on the same constants: keeps each large network as a compressed sparse row matrix."""

    def __init__(self) -> None:
        super().__init__()
        self._matrices: dict[int, tuple[Array, Any]] = {}  # by the identity of the weights, which it keeps alive

    def link_sum(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *transpose: Array) -> Array:
        if picks.size < _MANY_LINKS:
            return super().link_sum(size, x, picks, weights, rows)
        if id(weights) not in self._matrices:
            from scipy import sparse

            real = picks < size
            entries = weights[real], (np.broadcast_to(rows, picks.shape)[real], picks[real])
            self._matrices[id(weights)] = weights, sparse.csr_array(entries, shape=(size, size))
        lines = np.broadcast_to(x, (*x.shape[:2], size)).reshape(-1, size)
        return np.ascontiguousarray((self._matrices[id(weights)][1] @ lines.T).T).reshape(*x.shape[:2], size)
