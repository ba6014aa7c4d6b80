"""Reverse mode, against forward mode, closed forms and central differences of SciPy."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep.base.status import Method, Status
from sweep.evaluator import Evaluator
from sweep.experiment.resolve import load_experiment
from sweep.kernel.stages import Stage, stages
from tests.support import close, slow_on_xla

REVERSE = "trajectory (reverse mode)"
GROUPS = 24
RATES = np.linspace(0.02, 0.3, GROUPS)


def in_reverse(entries, rows):
    """The results in reverse mode, however few the directions are. No cell may have been handed on."""
    problem = load_experiment(entries).problem
    evaluator = Evaluator(problem, general=True)
    results = evaluator.evaluate_stage(Stage(problem, "trajectory", tape=511), np.array(rows, float))
    used = evaluator.backends()
    assert used[REVERSE] == "simd" and "trajectory" not in used
    return results


def assert_as_in_forward_mode(entries, rows):
    ours = in_reverse(entries, rows)
    problem = load_experiment(entries | {"solver": {"rtol": 1e-10}}).problem
    right = Evaluator(problem, general=True).evaluate(np.array(rows, float))
    assert ours.keys() == right.keys()
    assert ours["status"].tolist() == right["status"].tolist()
    for name in problem.request.differentiated:
        assert np.isfinite(right[f"{name}_derivative"]).all()
        close(ours[name], right[name], rtol=2e-5)
        close(ours[f"{name}_index"], right[f"{name}_index"], rtol=3e-5, atol=3e-5)
        # This also judges the parameters that are 0, whose indices say nothing.
        largest = abs(right[f"{name}_derivative"]).max(axis=0)
        allowed = 1e-4 * largest + 1e-6 * abs(right[name]).max() + 1e-12
        assert (abs(ours[f"{name}_derivative"] - right[f"{name}_derivative"]) <= allowed).all()


def decay(field=lambda t, y, p: {"X": -p.rate * y.X}, **sections):
    """Groups that empty, each at its own rate."""
    model = sweep.Model(
        field,
        dims={"group": range(GROUPS)},
        initial={"X": sweep.State(np.ones(GROUPS), dims=["group"])},
        parameters={"rate": sweep.Parameter(RATES, dims=["group"]), "day": 3.0, "speed": 1.0},
        observables={"everyone": lambda t, y, p: y.X.sum()},
    )
    sensitivity = {"of": ["total_everyone"], "to": ["rate"]}
    return {"model": model, "time": {"end": 10}, "sensitivity": sensitivity} | sections


def in_a_loop(t, y, p):
    _, rates = jax.lax.while_loop(lambda s: s[0] < p.day, lambda s: (s[0] + 1, s[1] * p.rate), (0.0, y.X))
    return {"X": -rates}


def from_a_day(t, y, p):
    return {"X": -jnp.where(t < p.day, 0.0, p.rate) * y.X}


ON_A_DAY = [{"parameter": "rate", "from": "day", "scale": 2}]
TO_THE_DAY = {"of": ["total_everyone"], "to": ["rate", "day"]}
CHOICES = {
    "many directions": (True, lambda: decay()),
    "a fixed day": (True, lambda: decay(changes=ON_A_DAY)),
    "a fixed day of the model's": (True, lambda: decay(from_a_day)),
    "a power": (True, lambda: decay(lambda t, y, p: {"X": -p.rate * y.X**0.9})),
    "few directions": (False, lambda: decay(sensitivity={"of": ["total_everyone"], "to": ["speed"]})),
    "many numbers": (False, lambda: decay(sensitivity={"of": ["final_X"], "to": ["rate"]})),
    "a series": (False, lambda: decay(sensitivity={"of": ["everyone"], "to": ["rate"]})),
    "a time": (False, lambda: decay(sensitivity={"of": ["peak_time_everyone"], "to": ["rate"]})),
    "a day that moves": (False, lambda: decay(changes=ON_A_DAY, sensitivity=TO_THE_DAY)),
    "a day of the model's that moves": (False, lambda: decay(from_a_day, sensitivity=TO_THE_DAY)),
    "a derived day": (False, lambda: decay(changes=ON_A_DAY, derived={"day": "1 / rate[5]"})),
    "a boundary": (False, lambda: decay(lambda t, y, p: {"X": -jnp.where(y.X > 0.5, 1, 2) * p.rate * y.X})),
    "weekends": (False, lambda: decay(lambda t, y, p: {"X": -jnp.where(t % 7 < 5, 1, 2) * p.rate * y.X})),
    "a loop": (False, lambda: decay(in_a_loop)),
    "a stiff method": (False, lambda: decay(solver={"method": "kvaerno5"})),
}


@pytest.mark.parametrize("case", CHOICES)
def test_it_is_chosen_only_where_it_is_cheaper_and_complete(case):
    is_chosen, entries = CHOICES[case]
    first, *_ = stages(load_experiment(entries()).problem)
    assert (first.label == REVERSE) == is_chosen


@slow_on_xla
def test_a_run_gives_the_closed_form_and_passes_its_audit(backend):
    sensitivity = {"of": ["total_everyone", "min_everyone"], "to": ["rate", "initial_X"]}
    entries = decay(sensitivity=sensitivity, outputs={"series": ["everyone"]})
    cube = sweep.run(entries, backend=backend)
    assert json.loads(cube.attrs["backend"]) == {REVERSE: backend}
    for entry in json.loads(cube.attrs["audit"])["outputs"].values():
        assert entry["checked"] > 0 and "worst" not in entry

    left = np.exp(-10 * RATES)
    to_starts = (1 - left) / RATES
    close(cube.total_everyone_derivative, [*((10 * left - to_starts) / RATES), *to_starts], rtol=1e-5)
    close(cube.min_everyone_derivative, [*(-10 * left), *left], rtol=1e-5)
    close(cube.everyone, np.exp(-np.outer(cube.time, RATES)).sum(axis=1), rtol=1e-5)


@pytest.mark.slow
def test_a_stiff_cell_and_one_with_an_infinite_slope_go_on_to_forward_mode():
    entries = decay(lambda t, y, p: {"X": p.speed * (jnp.sqrt(p.rate) - y.X)}, grid={"speed": [1.0], "rate[0]": [0.0]})
    evaluator = Evaluator(load_experiment(entries).problem, general=True)
    rows = np.array([[1.0, RATES[0]], [1e6, RATES[0]], [1.0, 0.0]])
    results = evaluator.evaluate(rows)
    assert list(evaluator.backends()) == [REVERSE, "trajectory", "trajectory (second try)"]
    assert results["status"].tolist() == [Status.ok] * 3
    assert results["solver"].tolist() == [Method.tsit5, Method.kvaerno5, Method.tsit5]

    speeds = rows[:, :1]
    right = (10 - (1 - np.exp(-10 * speeds)) / speeds) / (2 * np.sqrt(RATES))
    right[2, 0] = np.nan  # the infinite slope spoils no other derivative
    close(results["total_everyone_derivative"], right, rtol=1e-5)


def town_by_scipy(target, imported, school, isolated, stay, contact, severity, ill):
    """The outputs of the test below."""
    contacts = np.array([[9.0, 5.8, contact], [2.4, 9.0, 0.9], [0.8, 2.9, 2.5]])
    susceptibility = np.array([0.8, 1, 1.2])
    beta = target / stay / max(abs(np.linalg.eigvals(susceptibility[:, None] * contacts)))

    def rates(t, z, contacts):
        S, E, I, _ = y = z[:-1].reshape(4, 3)
        infections = beta * susceptibility * S * (contacts @ (I / y.sum(axis=0)))
        return np.append([-infections, infections - E / 2, E / 2 - I / stay, I / stay], infections.sum())

    z = np.array([24_000, 57_990, 18_000, 0, 0, 0, 0, ill, 0, 0, 0, 0, 0.0])
    I, R = slice(6, 9), slice(9, 12)
    in_hospital = []
    for begin, end in itertools.pairwise([0, 10, 20, 25, 40, 70, 90]):
        if begin in (0, 40, 70):
            z[R] += isolated * z[I]
            z[I] *= 1 - isolated
        z[8] += imported * (begin == 25)
        z[-1] *= begin > 10
        in_force = contacts * [[school if 20 <= begin < 40 else 1], [1], [1]]
        shares = np.array([0.002, 0.01, severity]) * (school if begin >= 40 else 1)

        def slope(t, z, contacts, shares=shares):
            return shares @ rates(t, z, contacts)[I]

        solved = solve_ivp(rates, (begin, end), z, "DOP853", events=slope, args=(in_force,), rtol=1e-10, atol=1e-12)
        if begin >= 10:
            in_hospital += [shares @ state[I] for state in (z, *solved.y_events[0], solved.y[:, -1])]
        z = solved.y[:, -1].copy()
    return np.array([max(in_hospital), min(in_hospital), z[-1], *z[R]])


@pytest.mark.slow
def test_changes_pulses_a_burn_in_and_derived_values():
    """The extremes lie between switches, on both sides of one, and at both ends of what is observed."""
    extra = {"target": 2.0, "imported": 10.0, "school": 0.5, "isolated": 0.3, "stay": 5.0}
    of_model = {"contacts[0-19,65+]": 0.6, "severity[65+]": 0.08, "initial_I[20-64]": 10.0}
    outputs = ["peak_hospital", "min_hospital", "total_incidence", "final_R"]
    entries = {
        "model": "age_seir",
        "time": {"end": 90, "observe_from": 10},
        "extra_parameters": extra,
        "derived": {"beta": {"R0": "target"}, "gamma": "1 / stay"},
        "grid": {"target": [2.0], "imported": [10.0]},
        "changes": [
            {"parameter": "contacts[0-19]", "from": 20, "until": 40, "scale": "school"},
            {"parameter": "severity", "from": 40, "scale": "school"},
        ],
        "pulses": [
            {"at": 0, "from": "I", "to": "R", "fraction": "isolated"},
            {"at": 25, "to": "I[65+]", "amount": "imported"},
            {"at": 40, "every": 30, "from": "I", "to": "R", "fraction": "isolated"},
        ],
        "sensitivity": {"of": outputs, "to": [*extra, *of_model]},
    }
    rows = [[0.3, 5000], [2, 0.01], [3, 0.01], [5, 5000]]
    results = in_reverse(entries, rows)

    defaults = [*extra.values(), *of_model.values()]
    for cell, row in enumerate(rows):
        point = np.array([*row, *defaults[len(row) :]])
        right = town_by_scipy(*point)
        close(np.hstack([results[output][cell] for output in outputs]), right, rtol=1e-5)
        indices = np.vstack([results[f"{output}_index"][cell] for output in outputs])
        for move in np.random.default_rng(cell).normal(size=(2, len(point))):
            above, below = (town_by_scipy(*point * (1 + step * move)) for step in (1e-5, -1e-5))
            close(indices @ move, (above - below) / 2e-5 / right, rtol=2e-5, atol=5e-5)


@pytest.mark.slow
def test_kinks_a_switch_of_the_model_and_a_season_that_only_the_derivative_sees():
    def field(t, y, p):
        beta = p.beta * (1 + p.swing * jnp.cos(t)) * jnp.where(t < 30, 1.0, 0.7)
        infections = beta * y.S * y.I**p.power
        recoveries = 0.1 * y.I + jnp.minimum(0.1 * y.I, p.capacity)
        return {"S": p.waning * y.R - infections, "I": infections - recoveries, "R": recoveries - p.waning * y.R}

    parameters = {"beta": 0.5, "swing": 0.0, "power": 1.0, "capacity": 0.004, "waning": 0.01}
    entries = {
        "model": sweep.Model(field, {"S": 0.999, "I": 0.001, "R": 0.0}, parameters, infected=["I"]),
        "time": {"end": 300},
        "grid": {"beta": [0.5], "waning": [0.01]},
        "sensitivity": {"of": ["peak_I", "final_I", "min_S", "total_I"], "to": list(parameters)},
    }
    rows = np.random.default_rng(1).uniform([0.1, 0], [1.5, 0.05], (64, 2))
    assert_as_in_forward_mode(entries, rows)


def norovirus_by_scipy(model, contacts):
    """The final deaths, the peak of beds and the total incidence of a year."""
    p = {name: parameter.value for name, parameter in model.parameters.items()}

    def rates(t, z):
        S, V, E, I, C, H, R, _ = z[:-1].reshape(8, -1)
        force = p["beta"] * (1 - p["hygiene"]) * (contacts @ ((I + p["shedding"] * C) / p["population"]))
        direct, breakthrough = force * S, (1 - p["efficacy"]) * force * V
        doses, onsets, ending, leaving = (
            p["uptake"] * p["priority"] * S,
            p["onset"] * E,
            p["recovery"] * I,
            p["discharge"] * H,
        )
        deaths = p["fatality"] * leaving
        of_states = [
            p["waning"] * (V + R) + deaths - direct - doses,
            doses - breakthrough - p["waning"] * V,
            direct + breakthrough - onsets,
            p["symptomatic"] * onsets - ending,
            (1 - p["symptomatic"]) * onsets + (1 - p["severity"]) * ending - p["clearance"] * C,
            p["severity"] * ending - leaving,
            p["clearance"] * C + leaving - deaths - p["waning"] * R,
            deaths,
        ]
        return np.append(of_states, (direct + breakthrough).sum())

    def beds(z):
        return z[:-1].reshape(8, -1)[5].sum()

    start = np.append([np.broadcast_to(state.value, len(contacts)) for state in model.states.values()], 0)
    solved = solve_ivp(rates, (0, 365), start, "DOP853", events=lambda t, z: beds(rates(t, z)), rtol=1e-11, atol=1e-9)
    end = solved.y[:, -1]
    return np.array([end[:-1].reshape(8, -1)[7].sum(), max(map(beds, solved.y_events[0])), end[-1]])


@pytest.mark.slow
def test_the_gradients_of_norovirus_to_all_its_contacts():
    model = sweep.load_model("norovirus")
    outputs = ["final_deaths", "peak_beds", "total_incidence"]
    entries = {"model": model, "time": {"end": 365}, "sensitivity": {"of": outputs, "to": ["contacts"]}}
    evaluator = Evaluator(load_experiment(entries).problem)
    results = evaluator.evaluate(np.zeros((1, 0)))
    assert evaluator.backends() == {REVERSE: "simd"}

    contacts = model.parameters["contacts"].value
    indices = np.array([results[f"{output}_index"][0] for output in outputs])
    right = norovirus_by_scipy(model, contacts)
    close([results[output][0] for output in outputs], right, rtol=1e-5)
    for move in np.random.default_rng(0).normal(size=(3, *contacts.shape)):
        above, below = (norovirus_by_scipy(model, contacts * (1 + step * move)) for step in (1e-4, -1e-4))
        close(indices @ move.ravel(), (above - below) / 2e-4 / right, atol=2e-6)
