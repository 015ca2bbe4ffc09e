"""The commands that give one plan: run, simulate and example."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import epiplan
from epiplan.cli import options as opt

if TYPE_CHECKING:
    from epiplan.results.result import Result


def _deliver(result: "Result", folder: Path, as_json: bool, outputs: dict[str, Any]) -> None:
    from epiplan.cli import summaries, terminal

    with terminal.working("Writing the results."):
        saved = result.save(folder, **outputs)
    terminal.warn(result.warnings)
    (terminal.print_json if as_json else summaries.show_run)(result.summary)
    summaries.show_files(saved, folder, quiet=as_json)
    if result.status == "infeasible":
        terminal.complain(result.summary["message"])
        raise typer.Exit(opt.EXIT_INFEASIBLE)


def _optimize(scenario: "epiplan.Scenario", **search: Any) -> "Result":
    from epiplan.cli import terminal

    with terminal.working("Planning.") as show:
        return epiplan.optimize(
            scenario,
            progress=lambda p: show(f"Gradient {p.gradients}: objective {p.objective:,.7g}, residual {p.residual:.0e}"),
            **search,
        )


def run(
    scenario: opt.ScenarioFile,
    variant: opt.Variant = None,
    settings: opt.Settings = None,
    solver: opt.Solver = "auto",
    time_limit: opt.TimeLimit = None,
    starts: opt.Starts = None,
    effort: opt.Effort = 1.0,
    seed: opt.Seed = 0,
    out: opt.Out = None,
    no_report: opt.NoReport = False,
    figures: opt.Figures = False,
    map_steps: opt.MapSteps = None,
    gis: opt.Gis = False,
    as_json: opt.Json = False,
) -> None:
    """Find the best plan and compare it with the policies. Ctrl-C keeps the best so far."""
    loaded, folder = opt.load(scenario, variant, settings), opt.out_folder(out, scenario, variant)
    outputs = opt.outputs(loaded, no_report, figures, map_steps, gis)
    result = _optimize(loaded, solver=solver, time_limit=time_limit, starts=starts, effort=effort, seed=seed)
    _deliver(result, folder, as_json, outputs)


def simulate(
    scenario: opt.ScenarioFile,
    policy: opt.Policy = None,
    plan: Annotated[Path | None, typer.Option(metavar="DIR", help="Run the plan.csv or link_plan.csv here.")] = None,
    stochastic: Annotated[
        int | None, typer.Option(metavar="N", help="Make N runs of whole people, with chance.")
    ] = None,
    seed: opt.Seed = 0,
    variant: opt.Variant = None,
    settings: opt.Settings = None,
    out: opt.Out = None,
    no_report: opt.NoReport = False,
    figures: opt.Figures = False,
    map_steps: opt.MapSteps = None,
    gis: opt.Gis = False,
    as_json: opt.Json = False,
) -> None:
    """Run a policy or a given plan, without optimising. By default, do nothing."""
    loaded = opt.load(scenario, variant, settings)
    folder = opt.out_folder(
        out, scenario, variant, "replay" if plan else policy or "none", "stochastic" if stochastic else None
    )
    outputs = opt.outputs(loaded, no_report, figures, map_steps, gis)
    _deliver(
        epiplan.simulate(loaded, policy=policy, plan=plan, stochastic=stochastic, seed=seed), folder, as_json, outputs
    )


def example(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[Path | None, typer.Option(metavar="DIR", help="Where to copy it; by default ./NAME.")] = None,
    variant: opt.Variant = None,
    settings: opt.Settings = None,
    solver: opt.Solver = "auto",
    time_limit: opt.TimeLimit = None,
    starts: opt.Starts = None,
    effort: opt.Effort = 1.0,
    seed: opt.Seed = 0,
    out: opt.Out = None,
    no_report: opt.NoReport = False,
    figures: opt.Figures = False,
    map_steps: opt.MapSteps = None,
    gis: opt.Gis = False,
    as_json: opt.Json = False,
) -> None:
    """List the bundled examples, or copy one into a folder and run it."""
    from epiplan import examples
    from epiplan.cli import terminal

    if name is None:
        if as_json:
            return terminal.print_json(examples.titles())
        terminal.print_table(["Example", "About"], examples.titles().items(), (0, 1))
        return terminal.say("Run one with: epiplan example NAME")
    path = examples.copy(name, folder or Path(name))
    whose = "The scenario is" if examples.is_unchanged(name, path) else "Running your edited copy,"
    terminal.tell(f"{whose} {path}. Edit it, then: epiplan run {path}")
    out = out or path.parent / opt.out_folder(None, path, variant)
    return run(
        path,
        variant,
        settings,
        solver,
        time_limit,
        starts,
        effort,
        seed,
        out,
        no_report,
        figures,
        map_steps,
        gis,
        as_json,
    )
