"""Maximum likelihood, against published values, closed forms and SciPy."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.integrate import odeint

import sweep
from sweep.experiment.resolve import load_experiment
from sweep.search.choice import searcher_for
from sweep.search.fit.likelihood import Likelihood
from sweep.search.fit.noises import NOISES
from tests.support import close, flags

IN_BED = [3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4]  # BMJ 1978, 1:587
DAYS = np.arange(1, 15)
CUTOFF = stats.chi2.ppf(0.95, 1) / 2


def school_field(t, y, p):
    infections = p.beta * y.S * y.I / 763
    return {"S": -infections, "I": infections - p.gamma * y.I}


SCHOOL = sweep.Model(school_field, {"S": 762.0, "I": 1.0}, {"beta": 1.0, "gamma": 0.5})
SCHOOL_RANGES = {"beta": {"uniform": [0.5, 5]}, "gamma": {"uniform": [0.05, 2]}}
# x = a t, and y = (a² + b) t, in two groups of which the second is twice the first.
LINES = sweep.Model(
    lambda t, y, p: {"x": p.a + 0 * y.x, "y": (p.a**2 + p.b) * np.array([1.0, 2.0]) + 0 * y.y},
    {"x": sweep.State(0.0, signed=True), "y": sweep.State(0.0, dims=["group"])},
    {"a": 1.0, "b": 0.0},
    dims={"group": ["one", "two"]},
)


def in_bed(beta, gamma):
    def rates(y, t):
        infections = beta * y[0] * y[1] / 763
        return [-infections, infections - gamma * y[1]]

    return odeint(rates, [762, 1], [0, *DAYS], rtol=1e-11, atol=1e-11)[1:, 1]


def experiment(model, data, observe, parameters, *, by=None, **sections):
    section = {"data": pd.DataFrame(data), "observe": observe, "parameters": parameters, "by": by}
    return {"model": model, "time": {"end": 14}, "fit": section, **sections}


def fitted(entries, **options):
    """The cube, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sweep.SweepWarning)
        cube = sweep.run(entries, **{"audit": False} | options)
    return cube, " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("noise", NOISES)
def test_a_noise_has_scipy_s_density_and_the_slopes_of_it(noise):
    rng = np.random.default_rng(0)
    mean = np.exp(rng.uniform(-2, 8, 200))
    report = 1.0 + rng.poisson(mean)
    spread = np.exp(rng.uniform(-2, 11 if noise == "negative_binomial" else 2, 200))
    density = {
        "poisson": lambda m, s: stats.poisson.logpmf(report, m),
        "negative_binomial": lambda m, s: stats.nbinom.logpmf(report, s, s / (s + m)),
        "normal": lambda m, s: stats.norm.logpdf(report, m, s),
        "lognormal": lambda m, s: stats.lognorm.logpdf(report, s, scale=m),
    }[noise]
    terms = NOISES[noise].terms(report, mean, spread)
    close(terms.log_density + NOISES[noise].constant(report), density(mean, spread), rtol=1e-9, atol=1e-8)

    up, down = np.exp([1e-4, -1e-4])
    by_differences = (density(mean * up, spread) - density(mean * down, spread)) / 2e-4
    close(terms.slope_to_mean * mean, by_differences, rtol=1e-2, atol=1e-2)
    if noise != "poisson":
        by_differences = (density(mean, spread * up) - density(mean, spread * down)) / 2e-4
        close(terms.slope_to_spread * spread, by_differences, rtol=1e-5, atol=1e-5)


def test_the_boarding_school_by_least_squares():
    observe = {"in_bed": {"of": "I", "noise": "normal"}}
    cube, said = fitted(experiment(SCHOOL, {"time": DAYS, "in_bed": IN_BED}, observe, SCHOOL_RANGES), audit=True)
    close([cube.fitted_beta, cube.fitted_gamma], [1.66923, 0.44345], atol=1e-5)
    close(((cube.expected_in_bed - cube.observed_in_bed) ** 2).sum(), 4121.94, atol=0.01)
    close(cube.fitted_spread_in_bed, np.sqrt(4121.94 / 14), rtol=1e-4)
    close(cube.log_likelihood, -7 * (np.log(2 * np.pi * 4121.94 / 14) + 1), atol=1e-4)
    assert said == ""
    assert "I at the reports" in cube.attrs["audit"]

    def profile(beta):
        least = optimize.minimize_scalar(lambda gamma: ((in_bed(beta, gamma) - IN_BED) ** 2).sum(), (0.4, 0.5)).fun
        return -7 * (np.log(2 * np.pi * least / 14) + 1)

    close(cube.profile_beta, [profile(beta) for beta in cube.profile_beta_at.values], atol=2e-3)
    ends = [profile(cube.fitted_beta_low.item()), profile(cube.fitted_beta_high.item())]
    close(ends, cube.log_likelihood.item() - CUTOFF, atol=2e-3)


@pytest.mark.slow
def test_intervals_cover_the_truth_in_a_thousand_outbreaks_whatever_the_workers():
    rng = np.random.default_rng(1)
    truth = {"beta": rng.uniform(1.3, 2.5, 1000), "gamma": rng.uniform(0.3, 0.6, 1000)}
    courses = np.array([in_bed(*pair) for pair in zip(*truth.values(), strict=True)])
    data = {"outbreak": np.repeat(np.arange(1000), 14), "time": np.tile(DAYS, 1000), "n": rng.poisson(courses).ravel()}
    entries = experiment(SCHOOL, data, {"n": {"of": "I", "noise": "poisson"}}, SCHOOL_RANGES, by="outbreak")
    cube, _ = fitted(entries, workers=2)
    assert set(flags(cube)) == {"ok"}
    for name, values in truth.items():
        assert 0.93 <= ((cube[f"fitted_{name}_low"] <= values) & (values <= cube[f"fitted_{name}_high"])).mean() <= 0.97
    assert 0.93 <= ((cube.expected_n_low <= courses) & (courses <= cube.expected_n_high)).mean() <= 0.97
    assert (cube.log_likelihood >= stats.poisson.logpmf(cube.observed_n, courses).sum(axis=1)).all()

    searcher = searcher_for(load_experiment(entries).search, 1000, "auto", "auto")
    for cells in ([17], [3, 500, 999]):
        alone = searcher.find(np.zeros((len(cells), 0)), np.array(cells))
        for name, values in alone.results.items():
            assert values.tobytes() == cube[name].values[cells].tobytes(), name


def test_each_scenario_has_its_own_intervals_of_new_cases_and_its_own_findings(backend):
    """The integral of x = a t is a t² / 2. So the estimate is the sum of the counts over that of their exposures."""
    rows = [
        *[("gap", time, count) for time, count in [(6, 21), (2, 5), (4, np.nan), (14, 150)]],
        *[("sparse", time, count) for time, count in [(4, 30), (8, 80), (14, 260)]],
        *[("none", time, 0) for time in (2, 4)],
        *[("wild", time, count) for time, count in [(2, 300), (4, 0), (6, 300), (8, 0)]],
    ]
    data = pd.DataFrame(rows, columns=["town", "time", "cases"])
    observe = {"cases": {"of": "new_x", "noise": "poisson", "share": "reported"}}
    entries = experiment(LINES, data, observe, {"a": {"uniform": [0, 100]}}, by="town")
    entries["scenarios"] = {"sparse": {}, "none": {}, "gap": {}, "wild": {}}
    entries |= {"extra_parameters": {"reported": 1}, "grid": {"reported": [1, 0.5]}}
    cube, said = fitted(entries, backend=backend)

    whole = cube.sel(reported=1)
    close(whole.fitted_a, [370 / 98, 0, 176 / 92, 600 / 32], rtol=1e-4)
    close(cube.fitted_a.sel(reported=0.5), 2 * whole.fitted_a, rtol=1e-4)
    close(whole.fitted_a_high.sel(scenario="none"), CUTOFF / 8, rtol=1e-3)
    assert flags(whole, "finding_a") == ["identified", "on_bound", "identified", "identified"]
    assert flags(whole, "scatter") == [*["as_the_noise_allows"] * 3, "too_wide"]
    assert "The estimate of a lies on a bound in 2 of 8 cells" in said
    assert "farther from the fit than their noise allows" in said


def test_what_the_data_cannot_tell_is_said():
    data = {"time": DAYS, "n": 8.0 * DAYS}
    observe = {"n": {"of": "y[two]", "noise": "normal", "spread": 1}}
    cube, said = fitted(experiment(LINES, data, observe, {"a": {"uniform": [1, 5]}, "b": {"uniform": [0, 10]}}))
    close(cube.fitted_a**2 + cube.fitted_b, 4, rtol=1e-4)
    close([cube.fitted_a_low, cube.fitted_a_high, cube.fitted_b_low, cube.fitted_b_high], [1, 2, 0, 3], atol=0.04)
    assert "a is not identifiable" in said
    assert "b is not identifiable" in said

    cube, said = fitted(experiment(LINES, data, observe, {"a": {"uniform": [-3, 3]}, "b": {"uniform": [0, 1e-6]}}))
    reach = np.sqrt(4 + np.sqrt(2 * CUTOFF / (4 * DAYS**2).sum()))
    close([cube.fitted_a_low, abs(cube.fitted_a), cube.fitted_a_high], [-reach, 2, reach], rtol=1e-4)
    assert "The starts disagree. Separate sets of values" in said


def test_the_likelihood_of_several_columns_with_a_derived_spread_and_a_fitted_share():
    counts = np.array([2, 9, np.nan, 30])
    levels = np.array([1.5, np.nan, 20, 28])
    times = np.array([0.5, 3, 7, 11])
    observe = {
        "counts": {"of": "x", "noise": "negative_binomial", "spread": "k", "share": "seen"},
        "levels": {"of": "y[one]", "noise": "lognormal"},
    }
    ranges = {name: {"uniform": [0.01, 5]} for name in ("a", "inverse_k", "seen")}
    entries = experiment(LINES, {"time": times, "counts": counts, "levels": levels}, observe, ranges)
    loaded = load_experiment(
        entries | {"extra_parameters": {"inverse_k": 1, "seen": 1}, "derived": {"k": "1 / inverse_k"}}
    )
    assert loaded.notes == []

    def reference(values):
        a, inverse_k, seen, sdlog = values
        of_counts = stats.nbinom.logpmf(counts, 1 / inverse_k, 1 / (1 + inverse_k * seen * a * times))
        return np.nansum(of_counts) + np.nansum(stats.lognorm.logpdf(levels, sdlog, scale=a**2 * times))

    points = np.random.default_rng(0).uniform(0.3, 2, (5, 4))
    scored = Likelihood(loaded.search, 1, "auto", "auto").at(np.zeros((5, 0)), np.zeros(5, int), points)
    close(scored.log_likelihood, [reference(point) for point in points], rtol=1e-7)
    close(scored.gradient, [optimize.approx_fprime(point, reference) for point in points], rtol=1e-4, atol=1e-4)


def test_profiles_follow_a_narrow_curved_ridge_and_cells_without_a_fit_say_so():
    """With β and γ known only together, a long step lands where there is no epidemic and the sd explains everything."""
    rng = np.random.default_rng(2)
    counts = 0.3 * in_bed(2.0, 0.5) + rng.normal(0, 1, (12, 14))
    counts[:, 8:] = np.nan
    data = {"set": np.repeat(np.arange(12), 14), "time": np.tile(DAYS, 12), "n": counts.ravel()}
    ranges = {"beta": [0, 20], "gamma": [0, 10], "initial_I": [1e-3, 100], "seen": [0, 1]}
    ranges = {name: {"uniform": ends} for name, ends in ranges.items()}
    entries = experiment(SCHOOL, data, {"n": {"of": "I", "noise": "normal", "share": "share"}}, ranges, by="set")
    entries |= {"extra_parameters": {"seen": 1, "scale": 1}, "derived": {"share": "seen * scale"}}
    cube, said = fitted(entries | {"grid": {"scale": [1, -1]}})

    good = cube.sel(scale=1)
    assert set(flags(good)) == {"ok"}
    for name in ranges:
        falls = (good.log_likelihood - good[f"profile_{name}"]).values
        is_inside = np.isin(flags(good, f"finding_{name}"), ["identified", "limited_by_another_range"])
        assert is_inside.any()
        close(falls[is_inside][:, [1, 9]], CUTOFF, atol=1e-3)
        assert (falls[:, 1:10] <= CUTOFF + 0.05).all()

    assert set(flags(cube.sel(scale=-1))) == {"search_failed"}
    assert cube.fitted_beta.sel(scale=-1).isnull().all()
    assert "12 cells have the status search_failed" in said
