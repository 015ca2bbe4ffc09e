"""Improves the discrete unknowns of a plan by passes of the beam search, with the continuous ones held.

Every block takes its best plan at once, as in Jacobi's method. That disturbs what they import, so blocks that then
break a limit choose again, aiming further inside it, until none does. Last, each block's further proposal is kept if a
run shows it to be better, as in Gauss-Seidel's.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from epiplan.arrays import Integers, Mask
from epiplan.solvers.budget import Budget
from epiplan.solvers.outer.tiers import beam as beam_search
from epiplan.solvers.outer.tiers.beam import Beam
from epiplan.solvers.outer.tiers.coordination import coordinate
from epiplan.solvers.outer.tiers.proposals import Proposals
from epiplan.solvers.outer.tiers.settings import Settings
from epiplan.solvers.problem import Problem
from epiplan.solvers.structure.choices import Choices, Division
from epiplan.solvers.trial import FEASIBILITY_TARGET, Point, Trial, Vector, best_of

_MARGIN = 0.002  # of a limit: how much further inside it a block aims each time that it breaks it
_MARGIN_GROWTH = 1.3  # with each repair
_PROPOSALS = 160  # of each block, where blocks share rows
_FINALISTS = 4  # where they do not
_IDLE_PASSES = 2  # that end a descent by small steps


class Passes:
    """The search over the discrete unknowns.

    `prices_from` has the multipliers. `best` is the best plan run so far, with the elastic rows priced and not judged,
    since a later descent in the continuous unknowns can restore those.
    """

    def __init__(self, problem: Problem, choices: Choices, relaxed: Point, settings: Settings) -> None:
        self.problem = problem
        self.grid = choices.grid
        self.is_elastic = choices.elastic
        self.settings = settings
        self.prices_from = relaxed
        self.best = relaxed.trial
        self.random = np.random.default_rng(settings.seed)
        self._touching = np.where(self.is_elastic, -np.inf, -FEASIBILITY_TARGET / 2)  # margins that allow a full limit
        self._relaxed_prices: dict[Division, Any] = {}

    def restart(self, plans: Iterable[Vector]) -> list[Trial]:
        """Runs these plans, and goes on from the best of them."""
        trials = [self._evaluate(plan) for plan in plans]
        self.best = best_of(*trials)
        return trials

    def improve(self, beam: Beam, trial: Trial, budget: Budget, *, pass_count: int, moving_share: float) -> None:
        """One round from a trial: passes in which about this share of the blocks move, repairs, and a last pass."""
        if self._blocks_disturb_each_other(beam):
            margins = np.where(self.is_elastic, -np.inf, 0.0)
            for _ in range(pass_count):
                is_movable = self.random.random(beam.division.blocks) < moving_share
                trial = self._move_blocks(beam, trial, is_movable, margins, budget)
            self._repair(beam, trial, margins, budget)
        if not budget.spent:
            proposals = self._propose(beam, self.best, self._touching, budget)
            if proposals is not None:
                self._accept(beam, proposals, budget)

    def take_small_steps(self, beam: Beam, incumbent: Trial, budget: Budget) -> None:
        """Descends from the best plan through plans that differ from it in one or two choices of each block.

        Users are told of the `incumbent` until it is beaten.
        """
        idle_passes = 0
        while idle_passes < _IDLE_PASSES and self.best.sound and not budget.spent:
            before = self.best
            prices = self._prices(beam.division, before)
            runs = beam.division.begin(beam.width, before.plan, prices, self._touching, in_logarithms=False)
            proposals = beam_search.neighbours(beam, runs, self.grid.read(before.plan), self.random)
            budget.charge(beam.work / 2)
            self._accept(beam, proposals, budget)
            budget.log.record(self.problem, best_of(self.best, incumbent))
            idle_passes = idle_passes + 1 if self.best is before else 0

    def mix(self, beam: Beam, other: Vector, budget: Budget) -> None:
        """Goes on from the better of the best plan and another, with any block's choices from the worse that help."""
        trials = self.restart([self.best.plan, other])
        donor = self.grid.read(next(trial for trial in reversed(trials) if trial is not self.best).plan)
        for block in range(beam.division.blocks):
            choices = np.where(beam.division.owners == block, donor, self.grid.read(self.best.plan))
            self._run(self.best.plan, choices, budget)

    def _evaluate(self, plan: Vector) -> Trial:
        """Runs a plan, with its use of the elastic rows added to its costs at their price."""
        trial = self.problem.evaluate(plan)
        if not self.is_elastic.any():
            return trial
        charge = np.where(self.is_elastic, self.prices_from.multipliers, 0.0) @ trial.excess
        return replace(trial, costs=trial.costs + charge, excess=np.where(self.is_elastic, -1.0, trial.excess))

    def _run(self, plan: Vector, choices: Integers, budget: Budget) -> Trial:
        """Runs a plan with these choices, and keeps it if it is the best."""
        budget.charge(self.problem.work / 2)
        trial = self._evaluate(self.grid.written(plan, choices))
        self.best = best_of(self.best, trial)
        return trial

    def _blocks_disturb_each_other(self, beam: Beam) -> bool:
        """Whether one block's choice can make another break a limit."""
        division = beam.division
        is_judged = (division.row_owners < division.blocks) | beam.has_shared_rows
        return division.blocks > 1 and bool((is_judged & ~self.is_elastic).any())

    def _repair(self, beam: Beam, trial: Trial, margins: Vector, budget: Budget) -> None:
        """Lets the blocks that break a limit choose again, each time further inside it, until none does."""
        blocks, row_owners = beam.division.blocks, beam.division.row_owners
        for repair in range(self.settings.repairs):
            if trial.keeps_limits_safely or budget.spent:
                break
            worst = np.zeros(blocks + 1)
            np.maximum.at(worst, row_owners, trial.excess)
            is_broken = worst > FEASIBILITY_TARGET  # the last is for the shared rows, which all blocks must mend
            is_tightened = is_broken[row_owners] & (row_owners < blocks)
            margins = margins + np.where(is_tightened, _MARGIN * _MARGIN_GROWTH**repair, 0.0)
            trial = self._move_blocks(beam, trial, is_broken[:-1] | is_broken[-1], margins, budget)

    def _move_blocks(self, beam: Beam, trial: Trial, is_movable: Mask, margins: Vector, budget: Budget) -> Trial:
        """One pass, after which the movable blocks all take their best proposals at once."""
        proposals = None if budget.spent else self._propose(beam, trial, margins, budget)
        if proposals is None:
            return trial

        def run(picks: Integers) -> Trial:
            return self._run(trial.plan, proposals.picked(beam.division.owners, picks), budget)

        if beam.has_shared_rows:
            rows = beam.division.shared_rows
            return coordinate(
                proposals, rows, is_movable, trial, self.prices_from.multipliers, run, budget, self.random
            )
        favourites = np.lexsort((proposals.cost, proposals.breach))[:, 0]
        moved = run(np.where(is_movable, favourites, 0))
        return moved if moved.sound else trial

    def _propose(self, beam: Beam, trial: Trial, margins: Vector, budget: Budget) -> Proposals | None:
        """Each block's best plans, if the others keep to this trial's. None if the search was halted."""
        random, settings = self.random, self.settings
        held = self.grid.read(trial.plan)
        prices = self._prices(beam.division, trial)
        # The estimate of the cost to go is rough, and each form and weight of it errs in another way.
        in_logarithms = random.random() < 0.5 and settings.varies_cost_to_go
        trust = min(1.0, random.uniform(0.1, 1.3)) if settings.varies_cost_to_go else 1.0
        runs = beam.division.begin(beam.width, trial.plan, prices, margins, in_logarithms)
        wanted = _PROPOSALS if beam.has_shared_rows else _FINALISTS
        proposals = beam_search.search(beam, runs, held, wanted, trust, random, budget)
        budget.charge(beam.work)
        budget.log.record(self.problem, self.best)
        return proposals

    def _prices(self, division: Division, trial: Trial) -> Any:
        """What the blocks pay for their states and for what they pass on, in a pass from this trial."""
        relaxed = self.prices_from
        ceiling_binds = relaxed.multipliers[self.problem.rows.ceiling].any()  # its multipliers fit only their own plan
        if not ceiling_binds and self.random.random() < self.settings.reprices:
            return division.prices(relaxed._replace(trial=trial))
        if division not in self._relaxed_prices:
            self._relaxed_prices[division] = division.prices(relaxed)
        return self._relaxed_prices[division]

    def _accept(self, beam: Beam, proposals: Proposals, budget: Budget) -> None:
        """Keeps those proposals for the best plan that a run of the whole map shows to be better."""
        if beam.division.blocks > 1:
            self._accept_by_halves(beam, proposals, budget)
            return
        plan = self.best.plan
        ranked = 1 + np.lexsort((proposals.cost[0, 1:], proposals.breach[0, 1:]))
        for proposal in ranked[np.isfinite(proposals.breach[0, ranked])][:_FINALISTS]:
            self._run(plan, proposals.choices[proposal], budget)

    def _accept_by_halves(self, beam: Beam, proposals: Proposals, budget: Budget) -> None:
        """Tries all blocks' favourite proposals together. A group that fails is halved, with the most gain first."""
        plan = self.best.plan
        blocks = np.arange(beam.division.blocks)
        favourites = self._favourites(beam.division, proposals)
        gains = proposals.cost[:, 0] - proposals.cost[blocks, favourites]
        changing = blocks[favourites > 0]
        groups = [changing[np.argsort(-gains[changing])]]
        picks = np.zeros_like(favourites)
        until = budget.work + max(2 * beam.work, 20 * self.problem.work)
        while groups and budget.work < until and not budget.halted:
            group = groups.pop()
            tried = np.where(np.isin(blocks, group), favourites, picks)
            trial = self._run(plan, proposals.picked(beam.division.owners, tried), budget)
            if trial is self.best:
                picks = tried
            elif len(group) > 1:
                half = len(group) // 2
                groups += [group[half:], group[:half]]

    def _favourites(self, division: Division, proposals: Proposals) -> Integers:
        """Each block's cheapest proposal among those that breach least, counting the shared rows."""
        rows = division.shared_rows
        shared = np.append(self.best.excess, -1.0)[rows][:, None] + proposals.shared_changes(rows)
        shared_breach = np.maximum(np.nan_to_num(shared, nan=np.inf) - FEASIBILITY_TARGET, 0.0).sum(axis=2)
        return np.asarray(np.lexsort((proposals.cost, proposals.breach + shared_breach))[:, 0])
