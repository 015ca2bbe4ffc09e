"""report.html: one file that works offline, made from a Record alone."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epiplan.results.record import Record
from epiplan.results.report import evidence, headline
from epiplan.results.report.content import report_content
from epiplan.results.report.page import render, write, write_page
from epiplan.results.report.variants import comparison_content
from epiplan.results.run import Run

__all__ = ["notebook_html", "write_comparison_report", "write_page", "write_report"]


def write_report(record: Record, path: Path) -> None:
    """The report of one plan or policy."""
    write("report.html.jinja", path, **report_content(Run(record)))


def write_comparison_report(records: Mapping[str, Record], rows: list[dict[str, Any]], path: Path) -> None:
    """Several results side by side. `rows` also lists the scenarios that failed."""
    write("comparison.html.jinja", path, **comparison_content({name: Run(r) for name, r in records.items()}, rows))


def notebook_html(record: Record) -> str:
    """The headline figures, with no script."""
    run = Run(record)
    return render(
        "notebook.html.jinja", summary=run.summary, answer=headline.answer(run), options=evidence.options(run)
    )
