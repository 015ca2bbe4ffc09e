"""The files that `epiplan run` writes for people, made in memory."""

from typing import NamedTuple

from epiplan.errors import InputError, suggest
from epiplan.results.brief import brief
from epiplan.results.report.content import report_content
from epiplan.results.report.page import page
from epiplan.results.run import Run
from epiplan.results.workbook import workbook

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


class Download(NamedTuple):
    content: bytes | str
    media_type: str = "text/html"


def download(run: Run, name: str, language: str) -> Download:
    makers = {
        "plan.xlsx": lambda: Download(workbook(run, language), _XLSX),
        "brief.html": lambda: Download(brief(run, language)),
        "report.html": lambda: Download(page("report.html.jinja", **report_content(run))),
    }
    if name not in makers:
        raise InputError(f'there is no file "{name}" to download.{suggest(name, makers)}')
    return makers[name]()
