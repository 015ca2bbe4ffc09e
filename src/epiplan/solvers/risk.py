"""The objective over draws: the mean cost of the worst share of them, known as the conditional value at risk."""

from typing import NamedTuple

import numpy as np

from epiplan.arrays import Floats

_TAIL = 40  # widths, beyond which a softplus is a straight line
_BISECTIONS = 55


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


class SmoothRisk(NamedTuple):
    """The objective with its kinks rounded, where two draws tie at the edge of the worst share."""

    value: float
    weights: Floats
    slopes: Floats  # of each weight in its own cost, with the edge held

    def weights_change(self, costs_change: Floats) -> Floats:
        """The edge moves so that the weights still add up to 1."""
        total = self.slopes.sum()
        return self.slopes * (costs_change - self.slopes @ costs_change / total) if total > 0 else self.slopes


def smooth_risk(costs: Floats, risk: float, width: float) -> SmoothRisk:
    """The least, over edges, of the edge plus the weighted max(0, cost - edge), each max a softplus of this width."""
    if risk == 1:
        return SmoothRisk(float(costs.mean()), np.full(len(costs), 1 / len(costs)), np.zeros(len(costs)))
    full_weight = 1 / (risk * len(costs))
    low, high = costs.min() - _TAIL * width, costs.max() + _TAIL * width
    for _ in range(_BISECTIONS):
        edge = (low + high) / 2
        shares = (1 + np.tanh((costs - edge) / (2 * width))) / 2
        if full_weight * shares.sum() > 1:
            low = edge
        else:
            high = edge
    value = edge + full_weight * width * np.logaddexp(0, (costs - edge) / width).sum()
    return SmoothRisk(float(value), shares / shares.sum(), full_weight * shares * (1 - shares) / width)
