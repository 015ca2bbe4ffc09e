"""The interior-point method against IPOPT, its blocks against finite differences, and how it ends."""

import numpy as np
import pytest
import tomli_w
from scenarios import NO_POLISH, document, sir, solved_by, towns

import epiplan
from benchmarks import ipopt
from epiplan.adjoint.control_problem import ControlProblem
from epiplan.simulation.preparation import prepare
from epiplan.solvers.local.interior.block_model import BlockModel
from epiplan.solvers.local.interior.linearisation import Linearisation
from epiplan.solvers.local.interior.newton_system import NewtonSystem, block_matrices, times, transposed_times
from epiplan.solvers.local.interior.riccati import Riccati
from epiplan.solvers.local.interior.settings import Settings
from epiplan.solvers.structure.blocks import POOLED_LINKS, REGIONS, STEPS

WARDS = """
time.steps = 36
regions.grid = [2, 2]
networks.roads.contiguity = "rook"
parameters = { N = { default = 1e4, in = { r1c1 = 2e5, r2c2 = 900 } }, beds = "0.07 * N" }
initial = { I = { default = "0.005 * N", in.r1c1 = "0.02 * N" }, S = "N - I" }
model.define.seen = "I / N + 0.05 * roads(I / N)"
model.flows = [
  { name = "infections", from = "S", to = "I", rate = "beta * (1 - u) * seen" },
  { from = "I", to = "R", rate = "gamma" },
]
controls.u = { max = 0.7, every = 6 }
objective.running = { illness = "0", effort = "total(N * u^2)" }
constraints.beds.always = "I <= beds"
"""
VACCINE = """
model.flows = [
  { name = "infections", from = "S", to = "I", rate = "beta * (1 - u) * seen" },
  { from = "I", to = "R", rate = "gamma" },
  { name = "doses", from = "S", to = "R", rate = "v" },
]
controls.v = { max = 0.02, every = 6 }
objective.running.haste = "total(20 * N * v^2)"
"""
KINDS = {
    "beds": "",
    "a daily supply": VACCINE + 'constraints.supply.always = "total(doses) <= 1500"',
    "a stock that comes late": VACCINE + 'stocks.vaccine = { used = "total(doses)", deliveries.on = { 6 = 25000 } }',
    "pooled beds": 'constraints.beds.always = "total(I) <= total(beds)"',
    "draws and substeps": "uncertain.beta.values = [0.45, 0.5]\ntime.substeps = 2",
    "groups": """
        groups = { names = ["young", "old"], contacts = [[0.7, 0.3], [0.5, 0.3]] }
        model.define.seen = "contacts(I / N + 0.05 * roads(I / N))"
        constraints.beds.always = "everyone(I) <= 2 * beds"
    """,
    "a national control too": """
        controls.masks = { max = 0.3, per = [], every = 12 }
        model.define.seen = "(1 - masks) * (I / N + 0.05 * roads(I / N))"
        objective.running.masks = "6e5 * masks^2"
    """,
    "links": """
        controls.w = { max = 0.9, per = ["roads"], every = 18 }
        model.define.seen = "I / N + 0.05 * roads((1 - w) * I / N)"
        objective.running.checks = "0.02 * total(N * roads(w^2))"
    """,
    "a village with no control": """
        controls.u.regions = ["r1c1", "r1c2", "r2c1"]
        parameters.beta = { default = 0.5, in.r2c2 = 0.3 }
        parameters.beds = { default = "0.07 * N", in.r2c2 = "0.03 * N" }
    """,
}


def wards(changes=""):
    return sir(tomli_w.dumps(document(WARDS, changes)))


def by_region(scenario, **options):
    """As on a large map: a block a region, a column for all of a region's links, and no other method to finish."""
    has_links = "w" in scenario.spec.controls
    settings = {"interior-point": {"blocks": POOLED_LINKS if has_links else REGIONS}, **NO_POLISH}
    return solved_by("interior-point", scenario, settings, **options)


@pytest.mark.parametrize("changes", KINDS.values(), ids=KINDS)
def test_against_ipopt(changes):
    result, peer = by_region(wards(changes), starts=1), ipopt.solve(prepare(wards(changes)), seconds=60)
    assert peer["converged"]
    assert (result.status, result.summary["solver"]["stopped"]) == ("optimal", "converged")
    assert result.objective == pytest.approx(peer["objective"], rel=2e-5)
    assert result.summary["limits"]["beds"]["shadow_price"] > 0


def test_a_jammed_village_does_not_cost_the_country_its_plan():
    """The city's wave reaches it early. Retreating everywhere until it keeps its beds would cost nearly thrice."""
    early = """
    time.steps = 100
    parameters = { beta = 0.37, beds = "0.03 * N" }
    initial.I = { default = "0.001 * N", in.r1c1 = "0.002 * N" }
    controls.u.every = 10
    objective.running.effort = "total(N * u)"
    """
    result = by_region(wards(early), starts=1)
    assert result.summary["keeps_limits"]
    assert result.objective <= 1.02 * ipopt.solve(prepare(wards(early)), seconds=60)["objective"]


def test_the_price_of_a_bed_is_what_solving_again_gains():
    def solve(more):
        return by_region(wards(f'constraints.beds.always = "I <= beds + {more}"'), starts=1)

    gain = (solve(-0.2).objective - solve(0.2).objective) / 0.4
    assert solve(0).summary["limits"]["beds"]["shadow_price"] == pytest.approx(gain, rel=0.01)


def test_blocks_are_the_whole_jacobian_where_regions_do_not_touch():
    """The only links lead home, so nothing is left out. Newton's step is then that of the dense system."""
    apart = """
    networks.roads = { self = true, remove = [["r1c1", "r1c2"], ["r1c1", "r2c1"], ["r2c2", "r1c2"], ["r2c2", "r2c1"]] }
    controls.masks = { max = 0.3, per = [], every = 12 }
    model.define.seen = "(1 - masks) * (0.5 * roads(I / N) + 0.5 * roads(here(1 - u) * I / N))"
    constraints.capital.final = "at(I, 'r1c1') <= 9000"
    constraints.worst.always = "highest(I / N) + 0.01 <= 0.1"
    stocks.vaccine = { used = "total(doses)", deliveries = 900 }
    """
    random = np.random.default_rng(0)
    problem = ControlProblem(prepare(wards(VACCINE + apart)))
    plan, blocks = problem.upper * random.uniform(0.1, 0.6, len(problem.upper)), problem.blocks[REGIONS]
    jacobian, nudges = problem.jacobian(problem.evaluate(plan), blocks), np.diag(1e-6 * problem.upper)
    columns = [(problem.evaluate(plan + d).excess - problem.evaluate(plan - d).excess) / (2 * d.sum()) for d in nudges]
    dense, weights = np.array(columns).T, random.random(len(columns[0]))
    dense[:, :] *= ~problem.rows.implied[:, None]
    assert (len(blocks.rows), len(blocks.national)) == (4, 3)
    np.testing.assert_allclose(times(blocks, jacobian, plan) * ~problem.rows.implied, dense @ plan, atol=1e-6)
    weights *= ~problem.rows.implied
    np.testing.assert_allclose(transposed_times(blocks, jacobian, weights), weights @ dense, rtol=1e-6, atol=1e-6)
    expected = np.linalg.solve(np.eye(len(plan)) + dense.T * weights @ dense, -plan)
    ones = np.ones(len(plan))
    system = NewtonSystem(blocks, jacobian, ones, weights, block_matrices(blocks, jacobian, ones, weights))
    np.testing.assert_allclose(system.solve(-plan, np.zeros(len(system.border_rows)))[0], expected, atol=1e-6)


def test_a_search_stopped_early_keeps_the_beds_and_costs_little_more():
    best, short = by_region(wards(), starts=1), by_region(wards(), starts=1, effort=0.001)
    assert short.summary["solver"]["history"]["violation"][0] > 0.1
    assert (short.status, short.summary["solver"]["stopped"]) == ("improved", "effort spent")
    assert short.summary["keeps_limits"]
    assert best.objective < short.objective < 1.1 * best.objective
    assert "far from an optimum" in short.warnings[0] and "--effort" in short.warnings[0]


def test_both_strategies_are_priced():
    longer = """
    time.steps = 182
    parameters = { N = 1e5, beta = 0.36, gamma = 0.2, beds = "0.001 * N" }
    initial = { E = "0.0005 * N", I = "0.0005 * N", S = "N - E - I" }
    model.compartments = ["S", "E", "I", "H", "R"]
    model.infected = ["E", "I"]
    model.flows = [
      { name = "infections", from = "S", to = "E", rate = "beta * (1 - u) * seen" },
      { from = "E", to = "I", rate = "0.25" },
      { from = "I", to = "H", rate = "0.02 * gamma" },
      { from = "I", to = "R", rate = "0.98 * gamma" },
      { from = "H", to = "R", rate = "0.1" },
    ]
    controls.u.every = 14
    objective.running.effort = "total(N * u)"
    constraints.beds.always = "H <= beds"
    """
    result = epiplan.optimize(wards(longer), starts=2)
    other = result.summary["solver"]["other_strategy"]
    assert other["objective"] > result.objective
    assert "suppresses the epidemic" in other["in_words"] and "up to the limits" in other["in_words"]
    assert other["objective"] in [pytest.approx(start["objective"]) for start in result.summary["solver"]["starts"]]


@pytest.mark.parametrize("time_limit", [None, 0])
def test_the_room_that_is_named_would_do_and_time_is_not_advised(time_limit):
    weak = "controls.u.max = 0.05\n"
    result = epiplan.optimize(wards(weak), time_limit=time_limit)
    message = result.summary["message"]
    assert result.status == "infeasible"
    assert "more time" not in message and "max breaks" in message
    over = (result.data["limit.beds.used"] > result.data["limit.beds.allowed"]).any("region")
    assert f"first broken at step {int(over.argmax('step'))} in r1c1, and in 4 of 4 regions" in message
    room = float(message.split("keep a limit ")[1].split("%")[0]) / 100
    eased = [
        epiplan.optimize(wards(f'{weak}constraints.beds.always = "I <= {1 + share * room} * beds"'))
        for share in (1, 0.9)
    ]
    assert [one.summary["keeps_limits"] for one in eased] == [True, False]


FREE_VACCINE = """
objective.running = { effort = "total(N * u)", haste = "0" }
controls.v.max = 0.2
stocks.vaccine = { used = "total(doses)", deliveries.on = { 1 = 220000 } }
controls.v.every = 1
"""


def test_a_plan_that_keeps_the_limits_at_no_cost_ends_the_search():
    result = by_region(wards(tomli_w.dumps(document(VACCINE, FREE_VACCINE))))
    assert (result.status, len(result.summary["solver"]["starts"])) == ("optimal", 1)
    assert result.objective == pytest.approx(0, abs=0.01)
    assert [limit["shadow_price"] for limit in result.summary["limits"].values()] == [0, 0]


def test_a_stock_is_not_tightest_before_its_first_delivery():
    late = VACCINE + 'stocks.vaccine = { used = "total(doses)", deliveries.on = { 6 = 5000 } }'
    worst = epiplan.optimize(wards(late), starts=1).summary["limits"]["vaccine"]["worst"]
    assert (worst["used"], worst["allowed"]) == (pytest.approx(5000, rel=1e-4), 5000)


def test_a_stock_that_never_comes_is_not_called_worthless():
    never = VACCINE + 'stocks.vaccine = { used = "total(doses)", deliveries = 0 }'
    assert "Nothing is delivered" in epiplan.optimize(wards(never), starts=1).summary["limits"]["vaccine"]["in_words"]


def test_a_recursion_over_the_steps_gives_the_step_of_the_dense_matrices():
    daily = """
    time.steps = 300
    constraints = { beds.always = "I <= 0.1 * population", clinics.always = "doses <= 0.01 * N", end.final = "R >= 9" }
    uncertain.beta.values = [0.3, 0.4]
    """
    problem, random = ControlProblem(prepare(towns(daily))), np.random.default_rng(0)
    trial = problem.evaluate(problem.upper * random.uniform(0.1, 0.6, len(problem.upper)))
    model = BlockModel(problem, trial, problem.blocks[STEPS], in_logarithms=True)
    diagonal, gradient = random.uniform(1, 2, (2, len(trial.plan))) / problem.upper**2
    stiffness, repricing = random.random((2, len(trial.excess)))
    dense = Linearisation(model, trial, 0 * repricing, Settings()).solve(diagonal, stiffness, gradient, repricing)
    for ours, expected in zip(
        Riccati(model, trial).solve(diagonal, stiffness, gradient, repricing), dense, strict=True
    ):
        np.testing.assert_allclose(ours, expected, rtol=1e-6, atol=1e-8 * np.abs(expected).max())
