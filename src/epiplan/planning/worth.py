"""What one more dose, or one more case, in each region would do to the objective if the rest of the plan stayed.

That is what a replay of the plan with that change gives, so the limits' prices play no part.
"""

import math
from collections.abc import Iterator

import numpy as np

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.arrays import Array, Integers
from epiplan.errors import InputError
from epiplan.model.controls import Control
from epiplan.model.model import Model
from epiplan.results.record import Variable
from epiplan.results.recording import squeezed
from epiplan.simulation.extra_cases import objectives_with_a_case
from epiplan.simulation.measures import adds_up, applied
from epiplan.simulation.replay import NumpyStepper, Trajectory
from epiplan.solvers.risk import objective, worst_share
from epiplan.solvers.trial import Trial

_NUDGE = 1e-6  # of a control's highest level
_BEGUN = 0.05  # the share of its busiest step's effort at which a control has set in
_MOST_CELLS = 1_500_000  # regions x steps x groups x draws, over all the replays for one control
_FEWEST_PLACES = 4  # that are worth comparing
_ROUNDING = 1e-12  # a relative change below this is none


def worths(model: Model, run: Trajectory, problem: ControlProblem, trial: Trial) -> Iterator[tuple[str, Variable]]:
    """Yields a variable `worth.NAME` for each control that has one, read at the step where the control sets in.

    A control whose amounts add up, such as doses, gets the worth of one more unit. Any other gets the cost of one
    more case.
    """
    for control in model.program.controls:
        if control.network:
            continue
        step = _setting_in(model, run, control)
        if step is None:
            continue
        attributes: dict[str, str | int] = {"step": step, "plan": "held"}
        if adds_up(model, control):
            values, has_cost = _of_a_unit(model, run, problem, trial, control, step)
            attributes |= {"of": "unit", "before_cost": int(has_cost)}
            if control.area:
                attributes["per"] = control.area
        elif model.program.dynamics.infections:
            values = _of_a_case(model, run, problem, trial, control, step)
            attributes["of"] = "case"
        else:
            continue
        variable = squeezed(values[None, None], "worth", control.name)
        yield f"worth.{control.name}", variable._replace(attributes=variable.attributes | attributes)


def _setting_in(model: Model, run: Trajectory, control: Control) -> int | None:
    """The first step still to be planned at which the control does much, or None if it does nothing."""
    off = model.scenario.spec.controls[control.name].off
    effort = np.abs(applied(model, run, control) - off).sum(axis=(1, 2, 3))
    if model.past:
        effort[: model.past.until[control.name]] = 0
    if not effort.any():
        return None
    has_begun = effort >= _BEGUN * effort.max()
    return int(has_begun.argmax())


def _of_a_unit(
    model: Model, run: Trajectory, problem: ControlProblem, trial: Trial, control: Control, step: int
) -> tuple[Array, bool]:
    """Finds the fall in the objective for one more unit, by group and region, and whether the unit has a cost.

    The fall leaves that cost out. Regions that share a level share the unit. It is NaN where no more can be given.
    """
    weights = worst_share(trial.costs, problem.risk)
    total = problem.gradient_by_step(trial, weights)[control.name][step, 0]
    own_cost = np.maximum(problem.gradient_by_step(trial, weights, direct=True)[control.name][step, 0], 0)
    has_cost = bool(own_cost.any())

    # The gradient is for a rise in a level, so it is divided by the units that this gives at all the level's sites.
    sites = model.sites[control.name]
    level_of_site = control.level_of_each(sites)
    by_site = _units_for_a_level(model, run, control, step)[:, sites]
    units = np.array([np.bincount(level_of_site, weights=of_group) for of_group in by_site])
    fall = (own_cost - total) / np.where(units > 0, units, np.nan)
    if control.shape[2] == 1:
        return fall, has_cost
    by_region = np.full((len(fall), model.program.shape[2]), np.nan)
    by_region[:, sites] = fall[:, level_of_site]
    return by_region, has_cost


def _units_for_a_level(model: Model, run: Trajectory, control: Control, step: int) -> Array:
    """How many more doses, or the like, a level gives in this step for each unit that it rises, by group and region.

    It takes the step again with each group's level nudged in turn.
    """
    program = model.program
    if _amount_reads_a_lag(model, control):  # a run does not keep what its lags held
        return np.zeros((control.shape[1], program.shape[2]))
    stepper = NumpyStepper(program, model.numbers)
    shown = model.shown[control.name]
    flow_names = [flow.name for flow in program.dynamics.flows]
    compartments = [run.states[name][step] for name in program.dynamics.compartments]
    empty_queues = stepper.start()[len(compartments) :]
    state = (*compartments, *empty_queues)
    acts = tuple(run.armed[other.name][step] for other in program.controls if other.trigger)
    levels = {other.name: run.levels[other.name][step] for other in program.controls}

    def units_at(level: Array) -> Array:
        """The units given in each region during the step, as a mean over the draws."""
        changed = levels | {control.name: level}
        done, frame = stepper.advance(step, state, stepper.commands(tuple(changed.values()), acts))
        if shown.flow:
            rates = done.flows[flow_names.index(shown.flow)]
        elif shown.node is not None:
            (rates,) = stepper.evaluate(frame, (shown.node,))
        else:
            rates = np.zeros(program.shape)
            rates[..., model.sites[control.name]] = level
        return np.broadcast_to(rates.mean(axis=0).sum(axis=0) * model.numbers.dt, program.shape[2])

    level = levels[control.name]
    nudge = _NUDGE * np.abs(run.levels[control.name]).max()
    with np.errstate(all="ignore"):
        before = units_at(level)
        after = np.array([units_at(level + nudge * one_group[:, None]) for one_group in np.eye(control.shape[1])])
    rise = after - before
    return np.where(rise > _ROUNDING * np.abs(after), rise / nudge, 0.0)


def _amount_reads_a_lag(model: Model, control: Control) -> bool:
    """Whether the flow or the expression by which a control's amounts are shown depends on a lag."""
    shown = model.shown[control.name]
    source = shown.node
    if shown.flow:
        source = next(flow.rate for flow in model.program.dynamics.flows if flow.name == shown.flow)
    return source is not None and bool(model.program.nodes[source].names("lag"))


def _of_a_case(
    model: Model, run: Trajectory, problem: ControlProblem, trial: Trial, control: Control, step: int
) -> Array:
    """Finds the rise in the objective for one more case, by group and region.

    The costates only pick the regions to try and the worst group of each. The figures come from replays, since a
    whole case is no small change where there were few. What is not tried is NaN.
    """
    route = model.program.dynamics.infections[0]
    weights = worst_share(trial.costs, problem.risk)
    costates = problem.costates(trial, weights, np.zeros_like(trial.excess))
    slopes = (costates[route.target][step] - costates[route.source][step]).sum(axis=0)
    if not slopes.any():  # the objective does not read the epidemic
        return np.zeros(slopes.shape)
    found = np.full(slopes.shape, np.nan)
    regions = _regions_to_try(model, run, control, step, slopes.max(axis=0))
    groups = slopes.argmax(axis=0)[regions]
    has_someone = run.states[route.source][step][:, groups, regions].mean(axis=0) >= 1
    groups = groups[has_someone]
    regions = regions[has_someone]
    if not len(regions):
        return found
    try:
        objectives = objectives_with_a_case(model, run.levels, step, route, groups, regions)
    except InputError:  # a replay with the extra case broke down
        return found
    found[groups, regions] = [objective(by_draw, problem.risk) for by_draw in objectives]
    return np.asarray(found - objective(run.objectives, problem.risk))


def _regions_to_try(model: Model, run: Trajectory, control: Control, step: int, slopes: Array) -> Integers:
    """Picks the regions in which to replay one more case.

    All, if that is affordable. Else those where the control is strongest, and those where a case matters least.
    """
    regions = model.program.shape[2]
    affordable = _MOST_CELLS // (math.prod(model.program.shape) * model.program.steps)
    if regions == 1 or affordable < min(regions, _FEWEST_PLACES):
        return np.empty(0, np.int64)
    if affordable >= regions:
        return np.arange(regions)
    levels = applied(model, run, control)[step] - model.scenario.spec.controls[control.name].off
    strength = np.abs(levels).mean(axis=(0, 1))
    strongest = model.sites[control.name][np.argsort(-strength, kind="stable")]
    mildest = np.argsort(slopes, kind="stable")
    return np.union1d(strongest[: affordable // 2], mildest[: affordable // 2])
