"""Turns each heuristic off in turn, and prints what it buys: `python -m benchmarks.ablation [SCENARIO ...]`.

It runs the cases of known.toml and any further scenarios. Objectives and nominal work repeat exactly, so a busy machine
changes no figure.
"""

import argparse
import json
import statistics
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import epiplan
from benchmarks import known, markdown
from benchmarks.heuristics import HEURISTICS
from benchmarks.processes import Figures
from epiplan.cli import process
from epiplan.model.model import Model
from epiplan.simulation.policies import run_policies
from epiplan.simulation.preparation import prepare
from epiplan.solvers.budget import Budget
from epiplan.solvers.options import Options

ALL_ON = "all on"
_SAME = 1e-4  # of the objective


def solve(model: Model, options: Options) -> Figures:
    """One search, with none of the evidence."""
    from epiplan.planning.search import search

    budget = Budget()
    answer = search(model, run_policies(model, need_none=True), options, budget)
    return {
        "objective": answer.trial.objective,
        "status": answer.status,
        "residual": answer.point.residual,
        "work": budget.log.work,
        "gradients": budget.log.gradients,
        "seconds": budget.log.seconds,
        "uses": [key for key, heuristic in HEURISTICS.items() if heuristic.is_in(answer.chain.stage, budget.log.calls)],
    }


def measure(case: tuple[str, str], heuristics: list[str], store: Path) -> dict[str, Figures]:
    """A case's figures with everything on, and without each heuristic that it may use. Stored ones are not rerun."""
    name, source = case
    path, _, variant = source.partition("#")
    file = store / f"{name.replace('/', ' ')}.json"
    found = json.loads(file.read_text()) if file.exists() else {}
    model = prepare(epiplan.load(path, variant=variant or None))

    def add(key: str, options: Options) -> None:
        if key not in found:
            found[key] = solve(model, options)
            file.write_text(json.dumps(found))

    add(ALL_ON, Options())
    for key in heuristics:
        if key in found[ALL_ON]["uses"]:
            add(key, Options(settings=HEURISTICS[key].off))
    return found


def row(key: str, by_case: dict[str, dict[str, Figures]]) -> str:
    """What is lost without a heuristic, over the cases whose search it changes."""
    pairs = {name: (found[ALL_ON], found[key]) for name, found in by_case.items() if key in found}
    pairs = {name: (on, off) for name, (on, off) in pairs.items() if _figures(on) != _figures(off)}
    heuristic = HEURISTICS[key]
    if not pairs:
        return markdown.row(f"`{heuristic.stage}`", heuristic.words, 0, "", "", "", "")
    losses = [_loss(on, off) for on, off in pairs.values()]
    proofs = sum((on["status"] == "optimal") - (off["status"] == "optimal") for on, off in pairs.values())
    work = statistics.geometric_mean(off["work"] / on["work"] for on, off in pairs.values())
    worse = _count_and_most([loss for loss in losses if loss > _SAME])
    better = _count_and_most([-loss for loss in losses if loss < -_SAME])
    return markdown.row(f"`{heuristic.stage}`", heuristic.words, len(pairs), worse, better, proofs or "", f"{work:.2f}")


def _figures(found: Figures) -> tuple[float, float]:
    return found["objective"], found["work"]


def _loss(on: Figures, off: Figures) -> float:
    """By what share the objective rises without the heuristic; infinite if a limit is then broken."""
    broken = (off["status"] == "infeasible") - (on["status"] == "infeasible")
    if broken:
        return broken * float("inf")
    return (off["objective"] - on["objective"]) / (abs(on["objective"]) or 1.0)


def _count_and_most(shares: list[float]) -> str:
    if not shares:
        return ""
    most = max(shares)
    return f"{len(shares)} (a limit)" if most == float("inf") else f"{len(shares)} ({float(f'{100 * most:.2g}'):g}%)"


def _lines(arguments: argparse.Namespace, folder: Path) -> Iterator[str]:
    cases = {name: str(known.write(name, folder)) for name in known.KNOWN}
    cases |= {f"{path.parent.name}/{path.name.replace('.toml', '')}": str(path) for path in arguments.scenarios}
    store = arguments.store or folder
    store.mkdir(parents=True, exist_ok=True)
    heuristics = list(HEURISTICS) if arguments.only is None else arguments.only
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        figures = pool.map(partial(measure, heuristics=heuristics, store=store), cases.items())
        by_case = dict(zip(cases, figures, strict=True))
    yield f"Of {len(cases)} cases, without each heuristic:\n"
    yield markdown.head("Stage", "Heuristic", "Cases", "Worse (by up to)", "Better", "Fewer `optimal`", "Work")
    yield from (row(key, by_case) for key in heuristics)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.ablation", description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", type=Path, metavar="SCENARIO", help="a file, or FILE#VARIANT")
    parser.add_argument("--only", nargs="*", choices=HEURISTICS, metavar="NAME", help=", ".join(HEURISTICS))
    parser.add_argument("--store", type=Path, metavar="FOLDER", help="keeps each case's figures, to go on from")
    parser.add_argument("--workers", type=int, default=2, metavar="N")
    process.spare_the_cores()  # the workers inherit it, before they import NumPy
    with tempfile.TemporaryDirectory() as scratch:
        for line in _lines(parser.parse_args(), Path(scratch)):
            print(line, flush=True)
