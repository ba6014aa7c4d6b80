"""Declaring events: what is refused, and what is read off a model that has them."""

import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.jobs.plan import Options, make_plan
from sweep.model.lumping import lumps
from sweep.model.marks import marks


def field(t, y, p):
    cases = p.beta * p.share * y.S * y.I
    return {"S": p.gamma * y.I - cases, "I": cases - p.gamma * y.I, "closed": 0.0, "stock": -y.stock}


def new_infections(t, y, p):
    return {"I": p.beta * p.share * y.S * y.I}


def late(t, y, p):
    return t >= 30


def halve(t, y, p):
    return {"I": y.I / 2}


def model_with(when=late, sets=halve, parameters=None, **options):
    return sweep.Model(
        field,
        {"S": 0.99, "I": 0.01, "closed": 0.0, "stock": sweep.State([1.0, 2.0], dims="site")},
        {"beta": 0.6, "share": 0.5, "gamma": 0.1} | (parameters or {}),
        infected=["I"],
        new_infections=new_infections,
        observables={"everyone": lambda t, y, p: y.S + y.I},
        dims={"site": ["a", "b"]},
        events={"rule": sweep.Event(when, sets, **options)},
    )


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        ({"when": lambda t, y, p: t > 1 and y.I > 0.1}, "&"),
        ({"when": lambda t, y, p: 10 < t < 20}, "&"),
        ({"when": lambda t, y, p: t > 1 & y.I > 0.1}, "brackets"),
        ({"when": lambda t, y, p: y.I - 0.1}, "returns a number. Return a comparison"),
        ({"when": lambda t, y, p: None}, "Return a comparison"),
        ({"when": lambda t, y, p: [t > 1, y.I > 0.1]}, "Join conditions"),
        ({"when": lambda t, y, p: y.stock < 1}, r"shape \(2,\)"),
        ({"when": lambda t, y, p: t == 30}, "tests with =="),
        ({"when": lambda t, y, p: t % 7 == 0}, "tests with =="),
        ({"when": lambda t, y, p: (t > 1) & jnp.any(y.stock == p.share)}, "tests with =="),
        ({"when": lambda t, y: t > 1}, r"\(t, y, p\)"),
        ({"when": 30}, "needs a function as `when`"),
        ({"sets": {"I": 0.0}}, "needs a function as `sets`"),
        ({"sets": lambda t, y, p: y.I / 2}, "returns no dict"),
        ({"sets": lambda t, y, p: {"bta": 1.0}}, "no state or parameter.*beta"),
        ({"sets": lambda t, y, p: {"everyone": 1.0}}, "is an observable"),
        ({"sets": lambda t, y, p: {"I": y.stock}}, r"shape \(2,\)"),
        ({"sets": lambda t, y, p: {"I": "0"}}, "real number"),
        ({"sets": lambda t, y, p: {"I": 0.0 if t > 1 else 1.0}}, "jnp.where"),
        ({"parameters": {"I": 1.0}}, "both a state and a parameter"),
        ({"at_start": "yes"}, "True or False"),
    ],
)
def test_slips(slip, message):
    with pytest.raises(sweep.InputError, match=message):
        model_with(**slip)


@pytest.mark.parametrize(
    "when",
    [
        lambda t, y, p: (y.closed == 1) & (p.share == 0.5) & (y.I < 0.1),
        lambda t, y, p: jnp.floor(t) % 7 == 0,
        lambda t, y, p: t // 7 == 2,
        lambda t, y, p: jnp.where(y.S == 0, 0, y.I / y.S) > 1,
    ],
)
def test_equalities_that_last_are_allowed(when):
    assert model_with(when).equations.event_names == ("rule",)


def test_new_values_are_made_from_the_old_ones():
    model = model_with(sets=lambda t, y, p: {"S": y.I, "I": y.S, "stock": t, "gamma": 2 * p.gamma})
    equations = model.equations
    with jax.enable_x64(True):
        y, p = equations.after_event("rule", 7.0, np.arange(5.0), equations.defaults)
        assert (y.tolist(), p) == ([1, 0, 2, 7, 7], {"gamma": 0.2})
    assert equations.event_states("rule").tolist() == [True, True, False, True, True]
    assert equations.set_parameters == ("gamma",)


def test_each_part_of_an_event_tells_models_apart():
    usual = model_with()
    others = [model_with(at_start=True), model_with(sets=lambda t, y, p: {"S": y.I / 2})]
    others.append(model_with(lambda t, y, p: t <= 30))
    assert pickle.loads(cloudpickle.dumps(usual)).equations.fingerprint == usual.equations.fingerprint
    assert len({model.equations.fingerprint for model in [usual, *others]}) == 4
    assert marks(usual.equations, 0, 60)["values"] != marks(others[-1].equations, 0, 60)["values"]


def test_parameters_that_an_event_tells_apart_are_not_lumped():
    def lumped(**event):
        return [lump.names for lump in lumps(model_with(**event).equations, ["beta", "share"], ())]

    assert lumped() == [["beta", "share"]]
    assert lumped(when=lambda t, y, p: p.share < y.I) == []
    assert lumped(sets=lambda t, y, p: {"I": p.share * y.I}) == []
    assert lumped(sets=lambda t, y, p: {"share": 0.1}) == []


def test_a_run_says_once_that_r0_ignores_events(here):
    def warnings_for(*values):
        experiment = {"model": model_with(), "time": {"end": 50}, "outputs": {"values": list(values)}}
        notes = make_plan(experiment, here / "x.nc", None, Options()).layout.attrs["notes"]
        return notes.count("ignore the model's events")

    assert warnings_for("R0", "endemic_I", "peak_I") == 1
    assert warnings_for("peak_I") == 0


def test_a_run_says_that_a_derived_value_does_not_follow_an_event(here):
    model = model_with(sets=lambda t, y, p: {"gamma": 0.2})
    experiment = {
        "model": model,
        "derived": {"beta": "3 * gamma"},
        "time": {"end": 50},
        "outputs": {"values": ["peak_I"]},
    }
    assert "do not reach beta" in make_plan(experiment, here / "x.nc", None, Options()).layout.attrs["notes"]


@pytest.mark.slow
def test_the_analysis_is_of_the_model_without_events():
    model = sweep.Model(
        lambda t, y, p: {"S": y.I - p.beta * y.S * y.I, "I": p.beta * y.S * y.I - y.I},
        {"S": 0.9, "I": 0.1},
        {"beta": 2.0},
        infected=["I"],
        new_infections=lambda t, y, p: {"I": p.beta * y.S * y.I},
        events={"stop": sweep.Event(lambda t, y, p: t >= 1, lambda t, y, p: {"beta": 0.0})},
    )
    analysis = sweep.analyze(model)
    assert analysis["R0"] == pytest.approx(2)
    runs = analysis["global_stability"]["runs"]
    assert runs["endemic"] == runs["starts"]
    assert str(analysis).count("ignores the model's events") == 1
    assert list(model.events) == analysis["ignored_events"] == ["stop"]
