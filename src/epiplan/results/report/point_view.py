"""One point of a sweep as the report's own sections, packed small enough to keep for every point."""

import base64
import hashlib
import html
import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

from epiplan.results.record import Record, jsonable
from epiplan.results.report.content import report_content
from epiplan.results.report.page import render
from epiplan.results.run import Run

# Parts of an atlas that most sweeps leave alone. The outlines are by far the largest, so they stand apart.
_SHARED = (("map",), ("ids", "names", "groups", "sides"), ("frames", "moments", "times", "xaxis"))


class PointView(NamedTuple):
    """Its texts are packed JSON, which scripts/sweep.js reads back."""

    text: str  # the fullest form that fitted
    least: str  # the answer alone
    shared: dict[str, str]  # what `text` refers to, by its hash
    needs: int | None = None  # the room that the next fuller form would take, if there is one


def point_view(record: Record, room: int) -> PointView:
    """As much as fits in `room` characters, and never less than the answer."""
    try:
        return _fitted(record, room)
    except Exception as error:  # a fault in the drawing must not lose a solve
        words = f"This point is solved and stands in the tables below, but could not be drawn ({error!r})."
        text = _packed({"sections": f'<p id="answer" class="notice bad">{html.escape(words)}</p>', "atlases": []})
        return PointView(text, text, {})


def _fitted(record: Record, room: int) -> PointView:
    content, needs = report_content(Run(record)), None
    least, _ = _form(content, "answer", [])
    for text, shared in _fuller_forms(content):
        if len(text) <= room:
            return PointView(text, least, shared, needs)
        needs = len(text)
    return PointView(least, least, {}, needs)


def _fuller_forms(content: dict[str, Any]) -> Iterator[tuple[str, dict[str, str]]]:
    """The fullest first."""
    for detail in ("curves", "maps"):
        atlases = [_narrowed(own, curves=detail == "curves") for own in (content["atlas"], *content["by_area"])]
        if all(own["layers"] for own in atlases):
            yield _form(content, detail, atlases)
    yield _form(content, "words", [])


def _narrowed(atlas: dict[str, Any], *, curves: bool) -> dict[str, Any]:
    """The plan and its outcomes, without each compartment and flow. The first layer gives the regions' curves."""

    def is_kept(position: int, layer: dict[str, Any]) -> bool:
        if position == 0 and layer["key"] != "outcome:infections":
            return curves
        return layer["kind"] in ("control", "outcome") or layer["key"].startswith("worth:")

    layers = [layer for position, layer in enumerate(atlas["layers"]) if is_kept(position, layer)]
    used = {i for layer in layers for side in layer["sides"] if side for i in side["arrays"]}
    places = {old: new for new, old in enumerate(sorted(used))}

    def renumbered(side: dict[str, Any] | None) -> dict[str, Any] | None:
        return side and side | {"arrays": [places[i] for i in side["arrays"]]}

    people, *columns = atlas["columns"]  # there is no table of regions, but these say which region opens
    return atlas | {
        "layers": [layer | {"sides": list(map(renumbered, layer["sides"]))} for layer in layers],
        "arrays": [atlas["arrays"][i] for i in places],
        "columns": [column for column in columns if column.get("leads")] or [people],
    }


def _form(content: dict[str, Any], detail: str, atlases: list[dict[str, Any]]) -> tuple[str, dict[str, str]]:
    shared: dict[str, str] = {}
    own = []
    for atlas in atlases:
        texts = [_packed({key: atlas[key] for key in keys}) for keys in _SHARED]
        parts = {hashlib.sha256(text.encode()).hexdigest()[:32]: text for text in texts}
        own.append(
            {key: atlas[key] for key in atlas if not any(key in keys for keys in _SHARED)} | {"shared": [*parts]}
        )
        shared |= parts
    # The report's own note on rounding points to CSV files that a sweep lacks.
    shown = content["atlas"] | {"rounded": False} | ({} if atlases else {"map": None})
    changed = {"atlas": shown, "convergence": [], "detail": detail, "whole": content["atlas"], "atlases": atlases}
    return _packed({"sections": render("point.html.jinja", **content | changed), "atlases": own}), shared


def _packed(value: Any) -> str:
    text = json.dumps(jsonable(value), separators=(",", ":"), allow_nan=False)
    return base64.b64encode(zlib.compress(text.encode())).decode()
