"""All of a model's equations as one list of operations, each computed once.

Whatever does not change during a run is computed as the tape is written. Such constants are kept
beside the tape and not in it, so scenarios that differ only in numbers have the same tape.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial, reduce
from typing import Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from epiplan.arrays import Array, T
from epiplan.model.tape.arithmetic import Arithmetic, NumpyArithmetic

Shape = tuple[int, int, int]  # draws, groups, regions or links
SCALAR: Shape = (1, 1, 1)
NUMPY = NumpyArithmetic()


class Feed(NamedTuple):
    """Something that a run supplies anew at each step."""

    kind: str  # time, series, state, change, flow, lag, level, armed or estimate
    name: str = ""


class Node(NamedTuple):
    """One operation. Its operands are other nodes, named by their positions."""

    operation: str
    operands: tuple[int, ...]
    setting: float | None  # a first argument that is fixed at compile time
    shape: Shape
    network: str | None  # whose links its last axis runs over, if not over regions
    reads: frozenset[Feed]

    def names(self, *kinds: str) -> list[str]:
        """The feeds of these kinds that it depends on."""
        return sorted({feed.name for feed in self.reads if feed.kind in kinds})


class Tape:
    """Writes nodes, and hands back the same one for the same operation."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.constants: dict[int, Array] = {}
        self.feeds: dict[Feed, int] = {}
        self._written: dict[Hashable, int] = {}

    def __getitem__(self, node: int) -> Node:
        return self.nodes[node]

    def _append(self, key: Hashable, node: Node) -> int:
        self._written[key] = len(self.nodes)
        self.nodes.append(node)
        return len(self.nodes) - 1

    def constant(self, key: Hashable, value: ArrayLike, network: str | None = None) -> int:
        """A number, an array of three axes, or an index or matrix for the operations that take one."""
        if key not in self._written:
            array = np.full(SCALAR, value, float) if np.ndim(value) == 0 else np.asarray(value)
            shape = array.shape if array.ndim == len(SCALAR) else SCALAR
            self.constants[self._append(key, Node("constant", (), None, shape, network, frozenset()))] = array
        return self._written[key]

    def number(self, value: float) -> int:
        return self.constant(("number", float(value)), value)

    def feed(self, feed: Feed, shape: Shape, network: str | None = None) -> int:
        if feed not in self.feeds:
            self.feeds[feed] = self._append(feed, Node("feed", (), None, shape, network, frozenset([feed])))
        return self.feeds[feed]

    def apply(self, operation: str, *operands: int, setting: float | None = None) -> int:
        """An element-by-element operation."""
        draws, groups, places = np.broadcast_shapes(*(self[n].shape for n in operands))
        network = next((self[n].network for n in operands if self[n].network), None)
        return self.reshape(operation, operands, (draws, groups, places), network, setting)

    def reshape(
        self,
        operation: str,
        operands: tuple[int, ...],
        shape: Shape,
        network: str | None = None,
        setting: float | None = None,
    ) -> int:
        """An operation that sums or gathers, with the shape that it gives."""
        key = (operation, operands, setting, network)
        if key not in self._written:
            reads = frozenset[Feed]().union(*(self[n].reads for n in operands))
            node = Node(operation, operands, setting, shape, network, reads)
            position = self._append(key, node)
            if not reads:
                with np.errstate(all="ignore"):
                    self.constants[position] = function_of(NUMPY, node)(*(self.constants[n] for n in operands))
        return self._written[key]

    def fold(self, operation: str, operands: Iterable[int], empty: float = 0.0) -> int:
        """The sum, least, ... of any number of nodes."""
        operands = list(operands)
        return reduce(partial(self.apply, operation), operands) if operands else self.number(empty)

    def needed_constants(self, roots: Iterable[int]) -> dict[int, Array]:
        """The constants that a run reads, without those that only led to them."""
        read = {*roots, *(n for node in self.nodes if node.reads for n in node.operands)}
        return {n: value for n, value in self.constants.items() if n in read}


def function_of(arithmetic: Arithmetic[T], node: Node) -> Callable[..., T]:
    function = arithmetic.operation(node.operation)
    return function if node.setting is None else partial(function, node.setting)


def ancestors(nodes: tuple[Node, ...] | list[Node], roots: Iterable[int]) -> list[int]:
    """In order, the changing nodes that these depend on, themselves included."""
    found, waiting = set(), list(roots)
    while waiting:
        if (n := waiting.pop()) not in found and nodes[n].reads:
            found.add(n)
            waiting += nodes[n].operands
    return sorted(found)


class Evaluator(Generic[T]):
    """Computes nodes of a finished tape."""

    def __init__(self, nodes: tuple[Node, ...], arithmetic: Arithmetic[T]) -> None:
        self.nodes, self.arithmetic = nodes, arithmetic
        self._orders: dict[tuple[int, ...], list[tuple[int, Callable[..., T], tuple[int, ...]]]] = {}

    def __call__(self, known: dict[int, T], wanted: tuple[int, ...]) -> tuple[T, ...]:
        """The wanted values. `known` holds the constants and feeds, and keeps all that is computed."""
        if wanted not in self._orders:
            steps = [(n, self.nodes[n]) for n in self._in_order(ancestors(self.nodes, wanted))]
            self._orders[wanted] = [(n, function_of(self.arithmetic, s), s.operands) for n, s in steps if s.operands]
        for n, function, operands in self._orders[wanted]:
            if n in known:
                continue
            if len(operands) == 2:  # most are, and on small arrays building a list is a third of their time
                known[n] = function(known[operands[0]], known[operands[1]])
            else:
                known[n] = function(*[known[operand] for operand in operands])
        return tuple([known[n] for n in wanted])

    def _in_order(self, needed: list[int]) -> list[int]:
        """Each node after its operands. That is their order on the tape, unless one was rewritten with later ones."""
        placed: dict[int, None] = {}

        def place(n: int) -> None:
            for operand in self.nodes[n].operands:
                if operand not in placed and self.nodes[operand].reads:
                    place(operand)
            placed[n] = None

        for n in needed:
            place(n)
        return list(placed)
