"""The addresses that the page calls. All work is done off the event loop, so that no request holds up another."""

from collections.abc import Callable
from typing import Any, TypeVar

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, JSONResponse, Response
from starlette.routing import Route

from epiplan.errors import InputError
from epiplan.results.record import jsonable
from epiplan.server import orders
from epiplan.server.page import views
from epiplan.server.page.downloads import download
from epiplan.server.plans.cells import sheet
from epiplan.server.plans.hand_edits import Cell
from epiplan.server.session import Session
from epiplan.server.starting.beginning import Beginning
from epiplan.server.starting.steps import roles

_LONGEST_WAIT = 10.0  # seconds, for news of the state
_Kind = TypeVar("_Kind", bound=orders.Order)


def application(session: Session) -> Starlette:
    routes = [*_readings(session), *_changes(session), *_starting(Beginning(session))]
    return Starlette(routes=routes, exception_handlers={InputError: _refused, ClientDisconnect: _refused})


def _readings(session: Session) -> list[Route]:
    def state(request: Request) -> Response:
        """With `after`, it waits until the version is another."""
        after = _whole(request, "after")
        return _json(views.status(session.state if after is None else session.after(after, _LONGEST_WAIT)))

    def plan(_: Request) -> Response:
        now = session.state
        return _json({"view": now.view, "markup": views.plan(now)})

    def cells(request: Request) -> Response:
        now, asked = session.state, request.query_params
        if not (now.shown and now.best and now.shown.levels and now.shown.run.controls):
            raise InputError("There is no schedule to change yet.")
        found = sheet(now.shown.run, now.best.run, asked.get("control"), asked.get("find", ""))
        return _json(found | {"changed": [cell[1:] for cell in now.shown.changed if cell.control == found["control"]]})

    def file(request: Request) -> Response:
        name = request.path_params["name"]
        content, media_type = download(session.settled().run, name, request.query_params.get("language", "en"))
        return Response(
            content, headers={"Content-Disposition": f'attachment; filename="{name}"'}, media_type=media_type
        )

    return [
        Route("/", lambda _: HTMLResponse(views.frame())),
        Route("/state", state),
        Route("/scenario", lambda _: _json(views.scenario(session.state))),
        Route("/plan", plan),
        Route("/cells", cells),
        Route("/download/{name}", file),
    ]


def _changes(session: Session) -> list[Route]:
    def answered(path: str, kind: type[_Kind], change: Callable[[_Kind], str | None]) -> Route:
        return _post(path, kind, lambda order: {"said": change(order), "state": views.status(session.state)})

    return [
        answered("/text", orders.Text, lambda o: session.rewrite(o.text, session.state.variant, anew=o.anew)),
        answered("/variant", orders.Variant, lambda o: session.rewrite(session.state.text, o.variant)),
        answered("/parameter", orders.Parameter, lambda o: session.set_parameter(o.name, o.value)),
        answered("/save", orders.Order, lambda _: session.save()),
        answered("/stop", orders.Order, lambda _: session.worker.stop()),
        answered("/pin", orders.Pin, lambda o: session.pin(o.pinned)),
        answered("/cell", orders.CellValue, lambda o: session.edit(Cell(o.control, o.row, o.period), o.value)),
        answered("/undo", orders.Order, lambda _: session.undo_edits()),
    ]


def _starting(beginning: Beginning) -> list[Route]:
    async def upload(request: Request) -> Response:
        """A GET only asks whether a file of this name and size would be taken."""
        beginning.require_no_scenario()
        name, size = request.query_params.get("name", ""), _whole(request, "size")
        beginning.uploads.require_fit(name, size or 0)
        if request.method == "POST":
            await beginning.uploads.receive(name, orders.declared_size(request), request.stream())
        return _json(roles(beginning.uploads.names))

    return [
        Route("/upload", upload, methods=["GET", "POST"]),
        _post("/columns", orders.Columns, beginning.guess),
        _post("/outbreak", orders.Outbreak, beginning.finish),
    ]


def _post(path: str, kind: type[_Kind], act: Callable[[_Kind], Any]) -> Route:
    async def endpoint(request: Request) -> Response:
        order = await orders.read_order(request, kind)
        return await run_in_threadpool(lambda: _json(act(order)))

    return Route(path, endpoint, methods=["POST"])


def _whole(request: Request, key: str) -> int | None:
    text = request.query_params.get(key, "")[:18]
    return int(text) if text.isdecimal() else None


def _json(content: Any) -> Response:
    return JSONResponse(jsonable(content))


def _refused(_: Request, error: Exception) -> Response:
    return JSONResponse({"error": str(error)}, 400)
