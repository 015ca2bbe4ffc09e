"""The parameters that are plain numbers: how the page shows each, and how a new value enters the text."""

import math
from decimal import Decimal
from typing import Any, NamedTuple

from epiplan.errors import InputError, suggest
from epiplan.scenario.loading import Document, merge, parse
from epiplan.server.text.spans import Keys, spans

_SET_ELSEWHERE = {"decide": "The plan decides it.", "uncertain": "It is drawn, under [uncertain]."}


class Field(NamedTuple):
    """Its numbers are in the unit that it shows: 85 for a share of 0.85 whose unit is %."""

    name: str
    label: str
    unit: str
    value: float
    range: list[float] | None
    fixed: str  # why a change would do nothing, if so


def fields(document: Document, variant: str | None) -> list[Field]:
    """The document need not be a valid scenario, as a field may be the way to mend it."""
    merged = merge(document, _table(document, "variants", variant))
    found = []
    for name, value in _table(merged, "parameters").items():
        if _is_number(value):
            about = _table(merged, "about", name)
            unit, ends = str(about.get("unit", "")), about.get("range")
            has_range = isinstance(ends, list) and len(ends) == 2 and all(map(_is_number, ends)) and ends[0] < ends[1]
            shown = [_scaled(number, 2 * (unit == "%")) for number in [value, *(ends or () if has_range else ())]]
            fixed = next((why for key, why in _SET_ELSEWHERE.items() if _is_under(merged, key, name)), "")
            found.append(Field(name, str(about.get("label") or name), unit, shown[0], shown[1:] or None, fixed))
    return found


def with_value(text: str, label: str, variant: str | None, name: str, shown: float) -> str:
    """Only the number's own characters change. It is the variant's number, if that has one."""
    document = parse(text, label)
    known = {field.name: field for field in fields(document, variant)}
    if name not in known:
        raise InputError(f'{label}: "{name}" is not a parameter with a plain number.{suggest(name, known)}')
    if not _is_number(shown):
        raise InputError(f"{known[name].label}: {shown} will not do. Give a number.")
    value = _scaled(shown, -2 * (known[name].unit == "%"))
    keys: Keys = ("parameters", name)
    if variant is not None and name in _table(document, "variants", variant, "parameters"):
        keys = ("variants", variant, *keys)
    start, end = spans(text)[keys]
    return text[:start] + (str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)) + text[end:]


def variants(document: Document) -> list[str]:
    return list(_table(document, "variants"))


def without_numbers(document: Document) -> Document:
    """What stays the same when a field changes."""
    kept = {name: None if _is_number(value) else value for name, value in _table(document, "parameters").items()}
    return document | {"parameters": kept, "variants": None}


def _table(document: Any, *keys: str | None) -> Document:
    for key in keys:
        document = document.get(key) if isinstance(document, dict) else None
    return document if isinstance(document, dict) else {}


def _is_under(document: Document, key: str, name: str) -> bool:
    """`uncertain.seed = 1` is not about a parameter named seed."""
    return isinstance(_table(document, key).get(name), dict | list)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300 and math.isfinite(value)


def _scaled(number: float, power: int) -> float:
    """In decimals, or 7% would be written as 0.07000000000000001."""
    return float(Decimal(repr(number)).scaleb(power))
