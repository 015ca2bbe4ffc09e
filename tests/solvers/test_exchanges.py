"""Exchanges of a team between places, against a list of every plan."""

from itertools import product

import numpy as np
import pytest
from scenarios import sir

from epiplan.adjoint.control_problem import ControlProblem
from epiplan.simulation.preparation import prepare
from epiplan.solvers.budget import Budget
from epiplan.solvers.outer.tiers.exchanges import exchanged

ONE_TEAM = """
time.steps = 28
regions.grid = [1, 4]
initial = { I = { default = 0.001, in = { r1c2 = 0.02, r1c4 = 0.006 } }, S = "1 - I" }
model.flows = [
  { name = "cases", from = "S", to = "I", rate = "0.35 * I" },
  { from = "I", to = "R", rate = "0.15" },
  { from = "S", to = "R", rate = "0.06 * team" },
]
controls.u.max = 0
controls.team = { levels = [0, 1], every = 7 }
objective.running = { illness = "total(cases)", effort = "0" }
constraints.teams.always = "total(team) <= 1"
"""


def by_hand(visits):
    infected = np.array([0.001, 0.02, 0.001, 0.006])
    susceptible, cases = 1 - infected, 0.0
    for place in np.repeat(visits, 7):
        new = 0.35 * infected * susceptible
        susceptible = susceptible * (1 - 0.06 * (np.arange(4) == place)) - new
        infected = 0.85 * infected + new
        cases += new.sum()
    return cases


def test_they_lead_from_a_poor_round_to_the_best_of_all():
    problem = ControlProblem(prepare(sir(ONE_TEAM)))
    grid = problem.choices.grid
    poor = problem.evaluate(grid.written(problem.lower, np.eye(4, dtype=int)[[0, 0, 0, 0]]))
    found = exchanged(problem, grid, poor, 100, Budget(), np.random.default_rng(0))
    assert poor.objective == pytest.approx(by_hand([0, 0, 0, 0]))
    assert found.keeps_limits
    assert found.objective == pytest.approx(min(map(by_hand, product(range(4), repeat=4))))
