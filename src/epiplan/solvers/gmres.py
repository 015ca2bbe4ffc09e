"""The generalised minimal residual method, for a few iterations and with no restart.

SciPy's costs more to import than all of a small search's solves.
"""

import math
from collections.abc import Callable

import numpy as np

from epiplan.solvers.trial import Vector


def gmres(times: Callable[[Vector], Vector], right_side: Vector, tolerance: float, iterations: int) -> Vector:
    """Solves times(x) = right_side, until the residual is that share of the right side."""
    length = math.sqrt(right_side @ right_side)
    if not 0 < length < math.inf:
        return right_side
    basis = np.empty((iterations + 1, len(right_side)))
    basis[0] = right_side / length
    hessenberg = np.zeros((iterations + 1, iterations))
    null = np.zeros(iterations + 1)  # a left null vector of that, whose length gives the residual
    null[0] = 1.0
    for count in range(1, iterations + 1):
        vector = times(basis[count - 1])
        overlaps = basis[:count] @ vector
        vector -= overlaps @ basis[:count]
        new = math.sqrt(vector @ vector)
        hessenberg[: count + 1, count - 1] = *overlaps, new
        if not math.isfinite(new):
            return right_side
        if new == 0:
            break
        basis[count] = vector / new
        null[count] = -(null[:count] @ overlaps) / new
        if tolerance**2 * (null @ null) > 1:
            break
    target = np.zeros(count + 1)
    target[0] = length
    return np.asarray(np.linalg.lstsq(hessenberg[: count + 1, :count], target)[0] @ basis[:count])
