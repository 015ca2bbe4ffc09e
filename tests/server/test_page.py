"""The page in Chromium. A test also fails on a script's error, or on a request to anywhere but its server."""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import openpyxl
import pytest
from playwright.sync_api import expect
from serving import DISTRICTS, NAMES, districts_map, served, write_districts

import epiplan
from epiplan import examples

PATIENCE = 60_000
DROP = """(files) => {
  const dataTransfer = new DataTransfer();
  for (const [name, text] of Object.entries(files)) dataTransfer.items.add(new File([text], name));
  const event = new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true });
  document.getElementById("drop").dispatchEvent(event);
}"""


@pytest.fixture
def serve(browser, tmp_path, command_environment):
    page, faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(PATIENCE)
    expect.set_options(timeout=PATIENCE)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "console", lambda said: said.type == "error" and "status of 400" not in said.text and faults.append(said.text)
    )
    with ExitStack() as stack:

        def opened(*words):
            server = stack.enter_context(served(tmp_path, command_environment, *words))
            own = (f"http://127.0.0.1:{server.port}/", "blob:", "data:")
            page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
            page.goto(server.address)
            return page

        yield opened
        page.close()
    assert not faults


def settled(page):
    page.wait_for_selector("body[data-phase=ready], body[data-phase=checking]")


def tab_to(page, selector, key="Tab"):
    for _ in range(150):
        if page.evaluate("(own) => document.activeElement.matches(own)", selector):
            return
        page.keyboard.press(key)
    pytest.fail(f"the keyboard does not reach {selector}")


def infections_shown(page):
    """By side, from the table of regions."""
    columns = page.evaluate("JSON.parse(document.getElementById('atlas').textContent).columns")
    return {own["title"].removeprefix("Infections: "): sum(own["values"]) for own in columns if own.get("leads")}


def infections_of(path, **settings):
    return epiplan.optimize(epiplan.load(path, settings=settings)).summary["outcomes"]["infections"]


def test_from_a_dropped_map_to_a_workbook(serve, tmp_path):
    page = serve()
    page.wait_for_selector("#drop")
    page.evaluate(DROP, {"districts.geojson": districts_map(with_people=False)})
    expect(page.locator("#columns-fault")).to_contain_text("no column looks like a population")
    page.evaluate(DROP, {"census.csv": "code,population,children\nD2,40000,9000\nD0,10000,3000\nD1,20000,5000\n"})
    expect(page.locator("#holds")).to_have_text("3 regions, with 70,000 people in all.")
    page.select_option("[name=population]", "children")
    expect(page.locator("#holds")).to_have_text("3 regions, with 17,000 people in all.")
    page.select_option("#disease", "influenza")
    page.select_option("#goal", "doses")
    page.click("#find-plan")
    expect(page.locator("#outbreak-fault")).to_contain_text("No region has a first case")
    page.click("#picker-stage")  # its middle
    page.fill("#cases input", "1.200")
    page.keyboard.press("Enter")
    expect(page.locator("#told")).to_contain_text('"1.200" will not do')
    page.fill("#cases input", "12")
    page.select_option("[name=name]", "side")
    expect(page.locator("#cases bdi")).to_have_text("A (D1)")
    page.select_option("[name=name]", "name")
    expect(page.locator("#cases bdi")).to_have_text(f"{NAMES[1]} (D1)")
    page.fill("#pick", "west")
    page.keyboard.press("Enter")
    expect(page.locator("#cases bdi")).to_have_text([f"{NAMES[1]} (D1)", "West (D0)"])
    page.click("#find-plan")
    settled(page)
    expect(page.locator("#caveat")).to_contain_text("These are made up: Deliveries; Doses a day in each region")
    page.click("#download")
    with page.expect_download() as download:
        page.get_by_role("button", name="Workbook").click()
    download.value.save_as(tmp_path / "plan.xlsx")
    assert not (tmp_path / "scenario.toml").exists()
    page.click("#save")
    expect(page.locator("#told")).to_have_text("Saved as scenario.toml.")

    assert epiplan.load(tmp_path / "scenario.toml").document["parameters"]["first_cases"] == {"in": {"D1": 12, "D0": 1}}
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx", data_only=True)["Outcomes"].values)
    column = next(row for row in rows if "Infections: The plan" in row).index("Infections: The plan")
    infections = [row[column] for row in rows if set(row) & set(NAMES)]
    assert len(infections) == 3
    assert sum(infections) == pytest.approx(infections_of(tmp_path / "scenario.toml"), rel=1e-4)


def test_a_slider_a_pin_a_cell_an_error_and_save_by_keyboard_alone(serve, tmp_path):
    path = write_districts(tmp_path)
    page, before, after = serve(path.name), infections_of(path), infections_of(path, **{"parameters.efficacy": 0.87})
    settled(page)
    expect(page.locator("#title")).to_have_text("Districts <i>in a row</i>")
    expect(page.locator("#fields [type=number]")).to_have_count(3)
    assert infections_shown(page)["The plan"] == pytest.approx(before, rel=1e-5)
    tab_to(page, "#pin")
    page.keyboard.press("Enter")
    tab_to(page, "#fields [type=range]")
    for _ in range(3):
        page.keyboard.press("ArrowLeft")
    expect(page.get_by_label("Vaccine efficacy (%)")).to_have_value("87")
    expect(page.locator("#against")).to_contain_text("Vaccine efficacy: 90% → 87%.")
    assert infections_shown(page) == pytest.approx({"The plan": after, "Pinned": before}, rel=1e-4)
    expect(page.locator("#against dd b").first).to_have_text(f"+{100 * after / before - 100:.2g}%")
    expect(page.locator("#maps figcaption:visible")).to_have_text(["The plan", "Pinned"])
    expect(page.locator("#course .legendtext", has_text="Pinned")).to_have_count(1)

    tab_to(page, "#by-hand", "Shift+Tab")
    page.keyboard.press("Enter")
    page.wait_for_selector("#cells input")
    tab_to(page, "#cells input")
    page.keyboard.press("ArrowRight")
    page.keyboard.type("7,000\n")
    expect(page.locator("#verdict")).to_contain_text(re.compile("It costs .* the best plan.* Broken: .* against 900"))
    expect(page.locator("#cells .changed")).to_have_value("7,000")
    page.keyboard.type("99999\n")
    expect(page.locator("#verdict")).to_contain_text("99,999 doses is out of reach")
    expect(page.locator("#cells .changed")).to_have_value("7,000")
    tab_to(page, "#undo", "Shift+Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#cells .changed")).to_have_count(0)
    page.keyboard.press("Escape")

    tab_to(page, "#writing-tab")
    page.keyboard.press("Enter")
    tab_to(page, "#text")
    page.keyboard.press("Control+End")
    page.keyboard.type("oops")
    last_line = len(DISTRICTS.split("\n"))
    expect(page.locator("#faults")).to_contain_text(f"Line {last_line} districts.toml: not valid TOML")
    expect(page.locator("#stale")).to_be_visible()
    for _ in "oops":
        page.keyboard.press("Backspace")
    expect(page.locator("#stale")).to_be_hidden()
    assert path.read_text() == DISTRICTS
    page.keyboard.press("Control+s")
    expect(page.locator("#told")).to_have_text("Saved as districts.toml.")
    assert path.read_text() == DISTRICTS.replace("efficacy = 0.9 ", "efficacy = 0.87 ")

    settled(page)
    tab_to(page, "#download", "Shift+Tab")
    page.keyboard.press("Enter")
    tab_to(page, "[data-file='brief.html']")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert page.inner_text("#answer .lead") in Path(download.value.path()).read_text(encoding="utf-8")


def test_what_is_typed_is_read_one_way_or_refused_and_is_never_lost(serve, tmp_path):
    path = write_districts(tmp_path)
    page = serve(path.name)
    settled(page)

    def typed(selector, text, key):
        page.locator(selector).first.select_text()
        page.keyboard.type(text)
        page.keyboard.press(key)
        return expect(page.locator("#told"))

    for name, text, key, said, held in [
        ("beta", "0,3", "Enter", 'cannot hold ","', "0.4"),
        ("daily", "2k", "Tab", 'cannot hold "k"', "900"),
        ("daily", "2.500", "Control+s", '"2.500" will not do', "900"),
        ("efficacy", "150", "Control+s", "Give 0% to 100%", "90"),
    ]:
        typed(f"[name={name}]", text, key).to_contain_text(said)
        expect(page.locator(f"[name={name}]")).to_have_value(held)
    assert path.read_text() == DISTRICTS
    typed("[name=daily]", "1 200", "Control+s").to_have_text("Saved as districts.toml.")
    assert path.read_text() == DISTRICTS.replace("daily = 900", "daily = 1200")

    settled(page)
    page.click("#by-hand")
    typed("#cells input", "5.000", "Enter").to_contain_text('"5.000" will not do')
    typed("#cells input", "1 000", "Control+s").to_contain_text("not your changes to the schedule")
    expect(page.locator("#cells .changed")).to_have_value("1,000")
    typed("[name=efficacy]", "80", "Enter")
    expect(page.locator("#against")).to_contain_text("The pinned plan was changed by hand.")


def test_a_long_solve_shows_its_best_so_far_and_gives_way_to_a_newer_change(serve, tmp_path):
    folder = Path(examples.__file__).parent
    shutil.copytree(folder / "data", tmp_path / "data")
    text = (folder / "tiers.toml").read_text(encoding="utf-8")
    longer = text.replace("steps = 168", "steps = 672").replace("every = 14", "every = 7")  # so that it is slow
    (tmp_path / "tiers.toml").write_text(longer, encoding="utf-8")
    write_districts(tmp_path)
    page = serve("tiers.toml")
    expect(page.locator("#shown > .news")).to_contain_text("best plan so far")
    expect(page.locator("#status")).to_contain_text(re.compile(r"Solving… Step \d+: cost"))
    expect(page.locator("#download")).to_have_attribute("aria-disabled", "true")
    page.click("#stop")
    settled(page)
    expect(page.locator("#answer")).to_contain_text("The search was cut short")
    page.click("#pin")

    slider = page.locator("#fields [type=range]").first
    slider.click(position={"x": slider.bounding_box()["width"] * 0.4, "y": 8})
    expect(page.locator("#status")).to_contain_text("Solving… Step")
    page.click("#writing-tab")
    page.fill("#text", DISTRICTS)
    settled(page)
    expect(page.locator("#title")).to_have_text("Districts <i>in a row</i>")
    expect(page.locator("#against")).to_contain_text("The pinned plan's search was cut short")
    assert infections_shown(page)["The plan"] == pytest.approx(infections_of(tmp_path / "districts.toml"), rel=1e-5)
