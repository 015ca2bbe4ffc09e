"""Forward and reverse differentiation of traced functions (Griewank and Walther, 2008, chapter 3).

Both record further nodes, so a derivative can be differentiated forwards again. At a kink, each side has half.
"""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar, cast

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels import trees
from epiplan.kernels.graph import Node, current
from epiplan.kernels.statements import iterates
from epiplan.kernels.symbols import is_symbol, node_of, product, symbol, whole_node, window

Inputs = TypeVar("Inputs")
Outputs = TypeVar("Outputs")

_Rule = Callable[..., Array] | None

# For each operand of an element-by-element operation: its slope times a change `d`, given the result `r` and the
# operands. That serves both directions. Operations that are left out are steps.
_SLOPES: dict[str, tuple[_Rule, ...]] = {
    "copy": (lambda d, r, x: d,),
    "add": (lambda d, r, a, b: d, lambda d, r, a, b: d),
    "subtract": (lambda d, r, a, b: d, lambda d, r, a, b: -d),
    "multiply": (lambda d, r, a, b: d * b, lambda d, r, a, b: d * a),
    "divide": (lambda d, r, a, b: d * (1 / b), lambda d, r, a, b: d * -(r / b)),
    "negative": (lambda d, r, x: -d,),
    "absolute": (lambda d, r, x: np.where(x >= 0, d, -d),),
    "where": (None, lambda d, r, c, a, b: np.where(c, d, 0.0), lambda d, r, c, a, b: np.where(c, 0.0, d)),
    "sqrt": (lambda d, r, x: d * (0.5 / r),),
    "exp": (lambda d, r, x: d * r,),
    "expm1": (lambda d, r, x: d * (r + 1),),
    "log": (lambda d, r, x: d * (1 / x),),
    "log1p": (lambda d, r, x: d * (1 / (1 + x)),),
    "sin": (lambda d, r, x: d * np.cos(x),),
    "cos": (lambda d, r, x: d * -np.sin(x),),
    "pow": (lambda d, r, a, b: d * (b * a ** (b - 1)), lambda d, r, a, b: d * (r * np.log(a))),
    "fmod": (lambda d, r, a, b: d, lambda d, r, a, b: d * ((r - a) / b)),
}
_DIFFERENTIABLE = {*_SLOPES, "input", "slice", "window", "joined", "product", "sum", "max", "iterates"}


def held(x: Array) -> Array:
    """The same value, with no derivative."""
    if not is_symbol(x):
        return x
    node = node_of(x, x.shape)
    return symbol(current().node("held", (node,), node.size), x.shape)


def jvp(function: Callable[[Inputs], Outputs], at: Inputs, direction: Any) -> tuple[Outputs, Outputs]:
    """A function's value, and its derivative along a direction."""
    inputs = trees.mapped(_input, at)
    outputs = function(inputs)
    pairs = zip(trees.leaves(inputs), trees.leaves(direction), strict=True)
    changes = {whole_node(x): np.broadcast_to(change, x.shape).ravel() for x, change in pairs if x.size}
    changes = {node: change for node, change in changes.items() if is_symbol(change) or change.any()}
    for node in _between(changes, outputs):
        changes[node] = np.broadcast_to(_tangent(node, [changes.get(n) for n in node.operands]), (node.size,))

    def change_of(y: Array) -> Array:
        change = changes.get(node_of(y, y.shape)) if is_symbol(y) else None
        return np.zeros(y.shape) if change is None else np.broadcast_to(change, (y.size,)).reshape(y.shape)

    return outputs, trees.mapped(change_of, outputs)


def vjp(function: Callable[[Inputs], Outputs], at: Inputs) -> tuple[Outputs, Callable[[Outputs], Inputs]]:
    """A function's value, and a function from weights on its outputs to the gradient of their weighted sum."""
    inputs = trees.mapped(_input, at)
    outputs = function(inputs)
    sources = [whole_node(x) for x in trees.leaves(inputs) if x.size]
    between = _between(sources, outputs)
    varying = {*sources, *between}

    def pull_back(output_weights: Outputs) -> Inputs:
        weights: dict[Node, Array] = {}

        def add(node: Node, weight: Array, size: int) -> None:
            spread = np.broadcast_to(weight, (size,))
            own = spread if node.size == size else spread.sum(keepdims=True)
            weights[node] = weights[node] + own if node in weights else own

        for y, weight in zip(trees.leaves(outputs), trees.leaves(output_weights), strict=True):
            is_weighed = is_symbol(weight) or np.any(weight)
            if is_symbol(y) and is_weighed and node_of(y, y.shape) in varying:
                add(node_of(y, y.shape), np.broadcast_to(weight, y.shape).ravel(), y.size)
        for node in reversed(between):
            if node in weights:
                for operand, weight, size in _cotangents(node, weights[node], varying):
                    add(operand, weight, size)

        def gradient_in(x: Array) -> Array:
            return weights.get(whole_node(x), np.zeros(x.size)).reshape(x.shape) if x.size else x

        return trees.mapped(gradient_in, inputs)

    return outputs, pull_back


def _input(x: Array) -> Array:
    """A value under a node of its own, by which what depends on it is known."""
    return symbol(current().distinct("input", (whole_node(x),), x.size), x.shape) if x.size else x


def _between(sources: Iterable[Node], outputs: Any) -> list[Node]:
    """In order, the nodes through which a change passes from the sources to the outputs."""
    varying = set(sources)
    earliest = min((node.number for node in varying), default=np.inf)
    behind = set()
    waiting = [node_of(y, y.shape) for y in trees.leaves(outputs) if is_symbol(y)]
    while waiting:
        node = waiting.pop()
        if node.number > earliest and node not in behind and node.operation in _DIFFERENTIABLE:
            behind.add(node)
            waiting += node.operands
    between = []
    for node in sorted(behind - varying, key=lambda node: node.number):
        passing = node.operands[1:] if node.operation == "where" else node.operands
        if not varying.isdisjoint(passing[:1] if node.operation == "window" else passing):
            varying.add(node)
            between.append(node)
    return between


def _value(node: Node) -> Array:
    return node.setting if node.operation == "constant" else symbol(node, (node.size,))


def _tangent(node: Node, changes: list[Array | None]) -> Array:
    """A node's change, from those of its operands; None stands for 0."""
    if node.operation in _SLOPES:
        values = [_value(n) for n in (node, *node.operands)]
        pairs = zip(_SLOPES[node.operation], changes, strict=True)
        first, *others = (slope(change, *values) for slope, change in pairs if slope and change is not None)
        return sum(others, first)
    filled = [np.zeros(n.size) if change is None else change for n, change in zip(node.operands, changes, strict=True)]
    change = filled[0]
    match node.operation:
        case "input":
            return change
        case "slice":
            return change[node.setting : node.setting + node.size]
        case "window":
            return window(change.reshape(-1, node.setting), _value(node.operands[1]), node.size // node.setting).ravel()
        case "joined":
            return np.concatenate([np.broadcast_to(x, (n,)) for x, n in zip(filled, node.setting, strict=True)])
        case "product":
            matrix, outer, inner = node.setting
            return product(matrix, change.reshape(outer, -1, inner), axis=1).ravel()
        case "sum":
            return cast(Array, change.reshape(node.size, -1).sum(axis=1))
        case "max":
            return cast(Array, (change.reshape(node.size, -1) * _shares_of_largest(node)).sum(axis=1))
    return _iterates_forwards(node, filled[1], filled[2])


def _cotangents(node: Node, weight: Array, varying: set[Node]) -> list[tuple[Node, Array, int]]:
    """What a node's weight passes on to each varying operand, with the size at which that operand was used."""
    operand = node.operands[0]
    if node.operation in _SLOPES:
        values = [_value(n) for n in (node, *node.operands)]
        pairs = zip(_SLOPES[node.operation], node.operands, strict=True)
        return [(n, slope(weight, *values), node.size) for slope, n in pairs if slope and n in varying]
    match node.operation:
        case "input":
            passed = weight
        case "slice":
            passed = np.concatenate([np.zeros(node.setting), weight, np.zeros(operand.size - node.setting - node.size)])
        case "joined":
            parts = zip(node.operands, accumulate(node.setting), node.setting, strict=True)
            return [(n, weight[end - size : end], size) for n, end, size in parts if n in varying]
        case "product":
            matrix, outer, inner = node.setting
            passed = product(matrix.transposed, weight.reshape(outer, -1, inner), axis=1)
        case "sum":
            passed = np.broadcast_to(weight.reshape(-1, 1), (node.size, operand.size // node.size))
        case "max":
            passed = weight.reshape(-1, 1) * _shares_of_largest(node)
        case "iterates":
            gradients = zip(node.operands[1:], _iterates_backwards(node, weight), strict=True)
            return [(n, gradient, n.size) for n, gradient in gradients if n in varying]
        case _:
            raise TypeError(f"a {node.operation} cannot be differentiated backwards")
    return [(operand, passed.ravel(), operand.size)]


def _shares_of_largest(node: Node) -> Array:
    """Each entry's share in the slope of its line's largest. Equals share alike."""
    is_largest = _value(node.operands[0]).reshape(node.size, -1) == _value(node).reshape(-1, 1)
    return np.where(is_largest, 1 / is_largest.sum(axis=1, keepdims=True), 0.0)


def _iterates_forwards(node: Node, first_change: Array, given_change: Array) -> Array:
    """The iterates' change, from a loop that carries each vector together with its own."""
    rounds, advance = node.setting
    first, given = map(_value, node.operands[1:])

    def advance_pair(number: Array, vectors: Array, givens: Array) -> Array:
        vector, vector_change = trees.unpacked(vectors, (first, first))
        own_given, own_change = trees.unpacked(givens, (given, given))
        return trees.packed(jvp(partial(_spread, advance, number), (vector, own_given), (vector_change, own_change)))

    both = iterates(rounds, advance_pair, trees.packed((first, first_change)), trees.packed((given, given_change)))
    return both[:, first.size :].ravel()


def _iterates_backwards(node: Node, weight: Array) -> tuple[Array, Array]:
    """The gradient in the first vector and in what is given, from a loop back over the iterates."""
    rounds, advance = node.setting
    first, given = map(_value, node.operands[1:])
    known = (_value(node).reshape(rounds + 1, -1), weight.reshape(rounds + 1, -1), given)

    def step_back(number: Array, carried: Array, all_known: Array) -> Array:
        later, in_given = trees.unpacked(carried, (first, given))
        history, weights, own_given = trees.unpacked(all_known, known)
        earlier = rounds - 1 - number
        _, pull_back = vjp(partial(_spread, advance, earlier), (history[earlier], own_given))
        in_vector, more_in_given = pull_back(later)
        return trees.packed((in_vector + weights[earlier], in_given + more_in_given))

    start = trees.packed((known[1][rounds], np.zeros(given.size)))
    return trees.unpacked(iterates(rounds, step_back, start, trees.packed(known))[rounds], (first, given))


def _spread(advance: Callable[[Array, Array, Array], Array], number: Array, pair: tuple[Array, Array]) -> Array:
    return advance(number, *pair)
