"""Estimates what a run costs, in nominal seconds on a laptop.

They come from sizes alone and never from the clock, so that a search takes the same path on every machine.
"""

import math

from epiplan.model.model import Model

CALL_SECONDS = 4e-4  # for a run and its gradient, whatever their size
_OPERATION_NANOSECONDS = 10  # for an operation of the tape, whatever its size
_LINK_NANOSECONDS = 3  # for finding a link's ends
_ENTRY_NANOSECONDS = 0.7  # for each entry that an operation computes
_BATCHED_SECONDS = 0.35e-9  # what a nanosecond of a gradient comes to in a batched run that takes none
_RUNGE_KUTTA_EVALUATIONS = 4


def gradient_work(model: Model) -> float:
    """The nominal seconds of a run and its gradient."""
    return CALL_SECONDS + 1e-9 * _nanoseconds(model, _OPERATION_NANOSECONDS, _LINK_NANOSECONDS)


def batched_run_work(model: Model) -> float:
    """The nominal seconds of one more run beside many others, which share its overheads, with no gradient."""
    return _BATCHED_SECONDS * _nanoseconds(model, each_operation=0, each_link=0) * readings_in_a_substep(model)


def _nanoseconds(model: Model, each_operation: float, each_link: float) -> float:
    """Adds up the tape's operations and the lags' queues over a whole run, given these two overheads."""
    program = model.program
    substep = 0.0
    for node in program.nodes:
        if not node.reads:  # it is constant throughout the run
            continue
        if node.operands:
            substep += each_operation + math.prod(node.shape) * _ENTRY_NANOSECONDS
        if node.operation in ("link_sum", "add_at"):
            draws, groups, _ = node.shape
            links = model.numbers.constants[node.operands[1]].size
            substep += (each_link + draws * groups) * links
    queues = sum(
        math.prod(program.nodes[queue.source].shape) * min(queue.depth, program.steps) for queue in program.queues
    )
    return (substep * program.substeps + queues) * program.steps


def readings_in_a_substep(model: Model) -> int:
    """How often a substep reads the rates."""
    return _RUNGE_KUTTA_EVALUATIONS if model.program.dynamics.changes else 1
