"""A second process that runs one job at a time, so that the page stays alive and any job can be cancelled."""

import gc
import multiprocessing
import os
import pickle
import shutil
import signal
import tempfile
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from epiplan.errors import InputError
from epiplan.inputs.maps.gdal import private_prefix

PATIENCE = 2.0  # seconds for a job to give way


class Cancelled(BaseException):
    """Ends a job that a newer one has replaced. No handler of errors may catch it."""


class Began(NamedTuple):
    pass


class Ended(NamedTuple):
    """A job's last message."""

    error: str | None = None


class Line:
    """A job's way to the server."""

    def __init__(self, pipe: Connection, number: int) -> None:
        self._pipe, self._number = pipe, number
        self.cancelled, self.stopped = threading.Event(), threading.Event()

    def send(self, message: Any) -> None:
        self._pipe.send((self._number, message))

    def must_stop(self) -> bool:
        """Whether the user wants the best so far. It raises if they want nothing of this job."""
        if self.cancelled.is_set():
            raise Cancelled
        return self.stopped.is_set()


Job = Callable[[Line], None]


class Worker:
    """The server's end. A job's messages reach its `hear` on another thread."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.RLock()
        self._number, self._job = 0, b""
        self._running: int | None = None
        self._hear: Callable[[Any], None] = lambda _: None
        self._process: multiprocessing.process.BaseProcess | None = None

    def start(self, job: Job | None, hear: Callable[[Any], None], patience: float = PATIENCE) -> None:
        """Cancels the last job. If that takes more than `patience` seconds, its process is killed."""
        with self._lock:
            self._number, self._job, self._hear = self._number + 1, pickle.dumps(job), hear
            if self._running is not None:
                timer = threading.Timer(patience, self._restart_if_still, [self._running])
                timer.daemon = True
                timer.start()
            self._hand_over()

    def stop(self) -> None:
        """Asks the job for its best so far."""
        with self._lock, suppress(OSError):
            if self._process:
                self._orders.send((self._number, None))

    def close(self) -> None:
        with self._lock:
            if (process := self._process) is None:
                return
            self._process = self._running = None
            process.kill()
            process.join()
            self._orders.close()
            for copy in self._folder.glob(f"{private_prefix(process.pid or 0)}*"):
                shutil.rmtree(copy, ignore_errors=True)

    def _restart_if_still(self, number: int) -> None:
        with self._lock:
            if self._running == number:
                self.close()
                self._hand_over()

    def _hand_over(self) -> None:
        if self._process is None:
            context = multiprocessing.get_context("spawn")
            (orders, self._orders), (messages, replies) = context.Pipe(False), context.Pipe(False)
            given = (orders, replies, self._folder, gc.get_threshold())
            self._process = context.Process(target=_work, args=given, daemon=True)
            self._process.start()
            orders.close()
            replies.close()
            threading.Thread(target=self._listen, args=(self._process, messages), daemon=True).start()
        with suppress(OSError):  # the listener tells of a process that has died
            self._orders.send((self._number, self._job))

    def _listen(self, process: object, messages: Connection) -> None:
        with messages, suppress(EOFError, OSError):
            while True:
                number, message = messages.recv()
                with self._lock:
                    if process is self._process and isinstance(message, Began | Ended):
                        self._running = number if isinstance(message, Began) else None
                    hear = self._hear if number == self._number and not isinstance(message, Began) else None
                    if hear and isinstance(message, Ended):
                        self._hear = lambda _: None
                if hear:
                    hear(message)
        with self._lock:
            if process is not self._process:
                return
            self.close()
            hear = self._hear
        hear(Ended("The solver's process ended, perhaps for lack of memory. Use fewer steps, regions or draws."))


def _work(orders: Connection, replies: Connection, folder: Path, collecting: tuple[int, int, int]) -> None:
    gc.set_threshold(*collecting)  # a new process inherits the environment, but not this
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server, which then closes this
    tempfile.tempdir = str(folder)
    waiting: list[tuple[Line, bytes]] = []
    arrived = threading.Semaphore(0)

    def take_orders() -> None:
        line = Line(replies, 0)
        with suppress(EOFError, OSError):
            while True:
                number, job = orders.recv()
                (line.stopped if job is None else line.cancelled).set()
                if job is not None:
                    waiting.append((line := Line(replies, number), job))
                    arrived.release()
        os._exit(0)  # the server has gone

    threading.Thread(target=take_orders, daemon=True).start()
    while arrived.acquire():
        line, job = waiting.pop(0)
        if not line.cancelled.is_set():
            _run(job, line)


def _run(pickled: bytes, line: Line) -> None:
    job, error = pickle.loads(pickled), None  # the first time, this imports the engine, which a kill would only redo
    line.send(Began())
    try:
        if job and not line.cancelled.is_set():
            job(line)
    except Cancelled:
        pass
    except InputError as fault:
        error = str(fault)
    except MemoryError:
        error = "Out of memory. Use fewer steps, regions or draws."
    except Exception as fault:
        traceback.print_exc()
        error = f"epiplan met a fault of its own ({fault!r}). Please report it, with what the terminal shows."
    line.send(Ended(error))
