"""What the child processes do: `python -m benchmarks.jobs JOB ARGUMENTS_AS_JSON` prints one job's figures.

Each job imports its own libraries, so that no contestant's whole time includes another's imports.
"""

import json
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

import epiplan
from benchmarks.processes import Figures, peak_mb
from epiplan.cli import process
from epiplan.model.indexing import Layout, plan_bounds
from epiplan.model.model import Model
from epiplan.simulation.preparation import prepare

T = TypeVar("T")
_PATIENCE = 20.0  # seconds, after which a call is not repeated


def _fastest(call: Callable[[], T], repeats: int) -> tuple[T, Figures]:
    """The minimum, as other work on the machine only ever adds time."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < _PATIENCE:
        result = None  # or two results would count toward the peak memory
        began = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - began)
    return result, {"seconds": min(times), "runs": len(times)}


def solve(model: Model, repeats: int) -> Figures:
    from epiplan.planning.search import search
    from epiplan.simulation.policies import run_policies
    from epiplan.solvers.budget import Budget
    from epiplan.solvers.options import Options

    policies = run_policies(model, need_none=True)

    def once() -> Figures:
        budget = Budget()
        answer = search(model, policies, Options(starts=1), budget)
        note = f"{answer.status}, {budget.log.gradients} gradients"
        return {"objective": answer.trial.objective, "keeps_limits": answer.trial.keeps_limits, "note": note}

    once()  # compiles
    figures, timing = _fastest(once, repeats)
    return timing | figures


def gradient(model: Model, repeats: int) -> Figures:
    """The mean objective and its gradient at a random plan; then the same by hand, if a model agrees."""
    from benchmarks import by_hand
    from epiplan.adjoint.control_problem import ControlProblem

    problem = ControlProblem(model)
    plan = problem.random_plan(np.random.default_rng(0))
    draws = np.full(model.program.shape[0], 1 / model.program.shape[0])

    def once() -> tuple[float, Any]:
        trial = problem.evaluate(plan)
        return float(draws @ trial.costs), problem.gradient(trial, draws, np.zeros_like(trial.excess))

    once()  # compiles
    (value, slope), timing = _fastest(once, repeats)
    figures = timing | {"objective": value, "own_peak_mb": peak_mb(), "unknowns": len(plan)}
    if name := by_hand.recognise(model, plan, value, slope):
        peer = by_hand.MODELS[name](model)
        (value, _), timing = _fastest(lambda: peer.gradient(plan.reshape(peer.shape)), repeats)
        figures["by_hand"] = timing | {"objective": value, "note": name}
    return figures


def sweep(model: Model, name: str) -> Figures:
    """`name` is the hand-written model that `gradient` recognised."""
    from benchmarks import by_hand, sweep

    peer = by_hand.MODELS[name](model)
    if model.program.limits or not isinstance(peer, by_hand.Travel):
        return {"skipped": "unsupported: the sweep needs quadratic costs of the controls, and no limits"}
    bounds = plan_bounds(model, Layout(model.program))
    swept, timing = _fastest(lambda: sweep.sweep(peer, *bounds), 1)
    note = f"{'converged' if swept.converged else 'not converged'}, {swept.sweeps} sweeps"
    return timing | {"objective": swept.objective, "note": note}


def ipopt(model: Model, seconds: float) -> Figures:
    from benchmarks import ipopt

    return ipopt.solve(model, seconds)


def scaling(regions: int, steps: int, repeats: int) -> Figures:
    import epiplan.adjoint.control_problem  # noqa: F401
    from benchmarks import by_hand, maps  # noqa: F401
    from epiplan.kernels.kernel import Kernel

    Kernel(lambda: None)  # loading the compiler belongs to the baseline too
    baseline = peak_mb()
    figures = gradient(prepare(maps.country(regions, steps)), repeats)
    return figures | {"net_mb": figures["own_peak_mb"] - baseline}


def main(job: str, arguments: dict[str, Any]) -> Figures:
    if "path" in arguments:
        arguments["model"] = prepare(epiplan.load(arguments.pop("path"), variant=arguments.pop("variant")))
    return {f.__name__: f for f in (solve, gradient, sweep, ipopt, scaling)}[job](**arguments)


if __name__ == "__main__":
    process.compile_scans_whole()  # as the command does
    print(json.dumps(main(sys.argv[1], json.loads(sys.argv[2]))))
