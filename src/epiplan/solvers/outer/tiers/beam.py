"""Dynamic programming forwards through the periods, in every block at once, as a beam search.

Runs that reach nearly the same state compete, as in Bellman's principle, and the one with the least cost and cost to
go goes on. It departs from a fixed grid of states: cells of several sizes follow the spread of the runs, lie elsewhere
in each pass, and only set an order. So while the beam is wide enough, every plan is tried.

Run 0 always follows the plan in hand. A column is one control's tier in one group and place, through time.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epiplan.arrays import Array, Floats, Integers, Mask
from epiplan.solvers.budget import Budget
from epiplan.solvers.outer.tiers.proposals import Proposals
from epiplan.solvers.outer.tiers.survivors import survival_order
from epiplan.solvers.structure.choices import Division, Grid

_PERIOD_WORK = 1e-3  # nominal seconds, whatever the width
_PAIR_NEARNESS = 0.3  # the chance that the two unknowns of a paired move are next to each other


@dataclass(frozen=True)
class Beam:
    """So many runs side by side, in each block of one division of the map."""

    grid: Grid
    division: Division
    width: int

    @property
    def work(self) -> float:
        """Nominal seconds for one pass through all periods."""
        return self.width * self.division.run_work + _PERIOD_WORK * self.grid.periods

    @property
    def is_exhaustive(self) -> bool:
        """Whether there is a run for every plan of every block, beside the plan in hand."""
        return self.division.log_plans <= math.log(self.width - 1) + 1e-9

    @property
    def has_shared_rows(self) -> bool:
        return self.division.shared_rows.size > 0

    @property
    def owners(self) -> Integers:
        """Each column's block. One that acts in several is never varied, so any block may carry it."""
        return np.minimum(self.division.owners, self.division.blocks - 1)


class _Period(NamedTuple):
    """What is kept of one period, to trace the best runs back."""

    parents: Integers  # (block, run)
    choices: Array  # (run, column)
    shared: Floats  # (block, run, row)


def search(
    beam: Beam, runs: Any, held: Integers, wanted: int, trust: float, random: np.random.Generator, budget: Budget
) -> Proposals | None:
    """One pass: the `wanted` best plans of each block, beside the `held` choices. None if it was halted.

    `runs` are at the start, and `trust` is the weight of their estimated cost to go.
    """
    grid, division = beam.grid, beam.division
    is_free = _free_columns(beam, random)
    survivors = np.zeros((division.blocks, 1), np.int64)
    is_alive = np.ones((division.blocks, 1), bool)
    choices = np.broadcast_to(held[0], (beam.width, len(is_free)))
    periods: list[_Period] = []
    for period, opens in enumerate(grid.opens):
        if budget.halted:
            return None
        parents, choices, is_used = _branched(beam, survivors, is_alive, choices, held[period], opens, is_free)
        runs, scores = division.advance(runs, period, parents, grid.levels(choices))
        periods.append(_Period(parents, choices, scores.shared))
        breach = np.where(is_used, scores.breach, np.inf)
        if period < grid.periods - 1:
            survivors = survival_order(scores.cost + trust * scores.cost_to_go, breach, scores.features, random)
            is_alive = np.isfinite(np.take_along_axis(breach, survivors, axis=1))
            is_alive[:, 0] = True
    # At the end, all that is left of the cost to go is the price of the shared rows.
    value = scores.cost + scores.cost_to_go if beam.has_shared_rows else scores.cost
    best = 1 + np.lexsort((value[:, 1:], breach[:, 1:]))[:, :wanted]
    with_plan_in_hand = np.pad(best, ((0, 0), (1, 0)))
    return _traced(periods, with_plan_in_hand, scores.cost, breach, beam.owners)


def _free_columns(beam: Beam, random: np.random.Generator) -> Mask:
    """The columns that a pass varies: in each block, as many in a random order as the beam has room to combine."""
    grid, owners = beam.grid, beam.division.owners
    order = np.lexsort((random.random(len(owners)), owners))
    log_combinations = np.cumsum(np.log(grid.counts[order]))
    of_earlier_blocks = np.append(0.0, log_combinations)[np.searchsorted(owners[order], owners[order])]
    # With several periods, the width must also hold about as many survivors as combinations.
    most = max(np.sqrt(beam.width), grid.counts.max()) if grid.periods > 1 else beam.width - 1
    is_free = np.empty(len(order), bool)
    is_free[order] = log_combinations - of_earlier_blocks <= np.log(most) + 1e-9
    return is_free & (owners < beam.division.blocks)  # a column that acts in several blocks is never varied


def _branched(
    beam: Beam, survivors: Integers, is_alive: Mask, before: Array, held: Integers, opens: Mask, is_free: Mask
) -> tuple[Integers, Array, Mask]:
    """Gives each survivor in turn one run for each combination of the choices that open, until the beam is full.

    It returns the runs' parents (block, run), their choices (run, column), and which runs are in use (block, run).
    """
    counts, owners = beam.grid.counts, beam.owners
    place_values, combinations = _mixed_radix(np.where(opens & is_free, counts, 1), owners, beam.division.blocks)
    run = np.arange(beam.width)
    wanted_survivor, combination = np.divmod(np.maximum(run - 1, 0), combinations.max())
    survivor = np.minimum(wanted_survivor, survivors.shape[1] - 1)
    parents = survivors[:, survivor]
    is_used = is_alive[:, survivor] & (survivor == wanted_survivor) & (combination < combinations[:, None])

    inherited = np.take_along_axis(before, parents[owners].T, axis=0)
    new = np.where(is_free, combination[:, None] // place_values % counts, held)
    choices = np.where(opens, new, inherited).astype(np.int8)
    choices[0] = held

    # A child of run 0 that changes nothing in its block is run 0 again, and would only take a place.
    children = np.flatnonzero(parents[0] == 0)
    child, column = np.nonzero(choices[children] != held)
    is_new = parents != 0
    is_new[owners[column], children[child]] = True
    is_new[:, 0] = True
    return parents, choices, is_used & is_new


def _mixed_radix(counts: Integers, owners: Integers, blocks: int) -> tuple[Integers, Integers]:
    """Numbers each block's combinations of choices: each column's place value, and how many each block has."""
    place_values = np.ones(len(counts), np.int64)
    combinations = np.ones(blocks, np.int64)
    for column in np.flatnonzero(counts > 1):
        place_values[column] = combinations[owners[column]]
        combinations[owners[column]] *= counts[column]
    return place_values, combinations


def _traced(periods: list[_Period], ends: Integers, cost: Floats, breach: Floats, owners: Integers) -> Proposals:
    """The plans of the runs `ends` (block, proposal), found by following their parents back to the start."""
    block = np.arange(len(ends))[:, None]
    run = ends
    choices = []
    shared = []
    for period in reversed(periods):
        choices.append(np.take_along_axis(period.choices, run[owners].T, axis=0))
        shared.append(period.shared[block, run])
        run = period.parents[block, run]
    return Proposals(np.stack(choices[::-1], axis=1), cost[block, ends], breach[block, ends], np.dstack(shared[::-1]))


def neighbours(beam: Beam, runs: Any, held: Integers, random: np.random.Generator) -> Proposals:
    """Scores a small change to the `held` choices in each block and run. `runs` are at the start."""
    grid, division = beam.grid, beam.division
    moves = _small_moves(beam, beam.width, random)
    choices: Array = np.clip(held + moves[:, grid.unknowns], 0, grid.counts - 1).astype(np.int8)
    run = np.arange(beam.width)
    own_parents = np.broadcast_to(run, (division.blocks, beam.width))
    shared = []
    for period in range(len(held)):
        runs, scores = division.advance(runs, period, own_parents, grid.levels(choices[:, period]))
        shared.append(scores.shared)
    return Proposals(choices, scores.cost, scores.breach, np.dstack(shared))


def _small_moves(beam: Beam, count: int, random: np.random.Generator) -> Array:
    """(run, unknown): in each block, one unknown moved by one value, or two that are near moved in opposite ways."""
    grid, division = beam.grid, beam.division
    periods, columns = np.nonzero(grid.opens & (division.owners < division.blocks))
    moves = np.zeros((count, grid.unknowns.max() + 1), np.int8)
    for block in np.unique(division.owners[columns]):
        own = grid.unknowns[periods, columns][division.owners[columns] == block]
        single, is_up = np.divmod(random.permutation(2 * len(own))[: count * 2 // 3], 2)
        moves[1 + np.arange(len(single)), own[single]] = np.where(is_up, 1, -1)
        paired_runs = np.arange(1 + len(single), count)
        up = random.integers(len(own), size=len(paired_runs))
        apart = random.geometric(_PAIR_NEARNESS, len(up)) * random.choice((-1, 1), len(up))
        moves[paired_runs, own[up]] = 1
        moves[paired_runs, own[(up + apart) % len(own)]] = -1
    return moves
