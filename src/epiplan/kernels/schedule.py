"""Puts a graph in the order in which it runs: it drops what nothing needs, and fuses element-by-element nodes."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from epiplan.kernels.fusion import ELEMENTWISE
from epiplan.kernels.graph import ALIASES, MEMORIES, Block, LeaveUnless, Node, Write, memory_of


class Fused(NamedTuple):
    """One loop over so many entries. It computes these nodes, and then makes these writes."""

    size: int
    nodes: list[Node]
    writes: list[Write]


class Sequence(NamedTuple):
    """A block, in order."""

    steps: list["Fused | Node | LeaveUnless | Sequence"]
    repeats: bool


def scheduled(root: Block) -> Sequence:
    """The steps that carry out a block."""
    return _sequence(root, _needed(root))


def source(node: Node) -> Node:
    """The node behind any aliases that stand for all of it."""
    while node.operation in ALIASES and node.operation != "slice":
        node = node.operands[0]
    return node


def _needed(root: Block) -> set[Node]:
    """The nodes on which some statement depends."""
    needed: set[Node] = set()
    fillers: dict[Node, Block] = {}
    waiting: list[Node | Block] = [root]
    while waiting:
        item = waiting.pop()
        if isinstance(item, Block):
            for inner in item.items:
                if isinstance(inner, Block) and inner.fills is not None:
                    fillers[inner.fills] = inner
                elif isinstance(inner, Block):
                    waiting.insert(0, inner)
                elif not isinstance(inner, Node):
                    waiting += inner
        elif item not in needed:
            needed.add(item)
            waiting += item.operands
            if item in fillers:
                waiting.append(fillers[item])
    return needed


def _sequence(block: Block, needed: set[Node]) -> Sequence:
    """Splits a block into stretches within which only the operands set the order."""
    steps: list[Fused | Node | LeaveUnless | Sequence] = []
    stretch = _Stretch()
    for item in block.items:
        if isinstance(item, Node) and item not in needed:
            continue
        if isinstance(item, Block) and item.fills is not None and item.fills not in needed:
            continue
        if isinstance(item, Block | LeaveUnless) or stretch.must_end_before(item):
            steps += stretch.steps()
            stretch = _Stretch()
        if isinstance(item, Node | Write):
            stretch.add(item)
        else:
            steps.append(_sequence(item, needed) if isinstance(item, Block) else item)
    return Sequence([*steps, *stretch.steps()], block.repeats)


def _overlap(one: Node, other: Node) -> bool:
    """Whether two parts of one table are known to share an entry. Rows that are picked as it runs must not."""
    (table, start), (other_table, other_start) = map(_within_table, (one, other))
    return table is other_table and start < other_start + other.size and other_start < start + one.size


def _within_table(node: Node) -> tuple[Node, int]:
    """The memory or the window that a node is a part of, and where in it that begins."""
    node, start = source(node), 0
    while node.operation == "slice":
        start += node.setting
        node = source(node.operands[0])
    return node, start


class _Stretch:
    """Nodes and writes with no jump between them, and no read of what is written there."""

    def __init__(self) -> None:
        self._nodes: list[Node] = []
        self._writes: list[Write] = []
        self._written: set[Node] = set()

    def must_end_before(self, item: Node | Write) -> bool:
        """Whether an item reads what is written here, or writes it again."""
        if isinstance(item, Node):
            return item.operation == "read" and memory_of(item) in self._written
        return any(_overlap(item.target, earlier.target) for earlier in self._writes)

    def add(self, item: Node | Write) -> None:
        if isinstance(item, Node):
            self._nodes.append(item)
        else:
            self._writes.append(item)
            self._written.add(memory_of(item.target))

    def steps(self) -> Iterator[Fused | Node]:
        """Its steps. Each node is computed as soon as it can be, in one loop with all others of that stage and size."""
        stages: dict[Node, int] = {}
        loops: dict[tuple[int, int], Fused] = {}
        others: dict[int, list[Node]] = defaultdict(list)

        def stage_after(operand: Node, size: int | None) -> int:
            """The first stage at which a node can be read, by a loop of this size or by something else."""
            behind = source(operand)
            if behind not in stages:
                return 0
            return stages[behind] + (behind.operation not in ELEMENTWISE or behind.size != size)

        def loop_at(stage: int, size: int) -> Fused:
            return loops.setdefault((stage, size), Fused(size, [], []))

        def place(node: Node) -> None:
            size = node.size if node.operation in ELEMENTWISE else None
            stages[node] = max(stage_after(operand, size) for operand in node.operands)
            if size:
                loop_at(stages[node], size).nodes.append(node)
            elif node.operation == "slice":
                stages[node] -= 1  # it takes no stage of its own
            else:
                others[stages[node]].append(node)

        for node in self._nodes:
            if node.operation not in MEMORIES and source(node) is node:
                place(node)
        late = []
        in_use = self._memories_in_use()
        for target, value in self._writes:
            if memory_of(target) not in in_use:
                stage = max(stage_after(target, None), stage_after(value, target.size))
                loop_at(stage, target.size).writes.append(Write(target, value))
                continue
            if memory_of(value) in self._written:  # as in a swap
                value = Node("copy", (value,), value.size, None, value.block, value.number)
                place(value)
            late.append(Write(target, value))
        last = max([0, *stages.values(), *(stage for stage, _ in loops)]) + 1
        for write in late:
            loop_at(last, write.target.size).writes.append(write)
        for stage in range(last + 1):
            yield from others[stage]
            yield from (loop for (own, _), loop in loops.items() if own == stage)

    def _memories_in_use(self) -> set[Node]:
        """Those that it reads, and so may write to only at its end."""
        values = [write.value for write in self._writes]
        for node in self._nodes:
            if node.operation == "window":
                values.append(node.operands[1])
            elif node.operation not in ALIASES:
                values += node.operands
        return set(map(memory_of, values))
