"""Runs the steps of a start from a map, and hands the scenario to the session."""

import queue
import threading
from functools import partial
from pathlib import Path
from typing import Any

from epiplan.drafting.columns import Choices
from epiplan.errors import InputError
from epiplan.server import orders
from epiplan.server.session import Session
from epiplan.server.starting.steps import Start, naming_fields
from epiplan.server.starting.uploads import Uploads
from epiplan.server.text.file import ScenarioFile, free_path
from epiplan.server.worker import Ended, Job


class Beginning:
    def __init__(self, session: Session) -> None:
        self.uploads, self._session, self._one_at_a_time = Uploads(session.folder), session, threading.Lock()

    def require_no_scenario(self) -> None:
        if self._session.state.file is not None:
            raise InputError("This page has its scenario. To start from another map, run epiplan serve again.")

    def guess(self, columns: orders.Columns) -> dict[str, Any]:
        with self._one_at_a_time:
            return dict(self._answer(self._start(columns).guess))

    def finish(self, outbreak: orders.Outbreak) -> None:
        """The scenario is not on the disk until it is saved."""
        cases = {region: int(n) if n.is_integer() else n for region, n in outbreak.cases.items()}
        with self._one_at_a_time:
            job = partial(self._start(outbreak.columns).write, outbreak.disease, outbreak.goal, cases)
            text, caveat = self._answer(job)
            self._session.open(ScenarioFile(free_path(self._session.folder / "scenario.toml")), text, caveat)

    def _start(self, columns: orders.Columns) -> Start:
        self.require_no_scenario()
        said = {key: value or None for key, value in columns.model_dump(exclude={"map", "table", "where"}).items()}
        table: Path | None = self.uploads.path(columns.table) if columns.table else None
        choices = Choices(table, where=[part for part in columns.where.split(";") if part.strip()], **said)
        return Start(self._session.folder, self._session.reach, self.uploads.path(columns.map), choices)

    def _answer(self, job: Job) -> Any:
        messages = queue.SimpleQueue[Any]()
        self._session.worker.start(job, messages.put)
        if isinstance(first := messages.get(), Ended):
            raise InputError(naming_fields(first.error or "The server is closing."))
        return first
