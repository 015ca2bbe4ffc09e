"""What users stored with any release must open whole. These files are never regenerated."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import epiplan

STORED = Path(__file__).with_name("stored")
FORMATS = sorted(STORED.glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda folder: folder.name)
def stored(request):
    return request.param


def test_a_result_opens_whole_and_is_written_again(stored, tmp_path):
    result = epiplan.open_result(stored / "result")
    assert result.summary == json.loads((stored / "result/summary.json").read_text(encoding="utf-8"))
    result.save(tmp_path, gis=True)
    for table in set((stored / "result").glob("*.csv")) - {stored / "result/fit.csv"}:  # result.nc holds no fit
        old, new = (path.read_bytes().splitlines() for path in (table, tmp_path / table.name))
        assert new[0].removeprefix(old[0]) in (b"", b",date", b",name", b",date,name")
        assert all((now + b",").startswith(before + b",") for before, now in zip(old, new, strict=True))


def test_a_scenario_and_its_plan_give_the_stored_numbers(stored):
    result = epiplan.open_result(stored / "result")
    scenario = stored / ("result/fitted.toml" if "fit" in result.summary else "scenario.toml")
    replay = epiplan.simulate(epiplan.load(scenario), plan=stored / "result")
    assert replay.objective == pytest.approx(result.objective, rel=1e-12)
    np.testing.assert_allclose(replay.states.I, result.states.I, rtol=1e-12)


def written(name, folder):
    """The rows of each sheet, without their empty cells, and the text of the brief and of the report."""
    epiplan.open_result(STORED / name / "result").save(folder)
    book = openpyxl.load_workbook(folder / "plan.xlsx")
    sheets = {sheet.title: [[cell for cell in row if cell is not None] for row in sheet.values] for sheet in book}
    return sheets, [(folder / page).read_text(encoding="utf-8") for page in ("brief.html", "report.html")]


def test_a_stock_tiers_areas_and_a_decided_threshold_are_replayed():
    stored = STORED / "format-1-planned"
    replay = epiplan.simulate(epiplan.load(stored / "scenario.toml"), plan=stored / "result")
    assert replay.summary["decided"] == {"to_close": 10}
    assert replay.summary["terms"] == pytest.approx(
        {
            "illness": 198.563341,
            "disruption": 0.01 * 6000 * (4 * 0.5**2 + 4 * 0.25**2 + 0.5**2 + 0.25**2),  # Hills: red, then orange
            "schools": 8 * 7,
        }
    )
    assert replay.data["limit.vaccine.allowed"].values[:-1].tolist() == [200] * 4 + [600] * 4
    assert replay.summary["limits"]["beds"]["worst"]["allowed"] == 18 + 4
    assert replay.by_area("district").states.I.isel(step=0, draw=0).values.tolist() == [[90, 30], [7.5, 2.5]]


def test_they_reach_the_workbook_and_the_pages(tmp_path):
    sheets, pages = written("format-1-planned", tmp_path)
    assert ["Ash", "01001", 160, 240, 400] in sheets["Schedule"]
    assert ["Birch", "01002", "red", "orange"] in sheets["Alert"]
    assert ["Hills", 200, 400, 600] in sheets["By district"]
    assert ["All", "old", 200, 320, 520] in sheets["By group"]
    assert ["Share who need a bed", "8% to 10%, by time"] in sheets["Assumptions"]
    for words in ("600 doses and averts about 1,400 infections", "2.1 times the limit", "where 60% was asked"):
        assert all(words in page for page in pages)


def test_an_update_opens_with_what_changed(tmp_path):
    sheets, pages = written("format-1-updated", tmp_path)
    assert ["r1c1", 600, 600] in sheets["Schedule"]
    assert ["r1c2", "closed", "closed"] in sheets["Cut in contacts"]
    # 270 and 120 cases came in the last week, and 400 and 500 of the first 1,000 doses were given.
    for words in ("about 290, and 390 were reported", "100 doses left", "600 instead of 500", "can no longer be kept"):
        assert all(words in text for text in (str(sheets["Changes"]), *pages))


def test_an_update_is_replayed_with_its_fit():
    stored = STORED / "format-1-updated/result"
    replay = epiplan.simulate(epiplan.load(stored / "fitted.toml"), plan=stored)
    assert replay.summary["terms"] == pytest.approx({"illness": 1500.273536, "disruption": 900 * 0.4 * 3})
    assert replay.summary["outcomes"]["flows"]["doses"] == pytest.approx(400 + 500 + 600)


def test_a_stored_update_is_updated_again():
    stored = STORED / "format-1-updated"
    result = epiplan.update(epiplan.load(stored / "scenario.toml"), plan=stored / "result", today=5, draws=0)
    assert result.plan["u"].sel(region="r1c1").values[:5].tolist() == [0.4, 0, 0, 0, 0.4]
    assert result.summary["update"]["stock_left"] == pytest.approx({"vaccine": 0})


def test_the_public_names_remain():
    first = {"load", "check", "optimize", "simulate", "compare", "sweep", "fit", "update", "open_result"}
    first |= {"Scenario", "Result", "Comparison", "Sweep", "Fit", "InputError"}
    assert first <= {name for name in epiplan.__all__ if getattr(epiplan, name)}
