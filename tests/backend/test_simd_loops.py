"""Arrays that the simd backend keeps in memory: random programs against XLA, and the size of the code."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from sweep.backend.simd import program, screening
from sweep.backend.simd.compiler import compile_lanes, scalar_program
from sweep.backend.simd.dependencies import walk
from sweep.backend.simd.graph import Unsupported
from sweep.backend.simd.machine import Loaded
from sweep.backend.simd.nodes import FusedLoop, Loop

from .test_simd_primitives import assert_same, cells

ROWS, COLUMNS = 4, 12
SIZE = ROWS * COLUMNS


@pytest.fixture
def with_loops(monkeypatch):
    monkeypatch.setattr(screening, "_LEAST_WORK", 0)
    monkeypatch.setattr(screening, "_LEAST_WIDTH", 0)


def table(x):
    return x.reshape(ROWS, COLUMNS)


def small_whole(x):
    """Sums and products of these are exact, so that any difference from XLA is a fault and not round-off."""
    return jnp.round(x) % 7 - 3


def place(x):
    return x[0].astype(int) * 5 + 14


def exchanging_loop(a, b, c):
    """Each array of its state is overwritten with elements of itself and of the other, for a lane's own turns."""

    def turn(state):
        count, x, y = state
        return count + 1, jnp.roll(y, 1), jnp.concatenate([x[COLUMNS:], small_whole(x[:COLUMNS] + y[5])])

    _, x, y = lax.while_loop(lambda state: state[0] < c[0], turn, (0, a, b))
    return x - y


def nested_loops(a, b, c):
    def outer(k, state):
        x, unchanged = state
        inner = lax.fori_loop(0, c[1].astype(int), lambda _, y: small_whole(y[::-1] + unchanged), x)
        return inner.at[k].add(1.0), unchanged

    return lax.fori_loop(0, 3, outer, (a, b[::-1]))[0]


def stacking_scan(a, b, c):
    def turn(carried, row):
        return small_whole(carried[::-1] + row * b[:COLUMNS]), (carried, row.sum())

    _, (rows, sums) = lax.scan(turn, c[:COLUMNS], jnp.tile(table(a), (30, 1)), reverse=True)
    return rows[-ROWS:].ravel() + sums[:SIZE]


def branch(a, b, c):
    return lax.cond(c[2] > 0, lambda x: x.at[COLUMNS : 3 * COLUMNS].set(x[::-2] * b[7]), lambda x: x, a + b) - a


def operations(rng):
    anywhere = rng.integers(SIZE, size=SIZE)
    mask = rng.random(SIZE) < 0.5
    matrix = rng.integers(-2, 3, (COLUMNS, COLUMNS)).astype(float)
    return [
        lambda a, b, c: a * b + c,
        lambda a, b, c: jnp.where(a > b, c, a),
        lambda a, b, c: jnp.where(mask, a, b) * anywhere,
        lambda a, b, c: jnp.concatenate([a[:COLUMNS] * b[-COLUMNS:], c[: 2 * COLUMNS], a[1:12] - 1, b[:1]]),
        lambda a, b, c: (table(a) * b[:COLUMNS] + c[:ROWS, None]).T.ravel(),
        lambda a, b, c: jnp.stack([a[k] * b[-k] for k in range(SIZE)]) + c,
        lambda a, b, c: (table(a) @ matrix).ravel(),
        lambda a, b, c: (table(a) @ (table(b).T @ table(c))).ravel(),
        lambda a, b, c: jnp.einsum("bij,bkj->bik", a.reshape(2, 2, 12), b.reshape(2, 2, 12)).ravel().repeat(6),
        lambda a, b, c: a + b.sum() - c.max() + (a > 2).any(),
        lambda a, b, c: (table(a) + table(b).min(axis=0) * table(c).sum(axis=1, keepdims=True)).ravel(),
        lambda a, b, c: a + jnp.outer(b, c).sum(axis=1) + jnp.outer(b, c[:19]).argmax(axis=1),
        lambda a, b, c: jnp.cumsum(a) + lax.cummax(table(b), axis=1, reverse=True).ravel(),
        lambda a, b, c: a[anywhere] + b,
        lambda a, b, c: a.at[anywhere].add(b),
        lambda a, b, c: a.at[anywhere].max(b),
        lambda a, b, c: a[b.astype(int) * 9] + (c > 0)[b.astype(int)],
        lambda a, b, c: lax.dynamic_update_slice(a, lax.dynamic_slice(b, [place(c)], [20]), [place(a)]),
        lambda a, b, c: table(a).at[:, c[0].astype(int)].add(b[:ROWS]).ravel(),
        exchanging_loop,
        nested_loops,
        stacking_scan,
        branch,
    ]


def random_program(seed):
    """Some operations on whole arrays, which are then repeated in a loop for as long as each lane chooses."""
    rng = np.random.default_rng(seed)
    known = operations(rng)
    chosen = [known[k] for k in rng.permutation(len(known))[:6]]
    chosen.append(known[seed % len(known)])
    picks = [rng.integers(3 + k, size=3) for k in range(len(chosen))]

    def mixed(values):
        values = list(values)
        for operation, operands in zip(chosen, picks, strict=True):
            values.append(small_whole(operation(*(values[k] for k in operands))))
        return values

    def turn(_, values):
        later = mixed(values)
        return [later[-1], later[-2] - later[-3], small_whole(sum(later))]

    def whole_program(x):
        first = list(small_whole(x).reshape(3, SIZE))
        return lax.fori_loop(0, 1 + (x[0] > 0) + (x[1] > 0), turn, first)

    return whole_program


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 23))])
def test_random_programs(seed, with_loops):
    inputs = cells(3 * SIZE, special=False, count=19)
    assert_same(random_program(seed), inputs, rtol=0, lanes=(2, 4, 8)[seed % 3], polished=seed % 2 == 0)


@pytest.mark.parametrize(("rows", "columns"), [(6, 1), (17, 1), (13, 2), (9, 4), (11, 7), (3, 20)])
def test_products_with_every_kind_of_tile(rows, columns, with_loops):
    terms = 7
    constants = np.random.default_rng(rows).normal(size=(2, rows, terms))

    def products(x):
        left = x[: 2 * rows * terms].reshape(2, rows, terms)
        right = x[-2 * terms * columns :].reshape(2, terms, columns)
        return left @ right, constants @ right, left[:, ::-1] @ np.ones((terms, columns))

    assert_same(products, cells(2 * terms * (rows + columns), count=9), rtol=1e-9)


def test_functions_of_long_arrays_with_special_values(with_loops):
    def functions(x):
        return jnp.sin(x * 1e9), jnp.exp(x) * jnp.exp(np.arange(40) / 9), x.max(), x.argmin(), x.astype(int).prod()

    assert_same(functions, cells(40), rtol=1e-12)


def test_a_function_with_a_loop_is_not_applied_to_a_strip(with_loops):
    def halved(y):
        return lax.while_loop(lambda y: y > 1, lambda y: y / 2, y)

    with pytest.raises(Unsupported, match="applies a function with loops"):
        compile_lanes(lambda x: x.at[np.arange(10)].apply(halved), 20)


def euler_steps(groups):
    """SIR in groups that all meet, with the flat state that a solver would have."""
    contacts = np.exp(-abs(np.arange(groups) - np.arange(groups)[:, None])) / 2

    def solve(x, numpy=jnp, repeat=lax.fori_loop):
        def step(_, y):
            S, I, _ = y.reshape(3, groups)
            infections = x[0] * S * (contacts @ I)
            return y + 0.1 * numpy.concatenate([-infections, infections - x[1] * I, x[1] * I])

        return repeat(0, 500, step, numpy.repeat(numpy.array([0.99, 0.01, 0.0]), groups))

    return solve


def test_the_code_follows_the_text_and_not_the_dimensions(with_loops):
    small, large = (scalar_program(euler_steps(groups), 2) for groups in (16, 400))
    assert len(large.live) == len(small.live)

    (loop,) = (statement for statement in walk(large.statements) if isinstance(statement, Loop))
    assert [statement.length for statement in loop.body if isinstance(statement, FusedLoop)] == [400]


def test_a_large_model_agrees_with_numpy():
    def repeat(first, last, step, y):
        for turn in range(first, last):
            y = step(turn, y)
        return y

    solve = euler_steps(250)
    points = np.array([[0.5, 0.9, 0.2], [0.1, 0.2, 0.3]])
    with jax.enable_x64(True):
        (ours,) = Loaded(compile_lanes(solve, 2))(points)
    np.testing.assert_allclose(ours, [solve(point, np, repeat) for point in points.T], rtol=1e-11)


def test_arrays_that_would_fill_the_memory_are_refused(monkeypatch):
    monkeypatch.setattr(program, "_MOST_BYTES_A_LANE", 500_000)
    with pytest.raises(Unsupported, match=r"its arrays are too large \(90,"):
        compile_lanes(lambda x: (x[:, None] @ x[None] @ x).sum(), 300)
