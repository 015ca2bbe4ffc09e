"""Which stages a problem gets, that every method which accepts it reaches its optimum, and what is recorded."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scenarios import sir, towns
from scipy import optimize

import epiplan
from benchmarks import ipopt
from epiplan.adjoint.control_problem import ControlProblem
from epiplan.simulation.preparation import prepare
from epiplan.solvers import methods
from epiplan.solvers.budget import Budget
from epiplan.solvers.chain.stages import chain_for
from epiplan.solvers.evaluation import evaluate
from epiplan.solvers.feasibility import Restoration
from epiplan.solvers.local.newton.method import Newton
from epiplan.solvers.options import Options
from epiplan.solvers.side_by_side import side_by_side
from epiplan.solvers.stage import Start
from epiplan.solvers.trial import Rank

SUPPLY = 'constraints.supply.always = "total(doses) <= 60000"\n'
BEDS = 'constraints.beds.always = "I <= 0.1 * population"\n'
LINEAR = 'objective.running.effort = "total(population * u)"\n'
WORST = "uncertain.beta.values = [0.3, 0.45]\nobjective.risk = 0.5\n"
DAILY = "time.steps = 300\ncontrols.u.max = 0.05\n"


def chain_of(scenario):
    problem = ControlProblem(prepare(scenario))
    start = Start.among(problem, {"none": problem.lower})
    return chain_for(problem, start, Options())


@pytest.mark.parametrize(
    ("changes", "method", "because"),
    [
        ("", "lbfgs", "no limits"),
        (WORST, "multipliers", "worst draws"),
        (SUPPLY + "controls.u.every = 7", "newton", "few levels"),
        (BEDS + SUPPLY + LINEAR, "newton", "few levels"),
        (SUPPLY, "projected-gradient", "every limit is a supply"),
        (BEDS + DAILY + LINEAR, "interior-point", "not a supply"),
        (BEDS + LINEAR + "controls.w = { per = ['roads'], max = 1 }", "interior-point", "not a supply"),
        ('constraints.beds.always = "total(I) <= 3e5"\n' + DAILY, "multipliers", "curved cost"),
    ],
)
def test_the_limits_pick_the_method(changes, method, because):
    found = chain_of(towns(changes))
    assert found.method == method and because in found.reason


@pytest.mark.parametrize("solver", ["newton", "projected-gradient", "interior-point", "multipliers"])
def test_each_method_that_accepts_a_supply_reaches_ipopts_optimum(solver):
    result = epiplan.optimize(towns(SUPPLY), solver=solver, starts=1)
    search = result.summary["solver"]
    assert result.objective == pytest.approx(ipopt.solve(prepare(towns(SUPPLY)), seconds=60)["objective"], rel=2e-5)
    assert (search["name"], search["method"], search["why"]) == (solver, solver, "it was asked for")
    assert solver in [stage["name"] for stage in search["stages"]]


@pytest.mark.parametrize(
    ("solver", "changes", "reason"),
    [
        ("lbfgs", SUPPLY, "keeps no limits"),
        ("interior-point", "", "needs a limit"),
        ("projected-gradient", BEDS, "needs a supply"),
        ("beam-search", "", "`levels`"),
        ("basin-hopping", "", "trigger"),
        ("differential-evolution", "", "[decide]"),
    ],
)
def test_a_method_that_cannot_take_a_problem_says_why_and_which_can(solver, changes, reason):
    with pytest.raises(epiplan.InputError, match=f'"{solver}" cannot take .*{re.escape(reason)}') as refusal:
        epiplan.optimize(towns(changes), solver=solver)
    offered = str(refusal.value).split("Use ")[1].rstrip(".").split(", ")
    assert solver not in offered and {"auto", "multipliers"} <= set(offered)


def test_the_summary_has_the_stages_that_ran_and_their_gradients():
    search = epiplan.optimize(towns(""), starts=3).summary["solver"]
    assert (search["name"], search["method"]) == ("auto", "lbfgs")
    assert [(stage["name"], stage["calls"]) for stage in search["stages"]] == [
        ("multistart", 1),
        ("local-search", 3),
        ("lbfgs", 3),
    ]
    assert {stage["gradients"] for stage in search["stages"]} == {search["gradients"]}


def test_the_recipe_for_a_new_method_is_true(monkeypatch):
    """The page's own code, listed as it says, keeps beds at IPOPT's optimum."""
    page = (Path(__file__).parents[2] / "docs/architecture.md").read_text(encoding="utf-8")
    written = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], written)
    method = written["SteepestDescent"]
    monkeypatch.setitem(methods.LOCAL_METHODS, method.name, method)
    scenario = sir('controls.u.every = 30\nconstraints.beds.always = "I <= 0.05"')
    result = epiplan.optimize(scenario, solver=method.name, starts=1)
    assert result.summary["keeps_limits"]
    assert result.objective == pytest.approx(ipopt.solve(prepare(scenario), seconds=60)["objective"], rel=1e-3)
    assert method.name in [stage["name"] for stage in result.summary["solver"]["stages"]]


def test_keeping_the_limits_ranks_before_any_objective():
    kept_dearly, kept, nearly, far = Rank.of(0, 9), Rank.of(1e-7, 5), Rank.of(1e-3, 4), Rank.of(0.5, 1)
    assert sorted([far, nearly, kept_dearly, kept]) == [kept, kept_dearly, nearly, far]
    assert kept_dearly.beats(nearly, margin=100) and kept.beats(kept_dearly, margin=3)
    assert not kept.beats(kept_dearly, margin=4)
    assert Rank.of(0.5 + 1e-9, 0).beats(far, margin=0.5)  # rounding in the violation decides nothing


def test_a_plan_just_past_its_beds_comes_back_for_about_what_it_had_saved():
    """The least closure that keeps the beds, found by bisection, is the truth."""
    scenario = sir("""
        model.flows = [{ from = "S", to = "I", rate = "beta * (1 - u) * I" }, { from = "I", to = "R", rate = "gamma" }]
        objective.running = { illness = "0", effort = "u" }
        controls.u = { max = 0.9, every = 60 }
        constraints.beds.always = "I <= 0.05"
    """)
    problem, budget = ControlProblem(prepare(scenario)), Budget()
    least = optimize.brentq(lambda u: problem.evaluate(np.array([u])).excess.max(), 0, 0.9)
    over, utmost = (evaluate(problem, np.array([u]), budget) for u in (0.99 * least, 0.9))
    restored = Restoration()(problem, Start(over, Start.at(over).merit, incumbent=utmost), budget).point.trial
    assert not over.keeps_limits and restored.keeps_limits
    assert restored.plan[0] == pytest.approx(least, rel=1e-3)


def test_a_narrower_budget_is_spent_while_the_whole_is_not():
    whole = Budget(effort=2)
    part = whole.at_most(1.0)
    part.charge(1.5)
    assert part.spent is None and part.at_most(100).work_limit == 2
    part.charge(0.5)
    assert (part.spent, whole.spent, whole.work) == ("effort spent", None, 2)
    stopped = Budget(time_limit=0)
    assert stopped.for_subproblem().halted == "time limit" and stopped.overtime(1.0).spent is None


def test_two_searches_side_by_side_are_counted_as_one_after_the_other():
    problem = ControlProblem(prepare(towns(BEDS + LINEAR + "controls = { u.every = 7, v.every = 7 }")))
    searches = [partial(Newton(), problem, Start.at(problem.evaluate(share * problem.upper))) for share in (0.1, 0.6)]
    together, in_turn = Budget(), Budget()
    ends = side_by_side(*searches, together)
    for end, search in zip(ends, searches, strict=True):
        assert end.point.trial.plan.tolist() == search(in_turn).point.trial.plan.tolist()
    assert together.log.history == in_turn.log.history and together.log.calls == {"newton": 2}
    assert together.log.work == pytest.approx(in_turn.log.work)
