"""Opens the port, and serves the page until Ctrl-C."""

import os
import secrets
import socket
import threading
import webbrowser
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from types import FrameType

import uvicorn

from epiplan.errors import InputError
from epiplan.server.guards import Guarded
from epiplan.server.routes import application
from epiplan.server.session import Session
from epiplan.server.text.file import opened

_LOOPBACK = "127.0.0.1"


def serve(path: Path | None, variant: str | None, port: int, *, browse: bool, announce: Callable[[str], None]) -> None:
    """With a `port` of 0 the system chooses one."""
    if path is None and variant is not None:
        raise InputError(f"--variant {variant} needs a scenario. Give its file, or leave --variant out.")
    file, token = opened(path) if path else None, secrets.token_urlsafe(24)
    with _listening(port) as listener, closing(Session(file, variant)) as session:
        port = listener.getsockname()[1]
        announce(address := f"http://{_LOOPBACK}:{port}/?token={token}")
        if browse:  # a browser in the terminal would not return
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        app = Guarded(application(session), port, token)
        config = uvicorn.Config(
            app, ws="none", lifespan="off", log_level="error", proxy_headers=False, timeout_graceful_shutdown=2
        )
        with suppress(KeyboardInterrupt):
            _Server(config, session).run([listener])


def _listening(port: int) -> socket.socket:
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        reason = os.strerror(error.errno or 0).lower()
        raise InputError(f"--port {port}: it cannot be used ({reason}). Give another, or leave --port out.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each answer waits 40 ms for an acknowledgement
    return listener


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, session: Session) -> None:
        super().__init__(config)
        self._session = session

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """The page always has a request open, which must be answered before the server can end."""
        threading.Thread(target=self._session.close).start()
        super().handle_exit(sig, frame)
