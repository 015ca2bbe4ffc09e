"""Symbols, which stand in for NumPy's arrays and record what is done with them.

NumPy hands its functions over to them, so the same code runs on numbers and on symbols, and whatever reads no symbol
is computed at once. They are typed as the arrays that they stand for. Every entry is a double; true is 1 and false 0.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.lib.mixins import NDArrayOperatorsMixin

from epiplan.arrays import Array
from epiplan.kernels.graph import Node, Product, current
from epiplan.kernels.sparse import Matrix

Shape = tuple[int, ...]
_Axes = int | tuple[int, ...] | None


class Symbol(NDArrayOperatorsMixin):
    """A node with a shape. If the node has one entry, that stands for all."""

    def __init__(self, node: Node, shape: Shape) -> None:
        self.node = node
        self.shape = shape
        self.size = math.prod(shape)
        self.ndim = len(shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: object = None) -> Any:
        """Records an operator or a universal function. `a += b` makes a new symbol, so `out` is ignored."""
        name = ufunc.__name__
        return _COMPOSED[name](*operands) if name in _COMPOSED else elementwise(name, *operands)

    def __array_function__(self, function: Callable[..., Any], _: object, args: Any, kwargs: Any) -> Any:
        return _FUNCTIONS[function.__name__](*args, **kwargs)

    def __array__(self, *_: object, **__: object) -> Array:
        raise TypeError("a symbol has no value until its kernel runs")

    def __bool__(self) -> bool:
        raise TypeError("a symbol is neither true nor false until its kernel runs")

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        row = math.prod(self.shape[1:])
        if is_symbol(index):
            return window(cast(Array, self), index, 1).reshape(self.shape[1:])
        if isinstance(index, int):
            return _sliced(self, range(len(self))[index] * row, self.shape[1:])
        if isinstance(index, slice) and index.step is None:
            rows = range(len(self))[index]
            return _sliced(self, rows.start * row, (len(rows), *self.shape[1:]))
        return _rearranged(lambda places: places[index], self)

    def reshape(self, *shape: Any) -> Array:
        return symbol(self.node, np.broadcast_to(0, self.shape).reshape(*shape).shape)

    def ravel(self) -> Array:
        return symbol(self.node, (self.size,))

    def sum(self, axis: _Axes = None, keepdims: bool = False) -> Array:
        return _reduced("sum", self, axis, keepdims)

    def max(self, axis: _Axes = None, keepdims: bool = False) -> Array:
        return _reduced("max", self, axis, keepdims)


def symbol(node: Node, shape: Shape) -> Array:
    """A node as an array."""
    return cast(Array, Symbol(node, shape))


def is_symbol(x: object) -> bool:
    return isinstance(x, Symbol)


def shape_of(x: Any) -> Shape:
    return cast(Shape, getattr(x, "shape", ()))


def node_of(x: Any, shape: Shape) -> Node:
    """The node of a value in this shape. It has one entry if all are known to be the same."""
    if isinstance(x, Symbol):
        return x.node if x.size == math.prod(shape) or x.node.size == 1 else node_of(_broadcast_to(x, shape), shape)
    values = np.asarray(x, float)
    return current().constant(values.flat[:1] if (values == values.flat[0]).all() else np.broadcast_to(values, shape))


def whole_node(x: Any) -> Node:
    """The node of a value, with all of its entries."""
    size = math.prod(shape_of(x))
    node = node_of(x, shape_of(x))
    return node if node.size == size else current().node("copy", (node,), size)


def elementwise(operation: str, *operands: Any) -> Array:
    """Records an operation that `fusion.py` knows, with NumPy's broadcasting."""
    shapes = {shape_of(x) for x in operands} - {()}
    shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    if 0 in shape:
        return np.zeros(shape)
    nodes = tuple(node_of(x, shape) for x in operands)
    return symbol(_simplified(operation, nodes) or current().node(operation, nodes, max(n.size for n in nodes)), shape)


def _simplified(operation: str, operands: tuple[Node, ...]) -> Node | None:
    """The operand that an operation leaves as it is, if there is one."""
    neutral = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}.get(operation)
    if neutral is None:
        return None
    first, second = (n.operation == "constant" and n.size == 1 and n.setting[0] == neutral for n in operands)
    if first and operation in ("add", "multiply"):
        return operands[1]
    return operands[0] if second else None


def product(matrix: Matrix, x: Array, axis: int) -> Array:
    """Multiplies each line of `x` along an axis by a matrix."""
    before, length, after = x.shape[:axis], x.shape[axis], x.shape[axis + 1 :]
    assert length == matrix.width
    setting = Product(matrix, outer=math.prod(before), inner=math.prod(after))
    shape = (*before, matrix.height, *after)
    if not (x.size and math.prod(shape)):
        return np.zeros(shape)
    return symbol(current().node("product", (whole_node(x),), math.prod(shape), setting), shape)


def window(table: Array, first: Array, rows: int) -> Array:
    """So many rows of a table, from one that is known only as the kernel runs."""
    shape = (rows, *table.shape[1:])
    if not math.prod(shape):
        return symbol(current().constant(np.zeros(1)), shape)
    operands = (whole_node(table), node_of(first, ()))
    return symbol(current().node("window", operands, math.prod(shape), math.prod(table.shape[1:])), shape)


def picked(x: Array, places: Array) -> Array:
    """`x.flat[places]`, for places that are known only as the kernel runs. It has no derivative."""
    return symbol(current().node("picked", (whole_node(x), whole_node(places)), places.size), places.shape)


def _sliced(x: Symbol, start: int, shape: Shape) -> Array:
    """A stretch of a symbol's entries, which needs no copy."""
    size = math.prod(shape)
    if x.node.size in (1, size) or not size:
        return symbol(x.node, shape)
    return symbol(current().node("slice", (x.node,), size, start), shape)


def _rearranged(function: Callable[..., Any], x: Symbol, *args: Any, **kwargs: Any) -> Array:
    """Applies a function that only moves entries about, by seeing what it does to their places."""
    places = np.asarray(function(np.arange(x.size).reshape(x.shape), *args, **kwargs))
    flat = places.ravel()
    if x.node.size == 1 or not flat.size:
        return symbol(x.node, places.shape)
    if (np.diff(flat) == 1).all():
        return _sliced(x, int(flat[0]), places.shape)
    # Entries that stay together are moved together.
    breaks = np.flatnonzero(np.diff(flat) != 1) + 1
    inner = int(np.gcd.reduce([x.size, flat.size, flat[0], *map(np.gcd.reduce, (breaks, flat[breaks]))]))
    matrix = Matrix.picking(flat[::inner] // inner, x.size // inner)
    return product(matrix, x.reshape(-1, inner), axis=0).reshape(places.shape)


def _broadcast_to(x: Symbol, shape: Sequence[int]) -> Array:
    if x.node.size == 1 or x.size == math.prod(shape):
        return symbol(x.node, tuple(shape))
    return _rearranged(np.broadcast_to, x, shape)


def _concatenate(parts: Sequence[Array], axis: int = 0) -> Array:
    first = [np.moveaxis(part, axis, 0) if axis else part for part in parts]
    shape = (sum(map(len, first)), *first[0].shape[1:])
    filled = [part for part in first if part.size]
    if not filled:
        return np.moveaxis(np.zeros(shape), 0, axis)
    nodes = tuple(node_of(part, part.shape) for part in filled)
    sizes = tuple(part.size for part in filled)
    joined = filled[0] if len(filled) == 1 else symbol(current().node("joined", nodes, sum(sizes), sizes), shape)
    return np.moveaxis(joined, 0, axis) if axis else joined


def _reduced(operation: str, x: Any, axis: _Axes = None, keepdims: bool = False) -> Array:
    """The sum or the largest along some axes."""
    axes = sorted(range(x.ndim) if axis is None else normalize_axis_tuple(axis, x.ndim))
    kept = tuple(1 if i in axes else length for i, length in enumerate(x.shape))
    shape = kept if keepdims else tuple(length for i, length in enumerate(x.shape) if i not in axes)
    length = x.size // math.prod(kept)
    if length == 1:
        return symbol(x.node, shape)
    is_last = math.prod(kept[axes[0] :]) == 1
    if not is_last and operation == "sum" and len(axes) == 1:
        return product(Matrix.picking(np.zeros(length, np.int64), 1).transposed, x, axes[0]).reshape(shape)
    lines = x if is_last else np.moveaxis(x, axes, range(-len(axes), 0))
    return symbol(current().node(operation, (whole_node(lines),), x.size // length), shape)


def _where(condition: Any, a: Any, b: Any) -> Array:
    if is_symbol(condition) or (np.any(condition) and not np.all(condition)):
        return elementwise("where", condition, a, b)
    shape = np.broadcast_shapes(*map(shape_of, (condition, a, b)))
    return np.broadcast_to(a if np.all(condition) else b, shape)


def _maximum(a: Array, b: Array) -> Array:
    """At a tie each side has half of the slope, and a NaN is kept."""
    return np.where(a > b, a, np.where(a < b, b, a * 0.5 + b * 0.5))


def _minimum(a: Array, b: Array) -> Array:
    return np.where(a < b, a, np.where(a > b, b, a * 0.5 + b * 0.5))


def _clip(x: Array, lower: Array, upper: Array) -> Array:
    raised = np.where(x < lower, lower, x)
    return np.where(raised > upper, upper, raised)


def _power(base: Array, exponent: Any) -> Array:
    """A whole power is taken by squaring, so that its slope is finite at 0."""
    if not isinstance(exponent, int | float) or exponent % 1:
        return elementwise("pow", base, exponent)
    if exponent <= 0:
        return np.ones(base.shape) if exponent == 0 else 1 / _power(base, -exponent)
    if exponent == 1:
        return base
    root = _power(base, exponent // 2)
    return cast(Array, root * root * base if exponent % 2 else root * root)


def _remainder(a: Array, b: Array) -> Array:
    """With the sign of `b`, where C's has that of `a`."""
    rest = np.fmod(a, b)
    return np.where((rest != 0) & ((rest < 0) != (b < 0)), rest + b, rest)


_COMPOSED: dict[str, Callable[..., Any]] = {
    "greater": lambda a, b: elementwise("less", b, a),
    "greater_equal": lambda a, b: elementwise("less_equal", b, a),
    "bitwise_and": partial(elementwise, "logical_and"),
    "bitwise_or": partial(elementwise, "logical_or"),
    "invert": partial(elementwise, "logical_not"),
    "isnan": lambda x: elementwise("not_equal", x, x),
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": lambda x: abs(x) < math.inf,
    "sign": lambda x: (x > 0) - (x < 0),
    "floor_divide": lambda a, b: np.floor(a / b),
    "maximum": _maximum,
    "minimum": _minimum,
    "power": _power,
    "remainder": _remainder,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f.__name__: partial(_rearranged, f) for f in (np.moveaxis, np.transpose, np.repeat, np.tile, np.take)},
    "broadcast_to": _broadcast_to,
    "concatenate": _concatenate,
    "stack": lambda parts: _concatenate([part.reshape((1, *part.shape)) for part in parts]),
    "where": _where,
    "clip": _clip,
    "sum": partial(_reduced, "sum"),
    "max": partial(_reduced, "max"),
    "min": lambda x, **how: -_reduced("max", -x, **how),
    "any": lambda x, **how: _reduced("sum", x != 0, **how) > 0,
    "all": lambda x, **how: _reduced("sum", x == 0, **how) == 0,
}
