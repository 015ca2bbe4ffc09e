"""A division of the regions into blocks, and where each level and each limit's row falls in it."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from epiplan.arrays import Floats, Integers, Mask
from epiplan.model.controls import Control
from epiplan.model.goals import Limit
from epiplan.model.indexing import Layout
from epiplan.model.model import Model


def padded(groups: Integers, members: Integers, count: int) -> Integers:
    """Tabulates members by their groups: a row for each of `count` groups, padded with -1."""
    sizes = np.bincount(groups, minlength=count)
    table = np.full((count, sizes.max()), -1)
    is_filled = np.arange(sizes.max()) < sizes[:, None]
    table[is_filled] = members[np.argsort(groups, kind="stable")]
    return table


def link_owners(model: Model, network: str) -> Integers:
    """For each link, the region whose block it belongs to: where it starts, unless its controls act only at its end."""
    links = model.inputs.networks[network]
    controls = {control.name for control in model.program.controls if control.network == network}
    # For each sum over controlled links, the regions that it adds to.
    ends = [
        model.numbers.constants[node.operands[1]]
        for node in model.program.nodes
        if node.operation == "add_at" and controls & set(node.names("level"))
    ]
    if ends and all(np.array_equal(end, links.target) for end in ends):
        return links.target
    return links.source


class Partition:
    """The regions in blocks, from any `labels` that are equal within a block.

    Blocks are numbered from 0. `block_of` gives each region's block, and `first` each block's first region.
    A limit's places are what it has rows for: the regions, its areas, or the one nation.
    """

    def __init__(self, model: Model, labels: Integers) -> None:
        self.model = model
        _, self.first, self.block_of = np.unique(labels, return_index=True, return_inverse=True)
        self.count = len(self.first)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Partition) and np.array_equal(self.block_of, other.block_of)

    def __hash__(self) -> int:
        return self.count

    @classmethod
    def around(cls, model: Model, areas: Iterable[str | None]) -> "Partition":
        """Finds the smallest blocks that cut none of these areas."""
        divisions = [model.inputs.areas[name].of for name in areas if name]
        labels = np.arange(model.program.shape[2])
        # Each region takes the least label in each of its areas, until overlapping areas all agree.
        while True:
            before = labels
            for division in divisions:
                least = np.full(len(labels), len(labels))
                np.minimum.at(least, division, labels)
                labels = least[division]
            if np.array_equal(labels, before):
                return cls(model, labels)

    @cached_property
    def is_by_region(self) -> bool:
        """Whether each region is a block of its own."""
        return self.count == len(self.block_of)

    def pieces(self, division: Integers) -> Integers:
        """Numbers the parts into which the blocks cut another division of the regions."""
        _, pieces = np.unique(division * self.count + self.block_of, return_inverse=True)
        return pieces

    def places(self, limit: Limit) -> Integers:
        """For each region, the place of the limit that it counts towards."""
        if limit.area:
            return self.model.inputs.areas[limit.area].of
        return np.arange(len(self.block_of)) % limit.shape[2]

    def holds(self, limit: Limit) -> bool:
        """Whether each of a limit's places lies within one block."""
        piece_count = self.pieces(self.places(limit)).max() + 1
        return bool(piece_count == limit.shape[2])

    def reads(self, limit: Limit) -> Mask:
        """Marks the regions in which a limit is read: one for each of its places in each block."""
        _, readers = np.unique(self.pieces(self.places(limit)), return_index=True)
        return np.isin(np.arange(len(self.block_of)), readers)

    def readers(self, limit: Limit) -> Integers:
        """Tabulates the regions in which a limit is read: a row for each block, padded with -1."""
        regions = np.flatnonzero(self.reads(limit))
        return padded(self.block_of[regions], regions, self.count)

    def rows(self, limit: Limit, own: Integers) -> Integers:
        """Tabulates a limit's rows by block, padded with -1. `own` numbers them by reading, draw, group and place."""
        readers = self.readers(limit)
        by_place = own.reshape(-1, limit.shape[2])
        by_reader = by_place[:, self.places(limit)[readers]]  # (reading x draw x group, block, reader)
        rows = np.where(readers < 0, -1, by_reader)
        return rows.transpose(1, 0, 2).reshape(self.count, -1)

    def by_region(self, layout: Layout, by_row: Floats, elsewhere: float) -> tuple[Floats, ...]:
        """For each limit, its rows' values in the regions that read it."""
        by_limit = zip(layout.program.limits, layout.split_rows(by_row), strict=True)
        return tuple(np.where(self.reads(limit), own[..., self.places(limit)], elsewhere) for limit, own in by_limit)

    def owners(self, control: Control) -> Integers:
        """The block of each entry of a control's levels; `count` for one that acts in several."""
        sites = self.model.sites[control.name]
        regions = link_owners(self.model, control.network)[sites] if control.network else sites
        blocks = self.block_of[regions]
        entries = control.level_of_each(sites)
        owners = np.empty(control.shape[2], np.int64)
        owners[entries] = blocks
        # An entry now has the block of just one of its sites. If another site disagrees, it acts in several.
        disagrees = owners[entries] != blocks
        owners[entries[disagrees]] = self.count
        return owners
