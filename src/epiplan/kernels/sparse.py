"""A constant sparse matrix. Sums, gathers, broadcasts and networks are all products with one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiplan.arrays import Array


@dataclass(frozen=True, eq=False)
class Matrix:
    """In compressed sparse rows."""

    starts: Array  # of each row's entries, and the end of the last
    columns: Array
    weights: Array
    width: int

    @classmethod
    def of(cls, rows: Array, columns: Array, weights: Array | float, shape: tuple[int, int]) -> "Matrix":
        """The matrix with these entries. Those of one row are added up in the order given."""
        height, width = shape
        if len(rows) and not (0 <= rows.min() <= rows.max() < height and 0 <= columns.min() <= columns.max() < width):
            raise IndexError(f"an entry lies outside a matrix of shape {shape}")
        order = np.argsort(rows, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=height))).astype(np.int64)
        all_weights = np.broadcast_to(np.asarray(weights, float), rows.shape)
        return cls(starts, columns[order].astype(np.int32), all_weights[order], width)

    @classmethod
    def picking(cls, index: Array, width: int) -> "Matrix":
        """The matrix that takes the entries at these places."""
        return cls.of(np.arange(len(index)), index, 1.0, (len(index), width))

    @property
    def height(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def key(self) -> bytes:
        """Equal for equal matrices."""
        return b"".join(part.tobytes() for part in (np.array(self.width), self.starts, self.columns, self.weights))

    @cached_property
    def transposed(self) -> "Matrix":
        rows = np.repeat(np.arange(self.height), np.diff(self.starts))
        return Matrix.of(self.columns, rows, self.weights, (self.width, self.height))
