"""The page, and the parts of a State that it asks for."""

import time
from functools import cache
from pathlib import Path
from typing import Any

from epiplan.drafting.diseases import DISEASES
from epiplan.drafting.writing import GOALS
from epiplan.errors import InputError
from epiplan.results.report import page as report
from epiplan.results.report.content import report_content
from epiplan.scenario.loading import parse
from epiplan.server.page.differences import against_pinned, verdict
from epiplan.server.session import State
from epiplan.server.text.fields import fields, variants

_HERE = Path(__file__).parent
# Each after those that it imports.
_SCRIPTS = ("requests", "numbers", "fields", "editor", "cells", "picker", "start", "status", "whatif")
_LANGUAGES = {"en": "English", "fr": "Français", "es": "Español", "ar": "العربية"}


def _render(template: str, **content: Any) -> str:
    return report.environment(_HERE / "templates").get_template(template).render(content)


@cache
def frame() -> str:
    """The whole page but for the plan, with all its scripts and styles."""
    scripts = [*report.SCRIPTS, *(_HERE / "scripts" / f"{name}.js" for name in _SCRIPTS)]
    styles = [*report.STYLES, *(_HERE / "styles" / f"{name}.css" for name in ("frame", "panels"))]
    choices = {"diseases": DISEASES, "goals": GOALS, "languages": _LANGUAGES}
    return _render("whatif.html.jinja", title="epiplan", **choices, **report.inlined(scripts, styles))


def status(state: State) -> dict[str, Any]:
    shown, file = state.shown, state.file
    is_edited = state.is_by_hand and state.is_current
    return {
        **{key: getattr(state, key) for key in ("version", "edition", "view", "phase", "words", "refusal")},
        "seconds": time.monotonic() - state.began,
        "file": file and file.path.name,
        "unsaved": file is not None and state.text != file.text,
        "faults": [fault._asdict() for fault in state.faults],
        "kind": shown and shown.kind,
        "title": shown and shown.run.summary["title"],
        "current": state.is_current,
        "settled": state.is_settled,
        "editable": bool(shown and shown.levels and shown.run.controls),
        "pinned": state.pinned is not None,
        "caveat": state.caveat,
        "verdict": verdict(shown.run, state.best.run) if is_edited and shown and state.best else None,
    }


def scenario(state: State) -> dict[str, Any]:
    """`fields` is None while the text is not TOML."""
    own = {"edition": state.edition, "text": state.text, "variant": state.variant}
    try:
        document = parse(state.text, "")
    except InputError:
        return own | {"fields": None, "variants": None}
    return own | {
        "fields": [field._asdict() for field in fields(document, state.variant)],
        "variants": variants(document),
    }


def plan(state: State) -> str:
    if (shown := state.shown) is None:
        return ""
    pinned = state.pinned
    content = report_content(shown.run, pinned.run if pinned and pinned.run is not shown.run else None)
    return _render("shown.html.jinja", **content, kind=shown.kind, against=pinned and against_pinned(shown, pinned))
