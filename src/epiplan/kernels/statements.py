"""Memory and loops, for a function that is being traced.

What is read from memory is not copied. So compute all that follows from it before writing there again.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels import trees
from epiplan.kernels.graph import LeaveUnless, Write, current
from epiplan.kernels.symbols import Shape, node_of, shape_of, symbol, whole_node
from epiplan.kernels.trees import Tree


def argument(name: str, *shape: int) -> Array:
    """An array that is passed to the kernel by this name, to be read or written."""
    return symbol(current().distinct("argument", (), math.prod(shape), name), shape)


def scratch(shape: Shape) -> Array:
    """Memory of the kernel's own."""
    return symbol(current().distinct("scratch", (), math.prod(shape)), shape)


def table(values: Array) -> Array:
    """Constant numbers as a symbol, so that a symbol can index them."""
    return symbol(current().constant(values), values.shape)


def read(place: Array) -> Array:
    """What a part of memory holds now, if the kernel writes there too."""
    if not place.size:
        return place
    return symbol(current().here("read", (whole_node(place),), place.size), place.shape)


def write(place: Array, value: Any) -> None:
    """Puts a value, broadcast as need be, in a part of memory."""
    if place.size:
        current().state(Write(whole_node(place), node_of(value, place.shape)))


def add_to(place: Array, value: Array) -> None:
    write(place, read(place) + value)


class Variable(Generic[Tree]):
    """Arrays in nested tuples that change from one round of a loop to the next, and keep their first shapes."""

    def __init__(self, first: Tree) -> None:
        self._places = trees.mapped(lambda leaf: scratch(shape_of(leaf)), first)
        self.set(first)

    def get(self) -> Tree:
        return trees.mapped(read, self._places)

    def set(self, value: Tree) -> None:
        trees.mapped(write, self._places, value)


@contextmanager
def counting(first: Any, stop: Any, *, backwards: bool = False) -> Iterator[Array]:
    """Runs its body for each whole number from `first` to just below `stop`."""
    counter = Variable(stop - 1 if backwards else first)
    with current().block(repeats=True):
        number = counter.get()
        _leave_unless(number >= first if backwards else number < stop)
        yield number
        counter.set(number - 1 if backwards else number + 1)


@contextmanager
def only_if(condition: Array) -> Iterator[None]:
    """Runs its body if the condition holds."""
    with current().block():
        _leave_unless(condition)
        yield


def while_loop(goes_on: Callable[[Tree], Any], improve: Callable[[Tree], Tree], first: Tree) -> Tree:
    """Improves a value for as long as it `goes_on`. The result has no derivative."""
    variable = Variable(first)
    with current().block(repeats=True):
        value = variable.get()
        _leave_unless(goes_on(value))
        variable.set(improve(value))
    return variable.get()


class Recurrence(NamedTuple):
    """The setting of `iterates`."""

    rounds: int
    advance: Callable[[Array, Array, Array], Array]


def iterates(rounds: int, advance: Callable[[Array, Array, Array], Array], first: Array, given: Array) -> Array:
    """A vector and all that `advance(round, vector, given)` makes of it in turn, by row. This loop has derivatives.

    `advance` must read no symbol but its arguments.
    """
    history = scratch((rounds + 1, first.size))
    with current().block(fills=whole_node(history)):
        write(history[0], first)
        with counting(0, rounds) as number:
            write(history[number + 1], advance(number, read(history[number]), given))
    operands = tuple(map(whole_node, (history, first, given)))
    return symbol(current().here("iterates", operands, history.size, Recurrence(rounds, advance)), history.shape)


def _leave_unless(condition: Any) -> None:
    current().state(LeaveUnless(node_of(np.zeros(()) + condition, ())))
