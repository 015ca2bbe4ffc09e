"""Prints the benchmarks as Markdown. This process stays small: every measurement is made in a child."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from benchmarks import markdown, scaling
from benchmarks.contest import PARTS, Contest, Rules
from epiplan import examples

_METHOD = """
Each time is the minimum of its runs; long ones are repeated less. A whole command is a fresh process, from the
scenario file to the plan; epiplan's also compares the policies and writes its results. Cold means an empty
compilation cache. A solve alone is one start, already compiled or built. A gradient includes the forward run,
at a random plan whose objective is shown."""


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Time epiplan beside its peers.")
    add = parser.add_argument
    add("scenarios", nargs="*", type=Path, metavar="SCENARIO", help="default: the morocco example, then scaling")
    add("--variant", help="of each scenario")
    add("--only", action="append", choices=[*PARTS, "scaling"], help="run this part alone; may be repeated")
    add("--repeats", type=int, default=3, metavar="N", help="runs of each row (default 3)")
    add("--timeout", type=float, default=600, metavar="S", help="for each process but IPOPT's (default 600)")
    add("--ipopt-seconds", type=float, default=120, metavar="S", help="killed at about twice this (default 120)")
    add("--ipopt-gigabytes", type=float, default=8, metavar="GB", help="of address space, on Linux (default 8)")
    arguments = parser.parse_args()
    for path in arguments.scenarios:
        if not path.is_file():
            parser.error(f"{path}: no such file")
    for name in ("repeats", "timeout", "ipopt_seconds", "ipopt_gigabytes"):
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0")
    return arguments


def _lines(arguments: argparse.Namespace) -> Iterator[str]:
    rules = Rules(arguments.repeats, arguments.timeout, arguments.ipopt_seconds, arguments.ipopt_gigabytes)
    parts = set(arguments.only or (PARTS if arguments.scenarios else [*PARTS, "scaling"]))
    yield markdown.machine()
    yield _METHOD
    if parts - {"scaling"}:
        for path in arguments.scenarios or [Path(examples.__file__).with_name("morocco.toml")]:
            yield from Contest(path, arguments.variant, rules).table(parts)
    if "scaling" in parts:
        yield from scaling.tables(rules)


if __name__ == "__main__":
    for line in _lines(_arguments()):
        print(line, flush=True)
