"""Scans that keep supply limits at every step.

Forwards, each step's levels are projected onto what the supplies allow at the state that the run has reached.
Backwards, the prices of that projection enter the costate, so that earlier steps see what they do to later supplies.

A shared supply gets the price that shares it out. A cap on each level narrows that level's bounds.
With draws, each is kept in the draw that uses most; with `every`, at each period's first step.
The levels of the rationed controls at one step are handled as one vector, and are then called joined.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epiplan.adjoint.scans import Scans
from epiplan.adjoint.supplies import DailySupplies
from epiplan.adjoint.supply_price import SLACK, Box, clearing_price, out_of_reach
from epiplan.arrays import Array, Arrays
from epiplan.kernels import trees
from epiplan.kernels.derivatives import vjp
from epiplan.kernels.statements import Variable, add_to, argument, counting, only_if, read, while_loop, write
from epiplan.solvers.metric import Scaling, metric

_EXACT_ITERATIONS = 5  # of a projection, that aim at the wanted levels; later ones only cut back
_MOST_ITERATIONS = 30
_WASTE = 100 * SLACK  # the most that may be left of a supply that has a price


class Linearised(NamedTuple):
    """One step's supplies, to first order around some joined levels."""

    excess: Array  # of the shared supply
    use: Array  # its gradient in the levels
    available: Array  # for use . levels
    lower: Array  # the bounds, narrowed by the caps
    upper: Array
    cap_use: Array  # each cap's gradient in its own level


class _Ration(NamedTuple):
    """What a step gives out."""

    levels: Array  # joined
    price: Array  # of the shared supply


class _Projection(NamedTuple):
    """An iterate of the search for a step's ration."""

    levels: Array
    price: Array
    linearised: Linearised  # around these levels
    unsettled: Array | bool
    iteration: Array | int


def ration(scans: Scans, supplies: DailySupplies) -> None:
    """The kernel that runs the plan nearest to `target` within the supplies, step by step at the new state.

    `plan` must hold the target within its bounds, and gets the rationed levels.
    """
    plan = scans.plan()
    target, preconditioner, lower, upper = map(scans.plan, ("target", "preconditioner", "lower", "upper"))
    last_price = Variable(np.zeros(()))

    def choose(step: Array, state: Arrays, acts: Arrays) -> Arrays:
        places = scans.at_step(plan, step)
        now = _Step(scans, supplies, step, state, acts)
        with only_if(now.opens_period):
            levels = trees.mapped(read, places)
            box = now.in_force(lower), now.in_force(upper)

            def linearise_at(joined: Array) -> Linearised:
                return now.linearise(now.with_joined(levels, joined), box)

            wanted = now.in_force(target)
            given = _project(linearise_at, now.joined(levels), wanted, now.in_force(preconditioner), last_price.get())
            for i in supplies.controls:
                write(places[i], now.with_joined(levels, given.levels)[i])
            last_price.set(given.price)
        return trees.mapped(read, places)

    scans.forward(choose)


def price(scans: Scans, supplies: DailySupplies) -> None:
    """The kernel that scans backwards, and prices each step's supplies so that a step of `step_size` would keep them.

    It adds to `gradient`, to `charge` what the prices add to that, and to `prices` the multipliers of the rows.
    """
    plan, path, weights = scans.plan(), scans.path(), scans.weights()
    gradient, charge, lower, upper = map(scans.plan, ("gradient", "charge", "lower", "upper"))
    scaling = Scaling(*map(scans.plan, Scaling._fields))
    step_size = argument("step_size")
    row_prices = argument("prices", scans.layout.row_count)
    later = Variable(scans.last_costate(path, weights))
    guess = Variable(np.zeros(()))  # the last price above 0, from which the search for the next one starts

    with counting(0, scans.program.steps, backwards=True) as step:
        state, levels, acts = path.state_before(step), scans.at_step(plan, step), path.acts_at(step)
        now = _Step(scans, supplies, step, state, acts)
        costate, gradients = scans.step_back(step, state, levels, acts, later.get(), weights)
        trees.mapped(add_to, scans.at_step(gradient, step), gradients)
        later.set(costate)

        # The prices are those of projecting a gradient step. Only at a period's start is its gradient complete.
        with only_if(now.opens_period):
            whole = now.joined(trees.mapped(read, scans.at_step(gradient, step)))
            box = now.in_force(lower), now.in_force(upper)
            preconditioner = step_size / metric(trees.mapped(now.in_force, scaling), whole)
            wanted = now.joined(levels) - preconditioner * whole
            shared, caps = _clearing_prices(now.linearise(levels, box), wanted, preconditioner, box, guess.get())

            # What a step uses depends on the state too, so the bill enters the costate.
            rows, pull_back = vjp(lambda given: scans.transition(step, acts, given)[2], (state, levels))
            _, onto_rows = vjp(lambda rows: (now.shared_excess(rows), now.cap_excess(rows)), rows)
            prices = onto_rows((shared, caps))
            state_charges, level_charges = pull_back(prices)
            later.set(trees.mapped(np.add, later.get(), state_charges))
            trees.mapped(add_to, scans.at_step(charge, step), level_charges)
            scans.keep_rows(row_prices, step, prices)
            guess.set(np.where(shared > 0, shared, guess.get()))


class _Step:
    """The supplies at one step, while a kernel is traced."""

    def __init__(self, scans: Scans, supplies: DailySupplies, step: Array, state: Arrays, acts: Arrays) -> None:
        self.scans = scans
        self.supplies = supplies
        self.step = step
        self.state = state
        self.acts = acts
        self.opens_period = step % scans.program.controls[supplies.controls[0]].every == 0

    def joined(self, levels: Arrays) -> Array:
        """Picks the rationed controls' levels from those of all controls, as one vector."""
        return trees.packed(tuple(levels[i] for i in self.supplies.controls))

    def with_joined(self, levels: Arrays, joined: Array) -> Arrays:
        """The levels of all controls, with the rationed ones replaced from a joined vector."""
        rationed = self.supplies.controls
        replaced = dict(zip(rationed, trees.unpacked(joined, tuple(levels[i] for i in rationed)), strict=True))
        return tuple(replaced.get(i, own) for i, own in enumerate(levels))

    def in_force(self, flat: Array) -> Array:
        """What belongs to the joined levels, in a vector that is laid out like the plan."""
        return self.joined(self.scans.at_step(flat, self.step))

    def shared_excess(self, rows: Arrays) -> Array:
        """The shared supply's excess in the worst draw. Without such a supply it is -1, which never binds."""
        shared = self.supplies.shared
        if shared is None:
            return np.array(-1.0)
        return _worst_draw(rows[self.scans.stepwise.index(shared)]).reshape(())

    def cap_excess(self, rows: Arrays) -> Array:
        """The excess of each joined level's cap in the worst draw, or -1 if it has none."""
        excess = [np.full(control.shape, -1.0) for control in self.scans.program.controls]
        for i, limit in self.supplies.caps:
            excess[i] = _worst_draw(rows[self.scans.stepwise.index(limit)])
        return self.joined(tuple(excess))

    def linearise(self, levels: Arrays, box: Box) -> Linearised:
        """Linearises the supplies around these levels, and turns the caps into bounds within `box`."""

        def excesses(joined: Array) -> tuple[Array, Array]:
            rows = self.scans.run_step(self.step, self.state, self.with_joined(levels, joined), self.acts).excess
            return self.shared_excess(rows), self.cap_excess(rows)

        lower, upper = box
        now = self.joined(levels)
        (excess, cap_excess), pull_back = vjp(excesses, now)
        use = pull_back((np.ones(()), np.zeros(now.shape)))
        # Each cap reads only its own level, so one pull-back gives the whole diagonal.
        cap_use = pull_back((np.zeros(()), np.ones(now.shape)))
        edge = np.clip(now - (cap_excess + SLACK) / cap_use, lower, upper)
        lower = np.where(cap_use < 0, edge, lower)
        upper = np.where(cap_use > 0, edge, upper)
        available = np.sum(use * now) - excess - SLACK
        return Linearised(excess, use, available, lower, upper, cap_use)


def _worst_draw(rows: Array) -> Array:
    return rows if len(rows) == 1 else rows.max(axis=0, keepdims=True)


def _project(
    linearise_at: Callable[[Array], Linearised], start: Array, wanted: Array, preconditioner: Array, guess: Array
) -> _Ration:
    """Finds the levels nearest to `wanted` within a step's supplies, by projecting onto successive linearisations.

    One iteration does if the supplies are linear.
    """

    def improve(search: _Projection) -> _Projection:
        old = search.linearised
        box = (old.lower, old.upper)
        # Where draws take turns to be the worst, exact iterations go in circles; later ones only cut back.
        aim = np.where(search.iteration < _EXACT_ITERATIONS, wanted, search.levels)
        price = clearing_price(aim, old.use, preconditioner, box, old.available, guess=search.price)
        # If nothing fits, each level goes to the bound at which it uses least.
        hopeless = out_of_reach(old.use, box, old.available)
        aim = np.where(hopeless & (old.use != 0), -old.use * np.inf, aim)
        levels = np.clip(aim - price * old.use * preconditioner, *box)

        new = linearise_at(levels)
        is_inexact = _is_inexact(old, new, price)
        is_overdrawn = (new.excess > 0) & ~hopeless
        unsettled = is_overdrawn | (is_inexact & (search.iteration < _EXACT_ITERATIONS))
        return _Projection(levels, price, new, unsettled, search.iteration + 1)

    def goes_on(search: _Projection) -> Array | bool:
        return search.unsettled & (search.iteration < _MOST_ITERATIONS)

    first = _Projection(start, guess, linearise_at(start), unsettled=True, iteration=0)
    last = while_loop(goes_on, improve, first)
    return _Ration(last.levels, last.price)


def _is_inexact(old: Linearised, new: Linearised, price: Array) -> Array:
    """Whether the old linearisation misled a projection: a supply with a price is left over, or a cap has moved."""
    has_no_cap = old.cap_use == 0
    edge_shift = np.where(old.cap_use > 0, new.upper - old.upper, new.lower - old.lower)
    edge_shift = np.where(has_no_cap, 0.0, edge_shift)
    is_wasted = (price > 0) & (new.excess < -_WASTE)
    return is_wasted | np.any(np.abs(edge_shift * old.cap_use) > SLACK)


def _clearing_prices(
    supplies: Linearised, wanted: Array, preconditioner: Array, box: Box, guess: Array
) -> tuple[Array, Array]:
    """Finds the shared supply's price, and for each cap the price that would hold its level back just as far."""
    lower, upper = box
    capped_box = (supplies.lower, supplies.upper)
    price = clearing_price(wanted, supplies.use, preconditioner, capped_box, supplies.available, guess)
    demand = wanted - price * supplies.use * preconditioner
    edge = np.where(supplies.cap_use > 0, supplies.upper, supplies.lower)
    can_bind = (supplies.cap_use != 0) & (edge > lower) & (edge < upper)  # else the level's own bound comes first
    cap_prices = np.maximum(0.0, (demand - edge) / (preconditioner * supplies.cap_use))
    return price, np.where(can_bind, cap_prices, 0.0)
