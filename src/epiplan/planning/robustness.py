"""What one plan for all draws gains over the plan for their average, judged on draws that neither has seen."""

from typing import NamedTuple

import numpy as np

from epiplan.arrays import Array
from epiplan.errors import figure
from epiplan.model.assembly import assemble
from epiplan.model.draws import has_fresh_draws
from epiplan.model.model import Model
from epiplan.planning.answer import Answer
from epiplan.simulation.replay import replay
from epiplan.solvers.risk import objective
from epiplan.solvers.trial import FEASIBILITY_TOLERANCE
from epiplan.summary import Uncertainty

_FRESH_CELLS = 4_000_000  # draws x groups x regions x steps that a replay can afford
_MOST_FRESH = 200  # draws
_RESAMPLES = 200  # of the bootstrap for the gain's standard error


class _Score(NamedTuple):
    """How a plan does in each draw."""

    costs: Array
    excess: Array  # the worst of any limit, or 0 if all are kept


def fresh_count(model: Model) -> int:
    """How many fresh draws to judge a plan on: as many as are affordable, and no fewer than it was made for."""
    draws, groups, regions = model.program.shape
    affordable = _FRESH_CELLS // (groups * regions * model.program.steps)
    return max(draws, min(affordable, _MOST_FRESH))


def compare_with_average(model: Model, ours: Answer, for_the_average: Answer, average: str) -> Uncertainty:
    """Compares the plan for all draws with the plan for their average, which `average` names in words.

    Draws that are listed cannot be drawn afresh. Both plans are then judged on those, and the gain has no error.
    """
    risk = model.scenario.spec.objective.risk
    is_fresh = has_fresh_draws(model.scenario)
    fresh_draws = fresh_count(model) if is_fresh else 0
    plan = _score(model, ours, fresh_draws)
    rival = _score(model, for_the_average, fresh_draws)
    verdict: Uncertainty = {
        "draws": model.program.shape[0],
        "average": average,
        "fresh": is_fresh,
        "judged_on": len(plan.costs),
        "plan": objective(plan.costs, risk),
        "planning_for_the_average": objective(rival.costs, risk),
        "gain": objective(rival.costs, risk) - objective(plan.costs, risk),
        "gain_error": _gain_error(model, plan.costs, rival.costs) if is_fresh else None,
        "plan_breaks_limits": float(np.mean(plan.excess > FEASIBILITY_TOLERANCE)),
        "plan_excess": plan.excess.max(),
        "average_breaks_limits": float(np.mean(rival.excess > FEASIBILITY_TOLERANCE)),
        "average_excess": rival.excess.max(),
    }
    sentences = [_gain_in_words(verdict)]
    if model.program.limits:
        sentences.append(_limits_in_words("It", verdict["plan_breaks_limits"], verdict["plan_excess"]))
        sentences.append(_limits_in_words("That plan", verdict["average_breaks_limits"], verdict["average_excess"]))
    verdict["in_words"] = " ".join(sentences)
    return verdict


def _score(model: Model, found: Answer, fresh_draws: int) -> _Score:
    """Replays a plan on so many fresh draws, or on the scenario's own if that is 0."""
    unseen = assemble(model.decided(found.values), model.inputs, fresh=fresh_draws)
    run = replay(unseen, found.plan)
    excess = np.zeros(len(run.objectives))
    for use in run.limits.values():
        excess = np.maximum(excess, use.excess.max(axis=(0, 2, 3)))
    return _Score(run.objectives, excess)


def _gain_error(model: Model, costs: Array, rival_costs: Array) -> float:
    """The standard error of the gain, by a bootstrap that picks the same draws for both plans."""
    risk = model.scenario.spec.objective.risk
    resamples = np.random.default_rng(0).integers(len(costs), size=(_RESAMPLES, len(costs)))
    gains = [objective(rival_costs[picks], risk) - objective(costs[picks], risk) for picks in resamples]
    return float(np.std(gains))


def _gain_in_words(verdict: Uncertainty) -> str:
    """Says how the two objectives compare, give or take two standard errors."""
    gain = verdict["gain"]
    error = verdict["gain_error"]
    rival = verdict["planning_for_the_average"]
    if verdict["fresh"]:
        judged = f"On {verdict['judged_on']} fresh draws"
    else:
        judged = f"On its own {verdict['draws']} listed draws"
    share = f" ({100 * abs(gain / rival):.3g}%)" if rival else ""
    way = "lower" if gain >= 0 else "higher"
    margin = "" if error is None else f", give or take {figure(2 * error)}"
    return (
        f"{judged}, this plan's objective is {figure(abs(gain))}{share} {way} "
        f"than that of the best plan for {verdict['average']}{margin}."
    )


def _limits_in_words(subject: str, broken_share: float, excess: float) -> str:
    """Says in what share of the draws a plan breaks a limit."""
    if not broken_share:
        return f"{subject} keeps the limits in all."
    return f"{subject} breaks a limit in {broken_share:.0%} of them, by up to {figure(100 * excess)}%."
