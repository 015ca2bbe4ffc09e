"""What an earlier result expected, against what came; and how the stocks and limits stand today."""

import os
from pathlib import Path

import numpy as np

from epiplan.arrays import Array, Integers, Mask
from epiplan.errors import InputError
from epiplan.inputs.series.observations import Reports
from epiplan.model.model import Model
from epiplan.results.files.netcdf import read_netcdf
from epiplan.results.files.reading import reading
from epiplan.results.plan.changes import level_key
from epiplan.results.record import Record, Variable
from epiplan.results.result import Result
from epiplan.simulation.measures import judged_excess, national
from epiplan.simulation.replay import Trajectory
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE
from epiplan.summary import Forecast

_INTERVAL = (0.05, 0.95)  # the quantiles of the draws that a forecast gives as low and high


def earlier_record(model: Model, plan: object) -> tuple[Record | None, list[str]]:
    """Finds the result that a plan came with, or gives a warning if there is one that cannot be compared.

    `plan` is as the user gave it. Only a `Result` has one, or a path in a result's folder.
    """
    if isinstance(plan, str | os.PathLike):
        try:
            plan = _saved_result(Path(plan))
        except InputError as error:
            return None, [f"The last forecast is not compared with what came. {error}"]
    if not isinstance(plan, Result):
        return None, []
    if not _is_comparable(model, plan._record):
        return None, ["The last forecast is not compared with what came, as its regions, groups or dates differ."]
    return plan._record, []


def _saved_result(path: Path) -> Result | None:
    """Reads the result that is saved in a folder, or beside a file, if there is one."""
    folder = path.parent if path.is_file() else path
    with reading(folder) as save:
        file = save.find("result.nc")
        return Result(read_netcdf(file)) if file.is_file() else None


def _is_comparable(model: Model, record: Record) -> bool:
    """Whether a record has the model's regions, groups, length of step and start."""
    time = model.scenario.spec.time
    return (
        record.labels("region") == list(model.inputs.regions.ids)
        and record.labels("group") == list(model.inputs.groups)
        and record.labels("t")[1] == time.dt
        and str(record.document["time"].get("start")) == str(time.start)
    )


def as_announced(record: Record, earlier: Record) -> dict[str, Variable]:
    """Restates the `before.` amounts as the earlier result gave them, and not as its levels would give them now."""
    level_keys = {level_key(record, name) for name in record.with_role("control", "link_control")}
    steps = min(record.steps, earlier.steps)
    found = {}
    for key, now in record.with_role("before").items():
        then = earlier.variables.get(key)
        if key in level_keys or then is None:
            continue
        values = np.array(now.mean_over_draws(), float)
        announced = then.mean_over_draws()
        are_by_step = now.dimensions[:1] == then.dimensions[:1] == ("step",)
        if are_by_step and values.shape[1:] == announced.shape[1:]:
            values[:steps] = announced[:steps]
            dimensions = tuple(name for name in now.dimensions if name != "draw")
            found[f"before.{key}"] = Variable(dimensions, values, now.attributes)
    return found


def _by_draw(variable: Variable) -> Array:
    """A stored variable's values with a run's axes, (step, draw, group, region), less the horizon's end."""
    axes = ("step", "draw", "region", "group")
    missing = [i for i, axis in enumerate(axes) if axis not in variable.dimensions]
    values = np.expand_dims(variable.values, missing)
    return np.asarray(values[:-1]).transpose(0, 1, 3, 2)


def _forecast(by_draw: Array, came: float, first: float, last: float) -> Forecast:
    """Sets what the draws expected between two steps beside what came, with an interval if there are several."""
    found: Forecast = {"from_step": first, "to_step": last, "expected": float(by_draw.mean()), "came": came}
    if len(by_draw) > 1:
        found["low"], found["high"] = map(float, np.quantile(by_draw, _INTERVAL))
    return found


def reported(earlier: Record, reports: list[Reports], since: int, dt: float) -> dict[str, Forecast]:
    """Compares each column's reports after the step `since` with what the earlier result expected of them.

    Counts are summed over all those reports. Of a prevalence, only the latest are taken.
    """
    observed = earlier.with_role("observed")
    found = {}
    for column in reports:
        is_new = (column.end > since) & (column.end <= earlier.steps)
        if column.column not in observed or not is_new.any():
            continue
        values = _by_draw(observed[column.column])
        if column.is_level:
            found[column.column] = _latest_level(values, column, is_new)
        else:
            found[column.column] = _summed_counts(values, column, is_new, dt)
    return found


def _latest_level(values: Array, column: Reports, is_new: Mask) -> Forecast:
    """Compares the last of the new reports of a level, summed over their places, with the expected `values`."""
    moment = column.end[is_new].max()
    rows = is_new & (column.end == moment)
    to_the_horizon = np.concatenate([values, values[-1:]])
    expected = _interpolated(to_the_horizon, column.end[rows], column, rows)
    return _forecast(expected.sum(axis=0), float(column.values[rows].sum()), float(moment), float(moment))


def _summed_counts(rates: Array, column: Reports, rows: Mask, dt: float) -> Forecast:
    """Compares the sum of these reports with that of the expected `rates` over the same spans and places."""
    begin = column.begin[rows]
    end = column.end[rows]
    so_far = np.concatenate([np.zeros_like(rates[:1]), rates.cumsum(axis=0) * dt])
    expected = _interpolated(so_far, end, column, rows) - _interpolated(so_far, begin, column, rows)
    return _forecast(expected.sum(axis=0), float(column.values[rows].sum()), float(begin.min()), float(end.max()))


def _interpolated(values: Array, moments: Array, column: Reports, rows: Mask) -> Array:
    """Reads values at moments between steps, in the group and region of each of these reports: (report, draw)."""

    def index(labels: Integers | None, axis: int) -> Integers | int:
        return 0 if labels is None or values.shape[axis] == 1 else labels[rows]

    groups = index(column.groups, axis=2)
    regions = index(column.regions, axis=3)
    before = np.minimum(moments.astype(int), len(values) - 2)
    early = values[before, :, groups, regions]
    late = values[before + 1, :, groups, regions]
    return np.asarray(early + (late - early) * (moments - before)[:, None])


def infections(earlier: Record, run: Trajectory, since: int, today: int) -> Forecast | None:
    """Compares the infections that the earlier result expected with those the model now gives for the same steps."""
    stored = earlier.variables.get("total.infections_by_step")
    if stored is None or run.infections is None or not since < today <= earlier.steps:
        return None
    came = float(national(run.infections)[since:today].sum(axis=0).mean())
    expected = _by_draw(stored)[since:today].sum(axis=(0, 2, 3))
    return _forecast(expected, came, since, today)


def stock_left(model: Model, run: Trajectory, today: int) -> dict[str, float]:
    """For each stock or overall budget, what was delivered before today and not used; below 0 if it is overdrawn."""
    left = {}
    for limit in model.program.limits:
        use = run.limits[limit.name]
        if limit.kind == "stock":
            spare = _before(today, use.allowed - use.used)
        elif limit.kind == "overall" and limit.is_upper_bound:
            spare = use.allowed[0] - _before(today, run.so_far[limit.name])
        else:
            continue
        left[limit.name] = float(spare.mean(axis=0).sum())
    return left


def _before(today: int, running_sum: Array) -> Array:
    """Where a running sum stood as today began."""
    return np.asarray(running_sum[today - 1]) if today else np.zeros_like(running_sum[0])


def breach_spans(model: Model, run: Trajectory) -> dict[str, list[int]]:
    """For each limit that the run breaks, the first and the last step of the breach.

    The run's plan must keep all that can be kept. A limit that has no row for each step gets all that remain.
    """
    assert model.past is not None
    found = {}
    for limit in model.program.limits:
        is_broken = judged_excess(model, limit, run.limits[limit.name]) > FEASIBILITY_TOLERANCE
        steps = np.flatnonzero(is_broken.any(axis=(1, 2, 3)))
        if not len(steps):
            continue
        if limit.is_stepwise:
            found[limit.name] = [int(steps[0]), int(steps[-1])]
        else:
            found[limit.name] = [model.past.today, model.program.steps]
    return found
