"""The plans that each block would take if the others kept theirs."""

from typing import NamedTuple

import numpy as np

from epiplan.arrays import Array, Floats, Integers


class Proposals(NamedTuple):
    """Plans for each block, with their scores. Proposal 0 is the plan in hand."""

    choices: Array  # (proposal, period, column)
    cost: Floats  # (block, proposal)
    breach: Floats  # (block, proposal): of the block's own rows
    shared: Floats  # (block, proposal, row): the excess of the shared rows

    def picked(self, owners: Integers, picks: Integers) -> Integers:
        """The choices when each block takes the proposal that `picks` names. A column in no block keeps its own."""
        by_column = np.append(picks, 0)[owners]
        return np.asarray(np.take_along_axis(self.choices, by_column[None, None], axis=0)[0])

    def shared_changes(self, rows: Integers) -> Floats:
        """(block, proposal, row): what each proposal adds to the shared `rows`, which are padded with -1."""
        return np.where((rows >= 0)[:, None], self.shared - self.shared[:, :1], 0.0)
