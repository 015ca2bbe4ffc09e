"""Compiles routines with LLVM, each once in a process, and gives their addresses."""

import ctypes
import sys
import threading
from collections.abc import Iterable
from functools import cache
from importlib.resources import files

from llvmlite import binding as llvm

from epiplan.kernels.fusion import C_FUNCTIONS, DECLARATIONS, Loop, text_of

Routine = str | Loop  # the name of one in routines.ll, or a fused loop

_COMPILING = threading.Lock()


def addresses(routines: Iterable[Routine]) -> dict[Routine, int]:
    """Where the machine code of each routine begins."""
    with _COMPILING:
        return _compiler().addresses(list(dict.fromkeys(routines)))


class _Compiler:
    """LLVM, set up for this processor, with all that it has compiled."""

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
        for name in C_FUNCTIONS:
            llvm.add_symbol(name, ctypes.cast(library[name], ctypes.c_void_p).value)
        self._machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            cpu=llvm.get_host_cpu_name(), features=_features(), opt=1, jit=True
        )
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._machine)
        self._names: dict[Loop, str] = {}
        self._shared, fixed, product = files(__package__).joinpath("routines.ll").read_text().split("; ---- ")
        self._compile("; " + fixed, *("; " + product.replace("WIDTH", width) for width in "18"))

    def addresses(self, routines: list[Routine]) -> dict[Routine, int]:
        loops = [routine for routine in routines if isinstance(routine, Loop) and routine not in self._names]
        new = {loop: f"loop{len(self._names) + i}" for i, loop in enumerate(loops)}
        if new:
            self._compile(DECLARATIONS, *(text_of(loop, name) for loop, name in new.items()))
            self._names |= new
        names = {routine: self._names[routine] if isinstance(routine, Loop) else routine for routine in routines}
        return {routine: self._engine.get_function_address(name) for routine, name in names.items()}

    def _compile(self, *texts: str) -> None:
        """Adds routines. They are written as they should run, so the only pass over them inlines their helpers."""
        module = llvm.parse_assembly("\n".join([self._shared, *texts]))
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.run(module, llvm.create_pass_builder(self._machine, llvm.create_pipeline_tuning_options()))
        self._engine.add_module(module)
        self._engine.finalize_object()


@cache
def _compiler() -> _Compiler:
    return _Compiler()


def _features() -> str:
    """What this processor can do. Where LLVM cannot tell, it goes by the processor's name alone."""
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:
        return ""
