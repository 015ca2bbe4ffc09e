"""The condensed Newton system of an interior-point method, by blocks and a Schur complement.

Each block's unknowns are eliminated on their own (Nocedal and Wright, 2006, section 16.2). That leaves a small dense
system, the border, in the national unknowns and in the multipliers of the rows that all blocks share.

Tables by block are padded with the index -1. So a vector gets one more entry, which the padding reads and writes.
"""

import numpy as np

from epiplan.arrays import Floats, Integers
from epiplan.solvers.structure.blocks import MOST_SHARED_ROWS, Blocks, Jacobian
from epiplan.solvers.trial import Vector

_CHUNK_ENTRIES = 60_000  # of the Jacobian at a time, so that its weighted copy stays in the cache
_JITTER = 1e-13  # of the diagonal, so that rounding cannot make a block singular


def times(blocks: Blocks, jacobian: Jacobian, step: Vector) -> Vector:
    """The change of each row along a step."""
    by_block = gathered(step, blocks.unknowns)[:, None]
    change = np.append(step[blocks.national] @ jacobian.national, 0.0)
    change[blocks.rows] += (by_block @ jacobian.local)[:, 0]
    change[blocks.shared] += (by_block @ jacobian.shared).sum(axis=(0, 1))
    return change[:-1]


def transposed_times(blocks: Blocks, jacobian: Jacobian, weights: Vector) -> Vector:
    """The gradient of weights . rows."""
    gradient = np.zeros(len(blocks.owners) + 1)
    gradient[blocks.unknowns] = (jacobian.local @ gathered(weights, blocks.rows)[..., None])[..., 0]
    gradient[blocks.unknowns] += jacobian.shared @ weights[blocks.shared]
    gradient[blocks.national] = jacobian.national @ weights
    return gradient[:-1]


class NewtonSystem:
    """The factors of Hessian + diagonal + J' stiffness J, where J is the Jacobian and `stiffness` is by row."""

    def __init__(
        self,
        blocks: Blocks,
        jacobian: Jacobian,
        diagonal: Vector,
        stiffness: Vector,
        matrices: Floats,
        national_hessian: Floats | None = None,
    ) -> None:
        """`matrices` are the blocks' own, as from `block_matrices`."""
        self._blocks = blocks
        self._diagonal = diagonal
        self._matrices = matrices
        is_used_once = national_hessian is None and not blocks.are_coupled
        self._inverses = None if is_used_once else np.linalg.inv(matrices)
        shared = _stiffest_shared(blocks, stiffness)
        self.border_rows = blocks.shared[shared]
        border, corner = _border(blocks, jacobian, diagonal, stiffness, shared)
        if national_hessian is not None:
            national = len(blocks.national)
            is_real = (blocks.unknowns >= 0)[..., None]
            if national:
                border[..., :national] += national_hessian[:, blocks.unknowns].transpose(1, 2, 0) * is_real
            corner[:national, :national] += national_hessian[:, blocks.national]
        flat = blocks.unknowns.size, len(corner)
        self._border = border.reshape(flat)
        response = border if self._inverses is None else self._inverses @ border  # of each block to the border
        self._response = response.reshape(flat)
        self._schur_inverse = _equilibrated_inverse(corner - self._border.T @ self._response)

    def solve(self, right_side: Vector, border_targets: Vector) -> tuple[Vector, Vector]:
        """The step, and the multipliers of the border's rows: their stiffness times how far they pass their targets."""
        blocks = self._blocks
        national = len(blocks.national)
        step = np.append(right_side / self._diagonal, 0.0)
        by_block = gathered(right_side, blocks.unknowns)[..., None]
        solved = np.linalg.solve(self._matrices, by_block) if self._inverses is None else self._inverses @ by_block
        alone = solved.ravel()  # each block's step, with the border held
        border_side = np.concatenate([right_side[blocks.national], border_targets]) - alone @ self._border
        border_step = self._schur_inverse @ border_side
        step[blocks.unknowns.ravel()] = alone - self._response @ border_step
        step[blocks.national] = border_step[:national]
        return step[:-1], border_step[national:]


def gathered(values: Vector, index: Integers, padding: float = 0.0) -> Floats:
    """A vector's values in a table by block."""
    return np.asarray(np.append(values, padding)[index])


def block_matrices(blocks: Blocks, jacobian: Jacobian, diagonal: Vector, stiffness: Vector) -> Floats:
    """Each block's own part of the Newton matrix: (block, column, column)."""
    count, width = blocks.unknowns.shape
    weights = gathered(stiffness, blocks.rows)[:, None]
    matrices = np.empty((count, width, width))
    chunk = max(1, _CHUNK_ENTRIES // max(1, jacobian.local[0].size))
    for first in range(0, count, chunk):
        part = slice(first, first + chunk)
        matrices[part] = (jacobian.local[part] * weights[part]) @ jacobian.local[part].transpose(0, 2, 1)
    diagonals = np.einsum("bii->bi", matrices)  # a view
    diagonals += gathered(diagonal, blocks.unknowns, padding=1.0) + _JITTER * diagonals
    return matrices


def _stiffest_shared(blocks: Blocks, stiffness: Vector) -> Integers:
    """The shared rows that count, as positions among them. With many draws, most are slack and add nothing."""
    own = stiffness[blocks.shared]
    stiffest = np.argsort(-own)[:MOST_SHARED_ROWS]
    return np.sort(stiffest[own[stiffest] > 0])


def _border(
    blocks: Blocks, jacobian: Jacobian, diagonal: Vector, stiffness: Vector, shared: Integers
) -> tuple[Floats, Floats]:
    """The matrix between each block and the border (block, column, border), and that within the border.

    The border is the national unknowns, and then the multipliers of these shared rows.
    """
    national = len(blocks.national)
    rows = blocks.shared[shared]
    national_in_blocks = jacobian.national[:, blocks.rows].transpose(1, 0, 2)  # (block, national unknown, row)
    weighted = (national_in_blocks * gathered(stiffness, blocks.rows)[:, None]).transpose(0, 2, 1)

    border = jacobian.shared  # not copied where all of it serves, as it may be most of the memory
    if len(shared) < len(blocks.shared):
        border = border.take(shared, axis=2)
    if national:
        border = np.concatenate([jacobian.local @ weighted, border], axis=2)

    corner = np.diag(np.concatenate([diagonal[blocks.national], -1 / stiffness[rows]]))
    corner[:national, :national] += (national_in_blocks @ weighted).sum(axis=0)
    corner[:national, national:] = jacobian.national[:, rows]
    corner[national:, :national] = jacobian.national[:, rows].T
    return border, corner


def _equilibrated_inverse(matrix: Floats) -> Floats:
    """Inverts a matrix whose diagonal spans many orders of magnitude, by first scaling that to 1."""
    scale = 1 / np.sqrt(np.abs(np.diag(matrix)))
    return np.asarray(scale * np.linalg.inv(scale * matrix * scale[:, None]) * scale[:, None])
