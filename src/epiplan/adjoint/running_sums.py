"""Limits on running sums: their rows, from what the scans read in each step."""

import numpy as np

from epiplan.arrays import Floats
from epiplan.model.goals import Limit
from epiplan.model.indexing import Layout
from epiplan.model.model import Model


class RunningSums:
    """Converts between the scans' readings of the stocks and the solvers' rows.

    The scans give a stock's shortage in each step. Its rows are the sums so far, as shares of the deliveries so far.
    """

    def __init__(self, model: Model, layout: Layout) -> None:
        self.delivered: dict[Limit, Floats] = {}  # up to and including each step
        self.row_scales = np.ones(layout.row_count)  # what each row is a share of; 1 unless it is a stock's
        self._stocks: list[tuple[slice, Floats]] = []  # each one's place among all rows, and its scale by step
        for limit, part, shape in zip(model.program.limits, layout.rows, layout.row_shapes, strict=True):
            if limit.kind != "stock":
                continue
            by_region = model.over_time(limit.allowed, model.program.steps)
            deliveries = np.broadcast_to(by_region.take(model.row_regions(limit), axis=3, mode="clip"), shape)
            self.delivered[limit] = np.cumsum(deliveries, axis=0) * model.numbers.dt
            self.row_scales[part] = _scale(self.delivered[limit]).ravel()
            self._stocks.append((part, self.row_scales[part].reshape(shape[0], -1)))

    @property
    def scales(self) -> list[Floats]:
        """For each stock, what its rows are shares of."""
        return [_scale(delivered) for delivered in self.delivered.values()]

    def rows(self, by_step: Floats) -> Floats:
        """Turns the scans' excesses, along the last axis, into the solvers' rows. Only a stock's change."""
        if not self._stocks:
            return by_step
        rows = np.array(by_step)
        for part, scale in self._stocks:
            so_far = rows[..., part].reshape(-1, *scale.shape).cumsum(axis=1)
            rows[..., part] = (so_far / scale).reshape(*rows.shape[:-1], -1)
        return rows

    def weights(self, multipliers: Floats) -> Floats:
        """Turns the rows' multipliers into what one more unit used in each step costs: the transpose of `rows`."""
        if not self._stocks:
            return multipliers
        weights = np.array(multipliers)
        for part, scale in self._stocks:
            per_unit = weights[part].reshape(scale.shape) / scale
            from_then_on = per_unit[::-1].cumsum(axis=0)[::-1]
            weights[part] = from_then_on.ravel()
        return weights


def _scale(delivered: Floats) -> Floats:
    """What a stock's row is a share of: the deliveries so far, or 1 while there are none."""
    return np.where(delivered == 0, 1.0, np.abs(delivered))
