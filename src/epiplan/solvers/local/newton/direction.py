"""Newton's direction towards the central path.

The blocks' Hessians and Jacobians make a matrix that is cheap to factorise, but leaves out what regions do to each
other. It preconditions a few iterations of GMRES on the exact one. The rows' multipliers stay among the unknowns of
that, since the error of the blocks' Jacobian would otherwise be multiplied by the stiffness of every row that binds.
"""

from typing import NamedTuple

import numpy as np

from epiplan.arrays import Floats
from epiplan.solvers.budget import Budget
from epiplan.solvers.gmres import gmres
from epiplan.solvers.local.interior.newton_system import NewtonSystem, block_matrices, gathered, times, transposed_times
from epiplan.solvers.local.newton.iterate import Iterate
from epiplan.solvers.local.newton.settings import Settings
from epiplan.solvers.structure.blocks import WHOLE
from epiplan.solvers.trial import Vector

_REGULARISATION = 1e-6  # of the multipliers, over their block's scale
_CANCELLED = 0.35  # the most of the barrier's curvature that the Hessian may take away
_LEAST_SHIFT = 1e-5  # of the unit curvature
_MOST_SHIFT = 1e12
_SHIFT_GROWTH = 2.5
_PRODUCT_WORK = 0.4  # of that of an iteration of a descent
_TINY = 1e-200  # the stiffness of a row that has none


class Direction(NamedTuple):
    """A change of the plan, and what it does to first order."""

    plan: Vector
    primal: Vector  # of each pair
    dual: Vector

    def plus(self, other: "Direction") -> "Direction":
        return Direction(*map(np.add, self, other))


class Linearised:
    """The conditions of optimality to first order at an iterate, ready to be solved for several right sides."""

    def __init__(self, at: Iterate, damping: Vector, last_shifts: Vector, settings: Settings, budget: Budget) -> None:
        """`damping` and the shifts are by block, in units of the unit curvature."""
        self._at = at
        self._settings = settings
        self._budget = budget
        self._pairs = pairs = at.pairs
        self._model = model = pairs.model
        problem, blocks = model.problem, model.blocks
        weights = at.risk.weights, at.multipliers
        self._jacobian, hessian = problem.jacobian_and_hessian(at.trial, blocks, *weights)
        self._products = problem.products(at.trial, *weights)
        budget.charge(blocks.work)

        slacks, prices = at.primal[pairs.of_rows], at.dual[pairs.of_rows]
        scales = np.append(model.scales[:-1], model.scales.sum())[pairs.owners[pairs.of_rows]]
        self._row_stiffness = 1 / (slacks / prices + _REGULARISATION / scales)
        self._bend = prices * model.is_logarithmic[pairs.rows]  # the logarithm's own curvature, which is negative
        derivatives = at.reading.derivatives
        self._stiffness = pairs.by_row(np.maximum(self._row_stiffness - self._bend, 0) * derivatives**2) + _TINY

        of_bounds = pairs.by_unknown(at.dual[pairs.of_bounds] / at.primal[pairs.of_bounds])
        unit = np.where(model.is_free, model.unit_curvature, 1e30 * model.unit_curvature)
        diagonal = of_bounds + np.where(model.is_free, damping[model.owners], 1.0) * unit
        matrices = block_matrices(blocks, self._jacobian, diagonal, self._stiffness)
        is_free = gathered(model.is_free.astype(float), blocks.unknowns)
        local = hessian.local * (is_free[:, :, None] * is_free[:, None, :])
        units = gathered(unit, blocks.unknowns, padding=1.0)
        self.shifts = _convexifying_shifts(_CANCELLED * matrices + local, units, last_shifts)
        matrices += local
        np.einsum("bii->bi", matrices)[:] += self.shifts[:, None] * units
        self._diagonal = diagonal + np.append(self.shifts, 0.0)[model.owners] * unit
        self._system = NewtonSystem(blocks, self._jacobian, self._diagonal, self._stiffness, matrices, hessian.national)

        # GMRES measures the plan's change by the barrier's curvature, and the multipliers' by its inverse.
        row_norms = pairs.by_row(np.sqrt(slacks / prices + 1e-2 / scales) / np.maximum(derivatives, 1e-6))
        self._norms = np.concatenate([np.sqrt(diagonal), np.where(model.is_live, row_norms, 1.0)])

    def direction(self, gradient: Vector, row_errors: Vector, shortfalls: Vector, accuracy: float) -> Direction:
        """Removes a gradient of the Lagrangian, the rows' errors, and each pair's shortfall of its product."""
        at, pairs = self._at, self._pairs
        of_rows, of_bounds = pairs.of_rows, pairs.of_bounds
        derivatives = at.reading.derivatives
        repricing = self._row_stiffness * (row_errors + shortfalls[of_rows] / at.dual[of_rows])  # with no step
        force = pairs.by_unknown(pairs.signs * shortfalls[of_bounds] / at.primal[of_bounds]) - gradient

        # A stiff row's repricing is posed as a target for it. That of another goes through an exact gradient.
        is_stiff = (self._row_stiffness > 2 * self._bend) & (derivatives > 0)
        pull = repricing * derivatives
        targets = pairs.by_row(np.where(is_stiff, -pull, 0.0)) / self._stiffness
        if pull[~is_stiff].any():
            unweighted = np.zeros_like(at.trial.costs)
            force -= self._model.problem.gradient(at.trial, unweighted, pairs.by_row(np.where(is_stiff, 0.0, pull)))
        plan, reactions = self._solve(force * self._model.is_free, targets, accuracy)

        rows = self._products.changes(plan)[1][pairs.rows] * derivatives
        from_reactions = reactions[pairs.rows] / np.where(is_stiff, derivatives, 1.0) + self._bend * rows
        prices = np.where(is_stiff, from_reactions, repricing + self._row_stiffness * rows)
        slacks = (shortfalls[of_rows] - at.primal[of_rows] * prices) / at.dual[of_rows]
        distances = pairs.signs * plan[pairs.unknowns]
        bound_prices = (shortfalls[of_bounds] - at.dual[of_bounds] * distances) / at.primal[of_bounds]
        return Direction(plan, np.concatenate([slacks, distances]), np.concatenate([prices, bound_prices]))

    def _solve(self, force: Vector, targets: Vector, accuracy: float) -> tuple[Vector, Vector]:
        """Solves for the step and the rows' reactions.

        (H + diagonal) step + J' reactions = force, and J step - reactions / stiffness = targets.
        """
        solution = self._by_blocks(force, targets)
        is_exact = self._model.blocks.name == WHOLE and self._at.trial.risk == 1
        if self._settings.products and not is_exact:
            solution = (
                gmres(self._preconditioned, solution * self._norms, accuracy, self._settings.products) / self._norms
            )
        return solution[: len(force)], solution[len(force) :]

    def _preconditioned(self, scaled: Vector) -> Vector:
        """The blocks' solution for what the exact matrix makes of a vector."""
        model = self._model
        step, reactions = np.split(scaled / self._norms, [len(model.span)])
        costs, rows = self._products.changes(step)
        force = self._products.gradient(self._at.risk.weights_change(costs), reactions) + self._diagonal * step
        self._budget.charge(_PRODUCT_WORK * model.problem.work)
        return np.asarray(
            self._by_blocks(force * model.is_free, (rows - reactions / self._stiffness) * model.is_live) * self._norms
        )

    def _by_blocks(self, force: Vector, targets: Vector) -> Vector:
        """The step, followed by the reactions, with the blocks' matrix in place of the exact one."""
        blocks, border = self._model.blocks, self._system.border_rows
        pull = self._stiffness * targets
        pull[border] = 0.0
        step, on_border = self._system.solve(force + transposed_times(blocks, self._jacobian, pull), targets[border])
        step *= self._model.is_free
        reactions = self._stiffness * (times(blocks, self._jacobian, step) - targets)
        reactions[border] = on_border
        return np.concatenate([step, reactions])


def _convexifying_shifts(matrices: Floats, units: Floats, last: Vector) -> Vector:
    """For each block, about the least multiple of its `units` that makes its matrix positive definite."""
    shifts = np.where(last > _LEAST_SHIFT, last / _SHIFT_GROWTH**2, 0.0)
    diagonals = np.einsum("bii->bi", matrices)  # a view
    diagonals += shifts[:, None] * units
    if _is_positive_definite(matrices):
        return shifts
    for block, matrix in enumerate(matrices):
        while not _is_positive_definite(matrix):
            more = max((_SHIFT_GROWTH - 1) * shifts[block], _LEAST_SHIFT)
            if not more < _MOST_SHIFT:
                raise np.linalg.LinAlgError("the Hessian is not finite")
            shifts[block] += more
            diagonals[block] += more * units[block]
    return shifts


def _is_positive_definite(matrices: Floats) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
