"""The compiled scans against the replay, and their gradients against finite differences."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scenarios import sir, towns

import epiplan
from epiplan.adjoint.control_problem import ControlProblem
from epiplan.kernels import machine_code
from epiplan.simulation.preparation import prepare
from epiplan.simulation.replay import replay
from epiplan.solvers.local.interior.newton_system import gathered, times

CASES = {
    "limits": """
        constraints.beds.always = "I <= 0.01 * N"
        constraints.supply.always = "total(doses) <= 9000"
        constraints.budget.overall = "v <= 10"
        constraints.immune.final = "total(R) >= 1e6"
        controls.u.every = 7
    """,
    "exponential with moves and draws": """
        time = { scheme = "exponential", substeps = 3, dt = 0.5 }
        model.moves = [{ along = "roads", rate = "0.01 * (1 - w) * here(I / N)" }, { along = "roads", rate = "v / 99" }]
        controls.w = { per = ["roads"], max = 1, into = ["b"] }
        controls.v.per = []
        uncertain.beta.values = [0.3, 0.5]
    """,
    "groups and a trigger": """
        groups = { names = ["x", "y"], contacts = [[1, 0.2], [0.4, 0.8]] }
        parameters.gamma.by = { x = 0.1, y = 0.2 }
        model.define.N = "contacts(S + I + R) + sqrt(u)"
        controls.u = { when = "I > 30", delay = 2, regions = ["b", "c"] }
    """,
    "lags, a stock and many substeps": """
        time = { scheme = "rk4", substeps = 4, steps = 12 }
        model.define.N = "S + I + R + 0.01 * lag(total(I), 2) + past(doses, 3)"
        stocks.vaccine = { used = "total(doses)", deliveries.on = { 0 = 5e4, 6 = 5e4 } }
        constraints.beds.always = "I <= 0.01 * N"
        controls.u.every = 5
    """,
    "kinks": """
        model.define.N = "S + I + R + max(I, 100 * u) + abs(I - R) + highest(I)"
        objective.final.worst = "1e6 * highest(R / population)"
    """,
    "an empty region with no flow at all": """
        time.scheme = "exponential"
        parameters.population = { default = 1e4, in.a = 0 }
        parameters.gamma = "0.15 * (population > 0)"
        model.define.N = "where(S > 0, exp(log(S)), 0) + I^1.01 + R"
    """,
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_value_and_gradient(changes):
    model, random = prepare(towns(changes)), np.random.default_rng(1)
    problem = ControlProblem(model)
    span = problem.upper - problem.lower
    trial = problem.evaluate(problem.lower + span * random.uniform(0.1, 0.5, len(span)))
    draws, rows = random.random(len(trial.costs)), 1e3 * random.random(len(trial.excess))
    slope = problem.gradient(trial, draws, rows)
    for _ in range(3):
        nudge = 1e-5 * span * random.normal(size=len(span))
        up, down = problem.evaluate(trial.plan + nudge), problem.evaluate(trial.plan - nudge)
        change = draws @ (up.costs - down.costs) + rows @ (up.excess - down.excess)
        assert 2 * slope @ nudge == pytest.approx(change, rel=1e-6)
    run = replay(model, problem.layout.by_step(trial.plan))
    np.testing.assert_allclose(trial.costs, run.objectives, rtol=1e-12)
    excess = [use.excess.ravel() for use in run.limits.values()]
    np.testing.assert_allclose(trial.excess, np.concatenate([[], *excess]), atol=1e-11)


@pytest.mark.parametrize("draws", [[0.1], [0.1, 0.05, 0.02]])
def test_a_large_network_with_a_hub(draws):
    changes = """
    time.steps = 5
    regions.grid = [30, 40]
    networks.near.contiguity = "queen"
    initial.I = { default = 0.01, in.r2c3 = 0.2 }
    model.flows = [{ from = "S", to = "I", rate = "beta * (1 - u) * near(I)" }]
    objective.running = { illness = "total(I)", effort = "0" }
    """
    model = prepare(
        sir(
            changes,
            **{"uncertain.beta.values": draws, "networks.near.add": [["r1c1", f"r9c{c}"] for c in range(1, 30)]},
        )
    )
    problem = ControlProblem(model)
    trial = problem.evaluate(problem.upper / 2)
    slope = problem.gradient(trial, np.ones(len(draws)), np.zeros(0))
    nudge = 1e-4 * np.random.default_rng(0).normal(size=len(slope))
    up, down = (replay(model, problem.layout.by_step(trial.plan + d)).objectives.sum() for d in (nudge, -nudge))
    assert 2 * slope @ nudge == pytest.approx(up - down, rel=1e-6)


def test_a_costate_is_the_cost_of_one_more_person(tmp_path):
    scenario = towns('initial.S = "0.99 * population"')
    result = epiplan.optimize(scenario, starts=1)
    result.save(tmp_path, report=False)
    up, down = (epiplan.simulate(scenario.with_settings({"initial.I.in.b": x}), plan=tmp_path) for x in (500.5, 499.5))
    assert result.data["costate.I"].sel(step=0, region="b") == pytest.approx(up.objective - down.objective, rel=1e-6)
    np.testing.assert_array_equal(result.data["costate.I"][-1], 1)


def at_a_random_point(changes):
    problem, random = ControlProblem(prepare(towns(changes))), np.random.default_rng(1)
    span = problem.upper - problem.lower
    trial = problem.evaluate(problem.lower + span * random.uniform(0.1, 0.5, len(span)))
    return problem, trial, (random.random(len(trial.costs)), 1e3 * random.random(len(trial.excess))), random


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_second_derivatives_are_the_differences_of_the_first(changes):
    problem, trial, weights, random = at_a_random_point(changes)
    nudge = 1e-6 * (problem.upper - problem.lower) * random.normal(size=len(trial.plan))
    up, down = problem.evaluate(trial.plan + nudge), problem.evaluate(trial.plan - nudge)
    products = problem.products(trial, *weights)
    rows = products.changes(nudge)[1]
    np.testing.assert_allclose(2 * rows, up.excess - down.excess, atol=1e-6 * np.abs(rows).max(initial=0))
    change = problem.gradient(up, *weights) - problem.gradient(down, *weights)
    product = products.gradient(0 * weights[0], 0 * weights[1])
    np.testing.assert_allclose(2 * product, change, atol=1e-5 * np.abs(change).max())


@pytest.mark.parametrize("blocks", ["whole map", "regions"])
def test_blocks_leave_nothing_out_where_regions_do_not_touch(blocks):
    apart = """
    time.steps = 14
    model.flows = [
      { name = "infections", from = "S", to = "I", rate = "beta * (1 - u) * (1 - w) * I / N" },
      { name = "doses", from = "S", to = "R", rate = "v" },
    ]
    controls = { u.every = 3, v = { every = 4, regions = ["a", "c"] }, w = { max = 0.5, per = [], every = 7 } }
    constraints = { beds.always = "I <= 0.01 * N", all.always = "total(I) <= 1e4", end.final = "R >= 10" }
    stocks.vaccine = { used = "total(doses)", deliveries.on = { 0 = 5e4, 6 = 5e4 } }
    """
    problem, trial, weights, random = at_a_random_point(apart)
    division = problem.blocks[blocks]
    jacobian, hessian = problem.jacobian_and_hessian(trial, division, *weights)
    direction = random.normal(size=len(trial.plan))
    products = problem.products(trial, *weights)
    rows = products.changes(direction)[1]
    is_kept = ~problem.rows.implied
    np.testing.assert_allclose(times(division, jacobian, direction)[is_kept], rows[is_kept], rtol=1e-9, atol=1e-9)
    product = np.append(direction[division.national] @ hessian.national, 0.0)
    product[division.unknowns] += (hessian.local @ gathered(direction, division.unknowns)[..., None])[..., 0]
    product[division.national] = hessian.national @ direction
    np.testing.assert_allclose(product[:-1], products.gradient(0 * weights[0], 0 * weights[1]), rtol=1e-8, atol=1e-5)


def test_changed_numbers_need_no_new_machine_code(monkeypatch):
    ControlProblem(prepare(towns())).evaluate(np.zeros(len(ControlProblem(prepare(towns())).lower)))
    monkeypatch.setattr(machine_code, "text_of", None)
    problem = ControlProblem(prepare(towns("parameters = { beta = 0.15, gamma = 0.17 }\ncontrols.u.max = 0.1")))
    assert problem.evaluate(problem.upper).sound


def test_planning_loads_no_jax():
    code = "import sys, epiplan, scenarios; epiplan.optimize(scenarios.towns(), starts=1); print('jax' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.stdout == "False\n", done.stderr
