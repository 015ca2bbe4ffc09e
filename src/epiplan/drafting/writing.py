"""The text of a first scenario: a goal's template, filled in for a disease and a map."""

import json
import re
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import jinja2

from epiplan.arrays import Floats
from epiplan.drafting.diseases import HOSPITAL, Disease

GOALS = {
    "costs": "Vaccinate and restrict travel at the least total cost",
    "doses": "Share out a supply of doses",
    "beds": "Keep within the hospital beds, by tiers of measures",
}

# Placeholders, as shares of the people.
_DOSES_A_DAY = 0.003  # of all, in the variant with a supply limit
_DELIVERY = 0.022  # of all
_TEAM_DOSES = 0.004  # of a region of the mean size
_FIRST_CASES = 0.0002  # of the largest region


def scenario_text(goal: str, disease: Disease, people: Floats, cases: Mapping[str, float], **place: Any) -> str:
    """`cases` are by id, if they are known. `place` is what the templates say of the map: its keys, links and seed."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("epiplan.drafting"),
        trim_blocks=True,
        keep_trailing_newline=True,
        undefined=jinja2.StrictUndefined,
    )
    environment.filters.update(toml=_toml, comment=_comment)
    figures = {**HOSPITAL, **disease.figures} if goal == "beds" else disease.figures
    stages = {"E": "incubation" in figures, "I": True, "H": "severity" in figures}
    today = date.today()
    return environment.get_template(f"{goal}.toml.jinja").render(
        place,
        disease=disease,
        figures=figures,
        ill=[stage for stage, is_there in stages.items() if is_there],
        protected="R" if disease.leaves_immunity else "V",
        has_immunity=goal != "costs" or disease.is_named,
        start=today + timedelta(days=7 - today.weekday()),
        everyone=_round(people.sum()),
        daily_doses=_round(_DOSES_A_DAY * people.sum()),
        delivery=_round(_DELIVERY * people.sum()),
        team_doses=_round(_TEAM_DOSES * people.mean()),
        cases=cases,
        first_cases=max(cases.values(), default=placeholder_cases(people.max())),
        first_share=_FIRST_CASES,
    )


def placeholder_cases(people: float) -> float:
    return min(_round(_FIRST_CASES * people), float(people))


def _round(number: float) -> int:
    return max(1, round(float(f"{number:.2g}")))


def _comment(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(
                f"{key if key.isascii() and key.isidentifier() else _toml(key)} = {_toml(item)}"
                for key, item in value.items()
            )
            + " }"
        )
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
