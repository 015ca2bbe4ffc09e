"""The plain numbers of the parameters: how the page shows each, and how a new value enters the text."""

import copy
import math
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from epiplan.errors import InputError, suggest
from epiplan.scenario.loading import Document, merge, parse
from epiplan.server.text.spans import Keys, spans

_SET_ELSEWHERE = {"decide": "The plan decides it.", "uncertain": "It is drawn, under [uncertain]."}
_MOST_DATES = 4


class Field(NamedTuple):
    """Its numbers are in the unit that it shows: 85 for a share of 0.85 whose unit is %."""

    name: str  # its keys under [parameters], with dots between
    label: str
    unit: str
    value: float
    range: list[float] | None
    fixed: str  # why a change would do nothing, if so


def fields(document: Document, variant: str | None) -> list[Field]:
    """The document need not be a valid scenario, as a field may be the way to mend it."""
    return list(_fields(document, variant).values())


def _fields(document: Document, variant: str | None) -> dict[tuple[str, ...], Field]:
    merged = merge(document, _table(document, "variants", variant))
    found = {}
    for keys, part, value in _numbers(_table(merged, "parameters")):
        about = _table(merged, "about", name := keys[0])
        label = f"{about.get('label') or name}{part}"
        if keys[1:] == ("R0",):  # not in the parameter's unit or range
            about, label = {}, "R0, with nothing done"
        unit, ends = str(about.get("unit", "")), about.get("range")
        has_range = isinstance(ends, list) and len(ends) == 2 and all(map(_is_number, ends)) and ends[0] < ends[1]
        shown = [_scaled(number, 2 * (unit == "%")) for number in [value, *(ends or () if has_range else ())]]
        fixed = next((why for key, why in _SET_ELSEWHERE.items() if _is_under(merged, key, name)), "")
        found[keys] = Field(".".join(keys), label, unit, shown[0], shown[1:] or None, fixed)
    return found


def _numbers(parameters: Document) -> Iterator[tuple[tuple[str, ...], str, float]]:
    """With keys, and words for the part. Besides whole parameters: an R0, and the amounts on a few dates."""
    for name, value in parameters.items():
        if _is_number(value):
            yield (name,), "", value
        if _is_number(_table(value).get("R0")):
            yield (name, "R0"), "", value["R0"]
        if len(dates := _table(value, "on")) <= _MOST_DATES:
            for when, amount in dates.items():
                if _is_number(amount):
                    yield (name, "on", when), f", {'step ' * when.isdecimal()}{when}", amount


def with_value(text: str, label: str, variant: str | None, name: str, shown: float) -> str:
    """Only the number's own characters change. It is the variant's number, if that has one."""
    document = parse(text, label)
    known = {field.name: (keys, field) for keys, field in _fields(document, variant).items()}
    if name not in known:
        raise InputError(f'{label}: "{name}" is not a parameter with a plain number.{suggest(name, known)}')
    own, field = known[name]
    if not _is_number(shown):
        raise InputError(f"{field.label}: {shown} will not do. Give a number.")
    if field.range and not field.range[0] <= shown <= field.range[1]:
        given, low, high = (f"{number:,.12g}{'%' * (field.unit == '%')}" for number in (shown, *field.range))
        remedy = f"Give {low} to {high}, or widen about.{own[0]}.range under Text."
        raise InputError(f"{field.label}: {given} is outside its range. {remedy}")
    value = _scaled(shown, -2 * (field.unit == "%"))
    keys: Keys = ("parameters", *own)
    if variant is not None and own[-1] in _table(document, "variants", variant, "parameters", *own[:-1]):
        keys = ("variants", variant, *keys)
    start, end = spans(text)[keys]
    return text[:start] + (str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)) + text[end:]


def variants(document: Document) -> list[str]:
    return list(_table(document, "variants"))


def without_numbers(document: Document) -> Document:
    """What stays the same when a field changes."""
    kept = copy.deepcopy(_table(document, "parameters"))
    for keys, *_ in list(_numbers(kept)):
        _table(kept, *keys[:-1])[keys[-1]] = None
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
