"""The scaling series: one gradient on generated maps, each size in a process of its own."""

from collections.abc import Iterator
from functools import cache

from benchmarks import markdown
from benchmarks.contest import GRADIENT_REPEATS, Rules, job
from benchmarks.processes import Figures

# Regions and steps. Each size is 10 times the one before it.
_SERIES = {
    "regions": [(350, 180), (3_500, 180), (35_000, 180)],
    "steps": [(3_500, 18), (3_500, 180), (3_500, 1_800)],
}


def tables(rules: Rules) -> Iterator[str]:
    @cache
    def measure(regions: int, steps: int) -> Figures:
        arguments = {"regions": regions, "steps": steps, "repeats": GRADIENT_REPEATS * rules.repeats}
        return job("scaling", arguments, rules.timeout)

    for name, sizes in _SERIES.items():
        yield f"\n## One gradient, by {name}\n"
        yield markdown.head("Regions", "Steps", "Time", "Ratio", "Memory", "Ratio", "Objective", "By hand", "Runs")
        before: Figures = {}
        for regions, steps in sizes:
            now = measure(regions, steps)
            yield markdown.row(f"{regions:,}", f"{steps:,}", *_cells(now, before))
            before = now
    yield (
        "\nA ratio is to the row above. Memory is the peak, net of the imports; it includes building and "
        "compiling the model, a fixed cost that lowers the ratios of small sizes."
    )


def _cells(now: Figures, before: Figures) -> list[str]:
    if "skipped" in now:
        return [now["skipped"], *[""] * 6]

    def ratio(key: str) -> str:
        return f"{now[key] / before[key]:.1f}" if before.get(key) else ""

    return [
        *(markdown.duration(now["seconds"]), ratio("seconds"), markdown.megabytes(now["net_mb"]), ratio("net_mb")),
        markdown.objective(now["objective"]),
        markdown.duration(now["by_hand"]["seconds"]) if "by_hand" in now else "disagrees",
        now["runs"],
    ]
