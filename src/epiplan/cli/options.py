"""The arguments that commands share, so that each means the same everywhere."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import epiplan
from epiplan.errors import InputError, require_extra

if TYPE_CHECKING:
    from epiplan.scenario.loading import Scenario

EXIT_BAD_INPUT, EXIT_INFEASIBLE = 2, 3

ScenarioFile = Annotated[Path, Argument(metavar="SCENARIO", help="The scenario's TOML file.", show_default=False)]
Variant = Annotated[str | None, Option("--variant", metavar="NAME", help="Merge in this variant of the file.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Change a key, as in parameters.beta=0.3.")
]
Policy = Annotated[str | None, Option("--policy", metavar="NAME", help="Run this policy: none, max, or your own.")]

Out = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="Where to write; by default under results/."),
]
NoReport = Annotated[bool, Option("--no-report", help="Do not write report.html.")]
Figures = Annotated[bool, Option("--figures", help="Also write PNG and PDF figures.")]
MapSteps = Annotated[
    str | None,
    Option("--map-steps", metavar="A,B,...", help="The figures, with maps at these steps."),
]
Gis = Annotated[bool, Option("--gis", help="Also write plan.gpkg, for QGIS.")]
Json = Annotated[bool, Option("--json", help="Print the summary alone, as JSON.")]

Solver = Annotated[str, Option("--solver", metavar="NAME", help="auto, or forward-backward.")]
TimeLimit = Annotated[
    float | None,
    Option("--time-limit", metavar="SECONDS", help="Then keep the best plan so far."),
]
Starts = Annotated[
    int | None,
    Option("--starts", metavar="N", help="Starting plans; by default as size allows."),
]
Effort = Annotated[float, Option("--effort", metavar="X", help="Work this many times as long.")]
Seed = Annotated[int, Option("--seed", metavar="S", min=0, help="Seeds all that is random.")]


def split_setting(text: str, flag: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip() and value.strip()):
        raise InputError(f'{flag} "{text}": write KEY=VALUE, as in {flag} parameters.beta=0.3.')
    return key.strip(), value


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    from epiplan.scenario.loading import parse_value

    return {key: parse_value(value) for key, value in (split_setting(text, "--set") for text in settings or [])}


def parse_grid(over: list[str]) -> dict[str, list[Any]]:
    from epiplan.scenario.loading import parse_value

    grid = {}
    for key, text in (split_setting(text, "--over") for text in over):
        if key in grid:
            raise InputError(f"--over names {key} twice. Give all its values at once, with commas between.")
        as_toml = parse_value(f"[{text}]")
        grid[key] = as_toml if isinstance(as_toml, list) else [parse_value(value) for value in text.split(",")]
    return grid


def load(path: Path, variant: str | None, settings: list[str] | None) -> "Scenario":
    return epiplan.load(path, variant=variant, settings=parse_settings(settings))


def load_rivals(paths: list[Path], variants: list[str], settings: list[str] | None) -> dict[str, "Scenario"]:
    """One file stands for its base and variants; several, each for itself or for the variants named."""
    from epiplan.studies.comparison import base_name

    if len(paths) == 1:
        base = load(paths[0], None, settings)
        return {base_name(base): base} | {name: load(paths[0], name, settings) for name in variants or base.variants}
    distinct = len({path.stem for path in paths}) == len(paths)
    return {
        ":".join([path.stem if distinct else str(path), *filter(None, [variant])]): load(path, variant, settings)
        for path in paths
        for variant in variants or [None]  # type: ignore[list-item]
    }


def outputs(scenario: "Scenario", no_report: bool, figures: bool, map_steps: str | None, gis: bool) -> dict[str, Any]:
    """The arguments for `Result.save`, checked before any work is done."""
    steps, last = [step.strip() for step in map_steps.split(",")] if map_steps else [], scenario.spec.time.steps
    if not all(step.isdecimal() and int(step) <= last for step in steps):
        raise InputError(f'--map-steps "{map_steps}": give whole steps from 0 to {last}, as in 0,{last // 2},{last}.')
    if figures or steps:
        require_extra("figures", "matplotlib", "Drawing figures")
    if gis and scenario.spec.regions is None:
        raise InputError(f"{scenario.label}: --gis needs a map. Add [regions], or leave --gis out.")
    return {"report": not no_report, "figures": [int(step) for step in steps] or figures, "gis": gis}


def out_folder(out: Path | None, path: Path, *qualifiers: str | None) -> Path:
    """The folder to write to, checked before any work is done."""
    from epiplan.results.folder import require_writable, safe_name

    folder = out or Path("results", safe_name("-".join([path.stem, *filter(None, qualifiers)])))
    require_writable(folder)
    return folder
