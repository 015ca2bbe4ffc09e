"""Sorts a model's limits into supplies, stocks and ceilings, which decides how the solvers keep them."""

from typing import NamedTuple

import numpy as np

from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.supplies import controls_read, is_separable
from epiplan.arrays import Mask
from epiplan.model.goals import Limit
from epiplan.model.signs import is_never_negative
from epiplan.solvers.problem import Rows
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE, Vector


class LimitKinds(NamedTuple):
    """The limits of each kind. A floor, or a limit on a sum of states, is of none."""

    on_levels: list[Limit]  # all that read the levels themselves
    supplies: list[Limit]  # those of them that are kept with every level at its least
    stocks: list[Limit]  # the supplies on a running sum, in which each level counts towards one place
    ceilings: list[Limit]  # the other upper limits on a single step


def sort_limits(compiled: CompiledModel, least_plan: Vector) -> LimitKinds:
    """Sorts the limits by what they read, and by a run of the plan that does least."""
    program = compiled.program
    if not (program.limits and program.controls):
        return LimitKinds([], [], [], [])
    excess = dict(zip(program.limits, compiled.layout.split_rows(compiled.forward(least_plan).excess), strict=True))
    on_levels = [limit for limit in program.limits if controls_read(program, limit)]
    supplies = [limit for limit in on_levels if excess[limit].max() <= FEASIBILITY_TOLERANCE]
    stocks = [limit for limit in supplies if limit.kind != "always" and is_separable(program, limit)]
    upper_limits = [limit for limit in program.limits if limit.is_upper_bound and limit.kind in ("always", "final")]
    ceilings = [limit for limit in upper_limits if limit not in supplies]
    return LimitKinds(on_levels, supplies, stocks, ceilings)


def rows_by_kind(compiled: CompiledModel, kinds: LimitKinds) -> Rows:
    """Marks the rows of each kind of limit."""
    layout = compiled.layout
    sizes = [rows.stop - rows.start for rows in layout.rows]

    def rows_of(limits: list[Limit]) -> Mask:
        return np.repeat(np.array([limit in limits for limit in layout.program.limits], bool), sizes)

    return Rows(
        supply=rows_of(kinds.supplies),
        stock=rows_of(kinds.stocks),
        ceiling=rows_of(kinds.ceilings),
        implied=_implied(compiled, kinds),
    )


def _implied(compiled: CompiledModel, kinds: LimitKinds) -> Mask:
    """The rows that add nothing: a stock's before its last day between deliveries, and repeats within a period."""
    program = compiled.program
    is_implied = np.zeros(compiled.layout.row_count, bool)
    steps = np.arange(program.steps)
    for limit, rows in zip(program.limits, compiled.layout.split_rows(is_implied), strict=True):
        if limit.kind == "stock" and limit in kinds.supplies and is_never_negative(compiled.model, limit.used):
            rows[:-1] = np.diff(compiled.sums.delivered[limit], axis=0) == 0  # `rows` is a view
        read = [program.controls[i] for i in controls_read(program, limit)]
        reads_only_levels = all(feed.kind in ("level", "armed") for feed in program.nodes[limit.excess].reads)
        if limit.kind == "always" and read and reads_only_levels and not any(control.trigger for control in read):
            rows[np.all([steps % control.every > 0 for control in read], axis=0)] = True
    return is_implied
