"""The commands, each a thin layer on the Python API."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import epiplan
from epiplan.cli import options as opt

if TYPE_CHECKING:
    from epiplan.results.result import Result

EXIT_BAD_INPUT, EXIT_INFEASIBLE = 2, 3

app = typer.Typer(
    help="Find where, when and how hard to act against an epidemic. Start with: epiplan example morocco",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"epiplan {epiplan.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True, help="Print it.")] = False,
) -> None:
    from epiplan.cli import process

    process.spare_the_cores()
    process.keep_compiled_code()


def _deliver(result: "Result", folder: Path, as_json: bool, outputs: dict[str, Any]) -> None:
    from epiplan.cli import summaries, terminal

    with terminal.working("Writing the results."):
        saved = result.save(folder, **outputs)
    terminal.warn(result.warnings)
    (terminal.print_json if as_json else summaries.show_run)(result.summary)
    summaries.show_files(saved, folder, quiet=as_json)
    if result.status == "infeasible":
        terminal.complain(result.summary["message"])
        raise typer.Exit(EXIT_INFEASIBLE)


def _optimize(scenario: "epiplan.Scenario", **search: Any) -> "Result":
    from epiplan.cli import terminal

    with terminal.working("Planning.") as show:
        return epiplan.optimize(
            scenario,
            progress=lambda p: show(f"Gradient {p.gradients}: objective {p.objective:,.7g}, residual {p.residual:.0e}"),
            **search,
        )


@app.command()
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


@app.command()
def simulate(
    scenario: opt.ScenarioFile,
    policy: opt.Policy = None,
    plan: Annotated[Path | None, typer.Option(metavar="DIR", help="Run the plan.csv or link_plan.csv here.")] = None,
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
    folder = opt.out_folder(out, scenario, variant, "replay" if plan else policy or "none")
    outputs = opt.outputs(loaded, no_report, figures, map_steps, gis)
    _deliver(epiplan.simulate(loaded, policy=policy, plan=plan), folder, as_json, outputs)


@app.command()
def check(
    scenario: opt.ScenarioFile,
    variant: opt.Variant = None,
    settings: opt.Settings = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write summary.json here.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", hidden=True)] = False,
    as_json: opt.Json = False,
) -> None:
    """Validate a scenario, and say what it holds: regions, people, links, islands, R0."""
    from epiplan.cli import summaries, terminal
    from epiplan.results.folder import write_summary_alone

    summary = epiplan.check(opt.load(scenario, variant, settings))
    terminal.warn(summary["warnings"])
    (terminal.print_json if as_json else summaries.show_check)(summary)
    if out:
        summaries.show_files(write_summary_alone(summary, out), out, quiet=as_json)


@app.command()
def compare(
    scenarios: Annotated[list[Path], typer.Argument(metavar="SCENARIO...", help="One file with variants, or several.")],
    variants: Annotated[
        list[str] | None, typer.Option("--variant", metavar="NAME", help="Compare only these variants with the base.")
    ] = None,
    settings: opt.Settings = None,
    policy: opt.Policy = None,
    solver: opt.Solver = "auto",
    time_limit: opt.TimeLimit = None,
    starts: opt.Starts = None,
    effort: opt.Effort = 1.0,
    seed: opt.Seed = 0,
    out: opt.Out = None,
    no_report: opt.NoReport = False,
    as_json: opt.Json = False,
) -> None:
    """Put the best plans of a scenario's variants, or of several scenarios, side by side."""
    from epiplan.cli import summaries, terminal

    loaded = opt.load_rivals(scenarios, variants or [], settings)
    folder = opt.out_folder(out, scenarios[0], "compare", policy)
    with terminal.working("Running") as show:
        search: dict[str, Any] = {"solver": solver, "time_limit": time_limit, "starts": starts, "effort": effort}
        comparison = epiplan.compare(loaded, policy=policy, seed=seed, progress=show, **search)
        saved = comparison.save(folder, report=not no_report)
    summaries.warn_of_each({name: result.warnings for name, result in comparison.results.items()})
    terminal.print_json(comparison.summary) if as_json else summaries.show_rows(comparison.rows)
    summaries.show_files(saved, folder, quiet=as_json)
    _exit_by_worst(comparison.errors, comparison.rows)


def _exit_by_worst(errors: dict[str, str], rows: list[dict[str, Any]]) -> None:
    from epiplan.cli import terminal

    for name, error in errors.items():
        terminal.complain(f"{name}: {error}")
    if errors or any(row["status"] == "infeasible" for row in rows):
        raise typer.Exit(EXIT_BAD_INPUT if errors else EXIT_INFEASIBLE)


@app.command()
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
