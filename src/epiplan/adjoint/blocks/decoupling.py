"""A model in which no block's change reaches another, though every value stays as it is.

Each operation that reads several blocks is split in two: its value with all of them held, and what each block's own
change adds there. One run then varies all blocks at once. A sum over the nation keeps the axis of regions, and gives
in each what the sum would be if that region's block alone had changed.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from epiplan.adjoint.blocks.partition import Partition, link_owners, padded
from epiplan.adjoint.traced_step import TracedArithmetic
from epiplan.arrays import Array
from epiplan.kernels import derivatives
from epiplan.model.program import Program
from epiplan.model.tape.nodes import SCALAR, Node
from epiplan.model.tape.sparse import bundle


class DecoupledArithmetic(TracedArithmetic):
    """The operations of a decoupled program, where a block's change is a tangent.

    The tape calls them by name. `blocks` gives each region's block. Where it is optional, it is left out if each
    region is a block.
    """

    def held(self, x: Array) -> Array:
        """The value that `x` has if no block changes."""
        return derivatives.held(x)

    def for_all(self, held: Array) -> Array:
        """Gives what was computed from held values the shape of a value that changes."""
        return held

    def change(self, x: Array) -> Array:
        """How far `x` is from its held value."""
        return x - self.for_all(self.held(x))

    def _within(self, x: Array, blocks: tuple[Array, ...]) -> Array:
        """Gives each region the sum of `x` over its block."""
        return self.area_sum(len(blocks[0]), x, blocks[0]) if blocks else x

    def total_apart(self, regions: int, x: Array, *blocks: Array) -> Array:
        """In each region, the sum over all groups and regions if only its block had changed."""
        repeats = max(1, regions // x.shape[2])  # a value that is the same everywhere counts once for each region
        whole = self.held(x).sum(axis=(1, 2), keepdims=True) * repeats
        return self.for_all(whole) + self._within(self.change(x).sum(axis=1, keepdims=True), blocks)

    def area_sum_apart(self, areas: int, x: Array, index: Array, *pieces: Array) -> Array:
        """In each region, its area's sum if only its block had changed. The blocks cut the areas into `pieces`."""
        return self.for_all(self.area_sum(areas, self.held(x), index)) + self._within(self.change(x), pieces)

    def highest_apart(self, x: Array, blocks: Array) -> Array:
        """In each region, the highest value anywhere if only its block had changed."""
        by_region = np.broadcast_to(x.max(axis=1, keepdims=True), (len(x), 1, len(blocks)))
        members = padded(blocks, np.arange(len(blocks)), blocks.max() + 1)
        own = by_region[..., np.where(members < 0, members[:, :1], members)].max(axis=3)
        # The highest of the other blocks is the highest of all, except for a block that alone has it.
        held = self.held(own)
        highest = held.max(axis=2, keepdims=True)
        is_top = held == highest
        is_alone_on_top = is_top & (is_top.sum(axis=2, keepdims=True) == 1)
        second = np.where(is_top, -np.inf, held).max(axis=2, keepdims=True)
        others = self.for_all(np.where(is_alone_on_top, second, highest))
        return self.take(np.where(own >= others, own, others), blocks)

    def take_region(self, x: Array, index: Array) -> Array:
        """One region's value, left in that region's place with 0 elsewhere, so that only its block reads it."""
        return x if x.shape[2] == 1 else np.where(np.arange(x.shape[2]) == index[0], x, 0.0)

    def by_region(self, x: Array) -> Array:
        """Stands in for picking one value for each area, so that a limit by area keeps the axis of regions."""
        return x

    def link_sum_apart(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *inner: Array) -> Array:
        """In each region, the sum over its links if only its block had changed.

        `inner` is the links within blocks: none, each region's weight to itself, or a matrix in three parts.
        """
        sums = self.for_all(self.link_sum(size, self.held(x), picks, weights, rows))
        if not inner:
            return sums
        if len(inner) == 1:
            return cast(Array, sums + inner[0] * self.change(x))
        return sums + self.link_sum(size, self.change(x), *inner)

    def take_far(self, x: Array, index: Array, is_inner: Array) -> Array:
        """For each link, the value at one of its ends, which is held unless that end is in the link's own block."""
        return cast(Array, self.for_all(self.take(self.held(x), index)) + is_inner * self.take(self.change(x), index))

    def add_far(self, size: int, x: Array, index: Array, is_inner: Array) -> Array:
        """Adds each link's value to one of its ends. It is held unless that end is in the link's own block."""
        return self.add_at(size, self.for_all(self.held(x)) + is_inner * self.change(x), index)


class BeamArithmetic(DecoupledArithmetic):
    """The operations of a decoupled program for a beam search, where a block's change is finite.

    A batch of the beam's runs lies side by side along the draw axis, and the first is the one that is held.
    """

    def __init__(self, runs: int, draws: int) -> None:
        super().__init__()
        self.runs = runs
        self.draws = draws

    def held(self, x: Array) -> Array:
        return x[: self.draws]

    def for_all(self, held: Array) -> Array:
        if len(held) == 1:  # it broadcasts as it is
            return held
        return np.tile(held, (self.runs, 1, 1))


def decoupled(partition: Partition) -> tuple[Program, dict[int, Array]]:
    """Rewrites the model's program for these arithmetics, and gives the further constants that it reads.

    The new program's limits are read by region.
    """
    program = partition.model.program
    rewriter = _Rewriter(partition)
    for n, node in enumerate(program.nodes):
        if not node.reads or not node.operands:  # a constant or a feed
            continue
        call = rewriter.replacement(node)
        if call is not None:
            rewriter.nodes[n] = node._replace(operation=call.operation, operands=call.operands)
    return replace(program, nodes=tuple(rewriter.nodes)), rewriter.further


class _Call(NamedTuple):
    operation: str  # a method of `DecoupledArithmetic`
    operands: tuple[int, ...]


class _Rewriter:
    """Finds the decoupled form of each operation, and appends the constants that those need to a copy of the tape."""

    def __init__(self, partition: Partition) -> None:
        self.partition = partition
        self.constants = partition.model.numbers.constants
        self.nodes = list(partition.model.program.nodes)
        self.further: dict[int, Array] = {}
        self.blocks = self.add_constant(partition.block_of)

    def add_constant(self, value: Array) -> int:
        """Appends a constant to the tape, and gives its position."""
        position = len(self.nodes)
        self.nodes.append(Node("constant", (), None, SCALAR, None, frozenset()))
        self.further[position] = value
        return position

    def replacement(self, node: Node) -> _Call | None:
        """The call that takes a node's place, or None if it reads no other block and so can stay."""
        if node.operation == "by_area":
            return _Call("by_region", node.operands[:1])
        if self.partition.count == 1:
            return None
        match node.operation:
            case "total":
                blocks = () if self.partition.is_by_region else (self.blocks,)
                return _Call("total_apart", (*node.operands, *blocks))
            case "highest":
                return _Call("highest_apart", (*node.operands, self.blocks))
            case "area_sum":
                return self._area_sum(node)
            case "link_sum":
                return self._link_sum(node)
            case "take":
                return self._take(node)
            case "add_at":
                network = node.network or self.nodes[node.operands[0]].network
                return self._at_link_ends("add_far", node, network) if network else None
        return None

    def _area_sum(self, node: Node) -> _Call | None:
        pieces = self.partition.pieces(self.constants[node.operands[1]])
        if pieces.max() + 1 == node.setting:  # as many pieces as areas, so no area is cut
            return None
        if self.partition.is_by_region:
            return _Call("area_sum_apart", node.operands)
        return _Call("area_sum_apart", (*node.operands, self.add_constant(pieces)))

    def _link_sum(self, node: Node) -> _Call:
        values, picks, weights, rows = node.operands[:4]  # the rest is the transpose, which is not needed
        inner = _inner_links(self.partition, self.constants[picks], self.constants[weights], self.constants[rows])
        return _Call("link_sum_apart", (values, picks, weights, rows, *map(self.add_constant, inner)))

    def _take(self, node: Node) -> _Call | None:
        source = self.nodes[node.operands[0]]
        if source.network or _is_level(source, self.nodes):  # such a take only rearranges sites
            return None
        if node.network:
            return self._at_link_ends("take_far", node, node.network)
        if node.shape[2] == 1:
            return _Call("take_region", node.operands)
        return None

    def _at_link_ends(self, operation: str, node: Node, network: str) -> _Call | None:
        """Replaces an operation between links and their ends, unless each end is in its link's own block."""
        block_of = self.partition.block_of
        ends = self.constants[node.operands[1]]
        is_inner = block_of[ends] == block_of[link_owners(self.partition.model, network)]
        if is_inner.all():
            return None
        return _Call(operation, (*node.operands, self.add_constant(is_inner[None, None].astype(float))))


def _is_level(node: Node, nodes: list[Node]) -> bool:
    """Whether a node is a control's levels, perhaps behind the gate that puts its past in their place."""
    if node.operation == "gate" and nodes[node.operands[0]].names("series"):
        node = nodes[node.operands[2]]
    return node.operation == "feed" and bool(node.names("level"))


def _inner_links(partition: Partition, picks: Array, weights: Array, rows: Array) -> tuple[Array, ...]:
    """Keeps the links of a bundled matrix that lie within a block, in the form that `link_sum_apart` takes."""
    size = len(partition.block_of)
    rows = np.broadcast_to(rows, picks.shape)
    block_of_pick = np.append(partition.block_of, -1)  # the padding is in no block
    inside = block_of_pick[picks] == partition.block_of[rows]
    if not inside.any():
        return ()
    if partition.is_by_region:
        return (np.bincount(rows[inside], weights[inside], size)[None, None],)
    return bundle(rows[inside].astype(np.intp), picks[inside].astype(np.intp), weights[inside], size)
