"""The share of ordinary questions that are solved, and the time beside IPOPT's: `python -m benchmarks.questions`.

A question is solved if the plain command keeps its limits and comes near the best plan that anything here finds.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks import generated, markdown
from benchmarks.contest import job
from benchmarks.processes import Figures, run

KINDS = ("beds", "pooled", "campaign", "peak", "overflow", "worst", "stock", "floor", "vaccines", "tiers", "teams")
_WITHIN = 0.005  # of the best; twice that with tiers
_THOROUGH = ("--effort", "4", "--seed", "1")
_TIMEOUT = 600.0
_IPOPT_GIGABYTES = 8.0


class Outcome(NamedTuple):
    """One question, as each contestant answered it."""

    name: str
    plain: Figures
    thorough: Figures
    ipopt: Figures

    @property
    def above_best(self) -> float:
        found = (self.plain, self.thorough, self.ipopt)
        best = min((each["objective"] for each in found if each.get("keeps_limits")), default=None)
        return self.plain["objective"] / best - 1 if self.plain.get("keeps_limits") else float("inf")

    @property
    def is_solved(self) -> bool:
        return self.above_best <= _WITHIN * (2 if "relaxed" in self.plain else 1)

    @property
    def times_as_fast(self) -> float | None:
        """The whole command against IPOPT's solve alone, if that converged."""
        return self.ipopt["seconds"] / self.plain["whole"] if self.ipopt.get("converged") else None


def answered(name: str, path: Path, ipopt_seconds: float) -> Outcome:
    def command(*options: str) -> Figures:
        with tempfile.TemporaryDirectory() as out:
            return run(
                "-m", "epiplan", "run", str(path), *options, "--no-report", "--json", "--out", out, seconds=_TIMEOUT
            )

    plain = command()
    ipopt: Figures = {"skipped": "tiers" if "relaxed" in plain else "not run"}
    if ipopt_seconds and "relaxed" not in plain:
        arguments = {"path": str(path), "variant": None, "seconds": ipopt_seconds}
        ipopt = job("ipopt", arguments, 2 * ipopt_seconds + 5, _IPOPT_GIGABYTES)
    return Outcome(name, plain, command(*_THOROUGH), ipopt)


def row(outcome: Outcome) -> str:
    plain, ipopt = outcome.plain, outcome.ipopt
    if "skipped" in plain:
        return markdown.row(outcome.name, "", plain["skipped"], "", "", "")
    ours = markdown.duration(plain["whole"]), f"`{plain['status']}`", f"{outcome.above_best:.2%}"
    if not ipopt.get("converged"):
        return markdown.row(outcome.name, *ours, "" if "skipped" in ipopt else "not converged", "")
    above = ipopt["objective"] / plain["objective"] - 1
    return markdown.row(outcome.name, *ours, markdown.duration(ipopt["seconds"]), f"{above:+.2%}")


def totals(outcomes: list[Outcome]) -> str:
    words = f"Solved: {sum(outcome.is_solved for outcome in outcomes)} of {len(outcomes)}."
    ratios = [outcome.times_as_fast for outcome in outcomes if outcome.times_as_fast]
    if not ratios:
        return words
    mean = statistics.geometric_mean(ratios)
    return (
        f"{words} On the {len(ratios)} where IPOPT converges: {mean:.1f} times as fast, and {min(ratios):.1f} at worst."
    )


def _lines(arguments: argparse.Namespace, folder: Path) -> Iterator[str]:
    paths = {path.stem: path.resolve() for path in arguments.scenarios}
    paths = paths or {f"`{kind}`": generated.write_in_a_child(kind, folder, arguments.regions) for kind in KINDS}
    yield markdown.head("Question", "Whole command", "Status", "Above the best", "IPOPT's solve", "Its objective")
    outcomes = []
    for name, path in paths.items():
        outcomes.append(answered(name, path, arguments.ipopt_seconds))
        yield row(outcomes[-1])
    yield f"\n{totals(outcomes)}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.questions", description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", type=Path, metavar="SCENARIO", help="in place of the generated ones")
    parser.add_argument("--regions", type=int, default=16, metavar="N")
    parser.add_argument("--ipopt-seconds", type=float, default=40, metavar="S", help="0 leaves it out")
    with tempfile.TemporaryDirectory() as scratch:
        for line in _lines(parser.parse_args(), Path(scratch)):
            print(line, flush=True)
