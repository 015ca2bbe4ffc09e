"""Compiles each function once, and keeps its machine code so that a later process need not even trace it."""

import pickle
import threading
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from epiplan.adjoint.fits.code_cache import CodeCache
from epiplan.adjoint.fits.compiler_options import fallbacks, options_for
from epiplan.adjoint.fits.fingerprints import described, fingerprint

_Result = TypeVar("_Result")

_MOST_FUNCTIONS = 64  # kept in memory
_MOST_SHAPES = 8  # of each function
_SHARING = threading.Lock()


def chosen_device() -> Any:
    """The device on which to run: the CPU, unless JAX_PLATFORMS says otherwise.

    JAX's own choice is any GPU, most of whose memory it takes.
    """
    return jax.local_devices(backend=None if jax.config.values["jax_platforms"] else "cpu")[0]


class CompiledFunction(Generic[_Result]):
    """A function that is compiled for each shape of its arguments, or loaded from the cache on disk.

    It takes pytrees of arrays, by position. Unlike `jax.jit`, it cannot be called while JAX traces.
    """

    def __init__(self, function: Callable[..., _Result], static: tuple[Hashable, ...]) -> None:
        self._function = partial(function, *static)
        self._name = described((function, static))
        self._executables: dict[Hashable, Compiled] = {}
        self._compiling = threading.Lock()

    def __call__(self, *arguments: Any) -> _Result:
        result: _Result = self.prepare(*arguments)(*arguments)
        return result

    def prepare(self, *arguments: Any) -> Compiled:
        """Gives the machine code for such arguments. Nothing runs, so a `jax.ShapeDtypeStruct` may stand for one."""
        leaves, tree = jax.tree.flatten(arguments)
        signature = (jax.enable_x64.value, tree, _shapes(leaves))
        executable = self._executables.get(signature)
        if executable is not None:
            return executable
        with self._compiling:
            if signature not in self._executables:  # another thread may have compiled it meanwhile
                if len(self._executables) >= _MOST_SHAPES:
                    oldest = next(iter(self._executables))
                    del self._executables[oldest]
                self._executables[signature] = self._load_or_compile(str(signature), arguments)
            return self._executables[signature]

    def _load_or_compile(self, signature: str, arguments: tuple[Any, ...]) -> Compiled:
        """Takes the code from the cache on disk, or compiles it and leaves it there."""
        cache = CodeCache.from_environment()
        if cache is None:
            return self._compile(arguments)
        key = fingerprint(self._name, signature, chosen_device().platform)
        executable = _load(cache.read(key))
        if executable is not None:
            return executable
        executable = self._compile(arguments)
        entry = _dump(executable)
        if entry is not None:
            cache.write(key, entry)
        return executable

    def _compile(self, arguments: tuple[Any, ...]) -> Compiled:
        """Traces the function, and compiles it with as many of the suitable options as XLA accepts."""
        lowered = jax.jit(self._function).lower(*arguments)
        for options in fallbacks(options_for(lowered.as_text())):
            with suppress(jax.errors.JaxRuntimeError):  # XLA's options come and go with its releases
                return lowered.compile(options)
        return lowered.compile()


def compiled(function: Callable[..., _Result], *static: Hashable) -> CompiledFunction[_Result]:
    """Gives the compiled form of `function` with its first arguments fixed, which all callers share.

    The function must be defined at the top of a module. The fixed arguments may be made of numbers, text, tuples,
    frozen sets, frozen dataclasses and other such functions.
    """
    with _SHARING:
        return _shared(function, *static)


@lru_cache(maxsize=_MOST_FUNCTIONS, typed=True)
def _shared(function: Callable[..., Any], *static: Hashable) -> CompiledFunction[Any]:
    return CompiledFunction(function, static)


def _shapes(leaves: list[Any]) -> tuple[object, ...]:
    """The shape and type of each argument. This runs at every call, so the usual case is tried first."""
    try:
        return tuple([(leaf.shape, leaf.dtype) for leaf in leaves])
    except AttributeError:  # some are Python's own numbers
        return tuple([(leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf) for leaf in leaves])


def _dump(executable: Compiled) -> bytes | None:
    """Turns machine code into an entry for the cache, or gives None if it cannot be stored."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return None  # code that came from JAX's own cache is stored without its kernels, and fails only as it runs
    try:
        return pickle.dumps(serialize_executable.serialize(executable))
    except Exception:  # JAX cannot store all that it can compile, such as a callback; only speed is lost
        return None


def _load(entry: bytes | None) -> Compiled | None:
    """Turns an entry of the cache back into machine code, or gives None if it is missing or unusable."""
    if entry is None:
        return None
    if b"lapack_" in entry:
        _link_lapack()
    device = chosen_device()
    try:
        code, arguments, results = pickle.loads(entry)
        executable: Compiled = serialize_executable.deserialize_and_load(
            code, arguments, results, backend=device.client, execution_devices=[device]
        )
    except Exception:  # whatever is wrong with it, compiling again mends it
        return None
    return executable


def _link_lapack() -> None:
    """Makes JAX find LAPACK's routines, which it does only as it lowers a call to one.

    Loaded code would otherwise call a null pointer.
    """
    jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
