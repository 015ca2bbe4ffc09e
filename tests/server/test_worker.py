import os
import queue
from contextlib import closing

import psutil
import pytest
import serving

from epiplan.inputs.maps.gdal import private_prefix
from epiplan.server.worker import Ended, Worker


@pytest.fixture
def worker(tmp_path):
    with closing(Worker(tmp_path)) as own:
        yield own


def started(worker, job, patience=3600):
    messages = queue.Queue()
    worker.start(job, messages.put, patience)
    return messages


def test_a_newer_job_cancels_one_and_stop_asks_for_its_best(worker):
    first = started(worker, serving.give_way)
    process = first.get(timeout=60)
    second = started(worker, serving.give_way)
    assert second.get(timeout=60) == process != os.getpid()
    worker.stop()
    assert [second.get(timeout=60), second.get(timeout=60)] == ["the best so far", Ended()]
    assert first.empty()


def test_a_job_that_does_not_give_way_is_killed_and_leaves_no_copy(worker, tmp_path):
    process = started(worker, serving.never_give_way).get(timeout=60)
    (tmp_path / f"{private_prefix(process)}copy").mkdir()
    assert started(worker, serving.tell_process, patience=0.01).get(timeout=60) != process
    assert not psutil.pid_exists(process)
    assert not list(tmp_path.iterdir())


def test_a_process_that_dies_is_told_of_and_replaced(worker):
    assert "process ended" in started(worker, serving.die).get(timeout=60).error
    assert psutil.pid_exists(started(worker, serving.tell_process).get(timeout=60))
