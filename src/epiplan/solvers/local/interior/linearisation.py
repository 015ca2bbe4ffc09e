"""The rows' Jacobian by blocks, corrected for the blocks that depend on others.

A suburb beside a city, or a region with no control, cannot keep its own limits. Blocks alone show no way to help it,
so its multipliers would grow unchecked. It gets a correction of rank one from an exact gradient: a further unknown,
which shifts its tight rows, and which a stiff further row ties to what the other blocks' steps do to them.
"""

from dataclasses import replace

import numpy as np

from epiplan.arrays import Integers, summed_at
from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.local.interior.newton_system import NewtonSystem, block_matrices, times, transposed_times
from epiplan.solvers.local.interior.riccati import Riccati
from epiplan.solvers.local.interior.settings import Settings
from epiplan.solvers.structure.blocks import REGIONS, STEPS, WHOLE, Jacobian
from epiplan.solvers.trial import Trial, Vector

_DEPENDENT = 2.0  # the sum of a block's multipliers over its scale; about 0.3 where it looks after itself
_TIGHT = -0.3  # a transformed row
# For a correction, times its block's price.
_TIE_STIFFNESS = 1e8
_SHIFT_CURVATURE = 1e-3


def linearised(model: BlockModel, trial: Trial, multipliers: Vector, settings: Settings) -> "Linearisation | Riccati":
    """The rows near a trial. Blocks that go step by step need dense matrices only while some depend on others."""
    if model.blocks.name == STEPS:
        can_correct = REGIONS in model.problem.blocks
        if not (can_correct and len(_dependents(model, model.sum_rows(multipliers)[:-1], settings.dependent_blocks))):
            return Riccati(model, trial)
    return Linearisation(model, trial, multipliers, settings)


class Linearisation:
    """The transformed rows near a trial, and the Newton steps that follow from them."""

    def __init__(self, model: BlockModel, trial: Trial, multipliers: Vector, settings: Settings) -> None:
        self._model = model
        self._blocks = model.blocks
        self._jacobian = model.problem.jacobian(trial, model.blocks)
        self._rows, self._derivatives = model.transformed(trial)
        self._shares = self._shares_of_columns(trial, multipliers)
        prices = model.sum_rows(multipliers)[:-1]
        self.dependents = _dependents(model, prices, settings.dependent_blocks)
        self.dependents_prices = prices[self.dependents]
        if len(self.dependents):
            self._add_corrections(trial, multipliers)

    def solve(self, diagonal: Vector, stiffness: Vector, gradient: Vector, repricing: Vector) -> tuple[Vector, Vector]:
        """The Newton step, and the rows' change along it. `repricing` adds to the gradient through the Jacobian."""
        shares = self._shares
        if shares is None:
            return self._solve_by_column(diagonal, stiffness, gradient, repricing)
        # Unknowns that share a column are eliminated in favour of their weighted mean, in their representative's place.
        column = self._blocks.representatives
        count = len(diagonal)
        mean_diagonal = 1 / np.maximum(summed_at(column, shares**2 / diagonal, count), 1e-200)
        mean_gradient = mean_diagonal * summed_at(column, shares * gradient / diagonal, count)
        mean_step, rows = self._solve_by_column(mean_diagonal, stiffness, mean_gradient, repricing)
        pull = (mean_diagonal * mean_step + mean_gradient)[column]
        return (shares * pull - gradient) / diagonal, rows

    def _solve_by_column(
        self, diagonal: Vector, stiffness: Vector, gradient: Vector, repricing: Vector
    ) -> tuple[Vector, Vector]:
        """Takes the Newton step with one unknown for each column. The corrections' unknowns and rows come last."""
        blocks, jacobian, derivatives = self._blocks, self._jacobian, self._derivatives
        zeros = np.zeros(len(self.dependents))
        through_rows = transposed_times(blocks, jacobian, np.append(repricing * derivatives, zeros))
        all_diagonal = np.append(diagonal, _SHIFT_CURVATURE * self.dependents_prices)
        all_stiffness = np.append(stiffness * derivatives**2, _TIE_STIFFNESS * self.dependents_prices)
        matrices = block_matrices(blocks, jacobian, all_diagonal, all_stiffness)
        system = NewtonSystem(blocks, jacobian, all_diagonal, all_stiffness, matrices)
        step, _ = system.solve(-np.append(gradient, zeros) - through_rows, np.zeros(len(system.border_rows)))
        rows = times(blocks, jacobian, step)[: len(derivatives)]
        return step[: len(diagonal)], rows * derivatives

    def _shares_of_columns(self, trial: Trial, multipliers: Vector) -> Vector | None:
        """Each unknown's part in its column, as the gradient of the rows shows it. None if each has its own."""
        column = self._blocks.representatives
        if (column == np.arange(len(column))).all():
            return None
        gradient = self._model.problem.gradient(trial, np.zeros_like(trial.costs), multipliers * self._derivatives)
        effect = np.abs(gradient) + 1e-200
        return effect / summed_at(column, effect, len(column))[column]

    def _add_corrections(self, trial: Trial, multipliers: Vector) -> None:
        """Extends the blocks and the Jacobian by a national unknown and a shared row for each dependent block."""
        blocks, derivatives = self._blocks, self._derivatives
        added = len(self.dependents)
        unknown_count = len(trial.plan)
        row_count = len(self._rows)
        imports = np.zeros((*blocks.unknowns.shape, added))  # what the other blocks' columns do to each tie
        shifts = np.zeros((added, row_count + added))  # what each new unknown does to the rows
        for i, block in enumerate(self.dependents):
            own_rows = blocks.rows[block][blocks.rows[block] >= 0]
            weights = np.zeros(row_count)
            weights[own_rows] = multipliers[own_rows] / self.dependents_prices[i] * derivatives[own_rows]
            gradient = self._model.problem.gradient(trial, np.zeros_like(trial.costs), weights)
            from_others = np.where(blocks.owners == block, 0.0, gradient)
            imports[..., i] = summed_at(blocks.representatives, from_others, unknown_count + 1)[blocks.unknowns]
            tight = own_rows[(self._rows[own_rows] > _TIGHT) & (derivatives[own_rows] > 0)]
            shifts[i, tight] = 1 / derivatives[tight]
            shifts[i, row_count + i] = -1.0
        self._blocks = replace(
            blocks,
            owners=np.append(blocks.owners, np.full(added, blocks.count)),
            national=np.append(blocks.national, unknown_count + np.arange(added)),
            shared=np.append(blocks.shared, row_count + np.arange(added)),
        )
        local, shared, national = self._jacobian
        national = np.pad(national, ((0, 0), (0, added)))
        self._jacobian = Jacobian(local, np.concatenate([shared, imports], axis=2), np.vstack([national, shifts]))


def _dependents(model: BlockModel, prices: Vector, most: int) -> Integers:
    """The blocks whose limits are dearest for their scale, and too dear to be kept by themselves."""
    if model.blocks.name == WHOLE:
        return np.empty(0, np.int64)
    dearest = np.argsort(-prices / model.scales[:-1])[:most]
    return np.asarray(dearest[prices[dearest] > _DEPENDENT * model.scales[dearest]])
