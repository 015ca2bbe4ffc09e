import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from playwright.sync_api import sync_playwright

from epiplan.cli import process

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")

# Most models here take longer to compile than to run, so their machine code is left unoptimised, unless XLA_FLAGS is
# set (even to nothing). XLA gets one thread, as each core has a test of its own.
QUICK = {"XLA_FLAGS": "--xla_backend_optimization_level=0", "PJRT_NPROC": "1"}
for name, value in QUICK.items():
    os.environ.setdefault(name, value)

# Solves in this process have a command's settings. Commands and scripts start without them, as for users.
process.spare_the_cores()
process.collect_garbage_rarely()
process.compile_scans_whole()
SETTINGS = ("OPENBLAS_NUM_THREADS", "JAX_PLATFORMS", "XLA_FLAGS")


def pytest_collection_modifyitems(items):
    """The longest tests go first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


@pytest.fixture(scope="session", autouse=True)
def compiled_code(tmp_path_factory):
    """One cache for all workers and their commands."""
    own = tmp_path_factory.getbasetemp()
    os.environ.setdefault("EPIPLAN_CACHE", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "code"))


@pytest.fixture(scope="session")
def command_environment(compiled_code):
    plain = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    return {**plain, **QUICK, "COLUMNS": "120", "PYTHONIOENCODING": "utf-8"}


@pytest.fixture
def optimised(command_environment, monkeypatch):
    """The test's commands run the machine code that users get, which is also the faster for a long search."""
    for name in QUICK:
        monkeypatch.delitem(command_environment, name)


@pytest.fixture
def command(tmp_path, command_environment):
    """Runs `epiplan` in the test's folder, and holds it to an exit code and to having no traceback."""

    def run(*words, code=0):
        line = [sys.executable, "-m", "epiplan", *map(str, words)]
        done = subprocess.run(line, cwd=tmp_path, env=command_environment, capture_output=True, encoding="utf-8")
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        found = shutil.which("chromium") or shutil.which("google-chrome") or playwright.chromium.executable_path
        if not Path(found).exists() and not os.environ.get("CI"):
            pytest.skip("no Chromium: install it, or run `playwright install chromium`")
        yield playwright.chromium.launch(executable_path=found)
