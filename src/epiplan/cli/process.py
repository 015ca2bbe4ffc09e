"""Settings of the whole process, which a command may make and the Python API may not."""

import atexit
import gc
import logging
import os
import warnings

from epiplan.cli import terminal

_WHOLE_SCANS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"


def spare_the_cores() -> None:
    """BLAS threads gain nothing on our short sums, and spin while searches and fits need the cores.

    Fits run on those cores, so a CUDA build of JAX need not start on every GPU.
    """
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("JAX_PLATFORMS", "cpu")


def collect_garbage_rarely() -> None:
    """Imports make a great many lasting objects, which Python would search again and again, and at exit."""
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def compile_scans_whole() -> None:
    """XLA dispatches each operation of a loop by itself unless the loop is tiny, which is most of a small scan's time.

    The bound on the bytes that a step touches can be raised only here, not for one compilation.
    """
    flags = os.environ.get("XLA_FLAGS", "").strip()
    names_a_file = bool(flags) and not flags.startswith("-")
    if "xla_backend_extra_options" not in flags and not names_a_file:
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_SCANS}".strip()


def escape_what_libraries_say() -> None:
    """Their warnings and logs may quote users' names, as matplotlib's do for each character that its font lacks."""
    shown: set[str] = set()

    def show_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            terminal.warn([str(message)])

    warnings.showwarning = show_once
    logging.setLogRecordFactory(_PrintableRecord)


class _PrintableRecord(logging.LogRecord):
    def getMessage(self) -> str:
        return terminal.printable(super().getMessage())


def keep_compiled_code() -> None:
    """EPIPLAN_CACHE names the folder; set to nothing, it turns the cache off. Local workers inherit it."""
    if "EPIPLAN_CACHE" not in os.environ:
        import platformdirs

        os.environ["EPIPLAN_CACHE"] = platformdirs.user_cache_dir("epiplan")
