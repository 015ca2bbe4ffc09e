"""One division of the map for the beam search: it lays out the tables that `beam_runs.py` runs on."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import numpy as np

from epiplan.adjoint.backend import on_device
from epiplan.adjoint.blocks import beam_runs, exports
from epiplan.adjoint.blocks.decoupling import decoupled
from epiplan.adjoint.blocks.partition import Partition, link_owners
from epiplan.adjoint.compilation import CompiledFunction, compiled
from epiplan.adjoint.device_model import DeviceModel
from epiplan.adjoint.work import batched_run_work
from epiplan.arrays import Array, Floats, Integers
from epiplan.model.program import Numbers, Program, stacked
from epiplan.solvers.risk import worst_first_weights
from epiplan.solvers.structure.choices import Grid, Scores
from epiplan.solvers.trial import Point, Vector

_RANKING_WORK = 1.3e-7  # nominal seconds for one run of one block in one period
_COPIES = 8  # of its state that a run keeps in memory


class _Beam(NamedTuple):
    """The compiled code for one width, and the model's numbers for so many runs."""

    begin: CompiledFunction[beam_runs.Carry]
    advance: CompiledFunction[Any]
    numbers: Numbers[jax.Array]


class _Runs(NamedTuple):
    """The runs of one pass, between two periods."""

    beam: _Beam
    tables: beam_runs.Tables
    carry: beam_runs.Carry


class BeamDivision:
    """The solvers' `Division`, which describes its attributes and methods. Use it inside `double_precision()`."""

    def __init__(
        self, device: DeviceModel, grid: Grid, discrete: tuple[int, ...], starts: Integers, partition: Partition
    ) -> None:
        """`discrete` are the positions of the controls with tiers, and `starts` the first step of each period."""
        program = device.program
        self._device = device
        self._partition = partition
        self._discrete = discrete
        self._periods = list(pairwise([0, *starts[1:].tolist(), program.steps]))
        self._is_shared = tuple(not partition.holds(limit) for limit in program.limits)
        self._site_owners = tuple(partition.owners(program.controls[i]) for i in discrete)
        self._beams: dict[int, _Beam] = {}

        self.blocks = partition.count
        groups = [program.controls[i].shape[1] for i in discrete]
        self.owners = np.concatenate(list(map(np.tile, self._site_owners, groups)))
        self.row_owners = self._find_row_owners()
        self.shared_rows = self._find_shared_rows()
        log_plans_by_column = np.log(grid.counts) * grid.opens.sum(axis=0)
        self.log_plans = float(np.bincount(self.owners, log_plans_by_column, self.blocks + 1)[:-1].max())
        self.run_work = batched_run_work(device.model) + _RANKING_WORK * self.blocks * len(self._periods)
        state_values = math.prod(program.shape) * len(program.dynamics.compartments)
        self.run_values = _COPIES * state_values + 2 * self.shared_rows.size

    def prices(self, point: Point) -> exports.Prices:
        device, partition = self._device, self._partition
        apart = self._decoupled[0] if self.blocks > 1 else None
        weights = device.weights(point.draw_weights, point.multipliers)
        by_region = self._by_region(weights.multipliers, elsewhere=0.0)
        is_first_of_block = np.isin(np.arange(len(partition.block_of)), partition.first).astype(float)
        price = compiled(exports.price, device.program, apart)
        numbers = self._with_decoupling(device.numbers)
        return price(numbers, point.trial.plan, point.trial.path, weights, by_region, is_first_of_block)

    def begin(self, width: int, plan: Vector, prices: exports.Prices, margins: Vector, in_logarithms: bool) -> _Runs:
        device, partition = self._device, self._partition
        program = device.program
        parts = {
            "plan": plan,
            "prices": prices,
            "thresholds": self._by_region(-margins, elsewhere=np.inf),
            "scales": self._sum_scales(),
            "readers": tuple(map(partition.readers, program.limits)),
            "blocks": self._blocks_of_places(),
            "owners": self._site_owners,
            "first_regions": partition.first,
            "draw_weights": worst_first_weights(program.shape[0], device.risk),
            "in_logarithms": np.asarray(in_logarithms),
        }
        tables = beam_runs.Tables(**jax.device_put(parts))
        beam = self._beam(width)
        return _Runs(beam, tables, beam.begin(beam.numbers, tables))

    def advance(self, runs: _Runs, period: int, parents: Integers, levels: Floats) -> tuple[_Runs, Scores]:
        first, after = self._periods[period]
        steps = np.array([first, after])
        beam = runs.beam
        carry, scores, by_step, closing = beam.advance(beam.numbers, runs.tables, runs.carry, steps, parents, levels)
        shared = list(np.asarray(by_step)[: after - first])
        if period == len(self._periods) - 1:
            shared.append(np.asarray(closing))
        cost, cost_to_go, breach, features = map(np.asarray, scores)
        return runs._replace(carry=carry), Scores(cost, cost_to_go, breach, features, np.dstack(shared))

    def _find_row_owners(self) -> Integers:
        """Each row's block; for a shared one, the number of blocks."""
        device = self._device
        owners = np.full(device.row_count, self.blocks)
        by_limit = zip(device.program.limits, device.layout.split_rows(owners), self._is_shared, strict=True)
        for limit, own, is_shared in by_limit:
            if not is_shared:
                own[...] = self._partition.block_of[device.model.row_regions(limit)]  # `own` is a view
        return owners

    def _find_shared_rows(self) -> Integers:
        """(block, row): the shared rows as the runs give them: step by step, and then those read at the end."""
        device, steps = self._device, self._device.program.steps
        by_step = [np.empty((self.blocks, steps, 0), np.int64)]
        closing = []
        by_limit = device.layout.split_rows(np.arange(device.row_count))
        for limit, limit_rows, is_shared in zip(device.program.limits, by_limit, self._is_shared, strict=True):
            if not is_shared:
                continue
            rows = self._partition.rows(limit, limit_rows).reshape(self.blocks, len(limit_rows), -1)  # by reading
            if limit.is_stepwise:
                by_step.append(rows[:, :steps])
            if limit.at_end or limit.kind == "overall":  # all steps add to an overall limit's one reading
                closing.append(rows[:, -1])
        return np.hstack([np.dstack(by_step).reshape(self.blocks, -1), *closing])

    def _by_region(self, by_row: Vector, elsewhere: float) -> tuple[Array, ...]:
        """For each limit, its rows' values in the regions that read it."""
        partition = self._partition
        by_limit = zip(self._device.program.limits, self._device.layout.split_rows(by_row), strict=True)
        return tuple(
            np.where(partition.reads(limit), values[..., partition.places(limit)], elsewhere)
            for limit, values in by_limit
        )

    def _sum_scales(self) -> tuple[Array, ...]:
        """For each limit, what its running sum is a share of in each region: 1 unless it is a stock."""
        scales = iter(self._device.sums.scales)
        return tuple(
            next(scales)[..., self._partition.places(limit)] if limit.kind == "stock" else np.ones((1, 1, 1, 1))
            for limit in self._device.program.limits
        )

    def _blocks_of_places(self) -> dict[str, Integers]:
        """The block of each region, under "", and of each link of the networks that have a delay."""
        model, of = self._device.model, self._partition.block_of
        networks = {model.program.nodes[queue.source].network for queue in model.program.queues}
        return {"": of} | {name: of[link_owners(model, name)] for name in networks if name}

    @cached_property
    def _decoupled(self) -> tuple[Program, dict[int, jax.Array]]:
        """The program with each block's imports held, and the constants that it adds."""
        program, constants = decoupled(self._partition)
        return program, jax.device_put(constants)

    def _with_decoupling(self, numbers: Numbers[jax.Array]) -> Numbers[jax.Array]:
        return numbers._replace(constants=numbers.constants | self._decoupled[1])

    def _beam(self, width: int) -> _Beam:
        """The code and numbers for this width, made on first use."""
        if width not in self._beams:
            model = self._device.model
            program, numbers = stacked(self._decoupled[0], model.numbers, width)
            longest = max(after - first for first, after in self._periods)
            design = beam_runs.Design(program, width, self.blocks, self._discrete, self._is_shared, longest)
            numbers_on_device = self._with_decoupling(on_device(model.program, numbers))
            begin = compiled(beam_runs.begin, design)
            self._beams[width] = _Beam(begin, compiled(beam_runs.advance, design), numbers_on_device)
        return self._beams[width]
