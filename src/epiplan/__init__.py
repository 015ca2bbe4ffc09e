"""Find where, when and how hard to act against an epidemic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiplan.errors import InputError
    from epiplan.results.comparison import Comparison
    from epiplan.results.fit import Fit
    from epiplan.results.result import Result, open_result
    from epiplan.results.sweep import Sweep
    from epiplan.scenario.loading import Scenario, load
    from epiplan.studies.checking import check
    from epiplan.studies.comparison import compare
    from epiplan.studies.fitting import fit
    from epiplan.studies.optimization import optimize
    from epiplan.studies.simulation import simulate
    from epiplan.studies.sweeping import sweep

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "Fit",
    "InputError",
    "Result",
    "Scenario",
    "Sweep",
    "check",
    "compare",
    "fit",
    "load",
    "open_result",
    "optimize",
    "simulate",
    "sweep",
]

# Imported on first use, so that `epiplan --help` does not wait for the numerical libraries.
_HOMES = {
    "Comparison": "results.comparison",
    "Fit": "results.fit",
    "InputError": "errors",
    "Result": "results.result",
    "Scenario": "scenario.loading",
    "Sweep": "results.sweep",
    "check": "studies.checking",
    "compare": "studies.comparison",
    "fit": "studies.fitting",
    "load": "scenario.loading",
    "open_result": "results.result",
    "optimize": "studies.optimization",
    "simulate": "studies.simulation",
    "sweep": "studies.sweeping",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiplan' has no attribute {name!r}")
    return getattr(import_module(f"epiplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
