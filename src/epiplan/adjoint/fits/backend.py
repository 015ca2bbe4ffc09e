"""The JAX side of the arithmetic and of a step, and the settings under which it runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from epiplan.adjoint.fits import link_sums
from epiplan.adjoint.fits.compilation import chosen_device
from epiplan.arrays import Array as NumpyArray
from epiplan.arrays import Library
from epiplan.model.program import Numbers, Program
from epiplan.model.stepping import Carry, Stepper
from epiplan.model.tape.arithmetic import Arithmetic

Arrays = tuple[Array, ...]


@contextmanager
def double_precision() -> Iterator[None]:
    """Sets JAX up as this package needs it, with float64 above all.

    The settings hold for this thread and this block only, so that the user's own JAX code is unaffected.
    """
    with (
        jax.enable_x64(True),
        jax.default_device(chosen_device()),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def on_device(program: Program, numbers: Numbers[NumpyArray]) -> Numbers[Array]:
    """Turns a model's numbers into JAX arrays, with each network in the form that is fastest to multiply by."""
    constants = link_sums.with_dense_networks(program, numbers.constants)
    moved: Numbers[Array] = jax.device_put(numbers._replace(constants=constants))
    return moved


class JaxArithmetic(Arithmetic[Array]):
    """The tape's operations in JAX, for values and for derivatives taken backwards."""

    def __init__(self) -> None:
        super().__init__(cast("Library[Array]", jnp))

    def take(self, x: Array, index: Array) -> Array:
        return x if x.shape[2] == 1 else link_sums.gather(x, index)

    def add_at(self, size: int, x: Array, index: Array) -> Array:
        return link_sums.scatter_add(size, x, index)

    def link_sum(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *transpose: Array) -> Array:
        by_region = jnp.broadcast_to(x, (*x.shape[:2], size))
        return link_sums.product_with_transpose(size, by_region, (picks, weights, rows), transpose)


class TangentArithmetic(JaxArithmetic):
    """The tape's operations for derivatives taken forwards, which JAX cannot take through a custom reverse rule."""

    def link_sum(self, size: int, x: Array, picks: Array, weights: Array, rows: Array, *transpose: Array) -> Array:
        by_region = jnp.broadcast_to(x, (*x.shape[:2], size))
        return link_sums.product(size, by_region, picks, weights, rows)


class JaxStepper(Stepper[Array]):
    """Takes a model's steps while JAX traces them."""

    def __init__(self, program: Program, numbers: Numbers[Array], arithmetic: JaxArithmetic | None = None) -> None:
        super().__init__(program, numbers, arithmetic or JaxArithmetic())

    def widened(self, carry: Carry, step: Callable[[Carry], Carry]) -> Carry:
        """Broadcasts a scan's first carry to the shapes that its steps give it, since a carry may not change shape.

        A queue grows to the shape of what it holds. That may be read from another queue, so each may need a round.
        """
        for _ in self.program.queues:
            shapes_before = jax.tree.map(jnp.shape, carry)
            stepped = jax.eval_shape(step, carry)
            carry = jax.tree.map(lambda x, like: jnp.broadcast_to(x, like.shape), carry, stepped)
            if jax.tree.map(jnp.shape, carry) == shapes_before:
                break
        return carry

    def repeat(self, count: int, body: Callable[[Array | int, Carry], Carry], value: Carry) -> Carry:
        """Loops `count` times, with the body traced only once."""
        return cast(Carry, jax.lax.fori_loop(0, count, body, value))
