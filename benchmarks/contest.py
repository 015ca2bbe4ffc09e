"""One scenario's table: each contestant in turn, in a process of its own."""

import json
import tempfile
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from benchmarks import markdown
from benchmarks.processes import Figures, run

PARTS = ("command", "solve", "ipopt", "sweep", "gradient")
GRADIENT_REPEATS = 5  # for each repeat of anything else, as a gradient is quick

_LONG = 30.0  # seconds, after which a process is not repeated
_NO_MATCH = {"skipped": "no hand-written model gives this scenario's value and gradient"}


@dataclass(frozen=True)
class Rules:
    repeats: int
    timeout: float  # for any process but IPOPT's
    ipopt_seconds: float
    ipopt_gigabytes: float
    against: tuple[str, ...] = ()  # the interpreters of other installations, whose whole commands are timed too


def job(name: str, arguments: dict[str, Any], seconds: float, gigabytes: float | None = None) -> Figures:
    return run("-m", "benchmarks.jobs", name, json.dumps(arguments), seconds=seconds, gigabytes=gigabytes)


@dataclass
class Contest:
    path: Path
    variant: str | None
    rules: Rules

    def table(self, parts: Collection[str]) -> Iterator[str]:
        yield f"\n## {self.path.stem}{f', variant {self.variant}' if self.variant else ''}\n"
        yield markdown.head("Who", "What", "Time", "Peak memory", "Objective", "Runs", "Note")
        if "command" in parts:
            yield from self._commands()
        if "solve" in parts:
            yield _alone("epiplan", "solve alone", self._job("solve", repeats=self.rules.repeats))
        if "ipopt" in parts:
            yield from _both("CasADi, IPOPT", self._fastest(self._ipopt))
        if "sweep" in parts:
            yield from _both("NumPy sweep", self._fastest(self._sweep))
        if "gradient" in parts:
            yield _alone("epiplan", "one gradient", self._gradient)
            yield _alone("NumPy adjoint", "one gradient", self._by_hand)

    def _commands(self) -> Iterator[str]:
        pythons = {"epiplan": None} | {f"epiplan of {python}": python for python in self.rules.against}
        rivals = [partial(self._command, python) for python in pythons.values()]
        for who, figures in zip(pythons, self._in_turns(rivals), strict=True):
            yield _whole(who, "whole command", figures)

    def _fastest(self, once: Callable[[], Figures]) -> Figures:
        return self._in_turns([once])[0]

    def _in_turns(self, rivals: list[Callable[[], Figures]]) -> list[Figures]:
        """The fastest run of each. They take turns, so that a busy spell of the machine slows all alike."""
        histories: list[list[Figures]] = [[] for _ in rivals]
        for _ in range(self.rules.repeats):
            for once, runs in zip(rivals, histories, strict=True):
                if not runs or ("skipped" not in runs[-1] and runs[-1]["whole"] < _LONG):
                    runs.append(once())
        return [_least(runs) for runs in histories]

    def _arguments(self, **more: Any) -> dict[str, Any]:
        return {"path": str(self.path.resolve()), "variant": self.variant, **more}

    def _job(self, job_name: str, **more: Any) -> Figures:
        return job(job_name, self._arguments(**more), self.rules.timeout)

    def _command(self, python: str | None) -> Figures:
        variant = ["--variant", self.variant] if self.variant else []
        with tempfile.TemporaryDirectory() as out:
            words = ["run", str(self.path.resolve()), *variant, "--no-report", "--json", "--out", out]
            summary = run("-m", "epiplan", *words, seconds=self.rules.timeout, python=python)
        if "skipped" in summary:
            return summary
        solver = summary["solver"]
        note = f"{summary['status']}, {solver['gradients']} gradients, starts: {len(solver['starts'])}"
        return summary | {"note": note}

    def _ipopt(self) -> Figures:
        # IPOPT looks at the clock only between iterations, and its problem has to be built first.
        seconds = self.rules.ipopt_seconds
        return job("ipopt", self._arguments(seconds=seconds), 2 * seconds + 5, self.rules.ipopt_gigabytes)

    def _sweep(self) -> Figures:
        return self._by_hand if "skipped" in self._by_hand else self._job("sweep", name=self._by_hand["note"])

    @cached_property
    def _gradient(self) -> Figures:
        return self._job("gradient", repeats=GRADIENT_REPEATS * self.rules.repeats)

    @property
    def _by_hand(self) -> Figures:
        return self._gradient if "skipped" in self._gradient else self._gradient.get("by_hand", _NO_MATCH)


def _least(runs: list[Figures]) -> Figures:
    if "skipped" in runs[-1]:
        return runs[-1]
    alone = {"seconds": min(figures["seconds"] for figures in runs)} if "seconds" in runs[0] else {}
    return min(runs, key=lambda figures: figures["whole"]) | alone | {"runs": len(runs)}


def _both(who: str, figures: Figures) -> Iterator[str]:
    yield _whole(who, "whole command", figures)
    if "skipped" not in figures:
        yield _alone(who, "solve alone", figures)


def _whole(who: str, what: str, figures: Figures) -> str:
    return _row(who, what, figures, figures.get("whole"), figures.get("peak_mb"))


def _alone(who: str, what: str, figures: Figures) -> str:
    return _row(who, what, figures, figures.get("seconds"), None)


def _row(who: str, what: str, figures: Figures, seconds: float | None, memory: float | None) -> str:
    if "skipped" in figures:
        return markdown.row(who, what, "", "", "", "", figures["skipped"])
    note = figures.get("note", "") + ("" if figures.get("keeps_limits", True) else "; **breaks a limit**")
    amounts = markdown.duration(seconds), markdown.megabytes(memory), markdown.objective(figures["objective"])
    return markdown.row(who, what, *amounts, figures["runs"], note)
