"""Triggers, link controls and policies, against patterns worked out by hand."""

import numpy as np
import pytest
from scenarios import POPULATION, sir, towns

import epiplan


@pytest.mark.parametrize(
    ("trigger", "pattern"),
    [
        ('when = "t == 2 or t == 3"', "0011000000"),
        ('when = "t == 2", until = "t == 6"', "0011110000"),
        ('when = "t == 2", hold = 3', "0011100000"),
        ('when = "t == 2", until = "t >= 3", hold = 4, delay = 2', "0000111100"),
        ('when = "t == 1 or t == 3 or t == 6", hold = 3', "0111001110"),
        ('when = "t >= 0", delay = 99', "0000000000"),
        ('when = "infections > 0"', "0111111111"),
    ],
)
def test_triggers(trigger, pattern):
    changes = f'time.steps = 10\ncontrols.u = {{ off = 0.1, {trigger} }}\nobjective.running.days = "active(u)"'
    result = epiplan.simulate(sir(changes), policy="max")
    assert result.plan.u.values.ravel().tolist() == [0.5 if on == "1" else 0.1 for on in pattern]
    assert result.summary["terms"]["days"] == pattern.count("1")
    assert result.summary["policies"]["none"]["terms"]["days"] == 0


def test_a_trigger_reads_the_state_under_the_plan_itself(tmp_path):
    result = epiplan.simulate(towns('controls.u = { when = "I >= 20", regions = ["a", "c"] }'), policy="max")
    expected = (result.states.I[:-1] >= 20) & (result.states.region != "b")
    assert 0 < expected.sum() < 80
    np.testing.assert_array_equal(result.plan.u, 0.05 * expected)
    result.save(tmp_path, report=False)
    first = int(expected.sel(region="c").argmax("step"))
    assert f"u,c,{first}," in (tmp_path / "triggers.csv").read_text()


def test_a_policy_is_clipped_and_free_of_every():
    result = epiplan.simulate(
        sir('time.steps = 4\ncontrols.u = { min = 0.1, every = 4 }\npolicies.p.u = "t / 5"'), policy="p"
    )
    np.testing.assert_allclose(result.plan.u.squeeze(), [0.1, 0.2, 0.4, 0.5])


LINK_CONTROL = """
controls.v = { per = ["roads"], max = "toll / 10", regions = ["b", "c"], into = ["b", "c"] }
objective.running.effort = "total(population * (20 * u^2 + 0.002 * roads(v^2)))"
model.flows = [
  { name = "infections", from = "S", to = "I", rate = "beta * (I / N + 0.1 * roads((1 - v) * I / N))" },
  { from = "I", to = "R", rate = "gamma" },
  { name = "doses", from = "S", to = "R", rate = "u" },
]
"""


def test_a_link_control_acts_only_on_its_links():
    result = epiplan.simulate(towns(LINK_CONTROL), policy="max")
    assert list(zip(result.plan["v.region"].values, result.plan["v.other"].values, strict=True)) == [
        ("b", "c"),
        ("c", "b"),
    ]
    np.testing.assert_allclose(result.plan.v[0], [0.3, 0.4])
    expected = 0.04 * 0.01 * np.array([0.5, 0, 0.25 * 0.6]) * POPULATION + [0, 0.4 * 0.01 * 49_500, 0]
    np.testing.assert_allclose(result.states.infections[0], expected)


def test_a_link_follows_the_region_where_it_starts():
    scenario = towns(LINK_CONTROL).with_settings({"controls.v.when": "I > 0", "policies.p.v": "there(I) / 5000"})
    np.testing.assert_allclose(epiplan.simulate(scenario, policy="max").plan.v[0], [0.3, 0])
    result = epiplan.simulate(scenario, policy="p")
    np.testing.assert_allclose(result.plan.v[1], result.states.I.sel(region=["c", "b"])[1] / 5000)


def test_only_links_where_it_may_act_are_unknowns_and_the_plan_replays(tmp_path):
    scenario = towns(LINK_CONTROL).with_settings({"controls.v.when": "t >= 3"})
    result = epiplan.optimize(scenario, starts=1)
    assert (result.status, result.summary["solver"]["unknowns"]) == ("optimal", 40 * (3 + 2))
    result.save(tmp_path, report=False)
    assert (tmp_path / "link_plan.csv").read_text().startswith("step,region,other,v,v_level\n0,b,c,0.0,")
    assert epiplan.simulate(scenario, plan=tmp_path).objective == result.objective
