"""Parameters with formulas give what the same model gives with those formulas written into its functions."""

import dataclasses
import json
import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.display.direction_field import _parameters
from sweep.experiment.resolve import load_experiment
from sweep.kernel.forms import choice
from sweep.kernel.stages import stages
from sweep.model.naming import usable_name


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


@pytest.mark.slow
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


def number(days=5.0, c=2.0, gamma=None):
    """R0 of these models."""
    gamma = 1 / days if gamma is None else gamma
    return c / np.sqrt(gamma) / 4


@pytest.mark.parametrize("backend", ["simd", "xla"])
def test_a_scenario_that_gives_no_value_keeps_the_formula(backend, monkeypatch):
    if backend == "xla":
        monkeypatch.setattr(choice, "_LONG_SWEEP", 0)  # for special kernels
    model = with_formulas()
    entries = {
        "model": model,
        "extra_parameters": {"weeks": 1},
        "grid": {"weeks": [1, 2]},
        "scenarios": {"usual": {}, "treated": {"gamma": 0.5}},
        "derived": {"days": "7 * weeks", "stay": "1 / gamma"},
        "outputs": {"values": ["R0", "beta", "stay"]},
        "sensitivity": {"of": ["R0"], "to": ["weeks", "gamma"]},
    }
    cube = sweep.run(entries, backend=backend).transpose("weeks", "scenario", ...)
    gamma = np.array([[1 / 7, 0.5], [1 / 14, 0.5]])
    np.testing.assert_allclose(cube.stay, 1 / gamma)
    np.testing.assert_allclose(cube.R0, number(gamma=gamma))
    np.testing.assert_allclose(cube.R0_index, np.broadcast_to([[0.5, -0.5], [0, -0.5]], (2, 2, 2)), atol=1e-12)
    for scenario in range(2):
        cell = cube.isel(weeks=1, scenario=scenario)
        assert _parameters(model, cell)["beta"] == pytest.approx(float(cell.beta))


def test_a_cached_kernel_follows_fixed_sources_and_edited_formulas():
    def run(model, **fixed):
        return float(sweep.run({"model": model, "parameters": fixed, "outputs": {"values": ["R0"]}}).R0)

    assert run(with_formulas(), days=9) == pytest.approx(number(days=9))
    assert run(with_formulas(), days=9, gamma=0.5) == pytest.approx(number(gamma=0.5))
    other = with_formulas(gamma=lambda p: 2 / p.days)
    assert run(other, days=9) == pytest.approx(number(days=4.5))
    same_default = with_formulas(gamma=lambda p: p.days / 25)
    assert same_default.equations.fingerprint != with_formulas().equations.fingerprint


def test_searches_move_the_formulas():
    entries = {"model": with_formulas(), "grid": {"c": [2, 3]}}
    cube = sweep.run(entries | {"outputs": {"values": ["critical_days", "critical_gamma"]}})
    np.testing.assert_allclose(number(days=cube.critical_days, c=cube.c), 1)
    np.testing.assert_allclose(number(gamma=cube.critical_gamma, c=cube.c), 1)
    cube = sweep.run(entries | {"derived": {"days": {"R0": 3}}, "outputs": {"values": ["R0"]}})
    np.testing.assert_allclose(number(days=cube.days, c=cube.c), 3)


def test_a_function_takes_a_source_or_the_parameter_itself():
    entries = {"model": with_formulas(), "parameters": {"c": 3}, "outputs": {"values": ["R0"]}}
    with jax.enable_x64(True):
        of_days = sweep.function(entries, ["days"])
        value, slope = jax.value_and_grad(lambda days: of_days({"days": days})["R0"])(9.0)
        assert (float(value), float(slope)) == pytest.approx((number(9, 3), number(9, 3) / 18))
        assert np.isnan(of_days({"days": 0.5})["R0"])  # gamma is out of its bounds
        assert float(sweep.function(entries, ["gamma"])({"gamma": 0.5})["R0"]) == pytest.approx(number(c=3, gamma=0.5))


def test_an_analysis_passes_through_the_formulas():
    found = sweep.analyze(with_formulas(), {"days": 16})
    assert found["R0"] == pytest.approx(2)
    assert found["parameters"]["beta"] == pytest.approx(1 / 8)
    assert [found["R0_index"][name] for name in ("days", "gamma", "beta")] == pytest.approx([0.5, -0.5, 1])
    assert found["critical"]["days"] == pytest.approx(4)
    assert found["global_stability"]["runs"]["endemic"] == 32


def test_the_elements_that_are_not_given_keep_the_formula():
    rates = sweep.Parameter(lambda p: p.k * np.array([1.0, 2.0, 3.0]), dims="g")
    start = {"x": sweep.State(0, dims="g")}
    model = sweep.Model(lambda t, y, p: {"x": p.r}, start, {"k": 1, "r": rates}, dims={"g": ["a", "b", "c"]})
    entries = {"model": model, "time": {"end": 1}, "outputs": {"values": ["final_x"]}, "sensitivity": {}}
    cube = sweep.run(entries | {"parameters": {"r[a]": 7}, "grid": {"k": [2], "r[c]": [9]}}).squeeze()
    np.testing.assert_allclose(cube.final_x, [7, 4, 9])
    np.testing.assert_allclose(cube.final_x_derivative, [0, 2, 0], atol=1e-12)


def test_default_directions_and_the_note_on_changes():
    entries = {"model": with_formulas(), "time": {"end": 9}, "outputs": {"values": ["peak_I"]}, "sensitivity": {}}
    changes = [{"parameter": "gamma", "from": 3, "value": 0.5}]
    loaded = load_experiment(entries | {"parameters": {"gamma": 0.3}, "changes": changes})
    assert [target.label for target in loaded.problem.request.directions] == ["N", "days", "c", "gamma"]
    assert any("do not reach beta" in note for note in loaded.notes)


def test_a_formula_survives_copying_until_it_is_given_a_value():
    gamma = pickle.loads(cloudpickle.dumps(with_formulas())).parameters["gamma"]
    assert with_formulas(days=10.0, gamma=gamma).parameters["gamma"].value == 0.1
    assert with_formulas(gamma=dataclasses.replace(gamma, value=0.7)).parameters["gamma"].value == 0.7


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        (lambda p: p.beta, 'only the parameters above it, and "beta" is not'),
        (lambda p: 1 / p.dayz, 'Did you mean "days"'),
        (lambda p: np.exp(-p.days), "jnp.exp"),
        (lambda p: 1 / (p.days - 5), "not finite"),
        (lambda p: p.days, "outside its bounds"),
        (lambda p: None, "returns nothing"),
        (lambda t, y, p: 0.1, "function of the time"),
    ],
)
def test_slips_in_a_formula(formula, said):
    with pytest.raises(sweep.InputError, match=said):
        with_formulas(gamma=sweep.Parameter(formula, bounds=(0, 1)))


def test_a_declared_start_must_be_read():
    with pytest.raises(sweep.InputError, match="initial does not read"):
        with_formulas(initial_R=3)


@pytest.mark.parametrize(
    ("entries", "said"),
    [
        ({"parameters": {"N": 5}}, 'formula of "initial_S" has the value -5'),
        ({"grid": {"days": [0.5, 2]}}, "That is where days = 0.5"),
        ({"derived": {"days": "beta"}}, "circle"),
        ({"derived": {"days": {"R0": "gamma"}}}, "circle"),
        ({"derived": {"beta": "2 * beta"}}, "replaces the model's formula"),
    ],
)
def test_slips_in_an_experiment(entries, said):
    with pytest.raises(sweep.InputError, match=said):
        load_experiment({"model": with_formulas(), "outputs": {"values": ["R0"]}} | entries)


def test_a_models_own_names_are_never_taken_for_the_built_in_ones():
    def infections(t, y, p):
        return {"I": p.R0 * y.S * y.I}

    def field(t, y, p):
        new = infections(t, y, p)["I"]
        return {"S": -new, "I": new - 2 * y.I, "Rt": p["lambda"] * p.values}

    observables = {name: lambda t, y, p: p.R0 + t for name in ("R0", "R_0", "incidence", "peak_I", "status")}
    start = {"S": 1.0, "I": 1e-6, "Rt": 0.0}
    parameters = {"R0": 1, "lambda": 2, "values": 3}
    model = sweep.Model(field, start, parameters, infected="I", new_infections=infections, observables=observables)
    entries = {
        "model": model,
        "grid": {"R0": [0.5, 1]},
        "time": {"end": 2},
        "outputs": {"values": ["R0", "peak_I", "final_Rt"], "series": ["Rt", *observables]},
    }
    with pytest.warns(sweep.SweepWarning) as told:
        cube = sweep.run(entries)
    assert any('"R0" is stored as "R0_value"' in str(warning.message) for warning in told)
    np.testing.assert_allclose(cube.R0_value, [0.25, 0.5], rtol=1e-5)
    np.testing.assert_allclose(cube.peak_I, 1e-6)
    np.testing.assert_allclose(cube.final_Rt, 12)
    for name in ("R0_series", "R_0", "incidence", "peak_I_series", "status_series"):
        np.testing.assert_allclose(cube[name], cube.R0 + cube.time)

    again = load_experiment(entries | {"outputs": {}, "sensitivity": {"of": ["R_0", "R0_series", "R0_value"]}})
    assert [output.kind.name for output in again.problem.request.outputs] == ["series", "series", "R0"]


def test_substitutes_are_usable_and_distinct():
    names = ["time", "time_", "_x", "__x", "_", "_1", "a" * 200, "a" * 201, "R0"]
    taken = set(names)
    usable = []
    for name in names:
        usable.append(usable_name(name, taken))
        taken.add(usable[-1])
    assert len(sweep.Model(lambda t, y, p: {"y": 0}, {"y": 0}, dict.fromkeys(usable, 1)).parameters) == len(names)
    assert (usable[1], usable[-1]) == ("time_", "R0")


@pytest.mark.slow
def test_an_event_sets_a_formulas_parameter_but_does_not_work_it_out_again():
    """x grows at the rate a², and from t = 1 on at three times that."""
    event = sweep.Event(lambda t, y, p: t >= 1, lambda t, y, p: {"a": 100.0, "rate": 3 * p.rate})
    parameters = {"a": 1.0, "rate": lambda p: p.a**2}
    model = sweep.Model(lambda t, y, p: {"x": p.rate}, {"x": 0}, parameters, events={"faster": event})
    entries = {"model": model, "grid": {"a": [2]}, "time": {"end": 2}, "outputs": {"values": ["final_x"]}}
    cube = sweep.run(entries | {"sensitivity": {"to": ["a", "rate"]}}).squeeze()
    assert float(cube.final_x) == pytest.approx(16)
    np.testing.assert_allclose(cube.final_x_derivative, [16, 4])


def test_reverse_mode_passes_through_a_formula_and_ends_at_it():
    """x decays from twice its total at the rate of that total, which is 0.4."""
    shares = {f"a{k}": 0.01 for k in range(40)}
    formulas = {"total": lambda p: sum(p[name] for name in shares), "initial_x": lambda p: 2 * p.total}
    model = sweep.Model(lambda t, y, p: {"x": -p.total * y.x}, lambda p: {"x": p.initial_x}, shares | formulas)
    entries = {"model": model, "time": {"end": 1}, "sensitivity": {"of": ["final_x"], "to": [*shares, *formulas]}}
    with jax.enable_x64(True):
        assert stages(load_experiment(entries).problem)[0].tape
    expected = np.exp(-0.4) * np.array([2 - 0.8] * 41 + [1])
    np.testing.assert_allclose(sweep.run(entries).final_x_derivative, expected, rtol=1e-5)
