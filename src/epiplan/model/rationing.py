"""Scans that keep a supply limit at every step, by finding the price that shares the supply out."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from epiplan.model.adjoint import Outcome, Path, Scans, Weights
from epiplan.model.arithmetic import Array
from epiplan.model.goals import Limit
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Arrays
from epiplan.solvers.metric import Shape, metric

_SLACK = 1e-11  # of the limit, left unused so that rounding cannot break it
_MOST_SEARCH_STEPS = 80
_MOST_LINEARISATIONS = 8


def find_supply(program: Program) -> Limit | None:
    """The first limit that is one number at each step and reads controls which all change together."""
    for limit in program.limits:
        periods = {c.every for c in program.controls if c.name in _controls_read(program, limit)}
        if limit.kind == "always" and limit.shape[1:] == (1, 1) and len(periods) == 1:
            return limit
    return None


def _controls_read(program: Program, limit: Limit) -> set[str]:
    excess, dynamics = program.nodes[limit.excess], program.dynamics
    carried = [program.nodes[flow.carried] for flow in dynamics.flows if flow.name in excess.names("flow")]
    return {name for node in (excess, *carried) for name in node.names("level")}


def out_of_reach(use: Array, box: Arrays, room: Array) -> Array:
    """Whether no levels fit, so that no price will do and the limit is left to the multipliers."""
    return jnp.sum(jnp.where(use == 0, 0.0, use * jnp.where(use > 0, *box))) > room - _SLACK


def clearing_price(target: Array, use: Array, ease: Array, box: Arrays, room: Array, guess: Array) -> Array:
    """The least price at which use . clip(target - price * use * ease) fits in `room`.

    That sum is piecewise linear and falls with the price: Newton's method, inside a shrinking bracket.
    """
    fall = use * ease

    def overshoot(price: Array) -> tuple[Array, Array]:
        wanted = target - price * fall
        levels = jnp.clip(wanted, *box)
        return jnp.sum(use * levels) - room, jnp.sum(jnp.where(levels == wanted, use * fall, 0.0))

    def narrow(search: Any) -> Any:
        price, low, high, _, count = search
        over, slope = overshoot(price)
        low, high = jnp.where(over > 0, price, low), jnp.where(over > 0, high, price)
        newton = price + over / slope
        halfway = jnp.where(high == jnp.inf, 16 * low, jnp.where(low == 0, high / 16, jnp.sqrt(low) * jnp.sqrt(high)))
        trusted = (newton > low) & (newton < high) & (count % 4 < 3)
        found = (jnp.abs(over) < _SLACK / 2) | (high <= low * (1 + 1e-15))
        return jnp.where(found, price, jnp.where(trusted, newton, halfway)), low, high, found, count + 1

    free = (overshoot(0.0)[0] <= 0) | out_of_reach(use, box, room)
    start = (jnp.where(guess > 0, guess, 1.0), 0.0, jnp.inf, free, 0)
    price = jax.lax.while_loop(lambda s: ~s[3] & (s[4] < _MOST_SEARCH_STEPS), narrow, start)[0]
    return jnp.where(free, 0.0, price)


class RationedScans(Scans):
    """With draws, the supply is kept in the draw that uses most; with `every`, at each period's first step."""

    def __init__(self, program: Program, numbers: Numbers, supply: Limit) -> None:
        super().__init__(program, numbers)
        self.row = self.stepwise.index(supply)
        self.rationed = [i for i, c in enumerate(program.controls) if c.name in _controls_read(program, supply)]
        self.every = program.controls[self.rationed[0]].every

    def joined(self, levels: Arrays) -> Array:
        return jnp.concatenate([levels[i].ravel() for i in self.rationed])

    def parted(self, joined: Array, others: Arrays) -> Arrays:
        levels, start = list(others), 0
        for i in self.rationed:
            levels[i], start = (
                joined[start : start + levels[i].size].reshape(levels[i].shape),
                start + levels[i].size,
            )
        return tuple(levels)

    def excess(self, step: Array, state: Arrays, joined: Array, others: Arrays, acts: Arrays) -> Any:
        by_draw = self.stage(step, state, self.parted(joined, others), acts)[2][self.row].ravel()
        worst = jnp.arange(len(by_draw)) == jnp.argmax(by_draw) if len(by_draw) > 1 else jnp.ones(1)
        return jnp.sum(worst * by_draw), worst

    def opening(self, step: Array, then: Callable[[], Any], otherwise: Any) -> Any:
        return then() if self.every == 1 else jax.lax.cond(step % self.every == 0, then, lambda: otherwise)

    def ration(self, target: Array, ease: Array, lower: Array, upper: Array) -> tuple[Outcome, Array]:
        """Runs the plan nearest to `target` that keeps the supply, step by step at the new state."""
        tables = [self.layout.split_plan(flat) for flat in (jnp.clip(target, lower, upper), target, ease, lower, upper)]

        def choose(step: Array, state: Arrays, acts: Arrays, held: Any) -> tuple[Arrays, Any]:
            others, *rest = (self.at_step(table, step) for table in tables)
            wanted, eased, lower, upper = map(self.joined, rest)
            measure = jax.value_and_grad(lambda u: self.excess(step, state, u, others, acts)[0])

            def improve(search: Any) -> Any:
                levels, price, excess, use, count = search
                room = use @ levels - excess - _SLACK
                price = clearing_price(wanted, use, eased, (lower, upper), room, price)
                nearest = jnp.where(out_of_reach(use, (lower, upper), room) & (use != 0), -use * jnp.inf, wanted)
                levels = jnp.clip(nearest - price * use * eased, lower, upper)
                return levels, price, *measure(levels), count + 1

            def unsettled(search: Any) -> Array:
                _, price, excess, _, count = search
                wasteful = (count > 0) & (price > 0) & (excess < -100 * _SLACK)
                return ((excess > 0) | wasteful) & (count < _MOST_LINEARISATIONS)

            def project() -> Any:
                start = self.joined(others)
                return jax.lax.while_loop(unsettled, improve, (start, held[1], *measure(start), 0))[:2]

            held = self.opening(step, project, held)
            return self.parted(held[0], others), held

        start = (self.joined(self.at_step(tables[0], 0)), jnp.zeros(()))
        outcome, (levels, _) = self.forward(choose, start)
        periods = jax.vmap(lambda joined: self.parted(joined, self.at_step(tables[0], 0)))(levels[:: self.every])
        plan = [periods[i] if i in self.rationed else clipped for i, clipped in enumerate(tables[0])]
        return outcome, jnp.concatenate([part.ravel() for part in plan])

    def price(self, plan: Array, path: Path, weights: Weights, stride: Array, shape: Shape, box: Arrays) -> Arrays:
        """The slope, the supply's share of the Lagrangian's slope, and its price at each step."""
        tables = [self.layout.split_plan(flat) for flat in (plan, *box, *shape)]

        def step_back(carry: Any, row: Any) -> tuple[Any, Any]:
            (costate, period_slope, guess), (step, (state, acts)) = carry, row
            levels = self.at_step(tables[0], step)
            now, lower, upper, *local = (self.joined(self.at_step(table, step)) for table in tables)
            costate, slopes = self.step_back(step, (state, acts), levels, costate, weights)
            slope = period_slope + self.joined(slopes)
            measure = jax.value_and_grad(self.excess, argnums=(1, 2), has_aux=True)
            (excess, worst), (state_use, use) = measure(step, state, now, levels, acts)
            ease, room = stride / metric(Shape(*local), slope), use @ now - excess - _SLACK
            price = self.opening(
                step, lambda: clearing_price(now - ease * slope, use, ease, (lower, upper), room, guess), 0.0
            )
            costate = tuple(part + price * more for part, more in zip(costate, state_use, strict=True))
            charges = self.parted(price * use, tuple(map(jnp.zeros_like, levels)))
            carry = (
                costate,
                jnp.where(step % self.every == 0, 0.0, slope),
                jnp.where(price > 0, price, guess),
            )
            return carry, (slopes, charges, price * worst)

        start = (self.last_costate(path, weights), 0 * self.joined(self.at_step(tables[0], 0)), jnp.zeros(()))
        rows = jnp.arange(self.program.steps), (path.states, path.acts)
        slopes, charges, prices = jax.lax.scan(step_back, start, rows, reverse=True)[1]
        return self.flatten(slopes), self.flatten(charges), prices.ravel()


class Compiled(NamedTuple):
    ration: Callable[..., tuple[Outcome, Array]]
    price: Callable[..., Arrays]


@lru_cache(maxsize=16)
def compile_rationing(program: Program, supply: Limit) -> Compiled:
    def ration(numbers: Numbers, *arguments: Any) -> tuple[Outcome, Array]:
        return RationedScans(program, numbers, supply).ration(*arguments)

    def price(numbers: Numbers, *arguments: Any) -> Arrays:
        return RationedScans(program, numbers, supply).price(*arguments)

    return Compiled(jax.jit(ration), jax.jit(price))
