"""Restates `min`, `max`, `abs` and `highest` for a search, as a descent comes to a halt at their kinks.

A limit on the highest of some values becomes a limit on each, which is the same. Any other kink is rounded, by a
function that nears it as the open parameter `WIDTH` nears 0. That width is a share of the sizes that are compared, so
one serves a village and a city: `max(H - beds, 0)` is rounded over that share of the beds.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from epiplan.model.goals import Limit
from epiplan.model.model import Model
from epiplan.model.program import Program
from epiplan.model.tape.nodes import SCALAR, Feed, Tape, ancestors

WIDTH = "the width of kinks"

_TINY = 1e-100  # under a root, so that its derivatives are finite


def for_a_search(model: Model) -> Model:
    """The model with nothing changed that a plan is judged by, but in the form that is easiest to search."""
    return _with_a_row_for_each(_without_idle_lags(model))


def _without_idle_lags(model: Model) -> Model:
    """The model without the queues that only a policy reads, which every derivative would have to carry."""
    program = model.program
    lags = program.read_by([*_judged_by(program), *_tested_by_triggers(program)], "lag")
    queues = tuple(q for q in program.queues if any(program.nodes[r.feed].names("lag")[0] in lags for r in q.readings))
    return replace(model, program=replace(program, queues=queues))


def _with_a_row_for_each(model: Model) -> Model:
    """The model with `highest(x) <= c` read as `x <= c`."""
    tape = _continued(model)

    def split(limit: Limit) -> Limit:
        if tape[limit.excess].operation != "excess" or tape[limit.used].operation != "highest" or limit.area:
            return limit
        (each,) = tape[limit.used].operands
        if limit.kind not in ("always", "final") or limit.shape[1:] != (1, 1) or tape[each].network:
            return limit
        excess = tape.apply("excess", each, limit.allowed)
        return replace(limit, used=each, excess=excess, shape=tape[excess].shape)

    limits = tuple(map(split, model.program.limits))
    return model if model.easing or limits == model.program.limits else _rewritten(model, tape, limits)


def kinks_of(model: Model) -> list[int]:
    """The kinks that a plan can move, and that bear on its cost or its limits. A trigger's own are left as they are."""
    program = model.program
    roots = [*_judged_by(program), *(queue.source for queue in program.queues)]
    tested = ancestors(program.nodes, _tested_by_triggers(program))
    return [n for n in sorted({*ancestors(program.nodes, roots)} - {*tested}) if _can_be_rounded(model, n)]


def rounded(model: Model) -> Model:
    """The model with its kinks rounded. It must be `fed` a `WIDTH`."""
    tape = _continued(model)
    rounding = _Rounding(tape)
    smooth = {n: rounding.of(n) for n in kinks_of(model)}
    for n, new in smooth.items():
        tape.nodes[n] = tape[new]
    return _rewritten(model, tape, model.program.limits)


def _judged_by(program: Program) -> list[int]:
    """The nodes that make a run, its costs and its limits."""
    dynamics = program.dynamics
    terms = (term.node for term in program.running + program.final)
    return [*dynamics.following, *dynamics.changes, *dynamics.tallies, *terms, *(own.excess for own in program.limits)]


def _tested_by_triggers(program: Program) -> list[int]:
    return [n for control in program.controls if control.trigger for n in (control.trigger.when, control.trigger.until)]


def _can_be_rounded(model: Model, n: int) -> bool:
    node = model.program.nodes[n]
    if node.operation not in ("min", "max", "abs", "highest") or not node.names("state", "level", "flow", "lag"):
        return False
    fixed = [model.numbers.constants[x] for x in node.operands if not model.program.nodes[x].reads]
    if node.operation == "highest" or not all(np.isfinite(values).all() for values in fixed):
        return node.operation == "highest"
    is_against_zero = node.operation == "abs" or any(not values.any() for values in fixed)
    # Without a difference there is no size to go by, and a count or a rate does not pass through 0 anyway.
    return not is_against_zero or any(_holds_a_sum(model.program, x) for x in node.operands)


def _holds_a_sum(program: Program, n: int) -> bool:
    node = program.nodes[n]
    passed = {"*": node.operands, "negative": node.operands, "/": node.operands[:1]}.get(node.operation, ())
    return bool(node.reads) and (node.operation in ("+", "-") or any(_holds_a_sum(program, x) for x in passed))


class _Rounding:
    """Writes the smooth form of each kink."""

    def __init__(self, tape: Tape) -> None:
        self.tape = tape
        self.width = tape.feed(Feed("estimate", WIDTH), SCALAR)
        self.plus, self.minus, self.times, self.over = (partial(tape.apply, symbol) for symbol in "+-*/")

    def of(self, n: int) -> int:
        node = self.tape[n]
        if node.operation == "highest":
            return self._highest(node.operands[0])
        if node.operation == "abs":
            return self._abs(node.operands[0], self._squared_size(node.operands[0]))
        a, b = node.operands
        sizes = [self._squared_size(x) for x in (a, b) if self.tape[x].reads or self.tape.constants[x].any()]
        # Their geometric mean vanishes with either, so that the least of two counts is never negative.
        size = self._root(self.times(*sizes)) if len(sizes) == 2 else sizes[0]
        apart = self._abs(self.minus(a, b), size)
        twice = (self.plus if node.operation == "max" else self.minus)(self.plus(a, b), apart)
        return self.times(twice, self.tape.number(0.5))

    def _abs(self, x: int, squared_size: int) -> int:
        return self._root(self.plus(self._square(x), self.times(self._square(self.width), squared_size)))

    def _highest(self, x: int) -> int:
        """The logarithm of a sum of exponentials. Taking the highest out first changes nothing, but avoids overflow."""
        tape = self.tape
        draws, _, places = tape[x].shape

        def total(values: int) -> int:
            return tape.reshape("total", (values,), (draws, 1, 1), setting=places)

        squares = self._square(x)
        size = self._root(self.over(total(self._square(squares)), total(squares)))  # smooth, and near the largest
        width = self.times(self.width, size)
        top = tape.reshape("highest", (x,), (draws, 1, 1))
        shares = tape.apply("exp", self.over(self.minus(x, top), width))
        return self.plus(top, self.times(width, tape.apply("log", total(shares))))

    def _squared_size(self, x: int) -> int:
        """The square of a value if none of its terms cancelled."""
        node = self.tape[x]
        match node.operation if node.reads else "":
            case "+" | "-":
                return self.plus(*map(self._squared_size, node.operands))
            case "*":
                return self.times(*map(self._squared_size, node.operands))
            case "/":
                return self.over(self._squared_size(node.operands[0]), self._square(node.operands[1]))
            case "negative":
                return self._squared_size(node.operands[0])
        return self._square(x)

    def _square(self, x: int) -> int:
        return self.times(x, x)

    def _root(self, x: int) -> int:
        return self.tape.apply("root", self.plus(x, self.tape.number(_TINY)))


def _continued(model: Model) -> Tape:
    """A tape that goes on from a model's."""
    tape = Tape()
    tape.nodes = list(model.program.nodes)
    tape.constants = dict(model.numbers.constants)
    tape.feeds = dict(model.program.feeds)
    return tape


def _rewritten(model: Model, tape: Tape, limits: tuple[Limit, ...]) -> Model:
    program = replace(model.program, nodes=tuple(tape.nodes), feeds=tuple(tape.feeds.items()), limits=limits)
    return replace(model, program=program, numbers=model.numbers._replace(constants=tape.constants))
