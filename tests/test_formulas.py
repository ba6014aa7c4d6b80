"""Parameters with formulas give what the same model gives with those formulas written into its functions."""

import json

import jax.numpy as jnp
import numpy as np

import sweep


def _sirs(beta, gamma, start, parameters):
    def infections(t, y, p):
        return {"I": beta(p) * y.S * y.I / p.N}

    def field(t, y, p):
        new = infections(t, y, p)["I"]
        return {"S": 0.01 * y.R - new, "I": new - gamma(p) * y.I, "R": gamma(p) * y.I - 0.01 * y.R}

    return sweep.Model(field, start, parameters, infected=["I"], new_infections=infections)


def with_formulas(**others):
    parameters = {
        "N": 1000.0,
        "days": 5.0,
        "c": 2.0,
        "initial_I": 10.0,
        "gamma": sweep.Parameter(lambda p: 1 / p.days, bounds=(0, 1)),
        "beta": lambda p: p.c * jnp.sqrt(p.gamma) / 4,
        "initial_S": sweep.Parameter(lambda p: p.N - p.initial_I, bounds=(0, None)),
    }
    start = lambda p: {"S": p.initial_S, "I": p.initial_I, "R": 0.0}  # noqa: E731
    return _sirs(lambda p: p.beta, lambda p: p.gamma, start, parameters | others)


def written_out():
    """`more` is added to gamma, so a derivative to it is that to gamma itself."""
    gamma = lambda p: 1 / p.days + p.more  # noqa: E731
    start = lambda p: {"S": p.N - p.seed, "I": p.seed, "R": 0.0}  # noqa: E731
    parameters = {"N": 1000.0, "days": 5.0, "c": 2.0, "seed": 10.0, "more": 0.0}
    return _sirs(lambda p: p.c * jnp.sqrt(gamma(p)) / 4, gamma, start, parameters)


def test_values_and_derivatives_are_those_of_the_model_written_out():
    def run(model, seed, own):
        return sweep.run(
            {
                "model": model,
                "parameters": {"N": 2000},
                "grid": {"days": [4, 8]},
                "time": {"end": 30},
                "pulses": [{"at": 5, "from": "S", "to": "R", "fraction": 0.1}],
                "outputs": {"values": ["R0", "final_S"]},
                "sensitivity": {"to": ["days", own, seed]},
            }
        )

    cube = run(with_formulas(), "initial_I", "gamma")
    expected = run(written_out(), "seed", "more")
    for name in ("R0", "final_S", "R0_derivative", "final_S_derivative"):
        np.testing.assert_allclose(cube[name], expected[name], rtol=1e-4, atol=1e-9)
    recorded = json.loads(cube.attrs["experiment"])["parameters"]
    assert recorded == {"N": 2000, "c": 2, "initial_I": 10}
