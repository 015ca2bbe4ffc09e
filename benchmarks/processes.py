"""Runs Python in a fresh process, and takes its time and peak memory. For Linux and macOS."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

Figures = dict[str, Any]

_ROOT = Path(__file__).parents[1]
_MAXRSS_PER_MB = 1e6 if sys.platform == "darwin" else 1e6 / 1024


def peak_mb() -> float:
    """Of this process so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / _MAXRSS_PER_MB


def run(*words: str, seconds: float, gigabytes: float | None = None, python: str | None = None) -> Figures:
    """The JSON that `python WORDS` prints, with `whole` seconds and `peak_mb`; or why it was `skipped`.

    A child's peak memory starts at its parent's, so the caller must not have imported anything large.
    `python` is another installation's interpreter.
    """
    environment = {**os.environ, "EPIPLAN_CACHE": ""}
    for name in ("PYTHONDONTWRITEBYTECODE", "JAX_COMPILATION_CACHE_DIR"):  # either would falsify the times
        environment.pop(name, None)
    if python:
        environment.pop("PYTHONPATH", None)  # or it might run this epiplan

    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        began = time.perf_counter()
        child = subprocess.Popen([python or sys.executable, *words], cwd=_ROOT, env=environment, stdout=out, stderr=err)
        if gigabytes and sys.platform == "linux":
            resource.prlimit(child.pid, resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)
        alarm = threading.Timer(seconds, child.kill)
        alarm.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
            child.returncode = os.waitstatus_to_exitcode(status)
        finally:
            alarm.cancel()
            child.kill()  # nothing, unless the wait was interrupted
        spent = {"whole": time.perf_counter() - began, "peak_mb": usage.ru_maxrss / _MAXRSS_PER_MB}
        out.seek(0), err.seek(0)
        try:
            return json.load(out) | spent
        except ValueError:
            if spent["whole"] >= seconds:
                return {"skipped": f"killed at the cap of {seconds:g} s", **spent}
            last_words = err.read().decode(errors="replace").strip().splitlines()[-1:] or [f"exit {child.returncode}"]
            under = f" under a cap of {gigabytes:g} GB" if gigabytes else ""
            return {"skipped": f"failed{under}: {last_words[0][:200]}", **spent}
