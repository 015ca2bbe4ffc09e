"""The peers solve the same problems as epiplan. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

import pytest
from scenarios import sir, towns, write_towns

import epiplan
from benchmarks import ablation, closed_loop, generated, jobs, known, maps, processes
from benchmarks.heuristics import HEURISTICS
from epiplan.simulation.preparation import prepare

ROOT = Path(__file__).parents[1]
MOROCCO = ROOT / "src/epiplan/examples/morocco.toml"

CHANGES = {
    "plain": "",
    "supply": 'constraints.supply.always = "total(doses) <= 10000"',
    "budget and ending": """
        constraints.patience.overall = "total(v) <= 30"
        constraints.left.final = "I <= 0.02 * population"
    """,
    "periods and substeps": """
        time = { substeps = 2, dt = 0.5, scheme = "exponential" }
        controls = { u.every = 7, u.regions = ["b", "c"], v.per = [] }
    """,
    "time and moves": """
        parameters.beta = "0.4 + 0.1 * sin(t / 5)"
        model.moves = [{ along = "roads", rate = "0.001 * toll" }]
    """,
    "draws": "uncertain.beta.values = [0.3, 0.35, 0.4]",
}


@pytest.mark.parametrize("changes", CHANGES.values(), ids=CHANGES)
def test_ipopt_reaches_epiplans_objective(changes):
    model = prepare(towns(changes))
    theirs = jobs.ipopt(model, seconds=60)
    assert theirs["converged"] and theirs["keeps_limits"]
    assert theirs["objective"] == pytest.approx(jobs.solve(model, repeats=1)["objective"], rel=1e-4)


def test_ipopt_is_given_stocks_amounts_and_rk4():
    """Doses help most when early, so each delivery is used at once, as far as the pace allows."""
    changes = """
    time = { steps = 8, scheme = "rk4", substeps = 2, dt = 0.5 }
    parameters.beta = "0.5 + 0.01 * t"
    controls.u.max = 0.04
    objective.running.effort = "0"
    model.flows = [
      { from = "S", to = "I", rate = "beta * I" },
      { name = "doses", from = ["S", "R"], to = "R", amount = "u" },
    ]
    stocks.vaccine = { used = "doses", deliveries = { on = { 0 = 0.03, 4 = 0.02 } } }
    policies.best.u = "0.04 * (t == 0 or t == 2) + 0.02 * (t == 0.5)"
    """
    theirs = jobs.ipopt(prepare(sir(changes)), seconds=60)
    assert theirs["converged"]
    assert theirs["objective"] == pytest.approx(epiplan.simulate(sir(changes), policy="best").objective, rel=1e-6)


def test_ipopt_says_that_triggers_are_unsupported():
    assert "trigger" in jobs.ipopt(prepare(sir('controls.u.when = "I > 0.02"')), seconds=60)["skipped"]


def test_the_sweep_reaches_epiplans_objective():
    model = prepare(epiplan.load(MOROCCO, settings={"time.steps": 60}))
    theirs = jobs.sweep(model, jobs.gradient(model, repeats=1)["by_hand"]["note"])
    assert theirs["objective"] == pytest.approx(jobs.solve(model, repeats=1)["objective"], rel=1e-5)


def test_a_hand_written_model_is_used_only_where_it_agrees():
    country = maps.country(regions=30, steps=20)
    assert jobs.gradient(prepare(country), repeats=1)["by_hand"]["note"] == "commuting SEIR"
    other = country.with_settings({"objective.running.infections": "total(I)"})
    assert "by_hand" not in jobs.gradient(prepare(other), repeats=1)


def test_a_process_is_killed_at_its_cap():
    assert "killed" in processes.run("-c", "import time; time.sleep(60)", seconds=0.2)["skipped"]


def test_the_command_prints_a_table(tmp_path):
    words = [str(write_towns(tmp_path)), "--repeats", "1", "--only", "ipopt", "--only", "sweep"]
    done = subprocess.run([sys.executable, "-m", "benchmarks", *words], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Solve_Succeeded" in done.stdout
    assert "no hand-written model" in done.stdout


@pytest.mark.parametrize("name", [name for name in generated.CASES if "national" not in name])
def test_a_generated_scenario_has_limits_that_bind_and_can_be_kept(name, tmp_path):
    scenario = epiplan.load(generated.write(name, tmp_path, regions=6))
    policies = epiplan.simulate(scenario).summary["policies"]
    broken = {
        policy: {n for n, limit in run["limits"].items() if not limit["kept"]} for policy, run in policies.items()
    }
    assert broken["none"] | broken["max"] == set(policies["none"]["limits"])
    assert set() in [limits for policy, limits in broken.items() if policy != "none"]


def test_another_installation_is_timed_on_a_generated_scenario(tmp_path):
    other = tmp_path / "python"
    summary = '{"status": "stand-in", "objective": 1, "solver": {"gradients": 0, "starts": []}}'
    other.write_text(f'#!/bin/sh\ntest -z "$PYTHONPATH" && test -f "$4" && echo \'{summary}\'\n')
    other.chmod(0o700)
    words = ["--generated", "supply", "--regions", "2", "--repeats", "1", "--against", str(other)]
    done = subprocess.run([sys.executable, "-m", "benchmarks", *words], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("stand-in") == 1
    assert done.stdout.count("gradients") == 2


def test_weekly_updates_keep_beds_that_the_first_plan_loses_when_transmission_rises():
    truth = closed_loop.Truth(days=56, turn=21, rise=1.6, seed=3)
    first, weekly = (closed_loop.play(truth, closed_loop.Planner(56, weekly=x)) for x in (False, True))
    assert first.days_over > 0
    assert weekly.days_over == 0
    assert weekly.cost < closed_loop.play(truth, closed_loop.threshold_rule(25)).cost


def test_a_known_case_falls_short_in_each_way():
    result = epiplan.optimize(sir(), starts=1)
    case = {"best": result.objective, "within": 1e-3, "status": "optimal", "stages": ["lbfgs"], "most_gradients": 500}
    assert list(known.shortfalls(result, case)) == []
    for change, words in [
        ({"best": 0.99 * result.objective}, "above the best"),
        ({"best": 1.01 * result.objective}, "below the best"),
        ({"status": "improved"}, "status"),
        ({"stages": ["interior-point"]}, "does not use interior-point"),
        ({"most_gradients": 1}, "gradients"),
    ]:
        (fault,) = known.shortfalls(result, case | change)
        assert words in fault


def test_the_ablation_runs_only_what_a_case_uses_and_counts_what_is_lost(tmp_path):
    path = generated.write("costs", tmp_path, regions=3)
    found = ablation.measure(("costs", str(path)), ["further-starts", "damping"], tmp_path)
    assert set(found) == {ablation.ALL_ON, "further-starts"}
    assert found["further-starts"]["work"] < found[ablation.ALL_ON]["work"] / 2

    def case(objective, work, status):
        on = {"objective": 100.0, "work": 1.0, "status": "optimal"}
        return {ablation.ALL_ON: on, "damping": {"objective": objective, "work": work, "status": status}}

    cases = {"a": case(103.0, 8.0, "improved"), "b": case(99.0, 0.5, "optimal"), "same": case(100.0, 1.0, "optimal")}
    assert ablation.row("damping", cases).endswith("| 2 | 1 (3%) | 1 (1%) | 1 | 2.00 |")


def test_the_table_of_heuristics_has_a_row_for_each():
    table = (ROOT / "docs/solving.md").read_text(encoding="utf-8")
    assert [key for key, each in HEURISTICS.items() if f"| `{each.stage}` | {each.words} |" not in table] == []
