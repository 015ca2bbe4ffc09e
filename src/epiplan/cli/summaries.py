"""What each command shows when it has finished."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiplan.cli.terminal import print_table, say, tell
from epiplan.errors import listed
from epiplan.results import wording
from epiplan.results.files.folder import Saved
from epiplan.results.plan.limits import limits
from epiplan.results.plan.measures import measures
from epiplan.results.run import Run
from epiplan.results.wording import amount, forecast, objective_figure
from epiplan.results.words import actions, answer, changes, reasons
from epiplan.results.words.language import ENGLISH, capitalised
from epiplan.summary import Breakdown, Measures, Summary, outcome

_MOST_ESTIMATES = 15
_OUTCOMES = {"infections": "Infections", "peak": "Peak infected"}


def _heading(summary: Mapping[str, Any]) -> None:
    say(summary["title"] + (f" ({summary['variant']})" if summary["variant"] else ""), "bold")


def show_run(run: Run) -> None:
    summary = run.summary
    _heading(summary)
    if news := changes.what_changed(run, ENGLISH):
        say(changes.title(run, ENGLISH), "bold")
        for sentence in news:
            say(f"  {sentence}")
    say(answer.lead(run, ENGLISH), "bold")
    for sentence in answer.context(run, ENGLISH):
        say(sentence)
    _alternatives(summary)
    for step in (*actions.decisions(run, ENGLISH), *(actions.action(own, ENGLISH) for own in measures(run))):
        say(f"{step.label}: {'. '.join(filter(None, [step.what, *map(capitalised, step[2:])]))}.")
    for name, firing in summary["triggers"].items():
        if fired := firing["first_step"]:
            first = ENGLISH.moment(run.record, min(fired.values()))
            say(f"The trigger of {name} fires in {_counted(len(fired), 'region')}, first on {first}.")
    for sentence in reasons.reasons(run, ENGLISH):
        say(sentence)
    if totals := answer.other_totals(run, ENGLISH):
        say(f"In all, about {ENGLISH.listed(totals)}.")
    for limit in limits(run):
        say(
            " ".join(
                [f"Limit {limit.name}:", actions.standing(limit, ENGLISH), *reasons.what_more_buys(limit, ENGLISH)]
            )
        )
    if chance := summary.get("stochastic"):
        say(f"The figures above are means of {_counted(chance['runs'], 'run')}. Their quantiles:")
        spread = chance["quantiles"]
        rows = [[_OUTCOMES.get(name, "Objective"), *map(forecast, spread[name].values())] for name in spread]
        print_table(["", *(f"{float(share):.0%}" for share in spread["objective"])], rows)
    for remark in wording.remarks(summary):
        say(remark)
    say(f"{summary['status'].capitalize()}: {wording.status_meaning(summary)}")
    if solver := summary.get("solver"):
        took = f"{_counted(len(solver['starts']), 'start')}, {solver['seconds']:.1f} s"
        say(f"Search: {_counted(solver['unknowns'], 'unknown')}, {took}: {solver['stopped']}.", "dim")


def _alternatives(summary: Summary) -> None:
    runs: dict[str, Measures | Breakdown] = {wording.subject(summary): summary}
    runs |= {wording.policy_title(n): m for n, m in summary["policies"].items() if n != summary.get("policy")}
    outcomes = [key for key in _OUTCOMES if key in summary["outcomes"]]
    faults = {title: wording.broken_limits(run) for title, run in runs.items()}
    marks = {fault: "*" * n for n, fault in enumerate(dict.fromkeys(["", *faults.values()]))}
    rows = [
        [
            f"{title} {marks[faults[title]]}".strip(),
            *(forecast(outcome(run, key)) for key in outcomes),
            objective_figure(run["objective"]),
        ]
        for title, run in runs.items()
    ]
    print_table(["", *(_OUTCOMES[key] for key in outcomes), "Objective"], rows)
    for fault in filter(None, marks):
        say(f"{marks[fault]} {fault}")


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def show_check(summary: Mapping[str, Any]) -> None:
    _heading(summary)
    say(f"{_counted(summary['regions'], 'region')}, {amount(summary['people'])} people at step 0")
    if summary["groups"]:
        say(f"Groups: {listed(summary['groups'])}")
    for name, labels in summary["areas"].items():
        say(f"By {name}: {_counted(len(labels), 'area')} ({listed(labels, most=6)})")
    if summary["columns"]:
        say(f"Columns that expressions can read: {listed(summary['columns'], most=20)}")
    draws = f", {summary['draws']} draws" if summary["draws"] > 1 else ""
    say(f"{_counted(summary['steps'], 'step')} of {summary['dt']:g} {summary['unit']}{draws}")
    say("Compartments at step 0: " + ", ".join(f"{name} {amount(x)}" for name, x in summary["initial"].items()))
    for name, network in summary["networks"].items():
        islands = f"islands: {listed(network['islands'])}" if network["islands"] else "no islands"
        islands += f"; {network['parts']} unconnected parts" if network["parts"] > 1 else ""
        say(f"Network {name}: {_counted(network['links'], 'directed link')}; {islands}")
    for name, control in summary["controls"].items():
        sites = _counted(control["sites"], control["site"])
        say(f"Control {name}: {_counted(control['unknowns'], 'level')} to decide, over {sites}")
    for title, key in (
        ("To decide", "decide"),
        ("Limits", "limits"),
        ("Policies", "policies"),
        ("Variants", "variants"),
    ):
        if summary[key]:
            say(f"{title}: {listed(summary[key], most=20)}")
    for name, taken in summary.get("fit", {}).items():
        say(f"Data for {name}: {_taken(taken)}")
    if summary["R0"] is not None:
        say(f"R0: {summary['R0']:.4g}, with the controls off and the immunity of step 0")
    for name, value in summary["calibrated"].items():
        say(f"That sets {name} to {objective_figure(value)}" + ", on average over the draws" * (summary["draws"] > 1))
    say(
        f"The scenario is valid{', with ' + _counted(n, 'warning') if (n := len(summary['warnings'])) else ''}.",
        "bold",
    )


def _taken(data: Mapping[str, Any]) -> str:
    places = [_counted(data[key], key[:-1]) for key in ("regions", "groups") if data[key] is not None]
    first, last = (" to ".join(dict.fromkeys(map(str, data[key]))) for key in ("first", "last"))
    when = f"{'' if data['dated'] else 'steps '}{first}{' until ' + last if last != first else ''}"
    return (
        f"{_counted(data['rows_used'], 'row')} used and {data['rows_left_out']:,} left out, giving "
        f"{_counted(data['values'], 'value')}{' for ' * bool(places)}{' and '.join(places)}; {when}; "
        f"{amount(data['total'])} in all"
    )


def show_fit(summary: dict[str, Any]) -> None:
    from epiplan.results.estimates import estimate_table, latest_reproduction, spread_table

    _heading(summary)
    verdict = summary["verdict"]
    say(verdict["text"] if verdict["sound"] else verdict["headline"], "bold")  # the rest is among the warnings
    if reproduction := latest_reproduction(summary):
        say(reproduction)
    for header, rows in (estimate_table(summary, many=False), spread_table(summary)):
        if rows:
            print_table(header, rows[:_MOST_ESTIMATES])
    if len(estimate_table(summary)[1]) > min(len(estimate_table(summary, many=False)[1]), _MOST_ESTIMATES):
        say("Every estimate is in the report and in summary.json.")
    for name, column in summary["columns"].items():
        dispersion = f", dispersion {ENGLISH.number(column['dispersion'])}" if "dispersion" in column else ""
        missed = ENGLISH.number(column["rms_error"])
        say(f"{name}: {column['values']:,} values, typically missed by {missed}{dispersion}.")
    say(f"Log likelihood {summary['log_likelihood']:,.2f}, from {_counted(len(summary['starts']), 'start')}.", "dim")


def show_draft(summary: Mapping[str, Any]) -> None:
    columns = summary["columns"]
    say(f"{_counted(summary['regions'], 'region')}, {amount(summary['people'])} people")
    if columns["sheet"]:
        say(f'Sheet: "{columns["sheet"]}"')
    own, theirs = ("+".join(key) if isinstance(key, list) else key for key in (columns["id"], columns["table_id"]))
    say(f'Id: the column "{own}"' + (f', joined to the table\'s "{theirs}"' if theirs else ""))
    say(f'Name: the column "{columns["name"]}"' if columns["name"] else "Name: none found, so ids are shown")
    others = f" (not {listed(summary['other_populations'])})" if summary["other_populations"] else ""
    say(f'Population: the column "{columns["population"]}"{others}')
    bridges = f", and {_counted(summary['bridges'], 'link')} added to reach islands" if summary["bridges"] else ""
    say(f"Links: {summary['network'] or 'none, as there are no shapes, so no region infects another'}{bridges}")
    if summary["goal"] == "costs":
        say("Goal: the least cost. To share out a vaccine supply, use --goal doses; for hospital beds, --goal beds.")
        say(f"Wrote {summary['scenario']}. Its outbreak and costs are placeholders: edit them, then:")
    else:
        say(f"Wrote {summary['scenario']}. Put your own numbers in the five lines marked EDIT, at its top, then:")
    say(f"  epiplan run {summary['scenario']}", "bold")


def show_files(saved: Saved, folder: Path, *, quiet: bool) -> None:
    for old, new in saved.set_aside.items():
        tell(f"{old} was edited, or not written by epiplan, so it is kept as {new.name}.")
    if not quiet:
        names = dict.fromkeys(path.relative_to(folder).parts[0] for path in saved.written)
        say(f"Written to {folder}: {listed(names, most=12)}")
        if pages := [str(folder / name) for name in ("brief.html", "report.html") if name in names]:
            say(f"Open {' or '.join(pages)} in a browser.", "bold")
