"""Solutions that slide along a jump of the model, against their phases written out for SciPy, and closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from tests.kernel.events import at_times, highest, in_phases, with_indices
from tests.kernel.test_reacting import seir, seir_rates
from tests.support import close, flags, slow_on_xla, solve

GAMMA = 0.1
CAPPED = {"beta": 0.3, "cap": 0.05, "cut": 0.2}


def capped_sir():
    def new(t, y, p):
        return {"I": jnp.where(p.cap < y.I, p.cut, 1.0) * p.beta * y.S * y.I}

    def field(t, y, p):
        is_open = y.I - p.cap <= 0  # the same boundary, the other way round
        lost = jnp.where(is_open, 1.0, p.cut) * p.beta * y.S * y.I
        return {"S": -lost, "I": new(t, y, p)["I"] - GAMMA * y.I}

    return sweep.Model(field, {"S": 0.999, "I": 0.001}, CAPPED, infected=["I"], new_infections=new)


def capped_summaries(beta, cap, cut):
    """On the cap, infections equal recoveries, until the open epidemic could not keep them up."""

    def rates(beta):
        return lambda t, y: [-beta * y[0] * y[1], (beta * y[0] - GAMMA) * y[1]]

    def phase(mode, t, y):
        if mode is None:
            return rates(beta), [(lambda y: y[1] - cap, 1, "at the cap")]
        if mode == "at the cap" and cut * beta * y[0] > GAMMA:
            return rates(cut * beta), [(lambda y: y[1] - cap + 1e-14, -1, "at the cap")]
        if mode == "at the cap" and beta * y[0] > GAMMA:
            return lambda t, y: [-GAMMA * cap, 0], [(lambda y: beta * y[0] - GAMMA, -1, "over")]
        return rates(beta), []

    pieces = in_phases(phase, [0.999, 0.001], 200)
    return [highest(pieces, 1), 0.999 - pieces[-1].y[0, -1], pieces[-1].y[0, -1]]


@slow_on_xla
def test_a_lockdown_above_a_cap(backend):
    cuts = [0.2, 0.4, 0.6, 0.8]
    names = ["peak_I", "total_incidence", "final_S"]
    cube = solve(capped_sir(), names, end=200, grid={"cut": cuts}, backend=backend)
    expected = [capped_summaries(**CAPPED | {"cut": cut}) for cut in cuts]
    close([cube[name] for name in names], np.transpose(expected), rtol=3e-6)


@pytest.mark.slow
def test_the_derivatives_of_a_lockdown_above_a_cap():
    cuts = [0.2, 0.4, 0.6, 0.8]
    names = ["peak_I", "total_incidence", "final_S"]
    cube = solve(capped_sir(), names, end=200, grid={"cut": cuts}, sensitivity={"to": list(CAPPED)})
    assert flags(cube) == ["ok"] * 4
    for k, cut in enumerate(cuts):
        expected, indices = with_indices(capped_summaries, CAPPED | {"cut": cut}, list(CAPPED))
        close([cube[name][k] for name in names], expected, rtol=3e-6)
        close([cube[f"{name}_index"][k] for name in names], indices, atol=1e-4)


def held_through_latency(beta, cap):
    """The swings about the cap are followed until they are 1e-9 high, and then E and I stand still."""

    def phase(mode, t, y):
        if mode == "over":
            return seir_rates(beta), []
        if mode is not None and abs(0.4 * y[1] - 0.2 * y[2]) < 2e-6:
            y[0] += y[1] - cap / 2
            y[1] = cap / 2
            return lambda t, y: [-0.2 * cap, 0, 0], [(lambda y: beta * y[0] - 0.2, -1, "over")]
        if mode == "on":
            return seir_rates(0.1 * beta), [(lambda y: (y[2] - cap) + 1e-16, -1, "off")]
        return seir_rates(beta), [(lambda y: (y[2] - cap) - 1e-16, 1, "on")]

    pieces = in_phases(phase, np.array([0.999, 0, 0.001]), 300)
    return [highest(pieces[:2], 2), at_times(pieces, [300])[0, 0]]


@pytest.mark.slow
def test_a_cap_that_acts_through_a_latent_state():
    changes = [{"parameter": "beta", "scale": 0.1, "when": {"of": "I", "above": "cap", "release": "cap"}}]
    sections = {"extra_parameters": {"cap": 0.02}, "changes": changes, "sensitivity": {"to": ["beta", "cap"]}}
    cube = solve(seir(), ["peak_I", "final_S"], end=300, **sections)
    expected, indices = with_indices(held_through_latency, {"beta": 0.5, "cap": 0.02}, ["beta", "cap"])
    assert flags(cube, "solver") == ["tsit5"]
    close([cube.peak_I, cube.final_S], expected, rtol=2e-6)
    close([cube.peak_I_index, cube.final_S_index], indices, atol=1e-4)


@pytest.mark.slow
def test_doses_until_each_group_runs_out():
    """With births, a group slides along 0 and each newborn is vaccinated. A pulse refills the first on day 50."""
    sizes = np.array([1.0, 2.0, 2.0, 9.0])

    def field(t, y, p):
        given = jnp.where((y.S > 0) & (t < p.last_day), p.doses, 0.0)
        return {"S": p.births - given, "V": given}

    states = {"S": sweep.State(sizes, dims=["age"]), "V": sweep.State(0, dims=["age"])}
    model = sweep.Model(field, states, {"doses": 0.1, "births": 0.0, "last_day": 80.0}, dims={"age": list("abcd")})
    pulses = [{"at": 50, "from": "V[a]", "to": "S[a]", "fraction": 0.5}]
    sections = {"grid": {"births": [0, 0.01]}, "pulses": pulses, "sensitivity": {"to": ["doses", "last_day"]}}
    cube = solve(model, ["final_S", "final_V"], ["S"], end=100, every=4, **sections)
    assert flags(cube) == ["ok"] * 2
    for k, births in enumerate([0, 0.01]):
        close(cube.final_V[k], np.minimum(sizes + 80 * births, 8), rtol=1e-9)
        close(cube.final_V_derivative[k], [[0, births]] * 3 + [[80, 0.1]], atol=1e-8)
        close(cube.S[k].sel(time=52)[0], (1 + 50 * births) / 2 - 2 * (0.1 - births), rtol=1e-9)
        assert (cube.S[k].sel(time=48)[:3] == 0).all()


def test_an_infection_that_is_wiped_out_stays_so():
    model = sweep.Model(
        lambda t, y, p: {"I": 0.2 * y.I - p.treated * jnp.sign(y.I)}, {"I": 1.0}, {"treated": 0.4}, infected=["I"]
    )
    cube = solve(model, ["final_I", "total_I"], end=1000, sensitivity={"of": ["total_I"], "to": ["treated"]})
    days = 5 * np.log(2)
    assert cube.final_I == 0
    close(cube.total_I, 2 * days - 5, rtol=1e-6)
    close(cube.total_I_derivative, [5 * days - 25], rtol=1e-5)


def test_two_spellings_of_one_cap_fail_and_give_no_wrong_number():
    def field(t, y, p):
        return {"y": jnp.where(y.y > p.cap, -2.0, 1.0), "locked": 1.0 * (y.y / p.cap > 1)}

    model = sweep.Model(field, {"y": 0.0, "locked": 0.0}, {"cap": 1.0})
    cube = solve(model, ["final_locked"], end=4, grid={"cap": [1, 5]})
    assert flags(cube) == ["diverged", "ok"]
