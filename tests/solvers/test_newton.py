"""Newton's method against SciPy's SLSQP, on a model that is written out by hand."""

import numpy as np
import pytest
from scenarios import NO_POLISH, solved_by, towns
from scipy.optimize import minimize

import epiplan
from benchmarks import ipopt
from epiplan.simulation.preparation import prepare
from epiplan.solvers.gmres import gmres
from epiplan.solvers.risk import objective, smooth_risk

PEOPLE = np.array([2e4, 3e5, 1e6])
SEEDS = np.array([0.004, 0.001, 0.002])
WEEKS = 6


def scenario(objective_, constraints, betas=(0.3,), risk=1.0):
    by_region = lambda values: {"in": {f"r1c{i + 1}": float(x) for i, x in enumerate(values)}}  # noqa: E731
    return epiplan.load(
        {
            "format": 1,
            "time": {"steps": 7 * WEEKS},
            "regions": {"grid": [1, 3]},
            "networks": {"near": {"contiguity": "rook"}},
            "parameters": {"N": by_region(PEOPLE), "seed": by_region(SEEDS), "beta": 0.3},
            "uncertain": {"beta": {"values": [b if np.isscalar(b) else by_region(b) for b in betas]}},
            "model": {
                "compartments": ["S", "I", "R"],
                "flows": [
                    {"name": "cases", "from": "S", "to": "I", "rate": "beta * (1 - u) * (I / N + 0.1 * near(I / N))"},
                    {"from": "I", "to": "R", "rate": "0.15"},
                ],
            },
            "initial": {"I": "seed * N", "S": "N - I"},
            "controls": {"u": {"max": 0.8, "every": 7}},
            "objective": objective_ | {"risk": risk},
            "constraints": constraints,
        }
    )


def by_hand(x, beta=0.3):
    """The levels and the infected share at each step, and the share ever infected."""
    levels = np.repeat(x[: 3 * WEEKS].reshape(WEEKS, 3), 7, axis=0)
    near = np.eye(3, k=1) + np.eye(3, k=-1)
    susceptible, infected = 1 - SEEDS, [SEEDS]
    for u in levels:
        new = beta * (1 - u) * (infected[-1] + 0.1 * near @ infected[-1]) * susceptible
        susceptible = susceptible - new
        infected.append(0.85 * infected[-1] + new)
    return levels, np.array(infected), 1 - susceptible


def slsqp(cost, room, further=()):
    """The least cost with no room negative. `further` are the starting values of any unknowns behind the levels."""
    start = np.append(np.full(3 * WEEKS, 0.4), further)
    bounds = [(0, 0.8)] * (3 * WEEKS) + [(None, None)] * len(further)
    limit = {"type": "ineq", "fun": room}
    found = minimize(
        cost, start, method="SLSQP", bounds=bounds, constraints=limit, options={"ftol": 1e-12, "maxiter": 400}
    )
    assert room(found.x).min() > -1e-7
    return found.fun


SHARES = PEOPLE / PEOPLE.sum()
EFFORT = {"running": {"effort": "total(N * u^2) / total(N)"}}
BUDGET = {"budget": {"overall": "total(N * u^2) / total(N) <= 5"}}


def effort(x):
    return (by_hand(x)[0] ** 2 @ SHARES).sum()


@pytest.mark.parametrize("blocks", ["whole map", "regions"])
def test_local_and_national_ceilings(blocks):
    limits = {"beds": {"always": "I <= 0.02 * N"}, "nation": {"always": "total(I) <= 0.015 * total(N)"}}
    result = solved_by("newton", scenario(EFFORT, limits), {"newton": {"blocks": blocks}, **NO_POLISH}, starts=3)

    def room(x):
        infected = by_hand(x)[1]
        return np.append(1 - infected / 0.02, 1 - infected @ SHARES / 0.015)

    assert result.status == "optimal"
    assert result.objective == pytest.approx(slsqp(effort, room), rel=2e-5)


def test_the_worst_draws_where_they_tie():
    betas = [np.array([0.3, 0.45, 0.27]), np.array([0.3, 0.25, 0.33]), np.full(3, 0.2)]
    cases = {"final": {"cases": "total(N - S) / total(N)"}}
    result = solved_by("newton", scenario(cases, BUDGET, betas, risk=1 / 3), NO_POLISH, starts=1)

    def room(x):
        return np.append([x[-1] - by_hand(x, beta)[2] @ SHARES for beta in betas], 5 - effort(x))

    assert result.status == "optimal"
    assert result.objective == pytest.approx(slsqp(lambda x: x[-1], room, [1.0]), rel=2e-5)


def test_the_worst_hit_region_is_helped_as_if_a_level_bounded_all():
    result = epiplan.optimize(scenario({"final": {"worst": "highest(1 - S / N)"}}, BUDGET))
    best = slsqp(lambda x: x[-1], lambda x: np.append(x[-1] - by_hand(x)[2], 5 - effort(x)), [1.0])
    assert best * (1 - 1e-5) < result.objective < best * 1.001
    assert not any("far from" in warning for warning in result.summary["warnings"])


def test_a_limit_on_the_highest_is_a_limit_on_each_and_has_their_price():
    highest = epiplan.optimize(scenario(EFFORT, {"beds": {"always": "highest(I / N) <= 0.02"}}))
    each = epiplan.optimize(scenario(EFFORT, {"beds": {"always": "I / N <= 0.02"}}))
    assert highest.status == "optimal"
    assert highest.objective == pytest.approx(slsqp(effort, lambda x: 1 - by_hand(x)[1].ravel() / 0.02), rel=2e-5)
    np.testing.assert_allclose(highest.data["limit.beds.price"].sum(), each.data["limit.beds.price"].sum(), rtol=1e-3)


@pytest.mark.parametrize(
    "excess", ["max(I - 0.02 * N, 0)", "I - min(I, 0.02 * N)", "(abs(I - 0.02 * N) + I) / 2 - 0.01 * N"]
)
def test_a_dear_overflow_is_a_ceiling(excess):
    dear = {"running": EFFORT["running"] | {"overflow": f"3000 * total({excess}) / total(N)"}}
    best = slsqp(effort, lambda x: 1 - by_hand(x)[1][:-1].ravel() / 0.02)
    assert best * (1 - 1e-5) < epiplan.optimize(scenario(dear, {})).objective < best * 1.002


def test_gmres_solves_a_small_system_exactly():
    random = np.random.default_rng(0)
    matrix, solution = np.eye(9) + 0.3 * random.normal(size=(9, 9)), random.normal(size=9)
    np.testing.assert_allclose(gmres(lambda x: matrix @ x, matrix @ solution, 1e-12, 9), solution, atol=1e-9)
    rough = gmres(lambda x: matrix @ x, matrix @ solution, 0.2, 9)
    assert 1e-6 < np.linalg.norm(matrix @ (rough - solution)) / np.linalg.norm(matrix @ solution) < 0.2


def test_the_smooth_risk_nears_the_true_one_and_has_its_own_slopes():
    costs, nudge = np.array([3.0, 1.0, 2.9, 2.95, 0.0]), 1e-6 * np.array([1.0, -2.0, 0.5, 3.0, 1.0])
    assert smooth_risk(costs, 0.3, 1e-8).value == pytest.approx(objective(costs, 0.3), abs=1e-7)
    down, at, up = (smooth_risk(costs + k * nudge, 0.3, 0.1) for k in (-1, 0, 1))
    assert up.value - down.value == pytest.approx(2 * at.weights @ nudge, rel=1e-6)
    np.testing.assert_allclose(up.weights - down.weights, 2 * at.weights_change(nudge), atol=1e-11)


def test_a_stock_to_which_some_is_given_back_may_bind_between_deliveries():
    changes = """
    controls = { u.every = 5, v.every = 10 }
    stocks.lent = { used = "total(doses) - where(t >= 30, 200000, 0)", deliveries.on = { 0 = 300000 } }
    """
    result = solved_by("newton", towns(changes), NO_POLISH, starts=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ipopt.solve(prepare(towns(changes)), seconds=60)["objective"], rel=2e-5)
