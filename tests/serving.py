"""A scenario for the page with its equations written out again, a running `epiplan serve`, and jobs for a worker."""

import http.client
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit

import numpy as np

PEOPLE = np.array([10_000.0, 20_000.0, 40_000.0])
NAMES = ["West", "<b>Middle</b>", "East"]
DISTRICTS = """# Three districts in a row.
format = 1
title = "Districts <i>in a row</i>"
time.steps = 28
regions = { file = "districts.geojson", id = "code", name = "name" }

[parameters]
beta = 0.4 # a comment to keep
efficacy = 0.9   # and another
daily = 900

[model]
compartments = ["S", "I", "R", "spent"]
people = ["S", "I", "R"]
infected = ["I"]
flows = [
  { name = "infections", from = "S", to = "I", amount = "beta * S * I / population" },
  { from = "I", to = "R", amount = "0.2 * I" },
  { from = "S", to = "R", amount = "efficacy * v * S" },
  { name = "doses", to = "spent", amount = "v * S" },
]

[initial]
I = 100
S = "population - I"

[controls]
v = { max = 0.05, shown_as = "doses" }

[objective.running]
illness = "total(infections)"
effort = "total(population * v^2)"

[constraints]
supply.always = "total(doses) <= daily"

[about]
efficacy = { label = "Vaccine efficacy", unit = "%", range = [0, 1] }
doses.unit = "doses"

[variants.scarce]
parameters.daily = 300
"""


def by_hand(levels, efficacy=0.9):
    """The cost, and the doses by day and district, of these levels by day and district."""
    ill, susceptible, cost, doses = np.full(3, 100.0), PEOPLE - 100, 0.0, []
    for v in levels:
        new = 0.4 * susceptible * ill / PEOPLE
        doses.append(v * susceptible)
        cost += new.sum() + (PEOPLE * v**2).sum()
        susceptible, ill = susceptible - new - efficacy * doses[-1], ill + new - 0.2 * ill
    return cost, np.array(doses)


def districts_map(with_people=True):
    def feature(i):
        ring = [[i, 0], [i + 1, 0], [i + 1, 1], [i, 1], [i, 0]]
        facts = {"code": f"D{i}", "name": NAMES[i], "side": "AAB"[i]} | (
            {"population": PEOPLE[i]} if with_people else {}
        )
        return {"type": "Feature", "properties": facts, "geometry": {"type": "Polygon", "coordinates": [ring]}}

    return json.dumps({"type": "FeatureCollection", "features": [feature(i) for i in range(3)]})


def write_districts(folder, text=DISTRICTS):
    (folder / "districts.geojson").write_text(districts_map())
    (folder / "districts.toml").write_text(text)
    return folder / "districts.toml"


class Served:
    def __init__(self, process):
        self.process, self.address = process, process.stdout.readline().strip()
        parts = urlsplit(self.address)
        self.port, self.token = parts.port, parts.query.removeprefix("token=")

    def request(self, path, body=None, headers=None, **query):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        body = json.dumps(body).encode() if isinstance(body, dict) else body
        address = f"{path}?{urlencode({'token': self.token} | query)}"
        connection.request("GET" if body is None else "POST", address, body, headers or {})
        response = connection.getresponse()
        response.content = response.read()
        connection.close()
        return response

    def ask(self, *words, **query):
        return json.loads(self.request(*words, **query).content)

    def settled(self):
        state = self.ask("/state")
        while state["phase"] in ("solving", "editing"):
            state = self.ask("/state", after=state["version"])
        return state


@contextmanager
def served(folder, environment, *words):
    """It must end cleanly on Ctrl-C."""
    line = [sys.executable, "-m", "epiplan", "serve", "--no-browser", *words]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(line, cwd=folder, env=environment, **pipes) as process:
        try:
            yield Served(process)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, "Traceback" in errors) == (0, False), errors


def tell_process(line):
    line.send(os.getpid())


def give_way(line):
    tell_process(line)
    while not line.must_stop():
        time.sleep(0.01)
    line.send("the best so far")


def never_give_way(line):
    tell_process(line)
    time.sleep(3600)


def die(_):
    os._exit(1)
