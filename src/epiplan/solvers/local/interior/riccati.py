"""The Newton step by a Riccati recursion.

Where every level may change at every step, a block's dense matrix costs the cube of the horizon. This costs in
proportion to it, and gives the same step.
"""

import numpy as np

from epiplan.arrays import Floats
from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.trial import Trial, Vector


class Riccati:
    """Stands in for a `Linearisation` of blocks that share nothing, and of which none depends on others."""

    def __init__(self, model: BlockModel, trial: Trial) -> None:
        self.dependents = np.empty(0, np.int64)
        self.dependents_prices = np.empty(0)
        self._stages = model.problem.stagewise(trial)
        _, self._derivatives = model.transformed(trial)

    def solve(self, diagonal: Vector, stiffness: Vector, gradient: Vector, repricing: Vector) -> tuple[Vector, Vector]:
        """The Newton step, and the rows' change along it. `repricing` adds to the gradient through the Jacobian."""
        stages = self._stages
        steps, blocks, states, width = stages.of_state.shape
        weights = stiffness * self._derivatives**2
        prices = repricing * self._derivatives

        # Each step's cost is a quadratic form in (1, state, unknowns), so that one recursion carries its slope too.
        costs = _quadratic(stages.of_rows, weights[stages.rows], prices[stages.rows])
        own = np.arange(1 + states, 1 + width)
        costs[..., own, own] += diagonal[stages.unknowns]
        costs[..., 0, own] += gradient[stages.unknowns]
        costs[..., own, 0] += gradient[stages.unknowns]
        moves = np.zeros((steps, blocks, 1 + states, 1 + width))
        moves[..., 0, 0] = 1.0
        moves[..., 1:, 1:] = stages.of_state

        kept = 1 + states
        feedback = np.empty((steps, blocks, width - states, kept))
        to_go = _quadratic(stages.of_closing_rows, weights[stages.closing_rows], prices[stages.closing_rows])
        for step in reversed(range(steps)):
            whole = costs[step] + moves[step].mT @ to_go @ moves[step]
            in_unknowns, mixed = whole[:, kept:, kept:], whole[:, kept:, :kept]
            feedback[step] = -mixed / in_unknowns if width - states == 1 else -np.linalg.solve(in_unknowns, mixed)
            to_go = whole[:, :kept, :kept] + mixed.mT @ feedback[step]
            to_go = (to_go + to_go.mT) / 2  # or rounding would grow with the epidemic

        closed_loop = moves[..., :kept] + moves[..., kept:] @ feedback
        changes = np.zeros((steps + 1, blocks, kept, 1))
        changes[0, :, 0] = 1.0
        for step in range(steps):
            changes[step + 1] = closed_loop[step] @ changes[step]
        levels = feedback @ changes[:-1]
        plan = np.zeros_like(gradient)
        plan[stages.unknowns] = levels[..., 0]
        rows = np.zeros_like(stiffness)
        rows[stages.rows] = (stages.of_rows @ np.concatenate([changes[:-1, :, 1:], levels], axis=2))[..., 0]
        rows[stages.closing_rows] = (stages.of_closing_rows @ changes[-1, :, 1:])[..., 0]
        return plan, rows * self._derivatives


def _quadratic(jacobian: Floats, weights: Floats, prices: Floats) -> Floats:
    """The matrix whose form in (1, x) is the sum over rows of 2 x price x change + weight x change^2."""
    width = jacobian.shape[-1]
    matrix = np.zeros((*jacobian.shape[:-2], 1 + width, 1 + width))
    matrix[..., 1:, 1:] = jacobian.mT @ (weights[..., None] * jacobian)
    matrix[..., 0, 1:] = matrix[..., 1:, 0] = (prices[..., None] * jacobian).sum(axis=-2)
    return matrix
