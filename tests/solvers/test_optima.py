"""The solvers against closed forms, against IPOPT, and against changes that must not matter."""

import signal

import casadi
import numpy as np
import pytest
from scenarios import POPULATION, WEIGHTS, sir, towns

import epiplan

LINEAR_QUADRATIC = """
time.steps = 20
initial = { S = 0, I = 101 }
model.define.x = "I - 100"
controls.u = { min = -inf, max = inf }
model.flows = [{ to = "I", amount = "0.1 * x + 0.5 * u" }]
objective = { running = { illness = "x^2", effort = "3 * u^2" }, final.illness = "2 * x^2" }
"""


@pytest.mark.parametrize("solver", ["auto", "forward-backward"])
def test_riccati(solver):
    cost, gains = 2.0, []
    for _ in range(20):
        gains.insert(0, 1.1 * 0.5 * cost / (3 + 0.25 * cost))
        cost = 1 + 1.21 * cost - gains[0] * 1.1 * 0.5 * cost
    result = epiplan.optimize(sir(LINEAR_QUADRATIC), solver=solver)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost, rel=1e-7)
    np.testing.assert_allclose(
        result.plan.u.squeeze(), -np.array(gains) * (result.states.I.squeeze()[:-1] - 100), atol=1e-3
    )


def ipopt(limits=(), every=1, betas=(0.4,), worst=False):
    """The towns scenario by multiple shooting, in shares of each population."""
    problem, costs = casadi.Opti(), []
    u, v = problem.variable(3, -(-40 // every)), problem.variable(3, 40)
    problem.subject_to([problem.bounded(0, casadi.vec(u), 0.05), problem.bounded(0, casadi.vec(v), 0.8)])
    for beta in betas:
        s, i = problem.variable(3, 41), problem.variable(3, 41)
        problem.set_initial(s, 0.9)
        problem.subject_to([s[:, 0] == [1, 0.99, 1], i[:, 0] == [0, 0.01, 0], problem.bounded(-0.01, casadi.vec(i), 1)])
        cost, doses = casadi.dot(POPULATION, i[:, 40]), []
        for k in range(40):
            now = u[:, k // every]
            new = beta * (i[:, k] + 0.1 * (1 - v[:, k]) * (casadi.DM(WEIGHTS) @ i[:, k])) * s[:, k]
            problem.subject_to([s[:, k + 1] == s[:, k] * (1 - now) - new, i[:, k + 1] == 0.85 * i[:, k] + new])
            cost += casadi.dot(POPULATION, i[:, k] + 20 * now**2 + 0.002 * v[:, k] ** 2)
            doses.append(casadi.dot(POPULATION, now * s[:, k]))
        doses = casadi.vertcat(*doses)
        rules = {"supply": doses / 6e4 <= 1, "budget": casadi.sum1(doses) / 1.2e6 <= 1}
        rules["clinics"] = (
            casadi.vec(u[:, [k // every for k in range(40)]] * s[:, :40] * np.tile(POPULATION[:, None], 40)) / 57.8e3
            <= 1
        )
        rules |= {
            "beds": casadi.vec(casadi.diag([100, 10, 100]) @ i) <= 1,
            "immune": casadi.dot(POPULATION, 1 - s[:, 40] - i[:, 40]) / 2.4e6 >= 1,
        }
        for name in limits:
            problem.subject_to(rules[name])
        costs.append(cost / 1e6)
    top = problem.variable()
    problem.subject_to([top >= cost for cost in costs] if worst else top == sum(costs) / len(costs))
    problem.minimize(top)
    problem.solver("ipopt", {"print_time": False, "expand": True}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return problem.solve().value(top) * 1e6


LIMITS = {
    "clinics": 'constraints.clinics.always = "doses <= 57800"',
    "supply": 'constraints.supply.always = "total(doses) <= 60000"',
    "budget": 'constraints.budget.overall = "total(doses) <= 1.2e6"',
    "beds": 'constraints.beds.always = "I <= beds * population"\nparameters.beds = { default = 0.01, in.b = 0.1 }',
    "immune": 'constraints.immune.final = "total(R) >= 2.4e6"',
}


@pytest.mark.parametrize(
    ("limits", "changes", "peer"),
    [
        ((), "", {}),
        (("supply",), "", {}),
        (("clinics",), "", {}),
        (("supply", "clinics"), "", {}),
        (("budget",), "", {}),
        (("beds",), "", {}),
        (("immune",), "", {}),
        (("supply", "budget"), "", {}),
        (("supply", "beds"), "", {}),
        (("supply",), "controls.u.every = 7", {"every": 7}),
        (("supply",), "uncertain.beta.values = [0.3, 0.45]", {"betas": (0.3, 0.45)}),
        ((), "uncertain.beta.values = [0.3, 0.45]\nobjective.risk = 0.5", {"betas": (0.3, 0.45), "worst": True}),
    ],
)
def test_against_ipopt(limits, changes, peer):
    result = epiplan.optimize(towns("\n".join([changes, *(LIMITS[name] for name in limits)])), starts=1)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(ipopt(limits, **peer), rel=1e-5)
    assert all(limit["excess"] <= 1e-6 for limit in result.summary["limits"].values())
    assert all(limit["shadow_price"] > 0 for limit in result.summary["limits"].values())


@pytest.mark.parametrize(
    ("name", "amount", "eased"), [("supply", "60000", 60), ("budget", "1.2e6", 900), ("immune", "2.4e6", -900)]
)
def test_a_shadow_price_is_what_solving_again_gains(name, amount, eased):
    def solve(extra):
        return epiplan.optimize(towns(LIMITS[name].replace(amount, str(float(amount) + extra))), starts=1)

    gain = (solve(-eased).objective - solve(eased).objective) / (2 * abs(eased))
    assert solve(0).summary["limits"][name]["shadow_price"] == pytest.approx(gain, rel=0.01)


def test_a_valley_outside_the_limits_is_escaped():
    """The last limit is kept by an early peak or a late one, and not between."""
    limits = """
    constraints.supply.always = "total(doses) <= 10000"
    constraints.patience.overall = "total(v) <= 20"
    constraints.left.final = "I <= 0.2 * population"
    """
    result = epiplan.optimize(towns(limits), starts=1)
    assert (result.status, result.summary["keeps_limits"]) == ("optimal", True)
    assert result.objective <= 9_020_749.63 * (1 + 1e-5)  # IPOPT's


def test_the_worst_share_may_be_a_tie_between_draws():
    changes = """
    time.steps = 1
    parameters.aim = 0
    uncertain.aim.values = [0.1, 0.15, 0.5]
    objective = { risk = 0.2, running = { illness = "(u - aim)^2", effort = "0" } }
    """
    result = epiplan.optimize(sir(changes))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.04, rel=1e-5))


@pytest.mark.parametrize(
    ("other", "factor"),
    [
        (lambda: towns(order=(2, 0, 1)), 1),
        (lambda: towns(scale=1000), 1000),
        (lambda: towns('groups.names = ["all"]'), 1),
        (lambda: towns("uncertain.beta.values = [0.4]"), 1),
        (
            lambda: towns("""
            objective.running = { illness = "1e3 * total(I)", effort = "total(population * (2e4 * u^2 + 2 * v^2))" }
            objective.final.illness = "1e3 * total(I)"
            """),
            1000,
        ),
    ],
    ids=["reordered", "populations x 1000", "one group", "one draw", "objective x 1000"],
)
def test_the_same_problem_has_the_same_plan(other, factor):
    plain, changed = epiplan.optimize(towns(), starts=1), epiplan.optimize(other(), starts=1)
    assert changed.objective == pytest.approx(plain.objective * factor, rel=1e-9)
    for name in "uv":
        np.testing.assert_allclose(changed.plan[name].squeeze().sel(region=list("abc")), plain.plan[name], atol=1e-6)


def test_every_and_per_are_obeyed():
    plan = epiplan.optimize(towns("controls = { u.every = 7, v.per = [] }"), starts=1).plan
    np.testing.assert_array_equal(plan.u, plan.u[np.arange(40) // 7 * 7])
    assert (plan.v == plan.v[:, 0]).all()
    assert plan.u.std("region").max() > 0 < plan.v.std("step").max()


def test_a_triggered_plan_beats_max_and_replays_with_a_margin(tmp_path):
    scenario = towns('controls.u = { min = 0.001, when = "I >= 0.001 * N", hold = 4, delay = 1 }\n' + LIMITS["budget"])
    result = epiplan.optimize(scenario, starts=2)
    assert result.status == "improved"
    assert result.summary["keeps_limits"]
    assert result.objective < result.summary["policies"]["max"]["objective"]
    result.save(tmp_path, report=False)
    for rounding in (1 - 1e-12, 1 + 1e-12):
        elsewhere = scenario.with_settings({"parameters.beta": 0.4 * rounding})
        assert epiplan.simulate(elsewhere, plan=tmp_path).objective == pytest.approx(result.objective, rel=1e-9)


def test_several_optima_are_reported_and_the_best_is_kept():
    wells = 'time.steps = 1\nobjective.running = { illness = "2 + cos(40 * u) + u", effort = "0" }'
    result = epiplan.optimize(sir(wells))
    assert result.plan.u.item() == pytest.approx((np.pi - np.arcsin(1 / 40)) / 40, abs=1e-4)
    assert any("different local optima" in warning for warning in result.warnings)


def test_an_impossible_limit_is_named_with_the_closest_miss():
    result = epiplan.optimize(towns('constraints.beds.always = "I <= 0.02 * population"'), starts=1)
    assert result.status == "infeasible"
    closest = result.summary["policies"]["max"]["limits"]["beds"]
    assert 0 < result.summary["limits"]["beds"]["excess"] <= closest["excess"]
    assert '"beds"' in result.summary["message"]
    assert f"at step {closest['worst']['step']} in b" in result.summary["message"]


def test_the_closest_plan_keeps_the_supply_and_a_short_search_gives_no_price():
    limits = 'constraints = { supply.always = "total(doses) <= 20000", beds.always = "total(I) <= 1000" }'
    kept = {name: limit["kept"] for name, limit in epiplan.optimize(towns(limits), starts=1).summary["limits"].items()}
    assert kept == {"supply": True, "beds": False}
    assert epiplan.optimize(towns(LIMITS["supply"]), time_limit=0).summary["limits"]["supply"]["shadow_price"] is None


def test_a_search_cut_short_hands_back_its_best_plan():
    def press_control_c(progress):
        if progress.gradients == 2:
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    results = {"time limit": epiplan.optimize(towns(), time_limit=0)}
    results["interrupted"] = epiplan.optimize(towns(), progress=press_control_c)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    for cause, result in results.items():
        assert (result.status, result.summary["solver"]["stopped"]) == ("improved", cause)
        assert result.objective <= result.summary["policies"]["max"]["objective"]


def test_the_sweep_says_when_it_does_not_converge():
    singular = 'objective.running = { illness = "0", effort = "u" }\nconstraints.beds.always = "I <= 0.1"'
    result = epiplan.optimize(sir(singular), solver="forward-backward", starts=1, effort=0.01)
    assert result.status == "improved"
    assert any("did not converge" in warning for warning in result.warnings)


def test_a_policy_that_breaks_down_is_reported_and_the_plan_stays_sound():
    result = epiplan.optimize(towns("controls.u.max = 3"), starts=1)
    assert result.summary["policies"]["max"]["objective"] is None
    assert any("S would fall" in warning for warning in result.warnings)
    assert result.states.S.min() >= 0
