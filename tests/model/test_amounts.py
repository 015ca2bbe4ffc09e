"""Flows with `from` and `amount`, against equations written by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import sir

import epiplan
from epiplan.adjoint.fits.backend import JaxStepper, double_precision
from epiplan.simulation.preparation import prepare

CAMPAIGN = """
time = { steps = 12, dt = 0.5, substeps = 2 }
initial = { S = 900, I = 40, R = 60 }
controls.u.max = 30
model.compartments = ["S", "I", "R", "V"]
model.flows = [
  { name = "doses", from = ["S", "R"], to = "V", amount = "u + 0.01 * S + t" },
  { name = "seeds", from = ["V", "I", "S"], to = ["I", "R", "S"], amount = "8" },
  { name = "infections", from = "S", to = "I", rate = "beta * I / 1000" },
  { from = "I", to = "R", rate = "gamma" },
]
"""


def shortfalls(result):
    return [warning for warning in result.warnings if "fell short" in warning]


def test_amounts_are_read_first_and_served_last_in_the_files_order():
    s, i, r, v, h, infections, doses = 900, 40, 60, 0, 0.25, 0, 0
    for part in range(24):
        asked, new = h * (30 + 0.01 * s + part * h), h * 0.5 * s * i / 1000
        s, i, r = s - new, i + new - h * 0.25 * i, r + h * 0.25 * i
        s, r, v = s - asked * s / (s + r), r - asked * r / (s + r), v + asked
        share = 8 * h / (v + i + s)
        infections, doses = infections + new + share * v, doses + asked
        v, i, r = v - share * v, i + share * (v - i), r + share * i
    result = epiplan.simulate(sir(CAMPAIGN), policy="max")
    outcomes = result.summary["outcomes"]
    assert outcomes["final"] == pytest.approx({"S": s, "I": i, "R": r, "V": v}, rel=1e-12)
    assert (outcomes["infections"], outcomes["flows"]["doses"]) == pytest.approx((infections, doses), rel=1e-12)
    assert not shortfalls(result)


@settings(max_examples=20)
@given(
    st.lists(st.sampled_from([0, 1e-200, 0.3, 7, 1e8]), min_size=3, max_size=3),
    st.sampled_from([0, 0.1, 7, 1e9]),
    st.sampled_from(["euler", "exponential", "rk4"]),
)
def test_people_are_conserved_and_none_overdrawn(start, amount, scheme):
    changes = f"""
    time = {{ steps = 3, scheme = "{scheme}" }}
    initial = {{ S = {start[0]}, I = {start[1]}, R = {start[2]} }}
    model.flows = [
      {{ name = "moved", from = ["S", "I"], to = "R", amount = {amount} }}, {{ from = "S", to = "I", rate = 0.3 }}
    ]
    """
    states = epiplan.simulate(sir(changes)).states
    np.testing.assert_allclose(states.S + states.I + states.R, sum(start), rtol=1e-12)
    assert min(states[name].min() for name in "SIR") >= 0
    assert states.moved.sum() == pytest.approx(min(3 * amount, start[0] + start[1]), rel=1e-9)


@pytest.mark.parametrize(("people", "warns"), [(25, True), (60 - 1e-9, False), (60, False)])
def test_a_shortfall_is_told_unless_it_is_rounding(people, warns):
    flows = 'model.flows = [{ name = "doses", from = "S", to = "R", amount = "1" }]'
    told = shortfalls(epiplan.simulate(sir(f"initial.S = {people}\n{flows}")))
    assert ['"doses" fell short by 35 of the 60 that it asked for, from step 25' in w for w in told] == [True] * warns


@pytest.mark.parametrize("scheme", ["euler", "rk4"])
def test_derivatives_are_whole_at_no_amount_and_finite_for_empty_compartments(scheme):
    flows = 'model.flows = [{ from = ["S", "I"], to = "R", amount = "u" }]'
    model = prepare(sir(f'time.scheme = "{scheme}"\n{flows}'))
    with double_precision():
        stepper = JaxStepper(model.program, jax.tree.map(jnp.asarray, model.numbers))

        def carried(point):
            amount, pool = point.reshape(2, 1, 1, 1)
            return stepper.advance(0, (pool, 0 * pool, 0 * pool), stepper.commands((amount,), ()))[0].state[2].sum()

        points = jnp.array([[0, 5], [5, 5], [6, 5], [1, 0], [0, 0], [0, 1e-250]], float)
        for mode in (jax.jacrev, jax.jacfwd):
            slopes = jax.jit(jax.vmap(mode(carried)))(points)
            np.testing.assert_allclose(slopes, [[1, 0], [1, 0], [0, 1], [0, 1], [0, 0], [0, 0]], atol=1e-14)


@pytest.mark.parametrize("stochastic", [None, 3])
def test_a_negative_amount_is_refused(stochastic):
    scenario = sir('initial.S = 100\nmodel.flows = [{ from = "S", to = "R", amount = "2 - t" }]')
    with pytest.raises(epiplan.InputError, match=r'flows\[0\].amount: "2 - t" is -1 at step 3.*max\(0'):
        epiplan.simulate(scenario, stochastic=stochastic)


@pytest.mark.parametrize(
    ("flow", "message"),
    [
        ('from = ["S", "I"], to = "R", rate = "1"', "write a flow for each"),
        ('from = ["S", "I"], to = ["R"], amount = "1"', "does not pair up"),
        ('to = ["S", "R"], amount = "1"', "does not pair up"),
        ('from = ["S", "S"], to = "R", amount = "1"', '"S" is repeated'),
        ('from = ["S", "X"], to = "R", amount = "1"', 'unknown compartment "X"'),
        ('from = [], to = "R", amount = "1"', r"flows\[0\].from"),
        ('from = "S", to = "R", amount = "1 / (t - 2)^2"', "is inf at step 2"),
    ],
)
def test_refusals(flow, message):
    with pytest.raises(epiplan.InputError, match=message):
        epiplan.simulate(sir(f"model.flows = [{{ {flow} }}]"))


def test_transmission_by_amount_has_an_r0():
    changes = """
    initial = { S = 0.6, I = 0.01, R = 0.39 }
    model.flows = [
      { from = ["S", "R"], to = ["I", "R"], amount = "beta * I" }, { from = "I", to = "R", rate = "gamma" }
    ]
    """
    assert epiplan.check(sir(changes))["R0"] == pytest.approx(0.5 * 0.61 / 0.25)


def test_a_fit_runs_through_amounts_rk4_and_a_policy_with_first():
    changes = """
    time = { steps = 10, scheme = "rk4" }
    regions.grid = [1, 2]
    parameters.supply = 7
    initial = { S = 100, I = { default = 1, in.r1c2 = 2 } }
    controls.u.max = 5
    policies.worst.u = "first(supply, I, 5)"
    objective.running = { illness = "total(I)", effort = "0" }
    model.flows = [{ from = "S", to = "R", amount = "u" }, { from = "I", rate = "gamma" }]
    """
    steps = np.arange(1, 11)
    data = pd.DataFrame({"step": steps, "region": "r1c1", "R": 3.0 * steps + 0.01 * (-1) ** steps})
    fit = {"file": data, "observe": {"R": "R"}, "estimate": {"supply": [5.5, 9.5]}, "policy": "worst"}
    assert epiplan.fit(sir(changes, fit=fit)).summary["estimates"]["supply"]["value"] == pytest.approx(8, abs=0.01)
