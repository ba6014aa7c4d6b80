"""Jumps that a model writes itself, in time and with the state, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import sweep
from sweep.kernel.trajectory.own_switches import Switched
from tests import textbook
from tests.support import close, flags, notes, solve


def test_short_weekly_pulses_are_stepped_onto_in_every_spelling(backend):
    def field(t, y, p):
        on = [
            t % 7 < p.days,
            t - 7 * jnp.floor(t / 7) < p.days,
            jnp.cos(2 * jnp.pi * (t - p.days / 2) / 7) > jnp.cos(jnp.pi * p.days / 7),
            jnp.asarray([1.0, 0, 0, 0, 0, 0, 0])[t.astype(int) % 7] * p.days,
        ]
        return {name: -p.rate / p.days * share * y[name] for name, share in zip("ABCD", on, strict=True)}

    model = sweep.Model(field, dict.fromkeys("ABCD", 1.0), {"days": 1.0, "rate": 0.01})
    finals = [f"final_{name}" for name in "ABCD"]
    sections = {"grid": {"days": [1, 0.01]}, "sensitivity": {"to": ["rate"]}, "backend": backend}
    cube = solve(model, finals, end=700, changes=[{"parameter": "rate", "from": 350, "scale": 2}], **sections)
    assert flags(cube) == ["ok"] * 2
    close([cube[name] for name in finals], np.exp(-1.5), rtol=1e-7)
    close([cube[f"{name}_index"] for name in finals], -1.5, rtol=1e-6)


# Ways to write a factor that jumps as y passes a level.
SPELLINGS = {
    "comparison": lambda y, level: y > level,
    "difference": lambda y, level: y - level > 0,
    "negative sum": lambda y, level: y + -0.5 > 0,
    "logarithm": lambda y, level: jnp.log(y / level) > 0,
    "heaviside": lambda y, level: jnp.heaviside(y - level, 0.0),
    "sign": lambda y, level: (1 + jnp.sign(y - level)) / 2,
    "cond": lambda y, level: lax.cond(level > 0, lambda: 1.0 * (y > level), lambda: 0.0),
}
# These only ask for the sign of something that is never negative, and so do not count as jumps.
GUARDS = {
    "sum": lambda y, level: y + 2 * y > 0,
    "array": lambda y, level: (jnp.stack([y, y]) > 0).all(),
    "sign of a state": lambda y, level: jnp.sign(y),
}


@pytest.mark.parametrize("name", SPELLINGS | GUARDS)
def test_every_spelling_of_a_branch_is_seen_and_no_guard(name):
    model = textbook.scalar(lambda t, y, p: -y * (SPELLINGS | GUARDS)[name](y, p.level), level=0.5)
    with jax.enable_x64(True):
        assert bool(Switched(model.equations, []).survey.jumps) == (name in SPELLINGS)


def test_derivatives_through_every_spelling_of_a_branch():
    """Each state falls twice as fast until it is 0.5, which it is at the time ln 2 / (2 k)."""
    names = {f"y{number}": spelling for number, spelling in enumerate(SPELLINGS.values())}

    def field(t, y, p):
        return {name: -p.k * y[name] * (1 + spelling(y[name], p.level)) for name, spelling in names.items()}

    model = sweep.Model(field, dict.fromkeys(names, 1.0), {"k": 1.0, "level": 0.5})
    cube = solve(model, [f"final_{name}" for name in names], end=2, sensitivity={"to": ["k", "level"]})
    assert not notes(cube)
    for name, spelling in zip(names, SPELLINGS, strict=True):
        close(cube[f"final_{name}"], np.exp(-2) / np.sqrt(2), rtol=1e-5)
        close(cube[f"final_{name}_index"], [-2, 0 if spelling == "negative sum" else 0.5], atol=1e-4)


def test_derivatives_are_left_out_only_where_a_rounded_jump_is_crossed(backend):
    def rate(t, y, p):
        capped = jnp.where(y > p.cap, p.cap, y)  # it only bends
        return -p.k * capped * (1 + p.extra * jnp.ceil(y - p.level))

    model = textbook.scalar(rate, k=1.0, cap=2.0, level=0.5, extra=1.0)
    sets = {"crosses": {}, "stays above": {"level": 0.01}, "no jump": {"extra": 0}, "bends": {"cap": 0.5, "extra": 0}}
    cube = solve(model, ["final_y"], end=2, scenarios=sets, sensitivity={"to": ["k"]}, backend=backend)
    close(cube.final_y, [np.exp(-2) / np.sqrt(2), np.exp(-4), np.exp(-2), 0.5 * np.exp(-1)], rtol=1e-5)
    close(cube.final_y_index[:, 0], [np.nan, -4, -2, -2], atol=1e-4)
    assert flags(cube) == ["undefined_output", "ok", "ok", "ok"]
    assert "rounds its state" in notes(cube)


def test_the_peak_of_an_observable_that_drops_at_a_threshold():
    observables = {"load": lambda t, y, p: jnp.where(y.y < 3, y.y, 0.1 * y.y)}
    model = sweep.Model(lambda t, y, p: {"y": 0.1 * y.y}, {"y": 1.0}, observables=observables)
    cube = solve(model, ["peak_load", "peak_time_load", "time_above_load"], end=20, levels={"load": 2})
    close([cube.peak_load, cube.peak_time_load, cube.time_above_load], [3, *(10 * np.log([3, 1.5]))], rtol=1e-5)
