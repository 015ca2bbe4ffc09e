"""Holds epiplan to known objectives on generated maps: `python -m benchmarks.known [NAME ...]`.

These are the cases of known.toml. They are too slow for the tests, and large enough to need every method.
"""

import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator
from pathlib import Path

import epiplan
from benchmarks import generated
from epiplan.cli import process

KNOWN = tomllib.loads(Path(__file__).with_name("known.toml").read_text())


def write(name: str, folder: Path) -> Path:
    """Writes a case's scenario and map, and gives the scenario's path."""
    return generated.write(name, folder / name, KNOWN[name]["regions"])


def shortfalls(result: "epiplan.Result", case: dict) -> Iterator[str]:
    """Each way in which a result falls short of what is known. Its figures come from a replay, not from the solver."""
    solver = result.summary["solver"]
    if not result.summary["keeps_limits"]:
        yield "it breaks a limit"
    above = result.objective / case["best"] - 1
    if above > case["within"]:
        yield f"its objective is {above:.1e} above the best known"
    if above < -case["within"]:
        yield f"its objective is {-above:.1e} below the best known: if the plan is sound, record {result.objective:.8g}"
    if result.status != case.get("status", result.status):
        yield f"its status is {result.status}"
    missing = set(case["stages"]) - {stage["name"] for stage in solver["stages"]}
    if missing:
        yield f"it does not use {', '.join(sorted(missing))}"
    if solver["gradients"] > case["most_gradients"]:
        yield f"it takes {solver['gradients']:,} gradients"


def main(names: list[str]) -> int:
    failures = 0
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            result = epiplan.optimize(epiplan.load(write(name, Path(folder))))
        faults = list(shortfalls(result, KNOWN[name]))
        failures += bool(faults)
        figures = f"{result.objective:.8g}, {result.status}, {result.summary['solver']['gradients']:,} gradients"
        verdict = "; ".join(faults) or "ok"
        print(f"{name}: {verdict} ({figures}, {time.perf_counter() - began:.1f} s)", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    unknown = set(sys.argv[1:]) - set(KNOWN)
    if unknown:
        sys.exit(f"no such case: {', '.join(sorted(unknown))}. Choose from {', '.join(KNOWN)}.")
    process.spare_the_cores()  # as the command does; NumPy must not have been imported yet
    sys.exit(main(sys.argv[1:] or list(KNOWN)))
