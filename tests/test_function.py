"""`sweep.function` under JAX's transformations, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.base.status import Status
from tests.support import close, python

TIMES = np.arange(5.0)
DECAY = {
    "model": sweep.Model(
        lambda t, y, p: {"x": -p.k * y.x},
        {"x": sweep.State([1.0, 2.0], dims=["group"])},
        {"k": sweep.Parameter([0.3, 0.5], dims=["group"], bounds=(0, 1e9))},
        dims={"group": ["a", "b"]},
    ),
    "extra_parameters": {"day": 1.5, "factor": 0.5},
    "changes": [{"parameter": "k", "from": "day", "scale": "factor"}],
    "time": {"end": 4},
    "outputs": {"values": ["final_x"], "series": ["x"]},
}
POINT = {"k": np.array([0.2, 0.7]), "initial_x[b]": 3.0, "day": 2.5, "factor": 0.4}
SIR = {"model": "sir", "outputs": {"values": ["R0"]}}


def exact(p):
    exposure = jnp.minimum(TIMES, p["day"]) + p["factor"] * jnp.maximum(TIMES - p["day"], 0)
    x = jnp.array([1.0, p["initial_x[b]"]]) * jnp.exp(-exposure[:, None] * p["k"])
    return {"x": x, "final_x": x[-1]}


def numbers_of(f):
    return lambda p: {name: values for name, values in f(p).items() if name != "status"}


def agree(actual, expected):
    assert jax.tree.map(np.shape, actual) == jax.tree.map(np.shape, expected)
    jax.tree.map(lambda one, other: close(one, other, rtol=1e-4, atol=1e-5), actual, expected)


@pytest.fixture(autouse=True)
def in_64_bits():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="module")
def decay():
    return sweep.function(DECAY, list(POINT))


def _nested(f):
    over_days = jax.vmap(lambda k, day: f(POINT | {"k": k, "day": day}), (None, 0))
    rates = np.random.default_rng(0).uniform(0, 1, (2, 700))
    return jax.jit(jax.vmap(over_days, (1, None)))(rates, jnp.array([0.5, 1.2, 3.3]))


def _shared_by_a_batch(f):
    def loss(p):
        return jax.vmap(lambda day: f(p | {"day": p["day"] + day})["x"] ** 2)(jnp.array([0.0, 0.2, 1.0])).sum()

    return jax.jit(jax.value_and_grad(loss))(POINT)


def _in_a_loop(f):
    def step(p, _):
        return p | {"k": jax.jit(f)(p)["x"][2]}, None

    return jax.grad(lambda p: jax.lax.scan(step, p, length=2)[0]["k"].sum())(POINT)


def _forward_from_reverse(f):
    """The pullback is linear, so its own derivative at 0 is the forward derivative."""

    def forward(point):
        series, pullback = jax.vjp(lambda p: f(p)["x"], point)
        return jax.vjp(pullback, jnp.zeros_like(series))[1]((point,))

    return jax.jit(forward)(POINT)


@pytest.mark.parametrize(
    "use",
    [
        lambda f: f(POINT),
        _nested,
        lambda f: jax.vmap(lambda day: f(POINT | {"day": day}))(jnp.zeros(0)),
        lambda f: jax.jit(jax.jacfwd(f))(POINT),
        lambda f: jax.jit(jax.jacrev(f))(POINT),
        lambda f: jax.jit(jax.vmap(jax.jacfwd(f)))({name: np.array([x, 0.9 * x]) for name, x in POINT.items()}),
        _shared_by_a_batch,
        _forward_from_reverse,
        _in_a_loop,
    ],
)
def test_it_transforms_as_its_closed_form_does(decay, use):
    agree(use(numbers_of(decay)), use(exact))


def test_a_program_that_runs_on_another_thread_keeps_its_64_bits(decay):
    """XLA runs a program in the background if it has much to do, and `jax.enable_x64` does not reach there."""

    def busy(matrix):
        return decay(POINT | {"day": (matrix @ matrix).mean()})["x"]

    close(jax.jit(busy)(np.full((256, 256), 1 / 16)), decay(POINT | {"day": 1.0})["x"], rtol=1e-14)


def test_cells_out_of_bounds_are_not_run_and_can_be_masked(decay):
    days = np.array([2.5, np.nan, np.inf, 2.5, 2.5])
    factors = np.array([0.4, 0.4, 0.4, -1, 1e10])  # the last two would take k out of its bounds
    results = jax.jit(jax.vmap(lambda day, factor: decay(POINT | {"day": day, "factor": factor})))(days, factors)
    assert results["status"].tolist() == [Status.ok] + 4 * [Status.not_run]
    assert np.isnan(results["x"][1:]).all()
    assert jax.jit(decay)(POINT | {"k": np.array([0.1, -0.1])})["status"] == Status.not_run

    def masked(p):
        results = jax.vmap(lambda sign: decay(p | {"factor": sign * p["factor"]}))(np.array([1, -1]))
        return jnp.where(results["status"] == 0, results["x"].sum(axis=(1, 2)), 0).sum()

    agree(jax.jit(jax.grad(masked))(POINT), jax.jit(jax.grad(lambda p: exact(p)["x"].sum()))(POINT))


def test_second_derivatives_are_refused(decay):
    for twice in (jax.hessian, lambda f: jax.jacfwd(jax.jacfwd(f)), lambda f: jax.jacrev(jax.jit(jax.jacrev(f)))):
        with pytest.raises(sweep.InputError, match="first derivatives only"):
            jax.jit(twice(lambda p: decay(p)["x"].sum()))(POINT)


@pytest.mark.slow
def test_xla_and_its_second_try_run_within_a_compiled_program():
    """In a process of its own, which has a time limit, since a mistake here would be a deadlock."""
    python("""
import jax, numpy as np, sweep
jax.config.update("jax_enable_x64", True)
follower = sweep.Model(lambda t, y, p: {"x": p.k * (p.goal - y.x) + p.c * y.x**2}, {"x": 1.0}, dict(k=1, goal=2, c=0))
experiment = {"model": follower, "time": {"end": 4}, "outputs": {"values": ["final_x"]}}
f = sweep.function(experiment, ["k", "c"], backend="xla")
results = jax.jit(jax.vmap(f))({"k": np.tile([1, 1e7, 0], 5), "c": np.tile([0, 0, 1], 5)})
np.testing.assert_allclose(results["final_x"], np.tile([2 - np.exp(-4), 2, np.nan], 5), rtol=1e-5)
assert results["status"][:2].tolist() == [0, 0] and results["status"][2] >= 7
""")


@pytest.mark.slow
def test_derived_values_follow_and_an_undefined_derivative_spoils_no_other():
    experiment = SIR | {
        "extra_parameters": {"contacts": 4.0, "spare": 1.0},
        "derived": {"beta": "0.1 * contacts"},
        "sensitivity": {"of": ["R0"], "to": ["gamma"]},
    }
    with pytest.warns(sweep.SweepWarning, match="spare"):
        f = sweep.function(experiment, ["contacts", "gamma"])
    point = {"contacts": 5.0, "gamma": 0.2}
    results = jax.jit(f)(point)
    close([results[name] for name in ("beta", "R0")], [0.5, 2.5], rtol=1e-9)
    close(results["R0_index"], [-1], rtol=1e-9)

    def first_of_two(p):
        results = f(p)
        return jnp.stack([results["R0"], results["R0_index"][0]])[0]

    agree(jax.jit(jax.grad(first_of_two))(point), {"contacts": 0.5, "gamma": -12.5})
    assert np.isnan(jax.grad(lambda p: f(p)["R0_index"][0])(point)["gamma"])


def test_a_gradient_asks_only_for_what_is_used(decay):
    program = jax.make_jaxpr(jax.grad(lambda day: decay(POINT | {"day": day})["final_x"][0]))(2.5)
    solved = [
        {name: result.shape for name, result in step.params["task"].results.items()}
        for step in program.eqns
        if step.primitive.name == "sweep_solve"
    ]
    assert solved[-1] == {"final_x_derivative": (2, 1)}


@pytest.mark.parametrize(
    ("experiment", "inputs", "message"),
    [
        (SIR | {"grid": {"gamma": [1, 2]}}, ["beta"], r"\[grid\] makes many cells"),
        (SIR | {"sample": {"n": 8, "factors": {"gamma": {"uniform": [1, 2]}}}}, ["beta"], r"\[sample\] makes many"),
        (SIR | {"derived": {"beta": "2 * gamma"}}, ["beta"], r"is set in \[derived\]"),
        (SIR | {"optimize": {"minimize": "R0", "over": {"gamma": [1, 2]}}}, ["beta"], r"\[optimize\] cannot be part"),
        (SIR, ["betta"], 'Did you mean "beta"'),
        (SIR, [], "at least one"),
        (DECAY, ["k", "k[a]"], "a second time"),
    ],
)
def test_what_cannot_be_a_function(experiment, inputs, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.function(experiment, inputs)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2], "takes a dict"),
        ({"day": 1}, "no value for k"),
        (POINT | {"rate": 1}, '"rate" is not an input'),
        (POINT | {"k": 0.5}, r"array of the shape \(2,\)"),
        (POINT | {"day": [1, 2]}, "use jax.vmap"),
        (POINT | {"day": "soon"}, "real number"),
        (POINT | {"initial_x[b]": -1}, "outside its bounds"),
    ],
)
def test_bad_calls(decay, values, message):
    with pytest.raises(sweep.InputError, match=message):
        decay(values)


def test_32_bits_are_refused(decay):
    with jax.enable_x64(False), pytest.raises(sweep.InputError, match="jax_enable_x64"):
        decay(POINT)
