"""The objective over draws: the mean cost of the worst share of them, known as the conditional value at risk."""

import numpy as np

from epiplan.arrays import Floats


def worst_first_weights(draws: int, risk: float) -> Floats:
    """Weights that average the worst `risk` share of draws sorted worst first. The one at its edge counts in part."""
    full_weight = 1 / (risk * draws)
    weight_left = 1 - full_weight * np.arange(draws)
    return np.clip(weight_left, 0, full_weight)


def worst_share(costs: Floats, risk: float) -> Floats:
    """Those weights for draws with these costs, in their own order."""
    weights = np.empty(len(costs))
    weights[np.argsort(-costs, kind="stable")] = worst_first_weights(len(costs), risk)
    return weights


def objective(costs: Floats, risk: float) -> float:
    """The mean cost of the worst `risk` share of the draws."""
    if risk == 1:
        return float(costs.mean())
    return float(worst_share(costs, risk) @ costs)
