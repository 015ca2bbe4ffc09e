"""What each command shows when it has finished."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from epiplan.cli.terminal import print_table, say, tell, warn
from epiplan.errors import listed
from epiplan.results import wording
from epiplan.results.folder import Saved
from epiplan.results.wording import amount, objective_figure

Summary = Mapping[str, Any]
_OUTCOMES = {"infections": "Infections", "peak": "Peak infected"}


def _heading(summary: Summary) -> None:
    say(summary["title"] + (f" ({summary['variant']})" if summary["variant"] else ""), "bold")


def show_run(summary: Summary) -> None:
    _heading(summary)
    say(f"{summary['status'].capitalize()}: {wording.status_meaning(summary)}")
    runs = {wording.subject(summary): summary}
    runs |= {wording.policy_title(n): m for n, m in summary["policies"].items() if n != summary.get("policy")}
    outcomes = [key for key in _OUTCOMES if key in summary["outcomes"]]
    faults = {title: wording.broken_limits(run) for title, run in runs.items()}
    marks = {fault: "*" * n for n, fault in enumerate(dict.fromkeys(["", *faults.values()]))}
    rows = [
        [
            f"{title} {marks[faults[title]]}".strip(),
            *(amount(run.get("outcomes", {}).get(key)) for key in outcomes),
            objective_figure(run["objective"]),
        ]
        for title, run in runs.items()
    ]
    print_table(["", *(_OUTCOMES[key] for key in outcomes), "Objective"], rows)
    for fault in filter(None, marks):
        say(f"{marks[fault]} {fault}")
    for name, use in summary["outcomes"]["controls"].items():
        line = f"{use['label']}: {amount(use['mean'])} on average, {amount(use['highest'])} at most."
        if fired := summary["triggers"].get(name, {}).get("first_step"):
            line += f" Triggered in {_counted(len(fired), 'region')}, first at step {min(fired.values())}."
        say(line)
    if flows := {name: total for name, total in summary["outcomes"]["flows"].items() if name != "infections"}:
        say("In all: " + ", ".join(f"{amount(total)} {name}" for name, total in flows.items()) + ".")
    for name, limit in summary["limits"].items():
        say(f"Limit {name}: {wording.limit_state(limit)} {limit.get('in_words', '')}".strip())
    if solver := summary.get("solver"):
        residual = "" if summary["status"] == "infeasible" else f", residual {solver['residual']:.0e}"
        effort = f"{_counted(solver['gradients'], 'gradient')} from {_counted(len(solver['starts']), 'start')}"
        say(
            f"Search: {_counted(solver['unknowns'], 'unknown')}, {effort} in {solver['seconds']:.1f} s{residual}.",
            "dim",
        )


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def show_check(summary: Summary) -> None:
    _heading(summary)
    say(f"{_counted(summary['regions'], 'region')}, {amount(summary['people'])} people at step 0")
    if summary["groups"]:
        say(f"Groups: {listed(summary['groups'])}")
    if summary["columns"]:
        say(f"Columns that expressions can read: {listed(summary['columns'], most=20)}")
    draws = f", {summary['draws']} draws" if summary["draws"] > 1 else ""
    say(f"{_counted(summary['steps'], 'step')} of {summary['dt']:g} {summary['unit']}{draws}")
    say("Compartments at step 0: " + ", ".join(f"{name} {amount(x)}" for name, x in summary["initial"].items()))
    for name, network in summary["networks"].items():
        islands = f"islands: {listed(network['islands'])}" if network["islands"] else "no islands"
        say(f"Network {name}: {_counted(network['links'], 'directed link')}; {islands}")
    for name, control in summary["controls"].items():
        sites = _counted(control["sites"], control["site"])
        say(f"Control {name}: {_counted(control['unknowns'], 'level')} to decide, over {sites}")
    for title, key in (("Limits", "limits"), ("Policies", "policies"), ("Variants", "variants")):
        if summary[key]:
            say(f"{title}: {listed(summary[key], most=20)}")
    if summary["R0"] is not None:
        say(f"R0: {summary['R0']:.4g}, with the controls off and the immunity of step 0")
    say(
        f"The scenario is valid{', with ' + _counted(n, 'warning') if (n := len(summary['warnings'])) else ''}.",
        "bold",
    )


def show_rows(rows: list[dict[str, Any]], exact: Collection[str] = ()) -> None:
    """A table of several runs. The `exact` columns are the user's own settings, and are not rounded."""

    def cell(column: str, value: Any) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, str) or column in exact:
            return str(value)
        return objective_figure(value) if column == "objective" else amount(value)

    columns = dict.fromkeys(key for row in rows for key in row if key != "error")
    titles = [
        c if c in exact else c.replace("_", "\n", 1).capitalize()[0] + c.replace("_", "\n", 1)[1:] for c in columns
    ]
    print_table(titles, ([cell(column, row.get(column)) for column in columns] for row in rows))


def warn_of_each(warnings: Mapping[str, list[str]]) -> None:
    """Says each warning once, with the runs that it is about."""
    for warning in dict.fromkeys(warning for own in warnings.values() for warning in own):
        names = [name for name, own in warnings.items() if warning in own]
        warn([warning if len(names) == len(warnings) else f"({listed(names)}) {warning}"])


def show_files(saved: Saved, folder: Path, *, quiet: bool) -> None:
    for old, new in saved.set_aside.items():
        tell(f"{old} was edited, or not written by epiplan, so it is kept as {new.name}.")
    if not quiet:
        names = dict.fromkeys(path.relative_to(folder).parts[0] for path in saved.written)
        say(f"Written to {folder}: {listed(names, most=12)}")
        if "report.html" in names:
            say(f"Open {folder / 'report.html'} in a browser.", "bold")
