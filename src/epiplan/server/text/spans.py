"""Where each key and value lies in a TOML text. `tomllib` reads the values, but keeps no positions."""

import re
import tomllib
from typing import NamedTuple

Keys = tuple[str | int, ...]

_GAP = re.compile(r"(?:\s|#[^\n]*)*")
_STRING = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_KEY = re.compile(rf"""(?:[\w\-. \t]|{_STRING})+""")
_SCALAR = re.compile(
    r'"{3}(?:[^"\\]|\\.|"{1,2}(?!"))*"{3,5}' + r"|'{3}.*?'{3,5}" + rf"|{_STRING}|[^\s,\]}}#]+(?: \d[^\s,\]}}#]*)?",
    re.DOTALL,
)


class Span(NamedTuple):
    start: int
    end: int


def spans(text: str) -> dict[Keys, Span]:
    """Of each value of a valid text. A table that is not inline has an empty span where it first appears."""
    scanner = _Scanner(text)
    scanner.document()
    return scanner.found


def line_at(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1


class _Scanner:
    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0
        self.found: dict[Keys, Span] = {}
        self._last: dict[Keys, int] = {}  # the last item of each [[array of tables]]

    def document(self) -> None:
        table: Keys = ()
        while self._next():
            if self._next() == "[":
                table = self._header()
            else:
                self._pair(table)

    def _take(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self.text, self.at)
        assert match
        self.at = match.end()
        return match[0]

    def _next(self) -> str:
        self._take(_GAP)
        return self.text[self.at : self.at + 1]

    def _key(self) -> list[str]:
        nested, parts = tomllib.loads(f"{self._take(_KEY)} = 0"), []
        while isinstance(nested, dict):
            ((part, nested),) = nested.items()
            parts.append(part)
        return parts

    def _noted(self, keys: Keys) -> Keys:
        self.found.setdefault(keys, Span(self.at, self.at))
        return keys

    def _header(self) -> Keys:
        brackets = 2 if self.text.startswith("[[", self.at) else 1
        self.at += brackets
        parts = self._key()
        keys: Keys = ()
        for depth, part in enumerate(parts, start=1):
            keys = self._noted((*keys, part))
            if brackets == 2 and depth == len(parts):
                self._last[keys] = self._last.get(keys, -1) + 1
            if keys in self._last:
                keys = self._noted((*keys, self._last[keys]))
        self.at += brackets
        return keys

    def _pair(self, keys: Keys) -> None:
        for part in self._key():
            keys = self._noted((*keys, part))
        self.at += len("=")
        self._value(keys)

    def _value(self, keys: Keys) -> None:
        opening, start, count = self._next(), self.at, 0
        if opening in "[{":
            self.at += 1
            while (sign := self._next()) not in "]}":
                if sign == ",":
                    self.at += 1
                elif opening == "{":
                    self._pair(keys)
                else:
                    self._value((*keys, count))
                    count += 1
            self.at += 1
        else:
            self._take(_SCALAR)
        self.found[keys] = Span(start, self.at)
