"""Prints the benchmarks as Markdown. This process stays small: every measurement is made in a child."""

import argparse
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks import generated, markdown, scaling, tables
from benchmarks.contest import PARTS, Contest, Rules
from epiplan import examples

_METHOD = """
Each time is the minimum of its runs; long ones are repeated less. A whole command is a fresh process, from the
scenario file to the plan; epiplan's also compares the policies and writes its results. Nothing compiled is
kept between them. A solve alone is one start, already compiled or built. A gradient includes the forward run,
at a random plan whose objective is shown."""


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Time epiplan beside its peers.")
    add = parser.add_argument
    add("scenarios", nargs="*", type=Path, metavar="SCENARIO", help="default: the morocco example, then scaling")
    names = [*generated.CASES, "all"]
    add("--generated", action="extend", nargs="+", default=[], choices=names, metavar="NAME", help=", ".join(names))
    add("--regions", type=int, metavar="N", help="of each generated map (default 100, or 3,000 if national)")
    add("--against", action="append", default=[], metavar="PYTHON", help="also time the command of its epiplan")
    add("--variant", help="of each SCENARIO")
    add("--only", action="append", choices=[*PARTS, "scaling", "tables"], help="run this part alone; may be repeated")
    add("--repeats", type=int, default=3, metavar="N", help="runs of each row (default 3)")
    add("--timeout", type=float, default=600, metavar="S", help="for each process but IPOPT's (default 600)")
    add("--ipopt-seconds", type=float, default=120, metavar="S", help="killed at about twice this (default 120)")
    add("--ipopt-gigabytes", type=float, default=8, metavar="GB", help="of address space, on Linux (default 8)")
    arguments = parser.parse_args()
    for path in arguments.scenarios:
        if not path.is_file():
            parser.error(f"{path}: no such file")
    for python in arguments.against:
        if not shutil.which(python):
            parser.error(f"--against {python}: no such program. Give the python of another environment")
    if arguments.regions is not None and (arguments.regions < 2 or not arguments.generated):
        parser.error("--regions must be 2 or more, and goes with --generated")
    for name in ("repeats", "timeout", "ipopt_seconds", "ipopt_gigabytes"):
        if not getattr(arguments, name) > 0:
            parser.error(f"--{name.replace('_', '-')} must be above 0")
    return arguments


def _lines(arguments: argparse.Namespace) -> Iterator[str]:
    # Not resolved: an environment's python is a link to one that lacks its packages.
    against = tuple(str(Path(shutil.which(python) or python).absolute()) for python in arguments.against)
    rules = Rules(arguments.repeats, arguments.timeout, arguments.ipopt_seconds, arguments.ipopt_gigabytes, against)
    chosen = arguments.scenarios or arguments.generated
    parts = set(arguments.only or (PARTS if chosen else [*PARTS, "scaling"]))
    yield markdown.machine()
    yield _METHOD
    if parts - {"scaling", "tables"}:
        for path in arguments.scenarios if chosen else [Path(examples.__file__).with_name("morocco.toml")]:
            yield from Contest(path, arguments.variant, rules).table(parts)
        for name in generated.CASES if "all" in arguments.generated else arguments.generated:
            with tempfile.TemporaryDirectory() as folder:
                path = generated.write_in_a_child(name, Path(folder), arguments.regions)
                yield from Contest(path, None, rules).table(arguments.only or ["command"])
    if "scaling" in parts:
        yield from scaling.tables(rules)
    if "tables" in parts:
        yield from tables.table(arguments.timeout)


if __name__ == "__main__":
    for line in _lines(_arguments()):
        print(line, flush=True)
