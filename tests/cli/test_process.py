"""A command's settings of its process give way to the user's."""

import os

import pytest
from scenarios import write_towns

from epiplan.cli import process

FIT = 'fit = { file = "cases.csv", observe.cases = "total(I)", estimate.beta = [0.05, 1] }'


@pytest.mark.parametrize(
    ("given", "added"),
    [("", True), ("--xla_dump_to=x", True), ("--xla_backend_extra_options=a=1", False), ("flags.txt", False)],
)
def test_the_users_xla_flags_are_kept(given, added, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", given)
    process.compile_scans_whole()
    assert os.environ["XLA_FLAGS"].startswith(given)
    assert ("small_while_loop" in os.environ["XLA_FLAGS"]) == added


def test_a_second_run_finds_the_same_plan(command, tmp_path):
    scenario = write_towns(tmp_path, 'constraints.beds.always = "I <= 0.1 * population"\ncontrols.u.every = 7')
    for out in "ab":
        command("run", scenario, "--no-report", "--out", out)
    assert (tmp_path / "a/plan.csv").read_text() == (tmp_path / "b/plan.csv").read_text()


@pytest.mark.parametrize(("given", "used"), [({}, "cpu"), ({"JAX_PLATFORMS": "cuda"}, "cuda")])
def test_a_gpu_is_started_only_on_request(given, used, monkeypatch):
    monkeypatch.setattr(os, "environ", given)
    process.spare_the_cores()
    assert os.environ["JAX_PLATFORMS"] == used


def test_half_written_code_heals(command, command_environment, tmp_path, monkeypatch):
    monkeypatch.setitem(command_environment, "EPIPLAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(command_environment, "JAX_LOG_COMPILES", "1")
    (tmp_path / "cases.csv").write_text("step,cases\n1,600\n2,720\n3,850\n4,990\n")
    line = "fit", write_towns(tmp_path, FIT), "--starts", 1, "--no-report"
    command(*line)
    for entry in (tmp_path / "cache").iterdir():
        os.truncate(entry, entry.stat().st_size // 2)
    assert ["Compiling" in command(*line).stderr for _ in range(2)] == [True, False]
