import csv
import json
import subprocess
import sys

import distributed
import pandas as pd
import pytest
from scenarios import towns, write_towns

import epiplan

GRID = {"parameters.beta": [0.3, 0.35, 0.4], "controls.u.max": [0.01, 0.05]}


def test_each_point_is_its_own_solve():
    alone = epiplan.optimize(towns("parameters.beta = 0.35\ncontrols.u.max = 0.01"), starts=1)
    found = epiplan.sweep(towns(), GRID, starts=1)
    assert (found.rows[2]["parameters.beta"], found.rows[2]["objective"]) == (0.35, alone.objective)


def test_a_killed_sweep_resumes_but_not_from_other_inputs(tmp_path):
    def kill(finished, _):
        if finished == 4:
            raise KeyboardInterrupt

    path = write_towns(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        epiplan.sweep(epiplan.load(path), GRID, policy="max", keep_in=tmp_path / "points", progress=kill)
    resumed = epiplan.sweep(epiplan.load(path), GRID, policy="max", keep_in=tmp_path / "points")
    assert (resumed.resumed, resumed.rows) == (4, epiplan.sweep(epiplan.load(path), GRID, policy="max").rows)
    (tmp_path / "towns.csv").write_text("id,population\na,5\nb,600\nc,7\n")
    assert epiplan.sweep(epiplan.load(path), GRID, policy="max", keep_in=tmp_path / "points").resumed == 0


def test_a_failed_point_does_not_lose_the_rest_on_local_workers(command, tmp_path):
    over = ("--over", "parameters.gamma=0.1,9,nonsense", "--over", "time.scheme=euler")
    done = command("sweep", write_towns(tmp_path), *over, "--policy", "max", "--workers", 2, "--out", "o", code=2)
    with (tmp_path / "o/sweep.csv").open() as file:
        assert [row["status"] for row in csv.DictReader(file)] == ["simulated", "failed", "failed"]
    assert "would fall to" in done.stderr
    assert json.loads((tmp_path / "o/summary.json").read_text())["keys"] == ["parameters.gamma", "time.scheme"]
    assert (tmp_path / "o/report.html").exists()


def test_a_real_cluster_with_a_worker_killed_midway_gives_the_serial_results(tmp_path):
    scenario, workers = towns(), []  # its tables exist in this process alone

    def kill_one(finished, _):
        if finished == 1:
            workers[0].kill()

    with (
        distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None, protocol="tcp://") as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        line = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--host", "127.0.0.1"]
        line += ["--no-nanny", "--no-dashboard", "--nthreads", "1"]
        try:
            workers += [subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)]
            client.wait_for_workers(2, timeout=120)
            found = epiplan.sweep(scenario, GRID, starts=1, scheduler=cluster.scheduler_address, progress=kill_one)
            assert len(client.nthreads()) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert found.rows == epiplan.sweep(scenario, GRID, starts=1).rows


@pytest.mark.parametrize(
    "table",
    [
        "id,population,state,name\na,9,N,Ash\nb,9,S,Beech\nc,9,S,Cedar\n",
        "id,population,state,name\na,9,N,Ash\nb,9,N,Box\nc,9,S,Cedar\n",
    ],
    ids=["an area", "a name"],
)
def test_a_point_is_solved_again_after_a_change_that_leaves_its_numbers_alone(tmp_path, table):
    path = write_towns(tmp_path, 'time.steps = 2\nregions.name = "name"\nareas.state.column = "state"')

    def resumed():
        return epiplan.sweep(
            epiplan.load(path), {"parameters.beta": [0.3]}, policy="max", keep_in=tmp_path / "p"
        ).resumed

    (tmp_path / "towns.csv").write_text("id,population,state,name\na,9,N,Ash\nb,9,N,Beech\nc,9,S,Cedar\n")
    assert [resumed(), resumed()] == [0, 1]
    (tmp_path / "towns.csv").write_text(table)
    assert resumed() == 0


def test_a_point_is_solved_again_when_a_data_frame_or_epiplan_itself_changes(tmp_path, monkeypatch):
    def resumed(states):
        regions = pd.DataFrame({"id": list("abc"), "population": 9, "state": list(states)})
        scenario = towns("time.steps = 2").with_settings({"regions.file": regions, "areas.state.column": "state"})
        return epiplan.sweep(scenario, {"parameters.beta": [0.3]}, policy="max", keep_in=tmp_path).resumed

    assert [resumed("NNS"), resumed("NNS"), resumed("NSS")] == [0, 1, 0]
    monkeypatch.setattr("epiplan.studies.sweep.source_digest", lambda *_: "mended")
    assert resumed("NNS") == 0
