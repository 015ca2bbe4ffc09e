"""Scans that keep supply limits at every step.

Forwards, each step's levels are projected onto what the supplies allow at the state that the run has reached.
Backwards, the prices of that projection enter the costate, so that earlier steps see what they do to later supplies.

A shared supply gets the price that shares it out. A cap on each level narrows that level's bounds.
With draws, each is kept in the draw that uses most; with `every`, at each period's first step.
The levels of the rationed controls at one step are handled as one vector, and are then called joined.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from epiplan.adjoint.backend import Arrays
from epiplan.adjoint.compilation import compiled
from epiplan.adjoint.scans import Moment, Outcome, Path, Scans, Weights
from epiplan.adjoint.supplies import DailySupplies
from epiplan.adjoint.supply_price import SLACK, Box, clearing_price, out_of_reach
from epiplan.model.program import Numbers, Program
from epiplan.solvers.metric import Scaling, metric

_Value = TypeVar("_Value")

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


class _Pricing(NamedTuple):
    """What the backward scan hands from a step to the one before it."""

    costate: Arrays
    period_gradient: Array  # in the joined levels, summed over the later steps of the same period
    guess: Array  # the last price above 0, from which the search for the next one starts


class RationedScans(Scans):
    """The pieces of both scans under supplies, while JAX traces them."""

    def __init__(self, program: Program, numbers: Numbers[Array], supplies: DailySupplies) -> None:
        super().__init__(program, numbers)
        self.supplies = supplies
        self.every = program.controls[supplies.controls[0]].every

    def joined(self, levels: Arrays) -> Array:
        """Picks the rationed controls' levels from those of all controls, as one vector."""
        return jnp.concatenate([levels[i].ravel() for i in self.supplies.controls])

    def with_joined(self, levels: Arrays, joined: Array) -> Arrays:
        """The levels of all controls, with the rationed ones replaced from a joined vector."""
        replaced = list(levels)
        start = 0
        for i in self.supplies.controls:
            end = start + levels[i].size
            replaced[i] = joined[start:end].reshape(levels[i].shape)
            start = end
        return tuple(replaced)

    def rows(self, step: Array, state: Arrays, levels: Arrays, acts: Arrays) -> Arrays:
        """The excess of each stepwise limit in one step."""
        return self.run_step(step, state, levels, acts).excess

    def shared_excess(self, rows: Arrays) -> Array:
        """The shared supply's excess in the worst draw. Without such a supply it is -1, which never binds."""
        shared = self.supplies.shared
        if shared is None:
            return -jnp.ones(())
        return _worst_draw(rows[self.stepwise.index(shared)]).sum()

    def cap_excess(self, rows: Arrays, levels: Arrays) -> Array:
        """The excess of each joined level's cap in the worst draw, or -1 if it has none. `levels` gives the shapes."""
        excess = [-jnp.ones_like(level) for level in levels]
        for i, limit in self.supplies.caps:
            excess[i] = _worst_draw(rows[self.stepwise.index(limit)])
        return self.joined(tuple(excess))

    def linearise(self, step: Array, state: Arrays, levels: Arrays, acts: Arrays, box: Box) -> Linearised:
        """Linearises a step's supplies around its levels, and turns the caps into bounds within `box`."""

        def rows_at(joined: Array) -> Arrays:
            return self.rows(step, state, self.with_joined(levels, joined), acts)

        lower, upper = box
        now = self.joined(levels)
        excess, use = jax.value_and_grad(lambda joined: self.shared_excess(rows_at(joined)))(now)
        cap_use = jnp.zeros_like(now)
        if self.supplies.caps:
            cap_excess, pull_back = jax.vjp(lambda joined: self.cap_excess(rows_at(joined), levels), now)
            all_broken = tuple(jnp.ones_like(row) for row in self.rows(step, state, levels, acts))
            has_cap = self.cap_excess(all_broken, levels) > 0
            # Each cap reads only its own level, so one pull-back gives the whole diagonal.
            (diagonal,) = pull_back(jnp.ones_like(now))
            cap_use = has_cap * diagonal
            edge = jnp.clip(now - (cap_excess + SLACK) / cap_use, lower, upper)
            lower = jnp.where(cap_use < 0, edge, lower)
            upper = jnp.where(cap_use > 0, edge, upper)
        available = use @ now - excess - SLACK
        return Linearised(excess, use, available, lower, upper, cap_use)

    def if_period_opens(self, step: Array, compute: Callable[[], _Value], otherwise: _Value) -> _Value:
        """Calls `compute` at the first step of a period, and gives `otherwise` at its other steps."""
        if self.every == 1:
            return compute()
        value: _Value = jax.lax.cond(step % self.every == 0, compute, lambda: otherwise)
        return value

    def ration(self, target: Array, preconditioner: Array, lower: Array, upper: Array) -> tuple[Outcome, Array]:
        """Runs the plan nearest to `target` that keeps the supplies, step by step at the new state, and returns it."""
        clipped = self.layout.split_plan(jnp.clip(target, lower, upper))
        tables = [self.layout.split_plan(flat) for flat in (target, preconditioner, lower, upper)]

        def choose(step: Array, state: Arrays, acts: Arrays, last: _Ration) -> tuple[Arrays, _Ration]:
            levels = self.at_step(clipped, step)
            at_step = [self.at_step(table, step) for table in tables]
            wanted, step_preconditioner, step_lower, step_upper = map(self.joined, at_step)

            def linearise_at(joined: Array) -> Linearised:
                return self.linearise(step, state, self.with_joined(levels, joined), acts, (step_lower, step_upper))

            def project() -> _Ration:
                return _project(linearise_at, self.joined(levels), wanted, step_preconditioner, last.price)

            ration = self.if_period_opens(step, project, otherwise=last)
            return self.with_joined(levels, ration.levels), ration

        first = self.at_step(clipped, 0)
        outcome, rations = self.forward(choose, _Ration(self.joined(first), price=jnp.zeros(())))
        rationed = jax.vmap(partial(self.with_joined, first))(rations.levels[:: self.every])
        plan = [rationed[i] if i in self.supplies.controls else table for i, table in enumerate(clipped)]
        return outcome, jnp.concatenate([table.ravel() for table in plan])

    def bill(self, rows: Arrays, levels: Arrays, price: Array, cap_prices: Array) -> Array:
        """What the supplies add to one step's Lagrangian: each price times its excess."""
        for_caps = cap_prices @ self.cap_excess(rows, levels) if self.supplies.caps else 0.0
        return jnp.asarray(price * self.shared_excess(rows) + for_caps)

    def price(
        self, plan: Array, path: Path, weights: Weights[Array], step_size: Array, scaling: Scaling[Array], box: Box
    ) -> Arrays:
        """Scans backwards, and prices each step's supplies so that a gradient step of `step_size` would keep them.

        It gives the gradient, what the prices add to it, and the prices as multipliers of the limits' rows.
        """
        periods = self.layout.split_plan(plan)

        def price_step(carry: _Pricing, moment: Moment) -> tuple[_Pricing, tuple[Arrays, Arrays, Arrays]]:
            step, _, acts = moment
            state = self.state_at(path, moment)
            levels = self.at_step(periods, step)

            def in_force(flat: Array) -> Array:
                return self.joined(self.at_step(self.layout.split_plan(flat), step))

            now = self.joined(levels)
            lower, upper = map(in_force, box)
            costate, gradients = self.step_back(step, state, levels, acts, carry.costate, weights)
            gradient = carry.period_gradient + self.joined(gradients)

            # The prices are those of projecting a gradient step. Only at a period's start is its gradient complete.
            linearised = self.linearise(step, state, levels, acts, (lower, upper))
            preconditioner = step_size / metric(Scaling(*map(in_force, scaling)), gradient)

            def find_prices() -> tuple[Array, Array]:
                wanted = now - preconditioner * gradient
                return _clearing_prices(linearised, wanted, preconditioner, (lower, upper), carry.guess)

            no_prices = (jnp.zeros(()), jnp.zeros_like(now))
            price, cap_prices = self.if_period_opens(step, find_prices, otherwise=no_prices)

            # What a step uses depends on the state too, so the bill enters the costate.
            bill = partial(self.bill, levels=levels, price=price, cap_prices=cap_prices)

            def bill_at(state: Arrays, levels: Arrays) -> Array:
                return bill(self.rows(step, state, levels, acts))

            state_charges, level_charges = jax.grad(bill_at, argnums=(0, 1))(state, levels)
            carry = _Pricing(
                costate=tuple(part + charge for part, charge in zip(costate, state_charges, strict=True)),
                period_gradient=jnp.where(step % self.every == 0, 0.0, gradient),
                guess=jnp.where(price > 0, price, carry.guess),
            )
            # The bill is linear in the rows, so its gradient puts each price on the row that it belongs to.
            row_prices = jax.grad(bill)(self.rows(step, state, levels, acts))
            return carry, (gradients, level_charges, row_prices)

        start = _Pricing(
            costate=self.last_costate(path, weights),
            period_gradient=0 * self.joined(self.at_step(periods, 0)),
            guess=jnp.zeros(()),
        )
        _, by_step = jax.lax.scan(price_step, start, self.moments(path), reverse=True)
        gradients, charges, prices = by_step
        unpriced_end = tuple(jnp.zeros(limit.shape) for limit in self.closing)
        return self.sum_by_period(gradients), self.sum_by_period(charges), self.flatten_rows(prices, unpriced_end)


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
        aim = jnp.where(search.iteration < _EXACT_ITERATIONS, wanted, search.levels)
        price = clearing_price(aim, old.use, preconditioner, box, old.available, guess=search.price)
        # If nothing fits, each level goes to the bound at which it uses least.
        hopeless = out_of_reach(old.use, box, old.available)
        aim = jnp.where(hopeless & (old.use != 0), -old.use * jnp.inf, aim)
        levels = jnp.clip(aim - price * old.use * preconditioner, *box)

        new = linearise_at(levels)
        is_inexact = _is_inexact(old, new, price)
        is_overdrawn = (new.excess > 0) & ~hopeless
        unsettled = is_overdrawn | (is_inexact & (search.iteration < _EXACT_ITERATIONS))
        return _Projection(levels, price, new, unsettled, search.iteration + 1)

    def goes_on(search: _Projection) -> Array | bool:
        return search.unsettled & (search.iteration < _MOST_ITERATIONS)

    first = _Projection(start, guess, linearise_at(start), unsettled=True, iteration=0)
    last = jax.lax.while_loop(goes_on, improve, first)
    return _Ration(last.levels, last.price)


def _is_inexact(old: Linearised, new: Linearised, price: Array) -> Array:
    """Whether the old linearisation misled a projection: a supply with a price is left over, or a cap has moved."""
    has_no_cap = old.cap_use == 0
    edge_shift = jnp.where(old.cap_use > 0, new.upper - old.upper, new.lower - old.lower)
    edge_shift = jnp.where(has_no_cap, 0.0, edge_shift)
    is_wasted = (price > 0) & (new.excess < -_WASTE)
    return is_wasted | (jnp.abs(edge_shift * old.cap_use) > SLACK).any()


def _clearing_prices(
    supplies: Linearised, wanted: Array, preconditioner: Array, box: Box, guess: Array
) -> tuple[Array, Array]:
    """Finds the shared supply's price, and for each cap the price that would hold its level back just as far."""
    lower, upper = box
    capped_box = (supplies.lower, supplies.upper)
    price = clearing_price(wanted, supplies.use, preconditioner, capped_box, supplies.available, guess)
    demand = wanted - price * supplies.use * preconditioner
    edge = jnp.where(supplies.cap_use > 0, supplies.upper, supplies.lower)
    can_bind = (supplies.cap_use != 0) & (edge > lower) & (edge < upper)  # else the level's own bound comes first
    cap_prices = jnp.maximum(0.0, (demand - edge) / (preconditioner * supplies.cap_use))
    return price, jnp.where(can_bind, cap_prices, 0.0)


class CompiledRationing(NamedTuple):
    """`RationedScans.ration` and `price` for one program. Each takes the numbers, and then that method's arguments."""

    ration: Callable[..., tuple[Outcome, Array]]
    price: Callable[..., Arrays]


def compile_rationing(program: Program, supplies: DailySupplies) -> CompiledRationing:
    return CompiledRationing(compiled(_ration, program, supplies), compiled(_priced_gradient, program, supplies))


def _ration(
    program: Program,
    supplies: DailySupplies,
    numbers: Numbers[Array],
    target: Array,
    preconditioner: Array,
    lower: Array,
    upper: Array,
) -> tuple[Outcome, Array]:
    return RationedScans(program, numbers, supplies).ration(target, preconditioner, lower, upper)


def _priced_gradient(
    program: Program,
    supplies: DailySupplies,
    numbers: Numbers[Array],
    plan: Array,
    path: Path,
    weights: Weights[Array],
    step_size: Array,
    scaling: Scaling[Array],
    box: Box,
) -> Arrays:
    return RationedScans(program, numbers, supplies).price(plan, path, weights, step_size, scaling, box)
