"""The pieces of the scans for a decoupled model, where a national value has an entry in each region."""

from dataclasses import replace

import numpy as np

from epiplan.adjoint.blocks.decoupling import DecoupledArithmetic, decoupled
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.scans import Scans
from epiplan.arrays import Array, Arrays
from epiplan.model.program import Program


def read_by_region(program: Program) -> Program:
    """The program with each limit's rows laid out by region."""
    limits = tuple(replace(limit, shape=(*limit.shape[:2], program.shape[2])) for limit in program.limits)
    return replace(program, limits=limits)


class DecoupledScans(Scans):
    """Their derivatives leave out what passes between blocks, and their rows are by region."""

    def __init__(self, partition: Partition) -> None:
        program, constants = decoupled(partition)
        numbers = partition.model.numbers
        numbers = numbers._replace(constants=numbers.constants | constants)
        super().__init__(read_by_region(program), numbers, DecoupledArithmetic())
        self._regions = program.shape[2]
        self._is_first_of_block = np.isin(np.arange(self._regions), partition.first).astype(float)

    def widened(self, state: Arrays) -> Arrays:
        """Gives a national queue, such as that of a lagged total, an entry in each region."""
        return tuple(map(self._in_each_region, state))

    def counted_once(self, price: Array) -> Array:
        """Puts the price of a national value in one region of each block, as all of them hold the block's change."""
        return price * self._is_first_of_block if price.shape[-1] == 1 else price

    def transition(self, step: Array, acts: Arrays, given: tuple[Arrays, Arrays]) -> tuple[Arrays, Arrays, Arrays]:
        state, terms, excess = super().transition(step, acts, given)
        return state, self.widened(terms), self.widened(excess)

    def ending(self, state: Arrays) -> tuple[Arrays, Arrays]:
        terms, excess = super().ending(state)
        return self.widened(terms), self.widened(excess)

    def _in_each_region(self, x: Array) -> Array:
        return np.broadcast_to(x, (*x.shape[:-1], self._regions)) if x.shape[-1] == 1 else x
