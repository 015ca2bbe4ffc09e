"""Names compiled code by all that it depends on, alike in every process."""

import hashlib
import os
import platform
import sys
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from pathlib import Path
from types import FunctionType

import jax
import jaxlib.version
import numpy as np

from epiplan.source import source_digest

_CPU_FACTS = ("vendor_id", "model name", "flags", "Features", "CPU implementer", "CPU part", "cpu", "isa")


def described(value: object) -> str:
    """Describes a value in text that tells it from others, and that is the same in every process.

    `repr` will not do: it holds addresses, and sets in the order of their hashes.
    """
    if value is None or isinstance(value, (int, str, float, bytes, np.generic, Enum)):
        return repr(value)
    if isinstance(value, tuple):
        return f"{type(value).__qualname__}({','.join(map(described, value))})"
    if isinstance(value, frozenset):
        return f"{{{','.join(sorted(map(described, value)))}}}"
    if isinstance(value, (FunctionType, type)):
        if "<" not in value.__qualname__:  # a closure or a lambda is not known by its name
            return f"{value.__module__}.{value.__qualname__}"
    elif is_dataclass(value):
        return described((type(value), *(getattr(value, field.name) for field in fields(value))))
    raise TypeError(f"{value!r} cannot be part of the name of compiled code.")


def fingerprint(*parts: str) -> str:
    """Makes a cache key from these parts, and from the software, the settings and the machine that compile."""
    device = jax.local_devices()[0]
    software = sys.version, jax.__version__, jaxlib.version.__version__, np.__version__, source_digest(".py")
    settings = sorted((name, value) for name, value in os.environ.items() if name.startswith(("XLA_", "JAX_")))
    machine = device.client.platform_version, device.device_kind, platform.machine(), _processor(), _cores()
    return hashlib.sha256(repr((parts, software, settings, machine)).encode()).hexdigest()


@cache
def _processor() -> str:
    """Describes the processor, since machines that share a home folder may not share an instruction set."""
    try:
        cpuinfo = Path("/proc/cpuinfo").read_text(errors="replace")
    except OSError:
        cpuinfo = ""
    first_core, _, _ = cpuinfo.partition("\n\n")
    facts = [line for line in first_core.splitlines() if line.partition(":")[0].strip() in _CPU_FACTS]
    return "\n".join(facts or [platform.node(), platform.processor()])


def _cores() -> int | None:
    """Counts the cores that may be used, since XLA divides large operations among them as it compiles."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
