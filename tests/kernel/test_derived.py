"""Derived values, and R0 as an axis, against closed forms and against the same runs with their values written out."""

import json
import warnings

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import sweep
from sweep.audit.auditor import Auditor
from sweep.design.design import Design
from sweep.evaluator import Evaluator
from sweep.experiment.resolve import load_experiment
from sweep.kernel.trajectory.generations import generations
from tests import textbook
from tests.audit.judging import failed
from tests.support import close, flags, slow_on_xla, solve


def audited(model, values, **sections):
    """A cube of which the audit has confirmed something of every variable, and contradicted nothing."""
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
        cube = sweep.run({"model": model, "outputs": {"values": values}, **sections})
    entries = json.loads(cube.attrs["audit"])["outputs"]
    assert failed(entries) == []
    assert [name for name, entry in entries.items() if not entry["checked"]] == []
    assert set(json.loads(cube.attrs["backend"]).values()) == {"simd"}
    return cube


def by_differences(function, point, step=1e-5):
    """The derivative to each entry of the dict `point`."""
    slopes = []
    for name, value in point.items():
        above, below = (function(**point | {name: value * (1 + sign * step)}) for sign in (1, -1))
        slopes.append((above - below) / (2 * step * value))
    return slopes


LOCKDOWN = {
    "extra_parameters": {"target": 2.5, "days_ill": 5},
    "derived": {
        "gamma": "1/days_ill",
        "initial_S": "1 - initial_I",
        "beta": {"R0": "target"},
        "day": "2 * days_ill + target",
        "strength": "exp(-beta)",
    },
    "changes": [{"parameter": "beta", "from": "day", "scale": "strength"}],
    "time": {"end": 30},
    "grid": {"target": [1.5, 3], "initial_I": [0.01, 0.2]},
    "sensitivity": {"to": ["target", "days_ill", "initial_I", "gamma", "beta", "day"]},
}


def final_S_by_scipy(target, days_ill, initial_I, gamma=1.0, beta=1.0, day=1.0):
    """The last three multiply the derived values."""
    gamma /= days_ill
    beta *= target * gamma
    day *= 2 * days_ill + target

    def field(t, y, rate):
        return [-rate * y[0] * y[1], rate * y[0] * y[1] - gamma * y[1]]

    y = [1 - initial_I, initial_I]
    for span, rate in [((0, day), beta), ((day, 30), beta * np.exp(-beta))]:
        y = solve_ivp(field, span, y, "DOP853", args=(rate,), rtol=1e-12, atol=1e-14).y[:, -1]
    return y[0]


def assert_is_the_lockdown(final_S, final_S_index):
    for i, j in np.ndindex(2, 2):
        point = {"target": [1.5, 3][i], "days_ill": 5, "initial_I": [0.01, 0.2][j], "gamma": 1, "beta": 1, "day": 1}
        expected = final_S_by_scipy(**point)
        close(final_S[i, j], expected, atol=1e-6)
        indices = np.multiply(by_differences(final_S_by_scipy, point), list(point.values())) / expected
        close(final_S_index[i, j], indices, atol=1e-4)


@pytest.mark.slow
def test_derivatives_pass_through_to_every_kind_of_use():
    cube = audited("sir", ["final_S", "R0", "beta", "initial_S", "critical_target"], **LOCKDOWN)
    assert_is_the_lockdown(cube.final_S, cube.final_S_index)
    close(cube.R0, [[1.5, 1.5], [3, 3]], rtol=1e-13)
    close(cube.day[:, 0], [11.5, 13], rtol=1e-15)
    close(cube.critical_target, 1, rtol=1e-13)
    close(cube.R0_index[1, 1], [1, 0, 0, 0, 1, 0], atol=1e-12)
    close(cube.beta_index[1, 1], [1, -1, 0, 1, 1, 0], atol=1e-12)
    close(cube.initial_S_derivative[0, 0], [0, 0, -1, 0, 0, 0], atol=1e-15)


@slow_on_xla
def test_special_kernels(backend):
    experiment = load_experiment({"model": "sir", "outputs": {"values": ["final_S"]}} | LOCKDOWN)
    evaluator = Evaluator(experiment.problem, backend, general=False)
    results = evaluator.evaluate(Design(experiment).inputs(0, 4).T)
    assert set(evaluator.backends().values()) == {backend}
    assert_is_the_lockdown(results["final_S"].reshape(2, 2), results["final_S_index"].reshape(2, 2, -1))


def saturating():
    """R0 = (beta + other) / (1 + beta) * (1 - cover) / gamma."""

    def equations(t, y, p):
        new = (p.beta + p.other) / (1 + p.beta) * (1 - p.cover) * y.S * y.I
        return {"S": p.gamma * y.I - new, "I": new - p.gamma * y.I}, {"I": new}

    cover = sweep.Parameter(0.0, bounds=(0, 1))
    return textbook.model(
        equations, {"S": 0.9, "I": 0.1}, {"beta": 0.3, "other": 0, "cover": cover, "gamma": 0.1}, ["I"]
    )


@slow_on_xla
def test_an_R0_that_is_not_proportional_and_cannot_always_be_reached(backend):
    """A later formula follows the solved value, so R0 = 15 beta / (1 + beta)."""
    targets = np.array([0, 0.5, 4, 14.999, 16])
    derived = {"beta": {"R0": "target"}, "other": "beta / 2"}
    sections = {"extra_parameters": {"target": 1}, "derived": derived, "grid": {"target": targets.tolist()}}
    cube = solve(saturating(), ["R0", "critical_cover", "critical_beta"], backend=backend, **sections)
    assert flags(cube) == ["ok"] * 4 + ["no_derived_value"]
    close(cube.beta, [*(targets / (15 - targets))[:4], np.nan], rtol=1e-9)
    close(cube.R0, [*targets[:4], np.nan], rtol=1e-12)
    close(cube.critical_beta[1:4], 1 / 14, rtol=1e-12)
    close(cube.critical_cover[1:], [np.nan, 0.75, 1 - 1 / 14.999, np.nan], rtol=1e-9)


def test_searches_along_sources_and_kinks():
    """R0 = 3 / 1.3 * (1 - min(1, uptake * efficacy)) * days / 10."""
    cube = audited(
        saturating(),
        ["R0", "critical_days", "critical_uptake"],
        extra_parameters={"days": 10, "uptake": 0.5, "efficacy": 0.8, "zero": 0},
        derived={"gamma": "1/days", "cover": "min(0.9, uptake * efficacy)", "other": "sqrt(zero)"},
        grid={"uptake": [0.5, 1.125]},
        sensitivity={"to": ["days", "efficacy", "zero"]},
    )
    close(cube.critical_days, [13 / 3 / 0.6, 13 / 3 / 0.1], rtol=1e-12)
    close(cube.critical_uptake, (1 - 1.3 / 3) / 0.8, rtol=1e-12)
    close(cube.critical_uptake_index[0], [1.3 / 1.7, -1, np.nan], rtol=1e-12)
    close(cube.R0_index, [[1, -0.4 / 0.6, np.nan], [1, np.nan, np.nan]], rtol=1e-12)


def test_arrays_and_elements():
    derived = {
        "initial_I": "share * initial_S",
        "susceptibility[65+]": "2 * susceptibility[0-19]",
        "scale": {"R0": 2},
        "contacts": "scale * contacts",
    }
    cube = audited("age_seir", ["R0"], extra_parameters={"share": 0.1}, derived=derived, grid={"share": [0.1, 0.2]})
    model = sweep.load_model("age_seir")
    next_generation = 0.04 * np.array([0.8, 1, 1.6])[:, None] * model.parameters["contacts"].value / 0.2
    close(cube.scale, 2 / np.linalg.eigvals(next_generation).real.max(), rtol=1e-12)
    close(cube.R0, 2, rtol=1e-12)
    close(cube.initial_I.sel(age="65+"), [1800, 3600], rtol=1e-15)
    assert "contacts" not in cube


def test_a_sample_of_R0_with_cells_out_of_bounds():
    factors = {"target": {"uniform": [1, 3]}, "days": {"uniform": [2, 8]}}
    cube = solve(
        "sir",
        ["beta"],
        end=10,
        extra_parameters={"target": 2, "days": 5},
        derived={"gamma": "1/days", "beta": {"R0": "target"}, "share": "2 * beta"},
        pulses=[{"at": 1, "from": "S", "to": "R", "fraction": "share"}],
        sample={"method": "latin", "n": 64, "factors": factors, "on_failure": "drop"},
    )
    expected = (cube.target / cube.days).values
    assert 0 < (expected > 0.5).sum() < 64
    close(cube.beta, np.where(expected > 0.5, np.nan, expected), rtol=1e-13)
    close(cube.beta_mean, expected[expected <= 0.5].mean(), rtol=1e-12)
    assert "gamma_mean" not in cube


def test_the_audit_catches_a_wrong_solved_value_and_a_wrong_formula():
    entries = {"model": "sir", "derived": {"gamma": "1/5", "beta": {"R0": 2}}, "outputs": {"values": ["beta"]}}
    auditor = Auditor(load_experiment(entries).problem, "derived")

    def failures(beta, gamma):
        results = {"beta": np.array([beta]), "gamma": np.array([gamma]), "status": np.zeros(1)}
        return failed(auditor.compare(np.zeros((0, 1)), results, str))

    assert failures(0.4, 0.2) == []
    assert failures(0.4000001, 0.2) == ["beta"]
    assert failures(0.4, 0.2000001) == ["gamma"]


def treated():
    """Treatment saturates, which gives a backward bifurcation at beta = gamma + r."""

    def equations(t, y, p):
        new = p.beta * y.S * y.I
        recovered = p.gamma * y.I + p.r * y.I / (1 + p.k * y.I)
        return {"S": recovered - new, "I": new - recovered}, {"I": new}

    return textbook.model(equations, {"S": 0.9, "I": 0.1}, {"beta": 0.3, "gamma": 0.1, "r": 0.4, "k": 10.0}, ["I"])


def lowest_R0_when_treated():
    prevalence = np.linspace(0, 0.9, 900_001)
    return ((0.1 + 0.4 / (1 + 10 * prevalence)) / (1 - prevalence)).min() / 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "b"), [({"R0": "x^2 / 4"}, 0.5), ("x^2 / 2", 1.0)])
def test_a_bifurcation_along_a_source(beta, b):
    sections = {"extra_parameters": {"x": 3}, "derived": {"beta": beta}, "bifurcation": {"parameter": "x"}}
    cube = audited(treated(), ["bifurcation_a", "bifurcation_b", "fold_R0"], **sections)
    close(cube.bifurcation_a, 2 * (0.4 * 10 - 0.5), rtol=1e-10)
    close(cube.bifurcation_b, b, rtol=1e-10)
    close(cube.fold_R0, lowest_R0_when_treated(), rtol=1e-9)


@pytest.mark.slow
def test_an_analysis_along_R0():
    found = sweep.analyze(treated(), along="R0")["bifurcation"]
    assert (found["parameter"], found["critical"], found["direction"]) == ("R0", 1, "backward")
    close([found["b"], found["slopes"]["I"], found["fold"]], [0.5, -1 / 7, lowest_R0_when_treated()], rtol=1e-9)


def test_a_bifurcation_diagram_against_R0():
    beta = np.linspace(0.6, 1, 5)
    endemic = ("beta", 1 - 0.5 / beta, {"sweep_kind": "endemic", "sweep_subject": "I"})
    cube = xarray.Dataset({"endemic_I": endemic, "R0": ("beta", beta / 0.5, {"sweep_kind": "R0"})}, {"beta": beta})
    ax = sweep.plot(cube, x="R0", ax=Figure().subplots())
    (line,) = ax.lines
    close(line.get_ydata(), 1 - 1 / line.get_xdata(), rtol=1e-14)
    assert "R₀" in ax.get_xlabel()


def test_the_default_tolerance_sees_a_derived_rate():
    entries = {"model": "sir", "time": {"end": 1000}, "outputs": {"values": ["peak_I"]}}
    derived = load_experiment(entries | {"extra_parameters": {"days": 0.5}, "derived": {"gamma": "1/days"}})
    close(generations(derived.problem), 2000, rtol=1e-6)


@pytest.mark.slow
def test_a_given_seasonal_R0():
    """In a closed SIR it is the mean of beta over the year, divided by gamma. Summer scales beta for 100 days."""
    cube = audited(
        "sir",
        ["summer"],
        time={"end": 365, "period": 365},
        extra_parameters={"target": 2, "last_day": 200},
        derived={"summer": {"R0": "target"}},
        changes=[{"parameter": "beta", "from": 100, "until": "last_day", "scale": "summer"}],
        grid={"target": [2.5, 2.9]},
        sensitivity={"to": ["target", "last_day"]},
    )
    expected = 1 + (cube.target.values / 3 - 1) * 3.65
    close(cube.summer, expected, rtol=1e-6)
    close(cube.summer_derivative, np.column_stack([[3.65 / 3] * 2, (1 - expected) / 100]), rtol=1e-5)
