"""Find where, when and how hard to act against an epidemic."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epiplan.errors import InputError
    from epiplan.scenario.loading import Scenario, load

__version__ = "0.1.0"
__all__ = ["InputError", "Scenario", "load"]

# Imported on first use, so that `epiplan --help` does not wait for the numerical libraries.
_HOMES = {"InputError": "errors", "Scenario": "scenario.loading", "load": "scenario.loading"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epiplan' has no attribute {name!r}")
    return getattr(import_module(f"epiplan.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
