"""Every primitive that the simd backend knows gives XLA's result, special values included."""

import itertools

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax

from sweep.backend.simd import indexing, scalar_rules, screening
from sweep.backend.simd.compiler import compile_lanes
from sweep.backend.simd.graph import Unsupported
from sweep.backend.simd.lowering import ARRAY_RULES
from sweep.backend.simd.machine import Loaded, Processor

# XLA flushes subnormal numbers to zero, so those are checked against the C library in test_simd_elementary.
SPECIAL = [0.0, -0.0, 1.0, -1.0, 0.5, -0.5, 2.0, -2.5, 3.0, -3.0, 1.5, 7.25, 64.0, 1e10, -1e30, np.inf, -np.inf, np.nan]
PAIRS = np.array(list(itertools.product(SPECIAL, SPECIAL))).T[:, :-1]  # 323 cells: a ragged end


def cells(inputs, special=True, count=67):
    rng = np.random.default_rng(inputs)
    values = rng.normal(size=(inputs, count)) * 3
    odd = rng.random(values.shape) < (0.06 if special else 0)
    return np.where(odd, rng.choice([np.nan, np.inf, -np.inf, 0.0], values.shape), values)


def assert_same(function, inputs, rtol=1e-13, atol=0.0, **options):
    got = Loaded(compile_lanes(function, len(inputs), **options))(inputs)
    with jax.enable_x64(True):
        expected = jax.tree.leaves(jax.jit(lambda xs: lax.map(function, xs))(inputs.T))
    assert len(got) == len(expected)
    for ours, theirs in zip(got, expected, strict=True):
        assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
        if ours.dtype.kind == "f":
            np.testing.assert_allclose(ours, theirs, rtol=rtol if ours.itemsize == 8 else 1e-5, atol=atol)
        else:
            np.testing.assert_array_equal(ours, theirs)


def whole(x, dtype=jnp.int32):
    return x.astype(dtype)


UNARY = "neg abs sign square sqrt rsqrt floor ceil is_finite exp exp2 expm1 log log1p sin cos tan tanh logistic"
UNARY += " asin acos atan sinh cosh asinh acosh atanh cbrt erf erfc"
BINARY = "add sub mul div rem max min lt le gt ge eq ne pow atan2"
INTEGER = "add sub mul div rem max min lt ge eq bitwise_and bitwise_or bitwise_xor shift_left"
INTEGER += " shift_right_logical shift_right_arithmetic"

SCALAR_CASES = {
    "unary": lambda x: [getattr(lax, name)(x[0]) for name in UNARY.split()],
    "binary": lambda x: [getattr(lax, name)(x[0], x[1]) for name in BINARY.split()],
    "with constants": lambda x: [
        getattr(lax, name)(*pair)
        for name in ("add", "mul", "div", "max", "min")
        for c in (0.0, 1.0, np.nan)
        for pair in ((x[0], c), (c, x[0]))
    ],
    "float32": lambda x: [f(x[0].astype(jnp.float32)) for f in (jnp.exp, jnp.sqrt, jnp.log, lambda y: y * 3 + 1)],
    "int32": lambda x: [getattr(lax, name)(whole(x[0]), whole(x[1])) for name in INTEGER.split()],
    "uint8": lambda x: [getattr(lax, name)(*whole(x, jnp.uint8)) for name in INTEGER.split()],
    "int64": lambda x: [f(whole(x[0], jnp.int64)) for f in (jnp.negative, jnp.abs, jnp.sign, jnp.invert)],
    "booleans": lambda x: [f(x[0] > 0, x[1] > 0) for f in (lax.max, lax.min, lax.bitwise_xor, lax.lt, lax.eq)],
    "conversions": lambda x: [
        x[0].astype(a).astype(b) for a, b in itertools.permutations(["?", "i1", "u4", "i4", "i8", "f4", "f8"], 2)
    ],
    "powers": lambda x: [lax.integer_pow(x[0], n) for n in (-3, -1, 0, 1, 2, 5)],
    "rounding": lambda x: [lax.round(x[0], method) for method in lax.RoundingMethod],
    "clamp": lambda x: lax.clamp(x[0], x[1], 2.0),
    "lgamma": lambda x: lax.lgamma(jnp.where(jnp.isfinite(x[0]), abs(x[0]) + 2.5, 3.0)),
    "nextafter": lambda x: lax.bitcast_convert_type(jnp.nan_to_num(lax.nextafter(x[0] + 0.25, x[1])), jnp.int64),
    "select": lambda x: lax.select_n(jnp.clip(whole(x[0]), 0, 2), x[0], x[1], 4.0),
    "tangent sum": lambda x: jax.jvp(lambda y: y * y, (x[0],), (x[1],)),
    "primitives of newer versions": lambda x: [
        jnp.log2(x[0]),
        jax.grad(jnp.arctanh)(x[0]),
        jnp.polyval(jnp.array([2.0, 3.0, 1.0]), jnp.nan_to_num(x[0], posinf=9, neginf=-9)),
    ],
    "total order": lambda x: [p.bind(x[0], x[1]) for p in (lax.lt_to_p, lax.le_to_p, lax.eq_to_p)],
}


def matrix(x):
    return x.reshape(3, 4)


def at(x):
    return whole(jnp.nan_to_num(x, posinf=9, neginf=-9))


def scatters(x):
    where = at(x[:2]) + jnp.array([0, 20])  # never the same place twice
    row = matrix(x).at[at(x[0])]
    return [
        x.at[where].set(x[2:4]),
        x.at[at(x[:3])].add(1.0),
        matrix(x).at[:, at(x[0])].set(x[:3], mode="clip"),
        *(operation(x[4:8]) for operation in (row.multiply, row.min, row.max, row.subtract)),
        jax.vmap(lambda y, k: y.at[k].set(5.0))(matrix(x), at(x[:3])),
    ]


ARRAY_CASES = {
    "shapes": lambda x: [
        matrix(x).T,
        lax.reshape(matrix(x), (2, 6), (1, 0)),
        x[1:11:3],
        jnp.flip(matrix(x), 1),
        jnp.tile(x[:2], (2, 3)),
        jnp.concatenate([matrix(x), matrix(x)[:, :1]], 1),
        jnp.stack([x, -x], 1),
        jnp.unstack(matrix(x), axis=1),
        jnp.split(x, [2, 7]),
        jnp.broadcast_to(x[:3, None], (2, 3, 2)),
        lax.broadcast_in_dim(matrix(x), (4, 2, 3), (2, 0)),
        lax.pad(matrix(x), x[0], [(1, -1, 1), (-1, 2, 0)]),
        lax.broadcasted_iota(float, (3, 4), 1) * matrix(x),
    ],
    "reductions": lambda x: [
        f(matrix(x), axis=axis)
        for f in (jnp.sum, jnp.prod, jnp.max, jnp.min, jnp.argmax, jnp.argmin, jnp.any, jnp.all)
        for axis in (None, 0, 1)
    ],
    "cumulative": lambda x: [
        f(matrix(x), axis=1, reverse=back) for f in (lax.cumsum, lax.cumprod, lax.cummax, lax.cummin) for back in (0, 1)
    ],
    "products": lambda x: [
        matrix(x) @ x[:4],
        matrix(x).T @ matrix(x),
        jnp.einsum("bij,bjk->bki", x.reshape(3, 2, 2), x.reshape(3, 2, 2)),
    ],
    "sorting": lambda x: [jnp.sort(matrix(x), axis=0), jnp.argsort(x), jnp.lexsort((x[:6], jnp.round(x[6:])))],
    "windows": lambda x: [
        lax.dynamic_slice(matrix(x), at(x[:2]), (2, 2)),
        lax.dynamic_slice(np.arange(30.0).reshape(5, 6), at(x[:2]), (2, 3)),
        lax.dynamic_update_slice(matrix(x), x[:4].reshape(2, 2), at(x[:2])),
    ],
    "gathers": lambda x: [
        x[at(x[:3])],
        matrix(x)[:, at(x[:2])],
        matrix(x).at[at(x[:2]), at(x[2:4])].get(mode="fill", fill_value=7.0),
        jnp.take_along_axis(matrix(x), at(x[:3, None]), 1),
        jnp.asarray(np.arange(40) ** 2)[at(x[0] * 5)],
    ],
    "scatters": scatters,
    "scatters of a function": lambda x: [
        x.at[2].apply(jnp.exp),
        x.at[at(x[:3])].apply(lambda y: 2 * y + 1),
        matrix(x).at[1].apply(jnp.sin),
    ],
    "scatters of booleans": lambda x: [(x > 0).at[at(x[:3])].max(x[3:6] > 0), (x > 0).at[:4].min(x[4:8] > 0)],
    "empty reductions": lambda x: [
        f(whole(x, dtype)[:0], (0,)) for f in (lax.reduce_min, lax.reduce_max) for dtype in ("?", "i4", "u1", "f8")
    ],
    "interpolation": lambda x: [
        jnp.interp(x[0], np.linspace(-4, 4, 300), np.sin(np.arange(300))),
        jnp.interp(x[0], np.array([-2.0, 0.0, 5.0]), x[1:4]),
    ],
}

LINEAR_CASES = {
    "solve": lambda x: jnp.linalg.solve(x[:9].reshape(3, 3), x[9:12]),
    "inverse and determinant": lambda x: [jnp.linalg.inv(x.reshape(4, 4)), jnp.linalg.slogdet(x.reshape(4, 4))],
    "permutation": lambda x: lax.linalg.lu_pivots_to_permutation(lax.linalg.lu(x.reshape(4, 4))[1], 4),
    "triangular": lambda x: [
        lax.linalg.triangular_solve(x[:9].reshape(3, 3), x[7:].reshape(3, 3), left_side=a, lower=b, transpose_a=c)
        for a, b, c in itertools.product([False, True], repeat=3)
    ],
}


def collatz(x):
    def step(state):
        n, count = state
        return lax.cond(n % 2 == 0, lambda: n // 2, lambda: 3 * n + 1), count + 1

    return lax.while_loop(lambda state: state[0] > 1, step, (at(abs(x[0]) * 9), 0))[1]


def endless_if_unguarded(x):
    return lax.cond(x[0] > 0.1, lambda: lax.while_loop(lambda y: y < 50, lambda y: y + x[0], 0.0), lambda: x[1])


def filled(x):
    def body(state):
        k, buffer = state
        return k + 1, buffer.at[k - 2].set(x[:2] * k)

    start = (0, jnp.zeros((5, 2)) + x[2])
    result = eqxi.while_loop(lambda s: s[0] < at(x[3]) + 4, body, start, buffers=lambda s: s[1], kind="lax")[1]
    return result, result, result.sum()


def halvings(y):
    return lax.while_loop(lambda s: (s[0][0] > 1) & (s[1] < 9), lambda s: (s[0] / 2, s[1] + 1), (y, 0))


@jax.custom_vjp
def doubled(y):
    return 2 * y


doubled.defvjp(lambda y: (2 * y, None), lambda _, slope: (2 * slope,))

CONTROL_CASES = {
    "mapped while": lambda x: jax.vmap(jax.vmap(halvings))(x.reshape(2, 2, 2)),
    "own derivative": doubled,
    "while": collatz,
    "loop under a branch": endless_if_unguarded,
    "switch": lambda x: lax.switch(at(x[0]), [jnp.sin, lambda y: y, jnp.exp], x[1]),
    "short scan": lambda x: lax.scan(lambda c, y: (c + y, c * y), 0.0, x, reverse=True),
    "long scan": lambda x: lax.scan(lambda c, k: (jnp.tanh(c[::-1] * k + x), c[0]), x, np.linspace(0, 1, 300)),
    "buffer": filled,
}


@pytest.fixture(params=["unrolled", "looped", "mixed"])
def either_way(request, monkeypatch):
    """The cases have small arrays, which become loops only if far shorter strips are allowed than in a real kernel."""
    shortest = {"unrolled": 10**6, "looped": 2, "mixed": 5}[request.param]
    monkeypatch.setattr(screening, "_SHORTEST_IN_A_SMALL_PROGRAM", shortest)
    monkeypatch.setattr(screening, "_SHORTEST_IN_A_LARGE_PROGRAM", shortest)


@pytest.mark.parametrize("name", SCALAR_CASES)
def test_elementwise(name):
    assert_same(SCALAR_CASES[name], PAIRS, atol=1e-300)


@pytest.mark.parametrize("name", ARRAY_CASES)
def test_arrays(name, either_way):
    assert_same(ARRAY_CASES[name], cells(12), rtol=1e-11)


@pytest.mark.parametrize("name", LINEAR_CASES)
def test_linear_algebra(name, either_way):
    assert_same(LINEAR_CASES[name], cells(16, special=False), rtol=1e-9)


@pytest.mark.parametrize("lanes", [2, 4, 8])
@pytest.mark.parametrize("name", CONTROL_CASES)
def test_control_flow(name, lanes, either_way):
    assert_same(CONTROL_CASES[name], cells(8), rtol=1e-9, lanes=lanes)


def test_the_cases_cover_every_rule():
    seen = set()

    def collect(jaxpr):
        for eqn in jaxpr.eqns:
            seen.add(eqn.primitive.name)
            for inner in jax.extend.core.jaxprs_in_params(eqn.params):
                collect(inner)

    with jax.enable_x64(True):
        for cases, size in ((SCALAR_CASES, 2), (ARRAY_CASES, 12), (LINEAR_CASES, 16)):
            for function in cases.values():
                collect(jax.make_jaxpr(function)(np.ones(size)).jaxpr)
    not_in_this_jax = {name for name in ("log2", "one_minus_square", "polynomial") if not hasattr(lax, name)}
    assert {*scalar_rules.RULES, *ARRAY_RULES, *indexing.SCATTERS} - not_in_this_jax <= seen


def random_program(seed):
    """Exactly rounded operations only, so that a difference is a fault and not amplified round-off."""
    rng = np.random.default_rng(seed)
    operations = [
        lambda a, b, c: a + b,
        lambda a, b, c: a - b,
        lambda a, b, c: jnp.floor(a) * jnp.round(jnp.clip(b, -9, 9)),
        lambda a, b, c: a * 0.0,
        lambda a, b, c: jnp.maximum(a, b),
        lambda a, b, c: jnp.minimum(a, 1.0),
        lambda a, b, c: jnp.floor(jnp.sqrt(a)),
        lambda a, b, c: jnp.where(a < b, c, a),
        lambda a, b, c: jnp.where(a != b, jnp.where(c > 0, b, a), a),
        lambda a, b, c: lax.cond(a >= c, lambda: b - a, lambda: jnp.abs(c)),
        lambda a, b, c: jnp.stack([a, b, c])[at(c)],
        lambda a, b, c: lax.while_loop(lambda s: s[0] < jnp.minimum(a, 6), lambda s: (s[0] + 1, c - s[1]), (0, b))[1],
    ]
    steps = [(operations[rng.integers(len(operations))], rng.integers(4 + k, size=3)) for k in range(40)]

    def program(x):
        values = list(jnp.round(x * 4) / 4)
        for operation, picks in steps:
            values.append(operation(*(values[k] for k in picks)))
        return jnp.stack(values)

    return program


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_random_programs(seed):
    assert_same(random_program(seed), cells(4, count=1 + 13 * seed), rtol=0, lanes=(2, 4, 8, 16)[seed % 4])


def test_the_exponential_integral_of_an_array():
    points = np.array([[0.3, 1.5, 7.0], [2.5, 20.0, 0.9]])
    (ours,) = Loaded(compile_lanes(jax.scipy.special.expi, 2))(points)
    np.testing.assert_allclose(ours, scipy.special.expi(points.T), rtol=1e-12)


@pytest.mark.parametrize(
    ("function", "option"),
    [
        (lambda x: lax.exp(x, accuracy=lax.Tolerance(atol=0.1)), "accuracy"),
        (lambda x: lax.mul(whole(x, "i1"), whole(x, "i1"), out_dtype="i4"), "out_dtype"),
        (lambda x: lax.dot(x, x, precision=lax.DotAlgorithmPreset.F16_F16_F16), "precision"),
        (lambda x: x.at[at(x)].get(mode="one_hot"), "mode"),
    ],
)
def test_an_option_that_a_rule_ignores_is_refused(function, option):
    with pytest.raises(Unsupported, match=f"with the option `{option}`"):
        compile_lanes(function, 2)


def test_an_unknown_primitive_is_refused_by_name_unless_it_is_dead():
    with pytest.raises(Unsupported, match="digamma"):
        compile_lanes(lambda x: lax.digamma(x[0]), 1)
    assert_same(lambda x: (lax.digamma(x[0]), x[0] + lax.digamma(2.0))[1], cells(1))


@pytest.mark.parametrize(
    ("processor", "machine", "lanes"),
    [
        (Processor("x86_64-unknown-linux-gnu", "haswell", "+avx,+avx2,+fma"), 62, 8),
        (Processor("x86_64-unknown-linux-gnu", "x86-64", ""), 62, 4),
        (Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "+neon"), 183, 4),
    ],
)
def test_code_generation_for_other_processors(processor, machine, lanes):
    def everything(x):
        return SCALAR_CASES["unary"](x), ARRAY_CASES["interpolation"](x), filled(x), collatz(x)

    binary = compile_lanes(everything, 12, processor=processor)
    assert binary.code[:4] == b"\x7fELF"
    assert int.from_bytes(binary.code[18:20], "little") == machine
    assert binary.lanes == lanes


@pytest.mark.parametrize("step", [1.0, -0.25, 0.1, 3.0])
def test_evenly_spaced_tables_are_read_exactly(step):
    table = np.round(0.5 + step * np.arange(12), 6)
    assert_same(lambda x: jnp.asarray(table, float)[whole(x[0] * 2)], cells(1), rtol=0)
