"""Finds the line of the text that an error is about, from the key or the file that its message names."""

import re
import tomllib
from typing import NamedTuple

from epiplan.scenario.paths import named_files
from epiplan.server.text.spans import Keys, Span, line_at, spans


class Fault(NamedTuple):
    message: str
    line: int | None = None


def faults(message: str, text: str, label: str, variant: str | None) -> list[Fault]:
    """A message may tell of several, each starting on a new line with the scenario's label."""
    try:
        document = tomllib.loads(text)
        places = spans(text)
    except RecursionError:
        return [Fault(message)]
    except ValueError as error:
        number = re.search(r"at line (\d+)", str(error))
        return [Fault(message, int(number[1]) if number else line_at(text, len(text.rstrip())))]
    by_name = _by_name(places, variant)
    files = {written: _name(keys) for keys, written in named_files(document) if written}
    found = []
    for part in re.split(rf"\n(?={re.escape(label)}[,:])", message):
        _, is_keyed, rest = part.partition(f"{label}, ")
        key = rest if is_keyed else next((files[written] for written in files if written in part), "")
        if unknown := re.match(rf'{re.escape(label)}(?:, (.+?))?: unknown key "(.+?)"\.', part):
            key = ".".join(filter(None, unknown.groups()))
        position = _position(key, by_name)
        found.append(Fault(part, None if position is None else line_at(text, position)))
    return found


def _name(keys: Keys) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")


def _by_name(places: dict[Keys, Span], variant: str | None) -> dict[str, int]:
    """As messages name keys. The variant's own stand over the file's."""
    own = {keys[2:]: span for keys, span in places.items() if keys[:2] == ("variants", variant) and keys[2:]}
    return {_name(keys): span.start for keys, span in (places | own).items()}


def _position(words: str, by_name: dict[str, int]) -> int | None:
    """Of the longest key that the words start with: a key that is missing has only its table."""
    ends = [match.start() for match in re.finditer(r"[.\[:, ]|$", words[:500])]
    return next((by_name[words[:end]] for end in reversed(ends) if words[:end] in by_name), None)
