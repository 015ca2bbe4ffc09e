"""Stocks against IPOPT, and their projection against a general quadratic programme."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import NO_POLISH, solved_by, towns
from scipy import optimize

import epiplan
from benchmarks import ipopt
from epiplan.simulation.preparation import prepare
from epiplan.solvers.stock_projection import project
from epiplan.solvers.structure.supplies import Stock

TWO = 'stocks.vaccine = { used = "total(doses)", deliveries.on = { 2 = 300000, 17 = 500000 } }\n'
KINDS = {
    "two deliveries": TWO,
    "a week that spans a delivery": TWO + "controls.u.every = 7",
    "a daily pace": TWO + 'constraints.pace.always = "total(doses) <= 40000"',
    "clinics": TWO + 'constraints.clinics.always = "doses <= 35000"',
    "a store in each town": 'stocks.vaccine = { used = "doses", deliveries = "0.05 * population * (t % 10 == 0)" }',
    "a budget too": TWO + 'constraints.patience.overall = "total(v) <= 6"',
    "draws": TWO + "uncertain.beta.values = [0.35, 0.45]",
    "doses by amount under rk4": TWO
    + """
        time.scheme = "rk4"
        controls.u.max = "0.02 * population"
        objective.running.effort = "total(u^2 / population + 0.002 * population * v^2)"
        model.flows = [
          { name = "infections", from = "S", to = "I", rate = "beta * (I / N + 0.1 * (1 - v) * roads(I / N))" },
          { from = "I", to = "R", rate = "gamma" },
          { name = "doses", from = ["S", "R"], to = "R", amount = "u" },
        ]
    """,
}


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_against_ipopt(changes):
    result = solved_by("projected-gradient", towns(changes), NO_POLISH, starts=1)
    peer = ipopt.solve(prepare(towns(changes)), seconds=60)
    assert peer["converged"]
    assert (result.status, result.summary["keeps_limits"]) == ("optimal", True)
    assert result.objective == pytest.approx(peer["objective"], rel=2e-5)


def test_the_price_of_a_dose_is_what_solving_again_gains():
    def solve(more):
        deliveries = f"deliveries.on = {{ 0 = {300000 + more}, 17 = 500000 }}"
        return epiplan.optimize(towns(f'stocks.vaccine = {{ used = "total(doses)", {deliveries} }}'), starts=1)

    result, gain = solve(0), (solve(-3000).objective - solve(3000).objective) / 6000
    assert result.summary["limits"]["vaccine"]["shadow_price"] == pytest.approx(gain, rel=0.01)
    assert "every delivery" in result.summary["limits"]["vaccine"]["in_words"]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_the_projection_is_the_nearest_point(seed):
    random, stretches, columns, each = np.random.default_rng(seed), 4, 2, 3
    size, cells = stretches * columns * each, np.repeat(np.arange(stretches * columns), each)
    use, scale, target = random.uniform(0.2, 3, size), random.uniform(0.3, 3, size), random.uniform(-0.3, 1.5, size)
    delivered = random.uniform(0.1, 6, (stretches, columns)).cumsum(axis=0)
    rows = np.arange(stretches * columns).reshape(stretches, columns)
    sums = np.array([use * (cells % columns == row % columns) * (cells <= row) for row in rows.ravel()])
    box, nothing = SimpleNamespace(lower=np.zeros(size), upper=np.ones(size)), np.zeros(rows.size)
    trial = SimpleNamespace(plan=np.zeros(size), excess=nothing - 1)
    moved, _ = project(box, [Stock(rows, delivered, cells, np.arange(size), use)], trial, target, scale, nothing)
    nearest = optimize.minimize(
        lambda x: ((x - target) ** 2 @ (0.5 / scale), (x - target) / scale),
        np.zeros(size),
        jac=True,
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(sums, ub=delivered.ravel()),
        options={"ftol": 1e-14, "maxiter": 500},
    )
    np.testing.assert_allclose(np.clip(moved, 0, 1), nearest.x, atol=1e-5)
