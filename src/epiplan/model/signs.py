"""Tells from the tape whether a value can be negative, as what is used of a stock is if some is given back."""

from epiplan.model.indexing import site_bounds
from epiplan.model.model import Model

# Of operands that are never negative, these give nothing negative.
_KEEPS_THE_SIGN = frozenset({"+", "*", "/", "**", "whole_power", "min", "max", "share_served", "highest"})
_SUMS = frozenset({"total", "everyone", "area_sum", "by_area", "take", "take_draws", "add_at"})


def is_never_negative(model: Model, n: int) -> bool:
    """True only if that is sure, in any sound run within the bounds."""
    program = model.program
    node = program.nodes[n]
    for given in (model.numbers.constants, model.numbers.series):
        if n in given:
            return bool((given[n] >= 0).all())
    if node.operation == "feed":
        (feed,) = node.reads
        if feed.kind == "level":
            control = next(control for control in program.controls if control.name == feed.name)
            return bool((site_bounds(model, control)[0] >= 0).all())
        if feed.kind == "flow":
            flow = next(flow for flow in program.dynamics.flows if flow.name == feed.name)
            return is_never_negative(model, flow.rate)
        if feed.kind == "lag":
            queue = next(queue for queue in program.queues if any(own.feed == n for own in queue.readings))
            return not program.nodes[queue.source].names("lag", "flow") and is_never_negative(model, queue.source)
        return feed.kind in ("state", "time", "armed")
    if node.operation in _SUMS:
        return is_never_negative(model, node.operands[0])
    if node.operation in ("gate", "where"):
        return all(is_never_negative(model, x) for x in node.operands[1:])
    return node.operation in _KEEPS_THE_SIGN and all(is_never_negative(model, x) for x in node.operands)
