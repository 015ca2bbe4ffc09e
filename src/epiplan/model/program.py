"""A model's equations without its numbers: what is compiled."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import numpy as np

from epiplan.arrays import Array, T
from epiplan.model.binding.lags import Queue
from epiplan.model.controls import Control
from epiplan.model.dynamics import Dynamics
from epiplan.model.goals import Limit, Term
from epiplan.model.tape.nodes import Feed, Node, Shape, ancestors


@dataclass(frozen=True)
class Program:
    nodes: tuple[Node, ...]
    feeds: tuple[tuple[Feed, int], ...]
    shape: Shape
    steps: int
    substeps: int
    dynamics: Dynamics
    controls: tuple[Control, ...]
    running: tuple[Term, ...]
    final: tuple[Term, ...]
    limits: tuple[Limit, ...]
    queues: tuple[Queue, ...]

    def read_by(self, nodes: Iterable[int], *kinds: str) -> set[str]:
        """The feeds of these kinds that the nodes read, at once or through lags."""
        sources = {reading.feed: queue.source for queue in self.queues for reading in queue.readings}
        reached, waiting = set[int](), set(nodes)
        while waiting:
            reached |= waiting
            waiting = {sources[n] for n in ancestors(self.nodes, waiting) if n in sources} - reached
        return {name for n in reached for name in self.nodes[n].names(*kinds)}


class Numbers(NamedTuple, Generic[T]):
    """The numbers that a Program runs on."""

    constants: dict[int, T]
    series: dict[int, T]  # for each feed from a table, its value at every step
    dt: T


def stacked(program: Program, numbers: Numbers[Array], count: int) -> tuple[Program, Numbers[Array]]:
    """For `count` runs side by side, each with all the draws, along the draw axis."""
    turns = {node.operands[1] for node in program.nodes if node.operation == "take_draws"}
    constants = {
        n: np.concatenate([value] * count) if count and (n in turns or program.nodes[n].shape[0] > 1) else value
        for n, value in numbers.constants.items()
    }
    return replace(program, shape=(count * program.shape[0], *program.shape[1:])), numbers._replace(constants=constants)
