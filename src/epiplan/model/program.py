"""A model's equations without its numbers: what is compiled, and the key under which that is kept."""

from dataclasses import dataclass
from typing import NamedTuple

from epiplan.model.arithmetic import Array
from epiplan.model.controls import Control
from epiplan.model.dynamics import Dynamics
from epiplan.model.goals import Limit, Term
from epiplan.model.tape import Feed, Node, Shape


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


class Numbers(NamedTuple):
    """The numbers that a Program runs on."""

    constants: dict[int, Array]
    series: dict[int, Array]  # for each feed from a table, its value at every step
    dt: Array
