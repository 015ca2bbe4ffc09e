"""The state of the interior-point method, and one Newton step from it.

Each row gets a slack, and each slack and each finite bound a multiplier. On the central path, every product of a slack
(or a distance to a bound) and its multiplier equals its block's barrier times its block's weight.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from epiplan.arrays import Integers
from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.local.interior.linearisation import Linearisation, linearised
from epiplan.solvers.local.interior.riccati import Riccati
from epiplan.solvers.local.interior.settings import Settings
from epiplan.solvers.problem import Problem
from epiplan.solvers.stage import Start
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE, Trial, Vector

_INSIDE = 0.03  # of an unknown's range: how far from its bounds a start is put
_FIRST_SLACK = 0.1  # at least
_TRUST_RADIUS = 0.15  # of an unknown's range: the longest step
_TO_BOUNDARY = 0.99  # the share of the way to a bound that a step may go
_BACKTRACKS = 8  # from a run that breaks down
_REGULARISATION = 1e-3
_CENTRALITY = 10.0  # how far below its central value a multiplier may fall
_LEAST_DAMPING = 2e-5
_MOST_DAMPING = 1e3
_LAST_BARRIER = 1e-10
# A block is jammed once it has been outside its limits by this much, with steps this short, for so many iterations.
_JAMMED_EXCESS = 0.01
_JAMMED_STEP = 0.1
_JAMMED_FOR = 4
_FORCED_STEP = 0.3  # the least that it then takes
_JAMMED_GROWTH = 3.0  # the most by which its multipliers may then grow in one step


class Variables(NamedTuple):
    """An iterate, or a direction from one."""

    plan: Vector
    slacks: Vector  # by row
    multipliers: Vector  # by row
    lower_multipliers: Vector  # of the bounds
    upper_multipliers: Vector


class PrimalDual:
    """The method between two steps. It replaces its arrays and never writes into them, so a copy can be shallow."""

    def __init__(self, problem: Problem, start: Start, budget: Budget, settings: Settings) -> None:
        self.problem = problem
        self.budget = budget
        self.settings = settings
        self.first_barrier = start.barrier
        self.first_damping = start.damping
        self.model = model = BlockModel(
            problem, start.trial, problem.blocks[settings.blocks], in_logarithms=settings.in_logarithms
        )
        self.has_lower = model.is_free & np.isfinite(problem.lower)
        self.has_upper = model.is_free & np.isfinite(problem.upper)

        # By block, with one more for what is national.
        self.full_gap = 1.5 * model.scales  # the complementarity gap at a barrier of 1
        products = model.sum_rows(np.ones(len(start.trial.excess))) + model.sum(1.0 * self.has_lower + self.has_upper)
        self.weights = self.full_gap / np.maximum(products, 1)
        self.barrier = np.full(model.count + 1, start.barrier)
        self.margins = np.zeros(model.count + 1)  # how far inside its limits it aims
        self._stuck_for = np.zeros(model.count + 1)  # iterations

        self.damping = np.full(len(start.trial.plan), start.damping)
        self._last_step = np.zeros_like(start.trial.plan)
        self._linearisation: Linearisation | Riccati | None = None
        self._moved = 0.0  # since that was taken
        self._move_to(self._off_the_bounds(start.trial))
        slacks = np.maximum(-self.rows, _FIRST_SLACK)
        self.at = Variables(self.trial.plan, slacks, self._central(slacks), *self._central_at_bounds())

    def snapshot(self) -> "PrimalDual":
        """A copy to go on from later, without the Jacobian, which is most of the memory."""
        twin = copy(self)
        twin._linearisation = None
        return twin

    @property
    def multipliers(self) -> Vector:
        """The multipliers of the problem's own rows, where `at` has those of the transformed ones."""
        return self.at.multipliers * self.derivatives

    def lagrangian_gradient(self, draw_weights: Vector) -> tuple[Vector, Vector]:
        """The exact gradient at the iterate, and the multipliers that it was taken with."""
        gradient = self.problem.gradient(self.trial, draw_weights, self.multipliers)
        return self.model.forcing.priced(gradient, self.multipliers)

    def exact_penalty(self, trial: Trial) -> float:
        """A plan's objective, plus twice the price of what it passes the limits by."""
        return trial.objective + 2 * float(self.at.multipliers @ np.maximum(trial.excess, 0))

    def tighten(self) -> None:
        """Aims further inside the limits from now on, with more damping.

        Blocks disturb each other, so each one's margin is a part of its own excess and a part of the worst.
        """
        broken = np.minimum(self.model.largest_row(self.trial.excess), 0.01)
        self.margins = np.maximum(self.margins, broken / 5 + broken.max() / 50 + FEASIBILITY_TOLERANCE)
        self.damping = np.clip(4 * self.damping, self.first_damping, np.maximum(self.damping, 10.0))
        self._move_to(self.trial)

    def step(self, gradient: Vector, curvature: Vector) -> bool:
        """Takes one Newton step, given the Lagrangian's gradient and the curvature of each unknown's own cost.

        False if it cannot.
        """
        try:
            with np.errstate(all="ignore"):
                direction = self._direction(gradient, curvature)
        except np.linalg.LinAlgError:
            return False
        if not np.isfinite(direction.plan).all():
            return False
        primal_sizes, dual_sizes = self._step_sizes(direction)
        for _ in range(_BACKTRACKS):
            trial = self._run(primal_sizes[self.model.owners] * direction.plan)
            if trial.sound:
                self._advance(trial, direction, primal_sizes, dual_sizes)
                return True
            primal_sizes = primal_sizes / 3
            self.damping = 2 * self.damping
        return False

    def _off_the_bounds(self, start: Trial) -> Trial:
        """The start, moved a little inside its bounds unless its run then breaks down."""
        problem, model = self.problem, self.model
        margin = _INSIDE * model.span
        inside = np.clip(start.plan, problem.lower + margin, problem.upper - margin)
        trial = evaluate(problem, np.where(model.is_free, inside, model.least_plan), self.budget)
        return trial if trial.sound else start

    def _move_to(self, trial: Trial) -> None:
        """Makes this trial the iterate: its transformed rows, and its distances to the bounds."""
        self.trial = trial
        rows, self.derivatives = self.model.transformed(trial)
        self.rows = rows + self.margins[self.model.row_owners]
        least = 1e-16 * self.model.span
        self.to_lower = np.where(self.has_lower, np.maximum(trial.plan - self.problem.lower, least), np.inf)
        self.to_upper = np.where(self.has_upper, np.maximum(self.problem.upper - trial.plan, least), np.inf)

    def _central(self, by_row: Vector) -> Vector:
        """On the central path: the rows' multipliers given their slacks, or their slacks given their multipliers."""
        return np.asarray((self.barrier * self.weights)[self.model.row_owners] / by_row)

    def _central_at_bounds(self) -> tuple[Vector, Vector]:
        """On the central path: the multipliers of the lower and of the upper bounds."""
        product = (self.barrier * self.weights)[self.model.owners]
        return product / self.to_lower, product / self.to_upper

    def _linearised(self) -> Linearisation | Riccati:
        """The Jacobian, taken anew if the plan has moved far since the last one."""
        if self._linearisation is None or self._moved > self.settings.jacobian_reach:
            self._linearisation = None  # frees the old one first
            self._linearisation = linearised(self.model, self.trial, self.at.multipliers, self.settings)
            self._moved = 0.0
            self.budget.charge(len(self._linearisation.dependents) * self.problem.work)
        return self._linearisation

    def _direction(self, gradient: Vector, curvature: Vector) -> Variables:
        """Newton's direction towards the central path. Slacks and multipliers are eliminated, and then recovered."""
        model, at = self.model, self.at
        linearisation = self._linearised()
        self.budget.charge(model.blocks.work - self.problem.work)

        scales = np.append(model.scales[:-1], model.scales.sum())
        dependents = linearisation.dependents  # their prices follow the other blocks' scale, not their own
        scales[dependents] = np.maximum(scales[dependents], 0.02 * linearisation.dependents_prices)
        regularisation = _REGULARISATION / scales[model.row_owners]
        stiffness = 1 / (at.slacks / at.multipliers + regularisation)
        repricing = stiffness * (self.rows + self._central(at.multipliers))  # the multipliers' change with no step

        of_bounds = at.lower_multipliers / self.to_lower + at.upper_multipliers / self.to_upper
        diagonal = of_bounds + curvature + self.damping * model.unit_curvature
        diagonal = np.where(model.is_free, diagonal, 1e30 * model.unit_curvature)
        central_lower, central_upper = self._central_at_bounds()
        barrier_gradient = gradient - central_lower + central_upper

        # Only the multipliers' change goes through the approximate Jacobian, so its error fades as they settle.
        plan, rows = linearisation.solve(diagonal, stiffness, barrier_gradient, repricing)
        plan = np.where(model.is_free, plan, 0.0)
        multipliers = repricing + stiffness * rows
        return Variables(
            plan=plan,
            slacks=regularisation * multipliers - self.rows - at.slacks - rows,
            multipliers=multipliers,
            lower_multipliers=central_lower - at.lower_multipliers * (1 + plan / self.to_lower),
            upper_multipliers=central_upper - at.upper_multipliers * (1 - plan / self.to_upper),
        )

    def _step_sizes(self, direction: Variables) -> tuple[Vector, Vector]:
        """Each block's step size for its primal and for its dual variables, so that none reaches its boundary."""
        model, at = self.model, self.at
        # How far a full step would take each variable, as a share of the way to its boundary.
        to_bounds = np.maximum(-direction.plan / self.to_lower, direction.plan / self.to_upper)
        moves = np.abs(direction.plan) / model.span
        of_plan = model.largest(np.maximum(to_bounds, moves * _TO_BOUNDARY / _TRUST_RADIUS))
        of_slacks = model.largest_row(-direction.slacks / at.slacks)
        of_multipliers = model.largest_row(-direction.multipliers / at.multipliers)
        of_lower = model.largest(-direction.lower_multipliers / (at.lower_multipliers + 1e-300))
        of_upper = model.largest(-direction.upper_multipliers / (at.upper_multipliers + 1e-300))
        primal = _fraction_to_boundary(of_plan, of_slacks)
        dual = _fraction_to_boundary(of_multipliers, of_lower, of_upper)

        if self.settings.frees_jammed_blocks:  # each variable then stops short of its own boundary
            is_broken = model.largest_row(self.trial.excess) > _JAMMED_EXCESS
            self._stuck_for = np.where(is_broken, self._stuck_for + (primal < _JAMMED_STEP), 0)
            forced = np.where(self._stuck_for >= _JAMMED_FOR, _FORCED_STEP, 0.0)
            trusted = _TRUST_RADIUS / np.maximum(model.largest(moves), _TRUST_RADIUS)
            primal = np.maximum(primal, np.minimum(forced, trusted))
            dual = np.maximum(dual, forced)
        if model.blocks.are_coupled:  # none may outrun what is national, nor that the typical block
            national = primal[-1]
            typical = np.average(primal[:-1], weights=model.scales[:-1])
            primal = np.append(np.minimum(primal[:-1], national), min(national, typical))
        return primal, dual

    def _run(self, step: Vector) -> Trial:
        """Runs the plan a step away, with each level stopping short of its bounds."""
        step = np.clip(step, -_TO_BOUNDARY * self.to_lower, _TO_BOUNDARY * self.to_upper)
        plan = np.clip(self.at.plan + step, self.problem.lower, self.problem.upper)
        return evaluate(self.problem, plan, self.budget, origin=self.trial)

    def _advance(self, trial: Trial, direction: Variables, primal_sizes: Vector, dual_sizes: Vector) -> None:
        """Moves every variable to the next iterate, whose plan has been run as `trial`."""
        model, at = self.model, self.at
        self._move_to(trial)
        least_slacks = np.maximum(-self.rows, (1 - _TO_BOUNDARY) * at.slacks)
        slacks = np.maximum(at.slacks + primal_sizes[model.row_owners] * direction.slacks, least_slacks)
        growth = np.where(self._stuck_for >= _JAMMED_FOR, _JAMMED_GROWTH, 1e9)
        central_lower, central_upper = self._central_at_bounds()

        def stepped(old: Vector, change: Vector, central: Vector, owners: Integers) -> Vector:
            """Multipliers after the step, kept from falling far below their central values or growing too fast."""
            new = np.minimum(old + dual_sizes[owners] * change, growth[owners] * np.maximum(old, central))
            return np.asarray(np.maximum(new, central / _CENTRALITY))

        self.at = Variables(
            trial.plan,
            slacks,
            stepped(at.multipliers, direction.multipliers, self._central(slacks), model.row_owners),
            stepped(at.lower_multipliers, direction.lower_multipliers, central_lower, model.owners),
            stepped(at.upper_multipliers, direction.upper_multipliers, central_upper, model.owners),
        )
        step = (trial.plan - at.plan) / model.span
        self._adapt_damping(step)
        typical_move = float(np.average(model.largest(np.abs(step)), weights=model.scales))
        self._moved += self.settings.jacobian_reach / 3 + typical_move  # so that none serves more than three steps
        self._lower_barrier()

    def _adapt_damping(self, step: Vector) -> None:
        """Doubles the damping of each unknown whose step turned back, and lets the others' fade."""
        if self.settings.adapts_damping:
            factor = np.where(step * self._last_step < 0, 2.0, 0.7)
            self.damping = np.clip(self.damping * factor, _LEAST_DAMPING, _MOST_DAMPING)
        self._last_step = step

    def _lower_barrier(self) -> None:
        """Lets the barrier follow the complementarity down. It stays above the rows' error, or the next step jams."""
        model, at, before = self.model, self.at, self.barrier
        at_lower = at.lower_multipliers * np.where(self.has_lower, self.to_lower, 0)
        at_upper = at.upper_multipliers * np.where(self.has_upper, self.to_upper, 0)
        gap = (model.sum_rows(at.multipliers * at.slacks) + model.sum(at_lower + at_upper)) / self.full_gap
        if model.blocks.are_coupled and before[0] > 3e-5:  # blocks that compete need time to agree on prices
            barrier = np.clip(0.85 * gap, before / 1.2, before / 1.02)
        else:
            barrier = np.clip(0.7 * gap, before / 2, before / 1.02)
        error = np.abs(self.rows + at.slacks)
        barrier = np.maximum(barrier, 1e-3 * np.minimum(model.largest_row(error), 1))
        if model.blocks.are_coupled:  # they share one barrier
            priced_error = model.sum_rows(at.multipliers * error) / self.full_gap
            barrier = np.maximum(barrier, np.minimum(2 * before, priced_error))
            barrier[:] = np.exp(np.average(np.log(barrier), weights=self.full_gap))
        if self._linearisation and self._stuck_for[self._linearisation.dependents].any():  # others must be free to help
            barrier = np.maximum(barrier, np.minimum(2 * before, 0.03 * self.trial.violation))
        self.barrier = np.clip(barrier, _LAST_BARRIER, self.first_barrier)


def _fraction_to_boundary(*shares: Vector) -> Vector:
    """The longest step size, up to 1, given the shares of the way to their boundaries that a full step would go."""
    return np.asarray(_TO_BOUNDARY / np.maximum(_TO_BOUNDARY, np.max(shares, axis=0)))
