"""A spectral gradient method whose every iterate keeps a supply limit.

The backward sweep prices the supply at each step; the forward sweep shares it out at the new state.
With a linear objective this takes tens of gradients where multipliers take thousands.
"""

from collections import deque

import numpy as np

from epiplan.solvers.effort import Effort
from epiplan.solvers.merit import Merit
from epiplan.solvers.metric import measure_shape, metric, possible_gain
from epiplan.solvers.problem import Point, Problem, Trial

_RECENT = 8  # a step must beat the worst of this many values, not the last
_RESHAPE_AT = (0, 4, 16, 64, 256, 1024)
_SHORTEST, _LONGEST = 1e-7, 1e3


def descend(problem: Problem, merit: Merit, trial: Trial, effort: Effort, tolerance: float, most: int) -> Point:
    stride, last, best = 1.0, None, None
    recent: deque[float] = deque(maxlen=_RECENT)
    for iteration in range(most + 1):
        draws, rows = merit.weights(trial)
        if iteration in _RESHAPE_AT:
            shape = measure_shape(problem, trial, draws, rows)
        priced = problem.price(trial, draws, rows, stride, shape)
        slope, scale = priced.slope + priced.charge, metric(shape, priced.slope)
        gain = possible_gain(problem, trial.plan, slope, shape) + priced.prices @ np.abs(trial.excess)
        point = Point(trial, draws, rows + priced.prices, float(gain) / merit.size(trial))
        effort.count_gradient(trial, point.residual)
        recent.append(merit.value(trial))
        if best is None or recent[-1] <= merit.value(best.trial) or point.residual <= tolerance:
            best = point
        if not point.residual > tolerance or iteration == most or effort.spent:
            break
        if last is not None:
            moved, turned = trial.plan - last[0], slope - last[1]
            bend = moved @ turned
            stride = float(np.clip(moved**2 @ scale / bend if bend > 0 else 4 * stride, _SHORTEST, _LONGEST))
        last, bar = (trial.plan, slope), min(recent) if problem.jumps else max(recent)
        while stride >= _SHORTEST and not effort.halted:
            ease = stride / scale
            candidate = effort.admit(problem.ration(trial.plan - ease * priced.slope, ease), trial)
            if merit.value(candidate) < bar + 1e-4 * min(0.0, float(slope @ (candidate.plan - trial.plan))):
                trial = candidate
                break
            stride /= 3
        else:
            break
    assert best is not None
    return best
