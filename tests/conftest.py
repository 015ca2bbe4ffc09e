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

# Solves in this process run as fast as a command's. Commands and scripts start without these settings, as for users.
process.spare_the_cores()
process.collect_garbage_rarely()
process.compile_scans_whole()
SETTINGS = ("OPENBLAS_NUM_THREADS", "JAX_PLATFORMS", "XLA_FLAGS")


@pytest.fixture(scope="session")
def command_environment(tmp_path_factory):
    cache = str(tmp_path_factory.mktemp("compiled"))
    plain = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    return {**plain, "EPIPLAN_CACHE": cache, "COLUMNS": "120", "PYTHONIOENCODING": "utf-8"}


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
