"""The seasonal R0, against closed forms, published values and SciPy."""

import itertools
import json
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import sweep
from sweep.base.status import Status
from sweep.evaluator import Evaluator
from sweep.experiment.resolve import load_experiment
from sweep.jobs.plan import Options, make_plan
from tests import textbook
from tests.support import close, flags, notes, scenarios, slow_on_xla, solve

YEAR = {"period": 365}


def seir(forcing, **parameters):
    """Closed, in fractions."""

    def equations(t, y, p):
        new = p.beta * forcing(t, p) * y.S * y.I
        return {"S": -new, "E": new - p.sigma * y.E, "I": p.sigma * y.E - p.gamma * y.I, "R": p.gamma * y.I}, {"E": new}

    parameters = {"beta": 0.3, "sigma": 0.5, "gamma": 0.2, **parameters}
    return textbook.model(equations, {"S": 0.99, "E": 0.0, "I": 0.01, "R": 0.0}, parameters, ["E", "I"])


def cosine(t, p):
    return 1 + p.a * jnp.cos(2 * jnp.pi * t / p.T)


def root(log_growth):
    return brentq(log_growth, 0.2, 20, xtol=1e-13)


def by_scipy(rates, period):
    """The root for w' = rates(t, λ) w."""
    size = len(rates(0, 1))

    def log_growth(number):
        def flow(t, w):
            return (rates(t, number) @ w.reshape(size, size)).ravel()

        end = solve_ivp(flow, (0, period), np.eye(size).ravel(), "DOP853", rtol=1e-10, atol=1e-60, first_step=1e-3).y
        return np.log(abs(np.linalg.eigvals(end[:, -1].reshape(size, size))).max())

    return root(log_growth)


def by_stretches(stretches, sigma=0.5, gamma=0.2):
    """R0 of an SEIR whose transmission is constant on each of some (length, beta)."""

    def log_growth(number):
        product = np.eye(2)
        for length, beta in stretches:
            product = expm(length * np.array([[-sigma, beta / number], [sigma, -gamma]])) @ product
        return np.log(abs(np.linalg.eigvals(product)).max())

    return root(log_growth)


def index_of(function, value):
    step = 1e-5
    return np.log(function(value * (1 + step)) / function(value * (1 - step))) / (2 * step)


def audited(entries):
    """The cube, once its audit has confirmed a value of everything that it reports on, and contradicted none."""
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):
        cube = sweep.run(entries)
    for name, entry in json.loads(cube.attrs["audit"])["outputs"].items():
        assert entry["checked"] and "worst" not in entry, (name, entry)
    return cube


@slow_on_xla
def test_published_values_and_cells_without_one(backend):
    cells = scenarios(
        {},
        {
            "T": 365 / 52,
            "sigma": 0.5 * 364 / 365,
            "gamma": 0.2 * 364 / 365,
            "beta": 0.3 * 364 / 365,
        },  # a week, rescaled
        {"a": 0},
        {"beta": 0},
        {"T": 360},
        {"a": 1.5},
        {"gamma": 0},
    )
    cube = solve(seir(cosine, a=0.8, T=365), ["R0"], time=YEAR, scenarios=cells, backend=backend)
    close(cube.R0[:4], [1.3897076, 1.4620244, 1.5, 0], rtol=1e-7)
    assert flags(cube) == ["ok"] * 4 + ["r0_undefined"] * 3
    assert cube.R0[4:].isnull().all()
    assert "seasonal" in cube.R0.attrs["long_name"]


@pytest.mark.slow
def test_fast_rates_and_growth_that_would_overflow():
    """Two strains peak in opposite seasons, and the first has two forms and leaves chronic cases. R0 = beta / gamma."""

    def equations(t, y, p):
        season = p.a * jnp.cos(2 * jnp.pi * t / 365)
        first, second = p.b1 * (1 + season) * y.S * (y.E + y.I), p.b2 * (1 - season) * y.S * y.J
        exchange = p.speed * (y.I - y.E)
        rates = {"S": -first - second, "J": second - p.gamma * y.J, "C": p.gamma * y.I - 1e-4 * y.C}
        rates |= {"I": first - exchange - p.gamma * y.I, "E": exchange - p.gamma * y.E}
        return rates, {"I": first, "J": second}

    parameters = {"b1": 30, "b2": 20, "gamma": 10, "a": 1, "speed": 1e5}
    model = textbook.model(equations, {"S": 1.0, "I": 0.0, "E": 0.0, "J": 0.0, "C": 0.0}, parameters, list("IEJC"))
    cube = solve(model, ["R0"], time=YEAR, scenarios=scenarios({}, {"b2": 40}, {"b1": 3e-3, "b2": 0}))
    close(cube.R0, [3, 4, 3e-4], rtol=1e-6)
    assert "threshold (second try)" in json.loads(cube.attrs["backend"])


@pytest.mark.slow
def test_school_terms_with_indices_to_their_dates():
    def term(t, p):
        return jnp.where((t - p.opens) % p.T < p.days, 1.0, p.holiday)

    def number(days=100, holiday=0.0):
        return by_stretches([(days, 0.3), (365 - days, 0.3 * holiday)])

    cube = audited(
        {
            "model": seir(term, opens=20, days=100, holiday=0.1, T=365),
            "time": YEAR,
            "outputs": {"values": ["R0"]},
            "scenarios": scenarios({"holiday": 0}, {"opens": 0, "holiday": 0.4}, {"opens": 300, "holiday": 0.4}),
            "sensitivity": {"of": ["R0"], "to": ["days", "opens", "T"]},
        }
    )
    for cell, holiday in enumerate([0, 0.4, 0.4]):
        close(cube.R0[cell], number(holiday=holiday), rtol=1e-6)
        by_days = index_of(lambda days, holiday=holiday: number(days=days, holiday=holiday), 100)
        close(cube.R0_index[cell, 0], by_days, atol=1e-5)
    close(cube.R0_derivative[:, 1], 0, atol=1e-7)  # a shift of the whole year
    assert cube.R0_index[:, 2].isnull().all()  # any other T is another period


@pytest.mark.slow
def test_pulse_vaccination_has_the_threshold_of_shulgin():
    """Shulgin, Stone and Agur 1998 (Bull. Math. Biol. 60, 1123-1148): R0 is that of the mean of S."""

    def equations(t, y, p):
        new = p.beta * y.S * y.I
        rates = {"S": p.mu * (1 - y.S) - new, "I": new - (p.gamma + p.mu) * y.I, "R": p.gamma * y.I - p.mu * y.R}
        return rates, {"I": new}

    def number(share, mu=1e-3, every=182.5, treated=0.3):
        gain = np.expm1(mu * every)
        susceptible = 1 - share * gain / (mu * every * (share + gain))
        return 0.5 * susceptible / (0.1 + mu - np.log(1 - treated) / 73)

    cube = audited(
        {
            "model": textbook.model(
                equations, {"S": 0.99, "I": 0.01, "R": 0.0}, {"beta": 0.5, "gamma": 0.1, "mu": 1e-3}, ["I"]
            ),
            "time": YEAR,
            "extra_parameters": {"share": 0.2},
            "pulses": [
                {"at": 400, "every": 182.5, "from": "S", "to": "R", "fraction": "share"},
                {"at": 0, "every": 73, "from": "I", "to": "R", "fraction": 0.3},
                {"at": 10, "from": "S", "to": "I", "fraction": 0.01},
            ],
            "outputs": {"values": ["R0", "critical_share"]},
            "grid": {"share": [0, 0.2, 1]},
            "sensitivity": {"of": ["R0"], "to": ["share", "mu"]},
        }
    )
    close(cube.R0, number(cube.share), rtol=1e-6)
    close(cube.critical_share, brentq(lambda share: number(share) - 1, 0, 1), rtol=1e-6)
    close(cube.R0_index[1], [index_of(number, 0.2), index_of(lambda mu: number(0.2, mu), 1e-3)], atol=1e-5)
    assert "entry 3 comes only once" in notes(cube)


@pytest.mark.slow
def test_mosquitoes_whose_numbers_follow_the_seasons():
    def capacity(t, np):
        return 2e4 * (1 + 0.9 * np.sin(2 * np.pi * t / 365))

    def equations(t, y, p):
        bitten, fed = p.a * y.W * y.S / (y.S + y.I), p.a * y.U * y.I / (y.S + y.I)
        births = p.r * (y.U + y.W) * (1 - (y.U + y.W) / capacity(t, jnp))
        rates = {"S": p.gamma * y.I - bitten, "I": bitten - p.gamma * y.I, "U": births - fed - p.m * y.U}
        return rates | {"W": fed - p.m * y.W}, {"I": bitten, "W": fed}

    model = textbook.model(
        equations,
        {"S": 9990.0, "I": 10.0, "U": 1.0, "W": 0.0},
        {"a": 0.15, "gamma": 0.1, "r": 0.3, "m": 0.1},
        ["I", "W"],
    )
    cube = audited({"model": model, "time": YEAR, "outputs": {"values": ["R0"]}, "grid": {"r": [0.3, 0.105]}})

    for r, found in zip(cube.r.values, cube.R0.values, strict=True):

        def logistic(t, u, r=r):
            return r * u * (1 - u / capacity(t, np)) - 0.1 * u

        orbit = solve_ivp(logistic, (0, 15 * 365), [1.0], "DOP853", rtol=1e-11, dense_output=True).sol

        def rates(t, number, orbit=orbit):
            return np.array([[-0.1, 0.15 / number], [0.15 * orbit(t + 14 * 365)[0] / 1e4 / number, -0.1]])

        close(found, by_scipy(rates, 365), rtol=1e-6)


@pytest.mark.slow
def test_seasonal_births_in_a_population_that_keeps_its_size_or_grows():
    def equations(t, y, p):
        size = y.S + y.V + y.I
        births = p.b * (1 + 0.8 * jnp.sin(2 * jnp.pi * t / 365)) * size
        new = p.beta * y.S * y.I * jnp.where(p.by_density > 0, 1e-3, 1 / size)
        rates = {"S": births - new - (p.mu + p.v) * y.S, "V": p.v * y.S + p.gamma * y.I - p.mu * y.V}
        return rates | {"I": new - (p.gamma + p.mu) * y.I}, {"I": new}

    parameters = {"beta": 0.3, "gamma": 0.1, "b": 0.01, "mu": 0.01, "v": 0.02, "by_density": 0}
    model = textbook.model(equations, {"S": 990.0, "V": 0.0, "I": 10.0}, parameters, ["I"])
    grid = {"b": [0.01], "by_density": [0], "v": [0.02]}
    problem = load_experiment({"model": model, "time": YEAR, "outputs": {"values": ["R0"]}, "grid": grid}).problem
    special = Evaluator(problem, general=False)
    found = special.evaluate(np.array([[0.01, 0, 0.02], [0.012, 0, 0.02], [0.01, 1, 0], [0.012, 1, 0.02]]))

    def mean_share(b):
        def flow(t, z):
            births = b * (1 + 0.8 * np.sin(2 * np.pi * t / 365))
            return [births * (1 - z[0]) - 0.02 * z[0], z[0] / 365]

        return np.diff(solve_ivp(flow, (0, 1825), [1, 0], "DOP853", [1460, 1825], rtol=1e-11, atol=1e-13).y[1])[0]

    mean_size = quad(lambda x: np.exp(0.008 * 365 / (2 * np.pi) * (1 - np.cos(2 * np.pi * x))), 0, 1)[0]
    close(found["R0"][:3], 0.3 / 0.11 * np.array([mean_share(0.01), mean_share(0.012), mean_size]), rtol=1e-6)
    assert found["status"][3] == Status.no_disease_free_state


@pytest.mark.slow
def test_changes_repeat_in_a_model_with_age_groups():
    table = {"times": [0, 60, 200], "values": [1.2, 0.7, 1.0], "interpolate": "step"}
    cube = audited(
        {
            "model": "age_seir",
            "time": YEAR,
            "extra_parameters": {"reopens": 250},
            "changes": [
                {"parameter": "beta", "scale": table},
                {"parameter": "contacts[0-19,0-19]", "from": 180, "until": "reopens", "value": 1},
                {"parameter": "beta", "from": 400, "scale": 0.1},
                {"parameter": "beta", "scale": 0.1, "when": {"of": "hospital", "above": 10}},
            ],
            "outputs": {"values": ["R0"]},
            "grid": {"reopens": [250, 365, 370]},
        }
    )

    def number(reopens):
        def log_growth(number):
            product = np.eye(6)
            for begin, end in itertools.pairwise([0, 60, 180, 200, reopens, 365]):
                contacts = np.array([[1 if 180 <= begin < reopens else 9, 5.8, 0.6], [2.4, 9, 0.9], [0.8, 2.9, 2.5]])
                sizes = np.array([24_000, 58_000, 18_000])
                scale = table["values"][np.searchsorted(table["times"], begin, "right") - 1]
                new = 0.04 * scale * np.array([0.8, 1, 1.2])[:, None] * sizes[:, None] * contacts / sizes
                one = np.eye(3)
                product = (
                    expm((end - begin) * np.block([[-0.5 * one, new / number], [0.5 * one, -0.2 * one]])) @ product
                )
            return np.log(abs(np.linalg.eigvals(product)).max())

        return root(log_growth)

    close(cube.R0[:2], [number(250), number(365)], rtol=1e-6)
    assert flags(cube)[2] == "r0_undefined"
    assert "entry 3, 4 begins later" in notes(cube)


SIR = {"model": "sir", "time": YEAR}


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"model": seir(cosine, a=0.8, T=365)}, r"set \[time\] period"),
        ({"model": seir(cosine, a=0.8, T=365.25), "time": YEAR}, "does not repeat with"),
        ({"model": seir(cosine, a=0, T=360), "time": YEAR, "grid": {"a": [0, 1]}}, "does not repeat with"),
        ({"model": seir(lambda t, p: 1.0 + (t % 730 > 728)), "time": YEAR}, "does not repeat with"),
        ({"model": seir(lambda t, p: 1.0 + (t > 5e4)), "time": YEAR}, "switches once, at t = 50000"),
        (SIR | {"outputs": {"values": ["R0", "endemic_I"]}}, '"endemic_I" is not defined where'),
        (SIR | {"outputs": {"values": ["dfe_S"]}}, '"dfe_S" is not defined where'),
        (SIR | {"time": YEAR | {"end": 9}, "outputs": {"series": ["Rt"]}}, '"Rt" is not defined where'),
        (SIR | {"changes": [{"parameter": "beta", "from": 50, "scale": 0.5}]}, "goes on beyond its end"),
        (
            SIR | {"changes": [{"parameter": "beta", "scale": {"times": [0, 365, 500], "values": [1, 1, 2]}}]},
            "table that does not repeat",
        ),
        (SIR | {"pulses": [{"at": 0, "every": 7, "from": "S", "to": "R", "fraction": 0.1}]}, "does not divide"),
    ],
)
def test_what_does_not_repeat_is_refused(entries, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run({"outputs": {"values": ["R0"]}} | entries)


def test_a_table_may_run_over_several_periods(tmp_path):
    table = {"times": [0, 100, 365, 465, 730], "values": [1, 2, 1, 2, 1]}
    entries = SIR | {"outputs": {"values": ["R0"]}, "changes": [{"parameter": "beta", "scale": table}]}
    assert make_plan(entries, tmp_path / "cube.nc", None, Options()).experiment.problem.period == 365
