"""Kernels against NumPy, and their derivatives against JAX's."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from epiplan.kernels.derivatives import held, jvp, vjp
from epiplan.kernels.kernel import Kernel
from epiplan.kernels.statements import Variable, add_to, argument, counting, iterates, only_if, while_loop, write
from epiplan.kernels.symbols import picked


def run(function, *arrays):
    """What a kernel makes of a function of these arrays."""
    shapes = []

    def trace():
        result = function(*(argument(f"x{i}", *x.shape) for i, x in enumerate(arrays)))
        shapes.append(result.shape)
        write(argument("result", *result.shape), result)

    kernel = Kernel(trace)
    result = np.full(shapes[0], -777.0)
    kernel(result=result, **{f"x{i}": x for i, x in enumerate(arrays)})
    return result


SMOOTH = {
    "arithmetic": lambda xp, a, b: -(a * b) / (1 + b * b) - a**3 + b**-2,
    "library": lambda xp, a, b: xp.exp(a) * xp.log(b) + xp.sin(a) * xp.cos(b) + xp.expm1(-b) + xp.log1p(b),
    "powers": lambda xp, a, b: b**a + xp.sqrt(b) + (a % b) * a,
    "choices": lambda xp, a, b: xp.where((a > 0) & ~(b > 1), a * b, abs(a)) * xp.maximum(a, b) + xp.minimum(a, 0.1),
    "sums": lambda xp, a, b: (a * b).sum(axis=1, keepdims=True) * a.sum(axis=(1, 2), keepdims=True) * b.sum(),
    "extremes": lambda xp, a, b: xp.max(a * b, axis=0) * xp.min(a, axis=2, keepdims=True) * b.max(),
    "moves": lambda xp, a, b: xp.moveaxis(xp.concatenate([a[:, 1:], a[:, :1] * b], axis=1), 0, 2)[::-1] ** 2,
    "copies": lambda xp, a, b: xp.tile(a[1], (2, 1)) * xp.repeat(xp.stack([b[0, 0], a[0, 0]]), 3, axis=0),
}


def arrays(length, seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(2, 3, length)), random.uniform(0.5, 2, (1, 1, length))


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("length", [1, 3, 8, 21])
def test_values_are_numpys(name, length):
    given = arrays(length)
    np.testing.assert_allclose(run(lambda *x: SMOOTH[name](np, *x), *given), SMOOTH[name](np, *given), rtol=1e-13)


@pytest.mark.parametrize("name", SMOOTH)
def test_the_gradient_and_its_change_along_a_direction_are_jaxs(name):
    at, direction = arrays(11), arrays(11, seed=1)
    weights = np.random.default_rng(2).normal(size=SMOOTH[name](np, *at).shape)

    def ours(a, b, da, db):
        both = jvp(lambda x: vjp(lambda y: SMOOTH[name](np, *y), x)[1](weights), (a, b), (da, db))
        return np.concatenate([part.ravel() for pair in both for part in pair])

    with jax.enable_x64(True):
        gradient = jax.grad(lambda x: (weights * SMOOTH[name](jnp, *x)).sum())
        theirs = jax.jit(lambda *x: jax.jvp(gradient, *x))((at,), (direction,))
    expected = np.concatenate([np.ravel(part) for part in jax.tree.leaves(theirs)])
    np.testing.assert_allclose(run(ours, *at, *direction), expected, rtol=1e-10, atol=1e-12)


def test_infinities_and_nans_come_out_as_in_numpy():
    a, b = (x.ravel() for x in np.meshgrid(*[[-np.inf, -2.5, 0.0, 2.5, np.inf, np.nan]] * 2))
    functions = [np.maximum, np.minimum, np.less_equal, np.not_equal, lambda a, b: np.isnan(a) + 2 * np.isinf(b)]
    functions += [lambda a, b: np.max(np.stack([a, b]), axis=0), lambda a, b: np.clip(a, -1, 1) * np.isfinite(b)]
    for function in functions:
        np.testing.assert_array_equal(run(function, a, b), function(a, b))


def test_a_held_value_has_no_derivative():
    x = np.arange(1.0, 4.0)
    np.testing.assert_array_equal(run(lambda x: vjp(lambda y: y * held(y), x)[1](np.ones(3)), x), x)


def test_a_loop_has_the_derivatives_of_its_closed_form():
    def second_order(x, rate):
        def gradient(given):
            return vjp(lambda y: iterates(5, lambda _, z, r: z * r, *y)[5], given)[1](np.ones(2))

        return np.stack([part for pair in jvp(gradient, (x, rate), (np.zeros(2), np.ones(2))) for part in pair])

    x, rate = np.array([2.0, 3.0]), np.array([0.5, 1.5])
    expected = [rate**5, 5 * x * rate**4, 5 * rate**4, 20 * x * rate**3]
    np.testing.assert_allclose(run(second_order, x, rate), expected, rtol=1e-14)


def test_variables_change_together_and_loops_may_run_no_round():
    def fibonacci(count):
        pair = Variable((np.zeros(9), np.ones(9)))
        with counting(0, count):
            a, b = pair.get()
            pair.set((b, a + b))
        return pair.get()[0]

    assert [run(fibonacci, np.array(float(n)))[8] for n in (0, 1, 2, 10)] == [0, 1, 1, 55]


def test_a_while_loop_and_a_condition():
    def collatz(start):
        def following(pair):
            return np.where(pair[0] % 2 == 0, pair[0] / 2, 3 * pair[0] + 1), pair[1] + 1

        steps = Variable(while_loop(lambda pair: pair[0] != 1, following, (start, 0))[1])
        with only_if(start > 10):
            steps.set(-steps.get())
        return steps.get()

    assert [run(collatz, np.array(start)) for start in (1.0, 6.0, 27.0)] == [0, 8, -111]


def test_adding_in_place_counts_each_entry_once():
    kernel = Kernel(lambda: add_to(argument("x", 13), 1.0))  # whose last round overlaps the first
    x = np.zeros(13)
    kernel(x=x)
    np.testing.assert_array_equal(x, 1)


@pytest.mark.parametrize("index", [-1.0, 4.0, np.inf])
def test_no_index_reads_outside_its_table(index):
    for function in (lambda x, i: x[i], lambda x, i: picked(x, i)):
        assert run(function, np.arange(4.0), np.array(3.0)) == 3
        with pytest.raises(IndexError):
            run(function, np.arange(4.0), np.array(index))


def test_an_argument_of_the_wrong_size_is_refused():
    with pytest.raises(ValueError, match="x has 2 entries, and not 3"):
        Kernel(lambda: write(argument("x", 3), 0.0))(x=np.ones(2))


def test_threads_trace_and_run_side_by_side():
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda n: run(lambda x: (x**n).sum(), np.full(20, 2.0)), range(1, 13)))
    assert found == [20 * 2.0**n for n in range(1, 13)]


def test_the_last_write_stands():
    def twice():
        x = argument("x", 4)
        write(result := argument("result", 4), x / x.sum())
        write(result[1:], 7.0)

    result = np.zeros(4)
    Kernel(twice)(x=np.ones(4), result=result)
    np.testing.assert_array_equal(result, [0.25, 7, 7, 7])


def test_a_result_that_would_be_written_to_a_copy_is_refused():
    with pytest.raises(ValueError, match="in one piece"):
        Kernel(lambda: write(argument("x", 4), 1.0))(x=np.zeros(8)[::2])
