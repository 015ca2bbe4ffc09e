"""All that the sections of one plan's report show."""

from typing import Any

from epiplan.results.report import charts, evidence, headline
from epiplan.results.report.atlas import atlases
from epiplan.results.report.diagram import flow_diagram
from epiplan.results.report.equations import equations
from epiplan.results.report.limits import limit_panels
from epiplan.results.run import Run
from epiplan.results.words.assumptions import caveats
from epiplan.results.words.cards import cards
from epiplan.results.words.language import ENGLISH


def report_content(run: Run, pinned: Run | None = None) -> dict[str, Any]:
    """A `pinned` run joins the curves and, where it shares the places and the steps, the maps."""
    by_region, *by_area = atlases(run, pinned)
    return {
        "title": run.summary["title"] or "Epidemic plan",
        "summary": run.summary,
        "scope": headline.scope(run),
        "answer": headline.answer(run),
        "cards": cards(run, ENGLISH),
        "actions": headline.actions(run),
        "atlas": by_region,
        "by_area": by_area,
        "curves": charts.national(run, pinned),
        "options": evidence.options(run),
        "costs": evidence.costs(run),
        "limits": limit_panels(run),
        "caveats": caveats(run, ENGLISH),
        "trust": evidence.trust(run),
        "convergence": charts.convergence(run),
        "diagram": flow_diagram(run.record.document["model"]),
        "equations": equations(run.record.document),
        "settings": evidence.settings(run),
    }
