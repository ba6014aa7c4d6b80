"""Burn-in, and the series new_X and cumulative_X, against SciPy and closed forms."""

import itertools
import json
from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp

import sweep
from sweep.evaluator import Evaluator
from sweep.experiment.resolve import load_experiment
from tests.support import close, flags, slow_on_xla

GAMMA = 0.1
DECAY = sweep.Model(
    lambda t, y, p: {"x": -p.k * y.x},
    {"x": 1.0},
    {"k": 1.0},
    infected=("x",),
    new_infections=lambda t, y, p: {"x": 0 * y.x},
)


def sir_by_intervals(beta, day, edges):
    """The new infections between the edges, and I at each. Transmission is halved from `day` on.

    The count starts from 0 in each interval, and I is a logarithm, so the tail has all its digits.
    """

    def rates(t, y, beta):
        susceptible, log_infected, _ = y
        infections = beta * susceptible * np.exp(log_infected)
        return [-infections, beta * susceptible - GAMMA, infections]

    y = [0.99, np.log(0.01)]
    cuts = np.union1d([0, day], edges)
    new = np.zeros(len(edges))
    infected = {0: 0.01}
    for begin, end in itertools.pairwise(cuts):
        in_force = beta if begin < day else beta / 2
        atol = [1e-15, 1e-15, 1e-15 * np.exp(y[1])]
        *y, count = solve_ivp(rates, (begin, end), [*y, 0], "DOP853", args=(in_force,), rtol=1e-12, atol=atol).y[:, -1]
        infected[end] = np.exp(y[1])
        if begin >= edges[0]:
            new[np.searchsorted(edges, end)] += count
    return new, np.array([infected[edge] for edge in edges])


def assert_audited(cube):
    for name, entry in json.loads(cube.attrs["audit"])["outputs"].items():
        assert entry["checked"] > 0 and "worst" not in entry, name


@slow_on_xla
def test_weekly_cases_after_a_burn_in_with_their_indices_far_into_the_tail(backend):
    experiment = {
        "model": "sir",
        "time": {"end": 720, "observe_from": 20, "every": 7},
        "extra_parameters": {"day": 30.5},
        "grid": {"beta": [0.25, 1.2]},
        "changes": [{"parameter": "beta", "from": "day", "scale": 0.5}],
        "outputs": {"values": ["total_incidence", "peak_I"], "series": ["new_incidence", "cumulative_incidence"]},
        "sensitivity": {"to": ["beta", "day"]},
    }
    cube = sweep.run(experiment, backend=backend)
    assert_audited(cube)
    assert set(json.loads(cube.attrs["backend"]).values()) == {backend}
    assert flags(cube, "solver") == ["tsit5"] * 2
    edges = np.arange(20.0, 721, 7)
    close(cube.time, edges)

    for beta in cube.beta.values:
        cell = cube.sel(beta=beta)
        new, _ = sir_by_intervals(beta, 30.5, edges)
        close(cell.new_incidence, new, rtol=3e-5)
        close(cell.cumulative_incidence, new.cumsum(), rtol=1e-5)
        close(cell.total_incidence, new.sum(), rtol=1e-5)
    assert new[-1] < 1e-30  # where a difference of two totals is 0

    step = 1e-5
    for name, move in (("beta", np.array([step, 0])), ("day", np.array([0, step]))):
        above, _ = sir_by_intervals(*([1.2, 30.5] * (1 + move)), edges)
        below, _ = sir_by_intervals(*([1.2, 30.5] * (1 - move)), edges)
        slope = (above - below)[1:] / (2 * step)
        close(cell.new_incidence_index.sel(parameter=name)[1:], slope / new[1:], rtol=1e-4, atol=1e-4)
        close(cell.cumulative_incidence_index.sel(parameter=name)[1:], slope.cumsum() / new[1:].cumsum(), atol=1e-4)
    # This epidemic peaked during the burn-in.
    close(cell.peak_I, sir_by_intervals(1.2, 30.5, np.array([20.0, 40.0]))[1][0], rtol=1e-5)


def test_every_summary_forgets_the_burn_in_and_sees_only_the_far_side_of_a_pulse_at_its_end():
    model = sweep.Model(lambda t, y, p: {"x": -p.k * y.x, "gone": p.k * y.x}, {"x": 1.0, "gone": 0.0}, {"k": 1.0})
    values = ["peak_x", "peak_time_x", "min_gone", "total_x", "time_above_x"]
    cube = sweep.run(
        {
            "model": model,
            "time": {"end": 100, "observe_from": 30},
            "grid": {"k": [0.02, 0.05, 2.0]},
            "pulses": [{"at": 30, "from": "x", "to": "gone", "fraction": 0.5}],
            "outputs": {"values": values, "levels": {"x": 0.1}},
        }
    )
    assert_audited(cube)
    k = cube.k.values
    first = np.exp(-30 * k) / 2
    close(cube.peak_x, first, rtol=1e-5)
    close(cube.peak_time_x, [30] * 3)
    close(cube.min_gone, 1 - first, atol=1e-6)
    close(cube.total_x, first * -np.expm1(-70 * k) / k, rtol=1e-5)
    close(cube.time_above_x, np.maximum(np.log(first / 0.1) / k, 0), atol=0.01)


def test_intervals_between_uneven_times_in_a_special_kernel_and_below_every_float():
    entries = {"model": DECAY, "time": {"end": 10}, "grid": {"k": [1]}, "outputs": {"series": ["new_x"]}}
    problem = load_experiment(entries).problem
    times = np.array([0.3, 0.31, 0.32, 2.0, 2.5, 9.0, 10.0])
    evaluator = Evaluator(replace(problem, time=replace(problem.time, saved=times)))
    k = np.array([[0.1], [1.0], [8.0], [100.0]])
    found = evaluator.evaluate(k)["new_x"]

    edges = np.append(0, times)
    right = np.exp(-k * edges[:-1]) * -np.expm1(-k * np.diff(edges)) / k
    close(found, np.where(right < 1e-80, 0, right), rtol=3e-5)


def test_a_models_own_name_keeps_its_meaning():
    observables = {"new_x": lambda t, y, p: 2 * y.x, "cumulativeX": lambda t, y, p: 3 * y.x}
    model = sweep.Model(lambda t, y, p: {"x": -p.k * y.x}, {"x": 1.0}, {"k": 1.0}, observables=observables)
    entries = {"model": model, "time": {"end": 1}, "outputs": {"series": ["new_x", "cumulative x", "new_new_x"]}}
    outputs = load_experiment(entries).problem.request.outputs
    found = [(output.kind.name, output.subject) for output in outputs]
    assert found == [("series", "new_x"), ("series", "cumulativeX"), ("new", "new_x")]
