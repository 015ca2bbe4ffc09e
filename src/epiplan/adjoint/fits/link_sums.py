"""Sums over a network's links, which are products with a sparse matrix, in the forms that XLA runs fastest.

Arrays are shaped (draw, group, region). A matrix comes in the bundles of `model/tape/sparse.py`: `picks` and `weights`
are shaped (width, bundle) and say which regions a bundle reads and how much, and `rows` says which region it adds to.
Padding picks the region `size`, one past the last. A dense matrix has no picks, and is held in `weights`.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from epiplan.arrays import Array as NumpyArray
from epiplan.model.program import Program

Matrix = tuple[Array, ...]  # picks, weights and rows

_BATCHED_PRODUCTS = 4000  # links x draws x groups, above which it pays to put the regions first
_DENSE_FROM_SHARE = 0.15  # of all pairs of regions
_DENSE_UP_TO_REGIONS = 300
_UNROLLED_BUNDLES = 1000  # above it, one gather for each row of the bundles is faster than one for all
_LARGEST = 1e300  # stands in for infinity


def with_dense_networks(program: Program, constants: dict[int, NumpyArray]) -> dict[int, NumpyArray]:
    """The constants, with a dense matrix for each small network that links a good share of all pairs."""
    constants = dict(constants)
    for node in program.nodes:
        if not node.reads or node.operation != "link_sum":
            continue
        size = node.shape[2]
        matrix = node.operands[1:4]
        transpose = node.operands[4:]
        for picks, weights, rows in (matrix, transpose):
            if _DENSE_FROM_SHARE * size**2 < constants[picks].size and size <= _DENSE_UP_TO_REGIONS:
                dense = np.zeros((size + 1, size))  # the extra row takes the padding
                np.add.at(dense, (constants[picks], constants[rows]), constants[weights])
                constants[picks] = np.zeros(0, np.int32)
                constants[weights] = dense[:size]
    return constants


def gather(x: Array, index: Array) -> Array:
    """`x[:, :, index]`. An unsigned index that is promised to be in bounds spares XLA its checks."""
    return x.at[:, :, index.astype(jnp.uint32)].get(mode="promise_in_bounds")


def scatter_add(size: int, x: Array, index: Array) -> Array:
    """Adds each entry along the last axis to the place, out of `size`, that `index` names."""
    return jnp.zeros((*x.shape[:2], size)).at[:, :, index.astype(jnp.uint32)].add(x, mode="promise_in_bounds")


def product(size: int, x: Array, picks: Array, weights: Array, rows: Array) -> Array:
    """Multiplies `x` by a network's matrix, in the way that suits their sizes."""
    if not picks.size:
        return _dense_product(x, weights)
    vectors = x.shape[0] * x.shape[1]
    if vectors > 1 and vectors * picks.size > _BATCHED_PRODUCTS:
        return _batched_product(size, x, picks, weights, rows)
    padded = jnp.concatenate([x, jnp.zeros((*x.shape[:2], 1))], axis=2)
    if len(rows) < _UNROLLED_BUNDLES:
        sums = (gather(padded, picks) * weights).sum(axis=2)
    else:
        sums = reduce(jnp.add, (gather(padded, pick) * weight for pick, weight in zip(picks, weights, strict=True)))
    has_one_bundle_each = len(rows) == size
    return sums if has_one_bundle_each else scatter_add(size, sums, rows)


def _dense_product(x: Array, matrix: Array) -> Array:
    finite = jnp.clip(x, -_LARGEST, _LARGEST)  # or 0 x inf would reach regions that have no link to it
    return finite @ matrix


def _batched_product(size: int, x: Array, picks: Array, weights: Array, rows: Array) -> Array:
    """The product for many draws and groups. With regions first, a link fetches them from one stretch of memory."""
    by_region = jnp.concatenate([x.reshape(-1, size).T, jnp.zeros((1, x.shape[0] * x.shape[1]))])
    # The barrier makes XLA store the transposed array, where it might fold the transposition into each gather.
    stored = jax.lax.optimization_barrier(by_region)  # type: ignore[no-untyped-call]
    fetched = (stored.at[pick.astype(jnp.uint32)].get(mode="promise_in_bounds") for pick in picks)
    sums = sum(values * weight[:, None] for values, weight in zip(fetched, weights, strict=True))
    if len(rows) > size:
        sums = jnp.zeros_like(by_region[:size]).at[rows.astype(jnp.uint32)].add(sums, mode="promise_in_bounds")
    return jnp.transpose(sums).reshape(x.shape)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def product_with_transpose(size: int, x: Array, matrix: Matrix, transpose: Matrix) -> Array:
    """The same product, with a reverse derivative that multiplies by the given transpose.

    Left to itself JAX would scatter once a link; the transposed bundles gather instead.
    """
    return product(size, x, *matrix)


def _forward_rule(size: int, x: Array, matrix: Matrix, transpose: Matrix) -> tuple[Array, Matrix]:
    return product(size, x, *matrix), transpose


def _backward_rule(size: int, transpose: Matrix, cotangent: Array) -> tuple[Array, None, None]:
    return product(size, cotangent, *transpose), None, None


product_with_transpose.defvjp(_forward_rule, _backward_rule)
