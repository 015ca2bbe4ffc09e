"""Compiled code is shared within a process and between processes, and never when it should not be."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest

from epiplan.adjoint.fits.backend import double_precision
from epiplan.adjoint.fits.code_cache import CodeCache
from epiplan.adjoint.fits.compilation import CompiledFunction, compiled
from epiplan.adjoint.fits.compiler_options import options_for

TRACED = []
SCRIPT = """
from typing import NamedTuple
import jax, numpy as np
from scenarios import towns
from epiplan.adjoint.fits.compilation import compiled
from epiplan.simulation.preparation import prepare

class Pair(NamedTuple):
    root: object
    rest: object

def root(program, pair):
    print("traced")
    return Pair(jax.numpy.linalg.cholesky(pair.root), {"steps": pair.rest[3] * program.steps})

answer = compiled(root, prepare(towns()).program)(Pair(4 * np.eye(2), {3: 2.0}))
print(answer.root[1, 1], answer.rest["steps"])
"""


def scaled(factor, x):
    TRACED.append(factor)
    return jax.tree.map(lambda leaf: factor * leaf, x)


def afresh(factor, x):
    """As a new process would: whether it had to trace, and the result."""
    before, result = len(TRACED), CompiledFunction(scaled, (factor,))(x)
    return len(TRACED) > before, jax.tree.map(lambda leaf: leaf.tolist(), result)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EPIPLAN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_another_process_runs_the_code_without_tracing(cache):
    def run(seed):
        paths = os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": paths}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()

    assert run("1") == ["traced", "2.0", "80.0"]
    assert run("2") == ["2.0", "80.0"]


class Box(NamedTuple):
    x: object


def test_whatever_changes_the_code_changes_the_key(cache, monkeypatch):
    assert afresh(2, np.ones(1)) == (True, [2])
    assert afresh(2, np.full(1, 4.0)) == (False, [8])
    assert afresh(3, np.ones(1)) == (True, [3])
    assert afresh(2, np.ones(2)) == (True, [2, 2])
    assert afresh(2, np.ones(1, int)) == (True, [2])
    assert afresh(2, Box(np.ones(1))) == (True, Box([2]))
    with double_precision():
        assert afresh(2, np.full(1, 0.1)) == (True, [0.2])
    monkeypatch.setattr("epiplan.adjoint.fits.fingerprints.source_digest", lambda *_: "edited")
    assert afresh(2, np.ones(1))[0]
    monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " ")
    assert afresh(2, np.ones(1))[0]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-99], lambda b: b[:999] + b"?" * 9 + b[1008:]])
def test_a_damaged_entry_is_replaced(cache, damage):
    afresh(2, np.ones(1))
    (entry,) = cache.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [afresh(2, np.ones(1)) for _ in range(2)] == [(True, [2]), (False, [2])]


def test_with_no_folder_or_an_unusable_one_nothing_is_kept(cache, monkeypatch):
    cache.write_text("a file")
    assert [afresh(2, np.ones(1)) for _ in range(2)] == [(True, [2])] * 2
    monkeypatch.delenv("EPIPLAN_CACHE")
    assert [afresh(2, np.ones(1)) for _ in range(2)] == [(True, [2])] * 2


def test_nothing_is_kept_beside_jaxs_own_cache(cache, monkeypatch):
    settings = jax.config.values | {"jax_compilation_cache_dir": "elsewhere"}
    monkeypatch.setattr(type(jax.config), "values", settings)
    assert [afresh(2, np.ones(1)) for _ in range(2)] == [(True, [2])] * 2


def test_the_least_recently_used_are_dropped_and_a_users_files_are_not(tmp_path):
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    folder = CodeCache(tmp_path, most_bytes=2500)
    for age, key in enumerate("ab"):
        folder.write(key, bytes(1000))
        os.utime(tmp_path / f"{key}.compiled", (age, age))
    assert folder.read("a") == bytes(1000)
    folder.write("c", bytes(1000))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "notes"]


def test_threads_compile_each_function_once(cache):
    with ThreadPoolExecutor(4) as pool:
        results = pool.map(lambda factor: float(compiled(scaled, factor)(np.ones(()))), [71, 72] * 4)
    assert list(results) == [71, 72] * 4
    assert TRACED.count(71) == TRACED.count(72) == 1


def test_large_products_are_left_to_the_library():
    small, large = (jax.jit(lambda a: a @ a).lower(np.eye(size)).as_text() for size in (9, 99))
    assert "xla_disable_hlo_passes" in options_for(large).keys() - options_for(small).keys()


def test_an_option_that_xla_lacks_is_done_without(monkeypatch):
    monkeypatch.setattr("epiplan.adjoint.fits.compilation.options_for", lambda _: {"xla_no_such_option": True})
    assert afresh(5, np.ones(3))[1] == [5] * 3


def test_an_option_that_xla_lacks_does_not_cost_the_other(monkeypatch):
    known, tried, compile_ = {"xla_disable_hlo_passes": "small-while-loop-hoisting"}, [], jax.stages.Lowered.compile

    def noting(lowered, options=None):
        tried.append(options)
        return compile_(lowered, options)

    monkeypatch.setattr("epiplan.adjoint.fits.compilation.options_for", lambda _: {"xla_no_such_option": True} | known)
    monkeypatch.setattr(jax.stages.Lowered, "compile", noting)
    monkeypatch.setenv("EPIPLAN_CACHE", "")
    assert afresh(6, np.ones(3))[1] == [6] * 3
    assert tried[-1] == known


def test_a_closure_is_refused_as_its_name_does_not_tell_its_code():
    with pytest.raises(TypeError, match="name of compiled code"):
        compiled(lambda x: x)


def test_the_device_is_the_cpu_whatever_jax_would_choose(cache):
    """A second CPU device stands in for a GPU."""
    script = """
import jax
from epiplan.adjoint.fits.backend import double_precision
jax.config.update("jax_num_cpu_devices", 2)
with jax.default_device(jax.devices()[1]), double_precision():
    print(jax.numpy.ones(1).device.id)
"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "JAX_PLATFORMS": ""}
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True).split() == ["0"]
