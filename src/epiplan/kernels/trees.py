"""Arrays in nested tuples, such as a state, handled as one value."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from epiplan.arrays import Array

Tree = TypeVar("Tree")


def mapped(function: Callable[..., Any], tree: Tree, *others: Any) -> Tree:
    """The same tuples, with the function applied to each array and to its counterparts in the others."""
    if not isinstance(tree, tuple):
        return cast(Tree, function(tree, *others))
    parts = [mapped(function, *counterparts) for counterparts in zip(tree, *others, strict=True)]
    return cast(Tree, type(tree)(*parts) if hasattr(tree, "_fields") else tuple(parts))


def leaves(tree: Any) -> list[Any]:
    """The arrays, in order."""
    return [leaf for part in tree for leaf in leaves(part)] if isinstance(tree, tuple) else [tree]


def packed(tree: Any) -> Array:
    """All of the arrays' entries in one vector."""
    return np.concatenate([np.zeros(0), *(leaf.ravel() for leaf in leaves(tree))])


def unpacked(vector: Array, like: Tree) -> Tree:
    """Undoes `packed`, given anything that has the arrays' shapes. Nothing is copied."""
    start = 0

    def next_leaf(leaf: Array) -> Array:
        nonlocal start
        size = math.prod(leaf.shape)
        start += size
        return vector[start - size : start].reshape(leaf.shape)

    return mapped(next_leaf, like)


def shaped(*shape: int) -> Array:
    """Stands for an array where only its shape is needed."""
    return np.broadcast_to(0.0, shape)


def size_of(tree: Any) -> int:
    return sum(math.prod(leaf.shape) for leaf in leaves(tree))
