"""A traced function as a list of instructions, which is run on NumPy's arrays. `routines.ll` has their format."""

import ctypes
import threading
from collections.abc import Callable, Iterator

import numpy as np

from epiplan.arrays import Array
from epiplan.kernels.fusion import Loop, width_for
from epiplan.kernels.graph import LeaveUnless, Node, Product, memory_of, tracing
from epiplan.kernels.machine_code import Routine, addresses
from epiplan.kernels.schedule import Fused, Sequence, scheduled, source

_Place = tuple[int, int]  # a slot, and bytes from the address in it

_ABSOLUTE = 0  # the slot that holds 0
_FINISHED = 1
_DOUBLE = 8  # bytes
_CACHE_LINE = 64
_RUN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)


class Kernel:
    """Traces a function that reads and writes its `argument`s. Calling it passes them by name."""

    def __init__(self, function: Callable[[], object]) -> None:
        with tracing() as graph:
            function()
        assembler = _Assembler(scheduled(graph.root))
        found = addresses(["run", *(word for word in assembler.words if not isinstance(word, int))])
        self._code = np.array([word if isinstance(word, int) else found[word] for word in assembler.words], np.int64)
        self._run = _RUN(found["run"])
        self._arguments = assembler.arguments
        self._written = assembler.written
        self._memory = assembler.memory  # which the code has the addresses of
        self._slots = (ctypes.c_int64 * assembler.slot_count)()
        self._start = self._code.ctypes.data
        self._running = threading.Lock()

    def __call__(self, **arrays: Array) -> None:
        """Runs it. Any array that it does not use is ignored."""
        passed = []
        with self._running:
            for slot, name, size in self._arguments:
                array = np.ascontiguousarray(arrays[name], float)
                if name in self._written and array is not arrays[name] and not np.shares_memory(array, arrays[name]):
                    raise ValueError(f"{name} is written to, so it must be doubles in one piece")
                if array.size != size:
                    raise ValueError(f"{name} has {array.size} entries, and not {size}")
                passed.append(array)
                self._slots[slot] = array.ctypes.data
            self._slots[_FINISHED] = 0
            self._run(self._start, self._slots)
            if not self._slots[_FINISHED]:
                raise IndexError("a kernel read past the end of a table")


class _Assembler:
    """Gives each value a place, and writes the instructions."""

    def __init__(self, sequence: Sequence) -> None:
        self.words: list[int | Routine] = []
        self.arguments: list[tuple[int, str, int]] = []  # each one's slot, name and size
        self.written: set[str] = set()  # the names of some
        self.memory: list[Array] = []
        self.slot_count = _FINISHED + 1
        self._places: dict[Node, _Place] = {}
        self._stored = set(_read_from_memory(sequence))
        self._write_sequence(sequence)
        self.words.append("finish")

    def _write_sequence(self, sequence: Sequence) -> None:
        words = self.words
        start = len(words)
        exits = []
        for step in sequence.steps:
            if isinstance(step, Sequence):
                self._write_sequence(step)
            elif isinstance(step, Fused):
                self._write_loop(step)
            elif isinstance(step, LeaveUnless):
                exits.append(len(words))
                words += ["jump_unless", 0, *self._place(step.condition)]
            else:
                self._write_node(step)
        if sequence.repeats:
            words += ["jump", start - len(words)]
        for position in exits:
            words[position + 1] = len(words) - position

    def _write_loop(self, fused: Fused) -> None:
        loaded = _loaded(fused)
        numbers = {node: i for i, node in enumerate([*loaded, *fused.nodes])}
        operations = tuple((node.operation, tuple(numbers[source(x)] for x in node.operands)) for node in fused.nodes)
        stores = [*((node, node) for node in fused.nodes if node in self._stored), *fused.writes]
        are_uniform = tuple(node.size < fused.size for node in loaded)
        loop = Loop(width_for(fused.size), are_uniform, operations, tuple(numbers[source(x)] for _, x in stores))
        self.written.update(memory_of(target).setting for target, _ in fused.writes)
        self.words += [loop, fused.size]
        for node in [*loaded, *(target for target, _ in stores)]:
            self.words += self._place(node)

    def _write_node(self, node: Node) -> None:
        operand = node.operands[0]
        places = [word for x in (*node.operands, node) for word in self._place(x)]
        match node.operation:
            case "window":
                last_row = (operand.size - node.size) // node.setting
                self.words += ["window", self._place(node)[0], node.setting, last_row, *places[:4]]
            case "picked":
                self.words += ["picked", node.size, operand.size, *places]
            case "sum" | "max":
                self.words += [node.operation, node.size, operand.size // node.size, *places]
            case "product":
                self._write_product(node.setting, places)
            case "joined":
                slot, offset = self._place(node)
                for part, size in zip(node.operands, node.setting, strict=True):
                    copy = Loop(width_for(size), (part.size < size,), operations=(), stored=(0,))
                    self.words += [copy, size, *self._place(part), slot, offset]
                    offset += _DOUBLE * size
            case unknown:
                raise TypeError(f"a kernel cannot compute {unknown}")

    def _write_product(self, product: Product, places: list[int]) -> None:
        matrix, outer, inner = product
        self.words += ["product_8" if inner >= 8 else "product_1", outer, matrix.height, matrix.width, inner]
        for part in (matrix.starts, matrix.columns, matrix.weights):
            self.words += self._keep(part)
        self.words += places

    def _place(self, node: Node) -> _Place:
        node = source(node)
        if node not in self._places:
            self._places[node] = self._new_place(node)
        return self._places[node]

    def _new_place(self, node: Node) -> _Place:
        if node.operation == "slice":
            slot, offset = self._place(node.operands[0])
            return slot, offset + _DOUBLE * node.setting
        if node.operation in ("argument", "window"):
            slot = self.slot_count
            self.slot_count += 1
            if node.operation == "argument":
                self.arguments.append((slot, node.setting, node.size))
            return slot, 0
        if node.operation == "constant":
            return self._keep(node.setting)
        _, address = self._keep(np.zeros(node.size + _CACHE_LINE // _DOUBLE))
        return _ABSOLUTE, address + -address % _CACHE_LINE

    def _keep(self, array: Array) -> _Place:
        self.memory.append(array)
        return _ABSOLUTE, array.ctypes.data


def _loaded(fused: Fused) -> list[Node]:
    """What a loop reads and does not compute."""
    used = [*(operand for node in fused.nodes for operand in node.operands), *(value for _, value in fused.writes)]
    computed = set(fused.nodes)
    return [node for node in dict.fromkeys(map(source, used)) if node not in computed]


def _read_from_memory(sequence: Sequence) -> Iterator[Node]:
    """The nodes that are needed outside the loop that computes them."""
    for step in sequence.steps:
        if isinstance(step, Sequence):
            yield from _read_from_memory(step)
            continue
        used = _loaded(step) if isinstance(step, Fused) else step.operands if isinstance(step, Node) else step
        for node in map(source, used):
            while node.operation == "slice":
                node = source(node.operands[0])
            yield node
