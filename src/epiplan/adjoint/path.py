"""What a forward scan keeps of each step, for the scans that go over it later. It lies in one flat vector."""

from typing import NamedTuple

import numpy as np

from epiplan.arrays import Array, Arrays
from epiplan.kernels.statements import read, write
from epiplan.kernels.symbols import window
from epiplan.kernels.trees import shaped
from epiplan.model.program import Program


class Path(NamedTuple):
    """The tables of a run, or of its change along some direction."""

    compartments: Array  # (step, compartment): before each step, and after the last
    # What each step added to each queue, the last step first, and then zeros for the time before the run. So a queue is
    # a stretch of its table, where keeping it at every step would multiply the memory.
    lagged: Arrays
    acts: Arrays  # of each trigger, by step

    @property
    def steps(self) -> int:
        return len(self.compartments) - 1

    def state_before(self, step: Array | int) -> Arrays:
        """The compartments and the queues before a step."""
        people = read(self.compartments[step])
        queues = []
        for added in self.lagged:
            newest = self.steps - step
            depth = len(added) - self.steps
            stretch = added[newest : newest + depth] if isinstance(newest, int) else window(added, newest, depth)
            queues.append(np.moveaxis(read(stretch), 0, 1))
        return (*(people[i] for i in range(len(people))), *queues)

    def acts_at(self, step: Array) -> Arrays:
        return tuple(acts[step] for acts in self.acts)

    def keep(self, step: Array, following: Arrays, acts: Arrays) -> None:
        """Writes the state after a step, and the acts during it."""
        places = self.compartments[step + 1]
        for i in range(len(places)):
            write(places[i], following[i])
        for added, queue in zip(self.lagged, following[len(places) :], strict=True):
            write(added[self.steps - 1 - step], queue[:, 0])
        for place, value in zip(self.acts_at(step), acts, strict=True):
            write(place, value)


def path_shapes(program: Program) -> Path:
    """The shapes of a run's tables. No lag looks further back than the run is long."""
    steps = program.steps
    lagged = (shaped(steps + min(q.depth, steps + 1), *program.nodes[q.source].shape) for q in program.queues)
    acts = (shaped(steps, *control.trigger.shape) for control in program.controls if control.trigger)
    return Path(shaped(steps + 1, len(program.dynamics.compartments), *program.shape), tuple(lagged), tuple(acts))
