"""The time from a move of a slider to the new map on the screen, in Chromium.

python -m benchmarks.whatif [SCENARIO] [--variant NAME] [--parameter NAME] [--values A,B,...]
"""

import argparse
import shutil
import signal
import statistics
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.markdown import duration, head, machine, row
from epiplan import examples

# The map is painted in the frame after its sections are placed, so it is on the screen by the next.
_TIMED_MOVE = """([name, value]) => new Promise((resolve) => {
  const slider = document.querySelector(`.field:has([name="${name}"]) [type=range]`);
  const [began, shown] = [performance.now(), document.getElementById("shown")];
  const observer = new MutationObserver(() => {
    if (shown.querySelector(":scope > .news")) return; // only the best so far
    observer.disconnect();
    requestAnimationFrame(() => requestAnimationFrame(() => resolve((performance.now() - began) / 1000)));
  });
  observer.observe(shown, { childList: true });
  slider.value = value;
  for (const type of ["input", "change"]) slider.dispatchEvent(new Event(type)); // moved, and let go
})"""


def moves(scenario: Path, variant: str | None, parameter: str, values: list[float]) -> list[float]:
    """Each move is made once the last has been checked from fresh starts."""
    line = [sys.executable, "-m", "epiplan", "serve", "--no-browser", str(scenario)]
    line += ["--variant", variant] if variant else []
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page, seconds = browser.new_page(viewport={"width": 1366, "height": 768}), []
            page.goto(server.stdout.readline().strip())
            for value in values:
                page.wait_for_selector("body[data-phase=ready]", timeout=600_000)
                page.wait_for_timeout(1000)  # for the charts below the map
                seconds.append(page.evaluate(_TIMED_MOVE, [parameter, value]))
            return seconds
        finally:
            server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.whatif", description=__doc__.splitlines()[0])
    parser.add_argument("scenario", nargs="?", type=Path, default=Path(examples.__file__).with_name("morocco.toml"))
    parser.add_argument("--variant")
    parser.add_argument("--parameter", default="efficacy", help="one with a range")
    parser.add_argument("--values", default="70,60,90,75,50,80,95,65,85", help="as its field shows them")
    given = parser.parse_args()
    times = moves(given.scenario, given.variant, given.parameter, [float(text) for text in given.values.split(",")])
    print(machine(), head("Scenario", "Moves", "Median", "Slowest"), sep="\n\n")
    print(row(given.scenario.stem, len(times), duration(statistics.median(times)), duration(max(times))))
