"""Fills a template, and inlines its style, scripts and data so that the page requests nothing."""

import base64
import hashlib
import html
import importlib.util
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from epiplan.errors import InputError
from epiplan.results.record import jsonable
from epiplan.results.wording import objective_figure

_HERE = Path(__file__).parent
# Each after those that it imports. They become one script, so their top-level names must differ.
_PARTS: tuple[str, ...] = ("text", "charts", "packing", "scales", "tiers", "store", "sheet", "viewport", "maps")
_PARTS += ("curves", "schedule", "regions", "view")
SCRIPTS = tuple(_HERE / "scripts" / f"{name}.js" for name in _PARTS)
STYLES = tuple(_HERE / f"{name}.css" for name in ("styles/page", "styles/parts", "../brief/table", "styles/media"))
_NUMERIC = re.compile(r"[-+−]?[\d.,]+(e[-+]?\d+)?%?( ± .*)?|–|")


def write_page(
    title: str,
    intro: Sequence[str],
    tables: Sequence[Mapping[str, Any]],
    charts: Sequence[Mapping[str, Any]],
    warnings: Sequence[str],
    path: Path,
) -> None:
    """A plain page in the report's style.

    A table has `title`, `header` and `rows`; a chart has `title` and Plotly's `data` and `layout`.
    All text is shown as written, except in a `hovertemplate` or `texttemplate`: keep users' text out of those.
    """
    write("page.html.jinja", path, title=title, intro=intro, tables=tables, charts=charts, warnings=warnings)


def write(template: str, path: Path, **content: Any) -> None:
    path.write_text(page(template, **content), encoding="utf-8", newline="\n")


def page(template: str, **content: Any) -> str:
    return render(template, **inlined([*SCRIPTS, _HERE / "scripts" / "main.js"], STYLES), **content)


def inlined(scripts: Sequence[Path], styles: Sequence[Path]) -> dict[str, Any]:
    """What base.html.jinja needs to hold these files, and to allow no other script."""
    texts = [_plotly(), re.sub(r"^(import [^;]+;\n|export )", "", "\n".join(map(_text, scripts)), flags=re.MULTILINE)]
    hashes = [base64.b64encode(hashlib.sha256(text.encode()).digest()).decode() for text in texts]
    return {"scripts": list(map(Markup, texts)), "hashes": hashes, "style": Markup("\n".join(map(_text, styles)))}


def render(template: str, **content: Any) -> str:
    return environment().get_template(template).render(content)


@cache
def environment(*more: Path) -> jinja2.Environment:
    """For the report's templates, and those in `more` folders."""
    made = jinja2.Environment(
        loader=jinja2.FileSystemLoader([_HERE / "templates", _HERE.parent / "brief", *more]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made.filters |= {"embedded": _embedded, "plotted": _plotted, "cell": _cell, "numeric": _numeric_columns}
    return made


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8")


def _plotly() -> str:
    """Found without importing plotly, which is slow."""
    spec = importlib.util.find_spec("plotly")
    if spec is None or spec.origin is None:
        raise InputError("the report needs plotly, which is not installed. Install it, or pass --no-report.")
    return _text(Path(spec.origin).parent / "package_data" / "plotly.min.js")


def _embedded(value: Any) -> Markup:
    """JSON that cannot close the element that holds it."""
    return Markup(json.dumps(jsonable(value), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def _plotted(value: Any) -> Any:
    """Plotly reads tags in every label."""
    if isinstance(value, Mapping):
        return {k: v if k in ("hovertemplate", "texttemplate") else _plotted(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_plotted(item) for item in value]
    if hasattr(value, "tolist"):
        return _plotted(value.tolist())
    return html.escape(value, quote=False) if isinstance(value, str) else value


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return objective_figure(value) if value is None or isinstance(value, float) else str(value)


def _numeric_columns(rows: Sequence[Sequence[Any]]) -> set[int]:
    columns = enumerate(zip(*rows, strict=False))
    return {i for i, column in columns if i and any(column) and all(_NUMERIC.fullmatch(_cell(c)) for c in column)}
