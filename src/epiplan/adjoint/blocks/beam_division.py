"""One division of the map for the beam search: it lays out the tables that `beam_runs.py` runs on."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epiplan.adjoint.blocks import beam_runs
from epiplan.adjoint.blocks.beam_design import Design, Outcomes, Tables
from epiplan.adjoint.blocks.exports import Prices, prices_at
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.work import batched_run_work
from epiplan.arrays import Floats, Integers
from epiplan.kernels import trees
from epiplan.solvers.risk import worst_first_weights
from epiplan.solvers.structure.choices import Grid, Scores
from epiplan.solvers.trial import Point, Vector

_RANKING_WORK = 1.3e-7  # nominal seconds for one run of one block in one period
_COPIES = 8  # of its state that a run keeps in memory
_BATCH_ENTRIES = 512  # of one array, so that a batch's all fit in the cache
_LEAST_BATCH = 12  # runs, as each batch repeats the first

# These keep the logarithms of compartments finite.
_FLOOR_SHARE = 1e-3  # of a compartment's peak, added to it
_TINY = 1e-300  # added too, for a compartment that is always empty
_LEAST_FEATURE = 1e-30


class _Runs(NamedTuple):
    """The runs of one pass, between two periods."""

    design: Design
    tables: Floats  # packed, as is the carry
    level_exports: Floats  # (step, column)
    carry: Floats


class BeamDivision:
    """The solvers' `Division`, which describes its attributes and methods."""

    def __init__(
        self, compiled: CompiledModel, grid: Grid, discrete: tuple[int, ...], starts: Integers, partition: Partition
    ) -> None:
        """`discrete` are the positions of the controls with tiers, and `starts` the first step of each period."""
        program = compiled.program
        self._compiled = compiled
        self._partition = partition
        self._discrete = discrete
        self._periods = list(pairwise([0, *starts[1:].tolist(), program.steps]))
        self._is_shared = tuple(not partition.holds(limit) for limit in program.limits)
        site_owners = tuple(partition.owners(program.controls[i]) for i in discrete)

        self.blocks = partition.count
        groups = [program.controls[i].shape[1] for i in discrete]
        self.owners = np.concatenate(list(map(np.tile, site_owners, groups)))
        self.row_owners = self._find_row_owners()
        self.shared_rows = self._find_shared_rows()
        log_plans_by_column = np.log(grid.counts) * grid.opens.sum(axis=0)
        self.log_plans = float(np.bincount(self.owners, log_plans_by_column, self.blocks + 1)[:-1].max())
        self.run_work = batched_run_work(compiled.model) + _RANKING_WORK * self.blocks * len(self._periods)
        state_values = math.prod(program.shape) * len(program.dynamics.compartments)
        self.run_values = _COPIES * state_values + 2 * self.shared_rows.size

    def prices(self, point: Point) -> Prices:
        return prices_at(self._compiled, self._partition, point)

    def begin(self, width: int, plan: Vector, prices: Prices, margins: Vector, in_logarithms: bool) -> _Runs:
        layout = self._compiled.layout
        tables = Tables(
            plan=plan,
            states=prices.states,
            costates=prices.costates,
            exports=prices.exports,
            floors=_FLOOR_SHARE * prices.states.max(axis=0) + _TINY,
            multipliers=prices.rows,
            thresholds=self._partition.by_region(layout, -margins, elsewhere=np.inf),
            scales=self._partition.by_region(layout, self._compiled.sums.row_scales, elsewhere=1.0),
            in_logarithms=np.array(in_logarithms),
        )
        design = self._design(width)
        shapes = design.carry_shapes(design.batches * design.batch)
        carry = np.zeros(trees.size_of(shapes))
        for by_run, people in zip(trees.unpacked(carry, shapes).state, prices.states[0], strict=False):
            by_run.reshape(-1, *people.shape)[:] = people
        level_exports = np.hstack([prices.levels[i].reshape(len(prices.states), -1) for i in self._discrete])
        return _Runs(design, trees.packed(tables), level_exports, carry)

    def advance(self, runs: _Runs, period: int, parents: Integers, levels: Floats) -> tuple[_Runs, Scores]:
        design = runs.design
        first, stop = self._periods[period]
        run_at, place_of = _batched(design, len(levels))
        outcome_shapes, shared_shapes = design.outcome_shapes(), design.shared_shapes()
        after = np.empty_like(runs.carry)
        outcomes = np.empty(trees.size_of(outcome_shapes))
        shared = np.empty(trees.size_of(shared_shapes))
        self._compiled.kernel(beam_runs.advance, design)(
            before=runs.carry,
            tables=runs.tables,
            span=np.array([first, stop]),
            parents=place_of[parents.T[run_at]],
            levels=levels[run_at],
            level_exports=runs.level_exports[first:stop].sum(axis=0),
            after=after,
            outcomes=outcomes,
            shared=shared,
        )
        by_step, closing = trees.unpacked(shared, shared_shapes)
        readings = (
            [*by_step[: stop - first], closing] if stop == self._compiled.program.steps else by_step[: stop - first]
        )
        rows = np.dstack(list(readings))[place_of].swapaxes(0, 1)
        return runs._replace(carry=after), self._scores(trees.unpacked(outcomes, outcome_shapes), place_of, rows)

    def _scores(self, outcomes: Outcomes, place_of: Integers, shared: Floats) -> Scores:
        """What the search ranks the runs by, each by block and run."""
        program = self._compiled.program
        draws, compartments = program.shape[0], len(program.dynamics.compartments)
        with np.errstate(all="ignore"):
            dearest_first = -np.sort(-outcomes.costs, axis=1) if self._compiled.risk < 1 else outcomes.costs
            objective = np.einsum("d,rdb->rb", worst_first_weights(draws, self._compiled.risk), dearest_first)
            cost = objective + outcomes.exported
            is_sound = np.isfinite(cost + outcomes.outlook + outcomes.breach)
            features = outcomes.features
            features[:compartments] = np.log(np.maximum(features[:compartments], _LEAST_FEATURE))
        by_run = (cost, outcomes.outlook, np.where(is_sound, outcomes.breach, np.inf), features)
        cost, cost_to_go, breach, features = (x.swapaxes(-1, -2).take(place_of, axis=-1) for x in by_run)
        return Scores(cost, cost_to_go, breach, features, shared)

    def _find_row_owners(self) -> Integers:
        """Each row's block; for a shared one, the number of blocks."""
        compiled = self._compiled
        owners = np.full(compiled.layout.row_count, self.blocks)
        by_limit = zip(compiled.program.limits, compiled.layout.split_rows(owners), self._is_shared, strict=True)
        for limit, own, is_shared in by_limit:
            if not is_shared:
                own[...] = self._partition.block_of[compiled.model.row_regions(limit)]  # `own` is a view
        return owners

    def _find_shared_rows(self) -> Integers:
        """(block, row): the shared rows as the runs give them: step by step, and then those read at the end."""
        compiled, steps = self._compiled, self._compiled.program.steps
        by_step = [np.empty((self.blocks, steps, 0), np.int64)]
        closing = []
        by_limit = compiled.layout.split_rows(np.arange(compiled.layout.row_count))
        for limit, limit_rows, is_shared in zip(compiled.program.limits, by_limit, self._is_shared, strict=True):
            if not is_shared:
                continue
            rows = self._partition.rows(limit, limit_rows).reshape(self.blocks, len(limit_rows), -1)  # by reading
            if limit.is_stepwise:
                by_step.append(rows[:, :steps])
            if limit.at_end or limit.kind == "overall":  # all steps add to an overall limit's one reading
                closing.append(rows[:, -1])
        return np.hstack([np.dstack(by_step).reshape(self.blocks, -1), *closing])

    def _design(self, width: int) -> Design:
        """Splits so many runs into batches of equal size."""
        most = max(_LEAST_BATCH, _BATCH_ENTRIES // math.prod(self._compiled.program.shape))
        batches = math.ceil((width - 1) / most)
        longest = max(stop - first for first, stop in self._periods)
        return Design(self._partition, self._discrete, batches, 1 + math.ceil((width - 1) / batches), longest)


def _batched(design: Design, width: int) -> tuple[Integers, Integers]:
    """The run at each place of the batches, and a place of each run. Run 0 opens each batch, and fills the last."""
    others = np.arange(1, 1 + design.batches * (design.batch - 1)).reshape(design.batches, -1)
    run_at = np.pad(np.where(others < width, others, 0), ((0, 0), (1, 0))).ravel()
    return run_at, np.append(0, np.flatnonzero(run_at))
