"""Turns away every request but those of the page that `serve` opened."""

import hmac
from dataclasses import dataclass

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


@dataclass(frozen=True)
class Guarded:
    """The token is in each address and never in a cookie, which a browser would send to any port of this machine."""

    app: ASGIApp
    port: int
    token: str

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(HTTPConnection(scope))
        await (PlainTextResponse(refusal, 403) if refusal else self.app)(scope, receive, with_headers)

    def _refusal(self, request: HTTPConnection) -> str | None:
        ports = [f":{self.port}", *[""] * (self.port == 80)]
        host = request.headers.get("host", "")
        # A site can point a name of its own at this machine, but the browser then sends that name.
        if host not in [name + port for name in ("127.0.0.1", "localhost") for port in ports]:
            return "This server answers only at the address that `epiplan serve` printed."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only its own page."
        if not hmac.compare_digest(request.query_params.get("token", "").encode(), self.token.encode()):
            return "This address lacks the right token. Open the whole address that `epiplan serve` printed."
        return None
