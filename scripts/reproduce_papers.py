"""Print, in Markdown, the values that the five papers publish beside those that the bundled examples give.

Usage: python scripts/reproduce_papers.py
Exits with 1 if a value is outside its tolerance. docs/papers.md holds the output.
"""

import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import epiplan
from epiplan import examples

BEST_PLAN = "best"


@dataclass(frozen=True)
class Published:
    """What a paper states, and the range of values that counts as agreeing. Without one, it is not reproduced."""

    text: str
    accepted: tuple[float, float] | None = None
    tolerance: str = "**not reproduced**"

    def admits(self, value: float) -> bool:
        return self.accepted is None or self.accepted[0] <= value <= self.accepted[1]


def about(value: float, percent: int) -> Published:
    return Published(f"{value:,g}", (value * (1 - percent / 100), value * (1 + percent / 100)), f"{percent}%")


def between(low: float, high: float) -> Published:
    return Published(f"{low:,g} to {high:,g}", (low, high), "in range")


def at_most(value: float) -> Published:
    return Published(f"at most {value:,g}", (0, value), "in range")


@dataclass(frozen=True)
class Run:
    example: str
    variant: str | None
    policy: str  # a policy's name, or BEST_PLAN


@cache
def outcome(run: Run) -> epiplan.Result:
    with tempfile.TemporaryDirectory() as folder:
        scenario = epiplan.load(examples.copy(run.example, Path(folder)), variant=run.variant)
        if run.policy == BEST_PLAN:
            return epiplan.optimize(scenario, starts=1)
        return epiplan.simulate(scenario, policy=run.policy)


@dataclass(frozen=True)
class Quantity:
    label: str
    read: Callable[[epiplan.Result], float]


def highest(compartment: str, region: str | None = None, *, step: int | None = None) -> Quantity:
    """The highest count over the regions and steps, or in the one given of either."""

    def read(result: epiplan.Result) -> float:
        counts = result.states[compartment]
        if region is not None:
            names = result.data["name" if "name" in result.data.coords else "region"]
            counts = counts.where(names == region)
        return float((counts if step is None else counts.sel(step=step)).max())

    if region is None:
        return Quantity(f"highest {compartment}" + ("" if step is None else f" at step {step}"), read)
    if step is None:
        return Quantity(f"peak {compartment} in {region}", read)
    return Quantity(f"{compartment} in {region} at step {step}", read)


def fall_in_infected_zones(result: epiplan.Result) -> float:
    controlled, free = (highest("infected_zones", step=50).read(r) for r in (result, outcome(ZONES_FREE)))
    return 100 * (1 - controlled / free)


LOWEST_LAST = Quantity("lowest I at step 200", lambda result: float(result.states["I"].sel(step=200).min()))
PEAK_STEP = Quantity("step of the highest I", lambda result: float(result.states["I"].max("region").idxmax("step")))
RECOVERED = Quantity("R at week 40, %", lambda result: 100 * highest("R", step=40).read(result))
ZONES_SPARED = Quantity("fall in infected zones at week 50, %", fall_in_infected_zones)
ZONES_FREE = Run("zones", None, "none")

CLAIMS: dict[Run, list[tuple[Quantity, Published]]] = {
    Run("vaccination-travel", "scenario_0", "none"): [
        (highest("I"), about(100_000, 5)),
        (highest("I", "Casablanca"), about(70_000, 5)),
        (highest("R"), about(220, 10)),
    ],
    Run("vaccination-travel", "scenario_1", "max"): [(highest("I"), Published("8,000"))],
    Run("vaccination-travel", "scenario_1_refitted", "max"): [
        (highest("I"), about(8000, 5)),
        (highest("I", "Casablanca"), about(6000, 5)),
    ],
    Run("vaccination-travel", "scenario_2", "max"): [
        (highest("I", "Casablanca"), about(650, 5)),
        (highest("R"), about(6, 5)),
    ],
    Run("vaccination-travel", "scenario_3", "max"): [(highest("I"), about(650, 5))],
    Run("vaccination-travel", "scenario_4", "max"): [(highest("I"), at_most(600))],
    Run("vaccination-travel", None, "max"): [(highest("I", "Casablanca", step=200), about(520, 5))],
    Run("vaccination-travel", "printed", "none"): [(highest("I"), Published("100,000"))],
    Run("sirs-threshold", "scenario_0", "none"): [
        (LOWEST_LAST, about(9600, 15)),
        (highest("I", step=200), about(76_800, 15)),
    ],
    Run("sirs-threshold", None, "max"): [(highest("I"), about(252, 5))],
    Run("sirs-threshold", "scenario_2", "max"): [(highest("I", "Casablanca"), about(113, 10))],
    Run("sirs-threshold", "printed", "none"): [(highest("I"), Published("76,800"))],
    Run("sis-grid", None, "none"): [
        (highest("I", step=150), about(25, 10)),
        (highest("I", step=300), Published("over 30", (30, 50), "in range")),
        (highest("I", step=450), about(35, 5)),
        (highest("I", step=600), about(25, 10)),
    ],
    Run("sis-grid", None, BEST_PLAN): [
        (highest("S", "r5c5", step=900), about(45, 5)),
        (highest("I", "r5c5", step=900), Published("about 1", (0, 1.5), "under 1.5")),
    ],
    Run("attractiveness-grid", None, "none"): [
        (highest("I", "r1c5"), about(240, 5)),
        (highest("I", "r2c2"), about(120, 5)),
        (highest("I", "r4c3"), about(60, 5)),
        (PEAK_STEP, between(300, 400)),
    ],
    Run("attractiveness-grid", None, BEST_PLAN): [
        (highest("I", "r1c5"), at_most(120)),
        (highest("I", "r2c2"), at_most(70)),
        (highest("I", "r4c3"), at_most(40)),
    ],
    Run("attractiveness-grid", "twice_as_attractive", BEST_PLAN): [(highest("I", "r4c3"), Published("9"))],
    Run("attractiveness-grid", "four_times_as_attractive", BEST_PLAN): [(highest("I", "r4c3"), Published("over 10"))],
    Run("attractiveness-grid", "printed", "none"): [(highest("I", "r1c5"), Published("240"))],
    ZONES_FREE: [(RECOVERED, about(30, 5))],
    Run("zones", "only_vaccination", BEST_PLAN): [(RECOVERED, about(60, 5))],
    Run("zones", "only_visits", BEST_PLAN): [(ZONES_SPARED, about(40, 10))],
}


def main() -> int:
    print("| Example | Variant | Plan | Quantity | Published | Computed | Tolerance |")
    print("|---|---|---|---|--:|--:|---|")
    all_agree = True
    for run, claims in CLAIMS.items():
        for quantity, published in claims:
            value = quantity.read(outcome(run))
            computed = f"{value:,.0f}" if value >= 100 else f"{value:.1f}"
            tolerance = published.tolerance
            if not published.admits(value):
                all_agree, tolerance = False, f"**missed** ({tolerance})"
            cells = [run.example, run.variant or "", run.policy, quantity.label, published.text, computed, tolerance]
            print(f"| {' | '.join(cells)} |")
    return 0 if all_agree else 1


if __name__ == "__main__":
    sys.exit(main())
