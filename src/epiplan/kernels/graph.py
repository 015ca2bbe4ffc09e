"""What tracing records: nodes, each a flat vector of doubles, and the blocks of statements in which they are computed.

A node is put in the outermost block that has all of its operands, so nothing is computed in a loop that could be
computed before it. The same operation on the same operands gives the same node.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels.sparse import Matrix

# These compute nothing: each stands for all or part of its first operand.
ALIASES = frozenset({"slice", "input", "held", "read", "iterates"})
MEMORIES = frozenset({"argument", "scratch", "constant"})


@dataclass(eq=False, slots=True)
class Node:
    """One operation. An operand of size 1 stands for any size in an element-by-element one."""

    operation: str
    operands: tuple["Node", ...]
    size: int
    setting: Any
    block: "Block"
    number: int  # later nodes have higher ones


class Product(NamedTuple):
    """The setting of a product: its operand is shaped (outer, column, inner), and its result (outer, row, inner)."""

    matrix: Matrix
    outer: int
    inner: int


class Write(NamedTuple):
    """A statement that copies a value into memory."""

    target: Node
    value: Node


class LeaveUnless(NamedTuple):
    """A statement that ends its block if a number is 0."""

    condition: Node


@dataclass(eq=False)
class Block:
    """Nodes and statements in order."""

    depth: int
    repeats: bool = False  # until it is left
    fills: Node | None = None  # if given, the block runs only if something reads this memory
    items: list["Node | Write | LeaveUnless | Block"] = field(default_factory=list)


class Graph:
    """The record of one trace."""

    def __init__(self) -> None:
        self.root = Block(depth=0)
        self._open = [self.root]
        self._known: dict[Hashable, Node] = {}
        self._numbers = count()

    def node(self, operation: str, operands: tuple[Node, ...], size: int, setting: Any = None) -> Node:
        """The node of an operation whose value depends on its operands alone."""
        is_product = isinstance(setting, Product)
        key = (operation, operands, size, (setting.matrix.key, setting.inner) if is_product else setting)
        if key not in self._known:
            self._known[key] = self.distinct(operation, operands, size, setting)
        return self._known[key]

    def distinct(self, operation: str, operands: tuple[Node, ...], size: int, setting: Any = None) -> Node:
        """A node that is never taken for another."""
        block = self.root
        for operand in operands:
            if operand.block.depth > block.depth:
                block = operand.block
        assert block in self._open, "a value was used outside the loop in which it was computed"
        return self._appended(Node(operation, operands, size, setting, block, next(self._numbers)))

    def here(self, operation: str, operands: tuple[Node, ...], size: int, setting: Any = None) -> Node:
        """A node whose value depends on what has been written so far, so that it cannot be moved out of a loop."""
        return self._appended(Node(operation, operands, size, setting, self._open[-1], next(self._numbers)))

    def constant(self, values: Array) -> Node:
        """The node that holds these numbers."""
        flat = np.array(values, float).ravel()
        key = flat.tobytes()
        if key not in self._known:
            self._known[key] = self.distinct("constant", (), flat.size, np.frombuffer(key))
        return self._known[key]

    def state(self, statement: Write | LeaveUnless) -> None:
        """Appends a statement to the innermost open block."""
        self._open[-1].items.append(statement)

    @contextmanager
    def block(self, *, repeats: bool = False, fills: Node | None = None) -> Iterator[None]:
        """Opens a block. It joins its parent as it closes, and so comes after the nodes that were moved out of it."""
        block = Block(len(self._open), repeats, fills)
        self._open.append(block)
        yield
        self._open.pop()
        self._open[-1].items.append(block)

    def _appended(self, node: Node) -> Node:
        node.block.items.append(node)
        return node


_TRACING: ContextVar[Graph] = ContextVar("graph")


@contextmanager
def tracing() -> Iterator[Graph]:
    """Records the operations on symbols, in this thread, into a new graph."""
    token = _TRACING.set(Graph())
    try:
        with np.errstate(all="ignore"):  # what is constant is computed at once, and may be infinite
            yield _TRACING.get()
    finally:
        _TRACING.reset(token)


def current() -> Graph:
    """The graph that is being recorded."""
    return _TRACING.get()


def memory_of(node: Node) -> Node:
    """The node in whose storage a node lies: itself, unless it is an alias or a window."""
    while node.operation in ALIASES or node.operation == "window":
        node = node.operands[0]
    return node
