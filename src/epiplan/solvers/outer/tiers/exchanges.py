"""Improves a discrete plan by exchanges that leave the use of a supply much as it is, as in 2-opt.

One place hands a tier to another, in one period or in two opposite ways in two periods. Prices alone cannot find these,
where a few teams must go to a few of many places. The gradient says which to try first, and a run judges each.
"""

import numpy as np

from epiplan.arrays import Floats, Integers
from epiplan.solvers.budget import Budget
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.problem import Problem
from epiplan.solvers.risk import worst_share
from epiplan.solvers.structure.choices import Grid
from epiplan.solvers.trial import Trial

_MOST_GIVERS = 300  # whose exchanges are ranked at a time


def exchanged(
    problem: Problem, grid: Grid, trial: Trial, tries: int, budget: Budget, random: np.random.Generator
) -> Trial:
    """The plan after rounds of so many `tries`, until one gains nothing."""
    while not budget.spent:
        before = trial
        gradient = problem.gradient(trial, worst_share(trial.costs, trial.risk), np.zeros_like(trial.excess))
        choices = grid.read(trial.plan)
        is_moved = np.zeros(choices.size, bool)
        for lowered, raised in _promising(grid, choices, gradient[grid.unknowns], tries, random):
            if is_moved[lowered].any() or is_moved[raised].any() or budget.spent:
                continue
            plan = trial.plan.copy()
            for cells, change in ((lowered, -1), (raised, 1)):
                plan[grid.unknowns.flat[cells]] = grid.values[cells % choices.shape[1], choices.flat[cells] + change]
            tried = evaluate(problem, plan, budget)
            if tried.rank < trial.rank:
                trial = tried
                is_moved[[*lowered, *raised]] = True
        budget.log.record(problem, trial)
        if trial is before:
            break
    return trial


def _promising(grid: Grid, choices: Integers, gradient: Floats, count: int, random: np.random.Generator) -> Integers:
    """(exchange, lowered or raised, 2): cells of the grid, the best first. One in a single period repeats its cells."""
    columns = choices.shape[1]
    levels = grid.levels(choices)
    down = np.where(choices > 0, gradient * (grid.levels(np.maximum(choices - 1, 0)) - levels), np.inf).ravel()
    can_rise = choices < grid.counts - 1
    up = np.where(can_rise, gradient * (grid.levels(choices + can_rise) - levels), np.inf).ravel()
    givers = random.permutation(np.flatnonzero(np.isfinite(down)))[:_MOST_GIVERS]
    rows = givers - givers % columns  # the first cell of each giver's period

    giver, taker = np.broadcast_arrays(givers[:, None], rows[:, None] + np.arange(columns))
    single = np.stack([giver, giver, taker, taker], axis=-1)[giver != taker]
    first, second = np.triu_indices(len(givers), 1)
    takers = rows[first] + givers[second] % columns, rows[second] + givers[first] % columns
    double = np.stack([givers[first], givers[second], *takers], axis=-1)
    double = double[(rows[first] != rows[second]) & (takers[0] != givers[first])]

    best = []
    for kind in (single, double):
        change = down[kind[:, :2]].sum(axis=1) + up[kind[:, 2:]].sum(axis=1)
        order = np.argsort(change)[: count // 2]
        best.append(kind[order[np.isfinite(change[order])]])
    return np.concatenate(best).reshape(-1, 2, 2)
