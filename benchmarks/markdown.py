"""How the figures, and the machine that gave them, are printed."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path


def row(*cells: object) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"


def head(*titles: str) -> str:
    return row(*titles) + "\n" + row(*["---"] * len(titles))


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def megabytes(amount: float | None) -> str:
    return "" if amount is None else f"{amount:,.0f} MB"


def objective(value: float) -> str:
    return f"{value:,.10g}"


def machine() -> str:
    described = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", described.read_text()) if described.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    versions = ", ".join(_version(name) for name in ("epiplan", "jax", "numpy", "scipy", "casadi"))
    return (
        f"{named[1] if named else platform.machine()}, {cores} cores, {memory:.0f} GB, {platform.system()}. "
        f"Python {platform.python_version()}, {versions}."
    )


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"
