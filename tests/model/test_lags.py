"""`lag` and `past`, against delays written out by hand."""

import numpy as np
import pandas as pd
import pytest
from scenarios import sir, towns

import epiplan
from epiplan.adjoint.control_problem import ControlProblem
from epiplan.simulation.preparation import prepare
from epiplan.simulation.replay import replay

FEEDBACK = """
parameters.delay = 4
model.flows = [
  { name = "infections", from = "S", to = "I", rate = "beta * (1 - u) * I / (1 + 9 * past(infections, 3))" },
  { name = "recoveries", from = "I", to = "R", amount = "0.8 * lag(infections, delay)" },
]
"""


def feedback_by_hand(substeps=1, beta=0.5):
    susceptible, infected, flows, course = 0.99, 0.01, [0.0] * 4, []
    for _ in range(60):
        course.append(infected)
        caution, leaving, carried = 1 + 9 * sum(flows[-3:]), 0.8 * flows[-4], 0.0
        for _ in range(substeps):
            new = beta * infected / caution * susceptible / substeps
            susceptible, infected, carried = susceptible - new, infected + new - leaving / substeps, carried + new
        flows.append(carried)
    return np.array([*course, infected])


@pytest.mark.parametrize("substeps", [1, 3])
def test_rates_read_earlier_flows_which_are_held_through_substeps(substeps):
    result = epiplan.simulate(sir(FEEDBACK, **{"time.substeps": substeps}))
    assert result.states["I"].values.ravel() == pytest.approx(feedback_by_hand(substeps), rel=1e-12)


def test_costs_read_lags_up_to_the_last_state_and_zero_before_the_first():
    terms = """
    objective.running = { ones = "lag(1, 7)", far = "past(t, 500)", twice = "lag(lag(t, 2), 3)", sum = "so_far" }
    objective.final = { last = "lag(u, 1) + past(t, 2) + lag(1, 60) + lag(1, 61)" }
    model.define.so_far = "lag(so_far, 1) + 2"
    """
    found = epiplan.simulate(sir(terms), policy="max").summary["terms"]
    expected = {"ones": 53, "far": sum(sum(range(k)) for k in range(60)), "twice": sum(range(55)), "sum": 60 * 61}
    assert {name: found[name] for name in [*expected, "last"]} == pytest.approx(expected | {"last": 0.5 + 59 + 58 + 1})


def test_a_trigger_reads_its_own_past():
    result = epiplan.simulate(sir('controls.u.when = "past(active(u), 3) < 2"'), policy="max")
    assert (result.plan["u"].values.ravel()[:8] > 0).tolist() == [True, True, False, False] * 2


def test_policies_side_by_side_keep_their_own_pasts():
    changes = """
    controls.v.per = []
    policies = { local.v = "past(infections, 2) / (1 + population / 50)", steady.v = 0.3 }
    model.define.N = "(S + I + R) * (1 + lag(v, 2) + roads(lag(I, 1)) / 1e6)"
    """
    together = epiplan.simulate(towns(changes)).summary["policies"]
    for name in ("local", "steady", "max"):
        alone = epiplan.simulate(towns(changes), policy=name)
        assert together[name]["objective"] == pytest.approx(alone.objective, rel=1e-12)


@pytest.mark.parametrize("scheme", ["euler", "rk4"])
def test_the_gradient_passes_through_lags(scheme):
    changes = f"""
    time = {{ steps = 14, substeps = 2, scheme = "{scheme}" }}
    model.define.N = "(S + I + R) * (1 + lag(v, 2) + 30 * past(doses, 5) / population + roads(lag(I, 1)) / 1e6)"
    objective.final.late = "total(past(infections, 20))"
    """
    model = prepare(towns(changes))
    problem = ControlProblem(model)
    plan, direction = (problem.random_plan(np.random.default_rng(seed)) for seed in (0, 1))
    slope = problem.gradient(problem.evaluate(plan), np.ones(1), np.zeros(0)) @ direction
    up, down = (replay(model, problem.layout.by_step(plan + h * direction)).objectives[0] for h in (1e-5, -1e-5))
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-7)


def test_second_doses_in_stochastic_runs_are_the_first_ones_later():
    changes = """
    model.compartments = ["S", "I", "R", "V"]
    model.flows = [
      { name = "first", from = "S", to = "V", rate = "u" }, { from = "S", to = "I", rate = "v * I / N" },
      { name = "second", from = "V", to = "R", amount = "lag(first, 5)" },
    ]
    """
    flows = epiplan.simulate(towns(changes), policy="max", stochastic=4).states
    assert np.array_equal(flows["second"][5:-1], flows["first"][:-6]) and flows["first"][0].std("draw").min() > 0


def test_a_fit_sees_through_a_reporting_delay():
    reported = pd.DataFrame({"step": range(3, 61), "cases": feedback_by_hand(beta=0.37)[:-3]})
    fit = {"file": reported, "observe": {"cases": "lag(I, 3)"}, "estimate": {"beta": [0.1, 0.6]}}
    estimates = epiplan.fit(sir(FEEDBACK, fit=fit), starts=2, draws=0).summary["estimates"]
    assert estimates["beta"]["value"] == pytest.approx(0.37, rel=1e-5)


def test_a_network_named_lag_is_still_that_network():
    changes = """
    regions.grid = [1, 2]
    networks.lag.contiguity = "rook"
    objective.running = { illness = "total(lag(1))", effort = "0" }
    """
    assert epiplan.simulate(sir(changes)).objective == 120


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ('model.define.x = "lag(I, 0)"', r"model.define.x: lag\(x, n\) has n = 0 .* whole number"),
        ('model.define.x = "past(I, 2.5)"', "has n = 2.5"),
        ('model.define.x = "lag(I, t)"', "not one fixed number"),
        ('model.define.x = "lag(I)"', "lag has 1 arguments"),
        ('model.define.x = "lag(J, 1)"', 'unknown name "J"'),
        ('parameters.beta = "lag(I, 1)"', r"parameters.beta: a value cannot read lag\(...\)"),
        ('controls.u.max = "past(I, 1)"', "controls.u.max: a value cannot read past"),
    ],
)
def test_mistakes(changes, message):
    with pytest.raises(epiplan.InputError, match=message):
        epiplan.check(sir(changes))
