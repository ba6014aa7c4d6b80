"""Posteriors against quadrature and closed forms, and their draws on the way through shards, cubes and tables."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import integrate, stats

import sweep
from sweep.base import activity
from sweep.experiment.resolve import load_experiment
from sweep.jobs.execute import run_shard
from sweep.jobs.plan import Options, make_plan
from sweep.jobs.progress import unwatched
from sweep.search.posterior import checkpoint
from tests.support import assert_same_data, close, command, flags

INTERVAL = [0.025, 0.975]
TIMES = np.arange(1.0, 7.0)
REPORTS = np.array([1.9, 2.1, 3.2, 3.4, 4.6, 4.7])
# x = b + a ** power * t, which is linear in a and b with the power 1, and has two modes with the power 2.
LINE = sweep.Model(
    lambda t, y, p: {"x": p.a * (1 - p.squared + p.squared * p.a)},
    lambda p: {"x": p.b},
    {"a": 1.0, "b": sweep.Parameter(1.0, bounds=(0, None)), "squared": 0.0},
)


def line(parameters=None, sections=None, **keys):
    fit = {
        "data": pd.DataFrame({"time": TIMES, "seen": REPORTS}),
        "method": "posterior",
        "observe": {"seen": {"of": "x", "noise": "normal", "spread": 0.5}},
        "parameters": parameters or {"a": {"normal": {"mean": 0, "sd": 2}}, "b": {"normal": {"mean": 0, "sd": 1}}},
    }
    return {"model": LINE, "time": {"end": 6}, "outputs": {"values": ["final_x"]}, "fit": fit | keys} | (sections or {})


def summary(cube, name):
    return [cube[f"fitted_{name}{end}"].item() for end in ("_low", "", "_high")]


@pytest.mark.slow
def test_the_boarding_school_matches_quadrature_and_its_draws_feed_the_policies(here):
    with pytest.raises(sweep.InputError, match="Make it with `sweep run boarding_school_fit`"):
        load_experiment("boarding_school_policy")
    cube = sweep.run("boarding_school_fit", "results/boarding_school_fit.nc")
    with xarray.open_dataset("results/boarding_school_fit.nc", group="posterior") as draws:
        assert set(draws.data_vars) == {"beta", "gamma", "inverse_k"}
        assert draws.beta.dims == ("chain", "draw")
        beta, gamma = draws.beta.values, draws.gamma.values
    assert np.array_equal(cube.draws_beta, beta)

    close([beta.mean(), gamma.mean()], [1.7349, 0.5420], atol=0.002)
    close(summary(cube, "beta")[::2], [1.635, 1.845], atol=0.006)
    close(summary(cube, "gamma")[::2], [0.457, 0.638], atol=0.006)
    close((beta / gamma).mean(), 3.2224, atol=0.01)
    close(np.quantile(beta / gamma, INTERVAL), [2.737, 3.826], atol=0.03)
    close(cube.R0, np.median(beta) / np.median(gamma), rtol=1e-9)
    assert flags(cube, "sampling") == ["ok"]
    assert (
        (cube.expected_in_bed_low < cube.expected_in_bed) & (cube.expected_in_bed < cube.expected_in_bed_high)
    ).all()
    assert "blackjax" in json.loads(cube.attrs["versions"])

    policies = sweep.run("boarding_school_policy", set={"grid.day": [3], "grid.contacts_left": [0.5, 1]}, audit=False)
    assert '"inverse_k" passed over, since it describes the reports' in json.loads(policies.attrs["reading"])[0]
    close(policies.R0.isel(day=0, contacts_left=1), (beta / gamma).ravel(), rtol=1e-9)
    halved, unchanged = policies.peak_I_mean.values.ravel()
    assert halved < unchanged / 2


def test_a_line_has_its_closed_form_with_a_prior_that_is_cut_at_a_bound():
    reports = REPORTS - 1.2  # which puts the intercept near its bound
    cube = sweep.run(line(data=pd.DataFrame({"time": TIMES, "seen": reports})))

    design = np.column_stack([TIMES, np.ones(6)]) / 0.5
    covariance = np.linalg.inv(design.T @ design + np.diag([1 / 4, 1]))
    mean = covariance @ design.T @ (reports / 0.5)
    sd = np.sqrt(covariance[1, 1])
    intercept = stats.truncnorm(-mean[1] / sd, np.inf, mean[1], sd)
    close(intercept.cdf(summary(cube, "b")), [0.025, 0.5, 0.975], atol=0.015)
    slope = mean[0] + covariance[0, 1] / covariance[1, 1] * (intercept.mean() - mean[1])
    assert cube.divergences == 0
    close(cube.draws_a.mean(), slope, atol=0.003)

    ends = (cube.draws_b + 6 * cube.draws_a).quantile(INTERVAL)
    close([cube.expected_seen_low[-1], cube.expected_seen_high[-1]], ends, atol=0.04)
    expected = cube.fitted_b.item() + cube.fitted_a.item() * TIMES
    close(cube.log_likelihood, stats.norm.logpdf(reports, expected, 0.5).sum(), rtol=1e-7)
    close(cube.final_x, expected[-1], rtol=1e-7)
    assert cube.ess_a > 2000

    table = load_experiment({"model": LINE, "table": cube, "time": {"end": 1}, "outputs": {"values": ["final_x"]}})
    assert [column.tolist() for column in table.axes[0].columns.values()] == [
        cube[name].values.ravel().tolist() for name in ("draws_a", "draws_b")
    ]


def test_a_spread_that_is_left_out_has_the_posterior_of_a_flat_prior_on_its_logarithm():
    keys = {"observe": {"seen": {"of": "x", "noise": "normal"}}}
    cube = sweep.run(line({"a": {"uniform": [-20, 20]}}, **keys), audit=False)
    best, (squares,), *_ = np.linalg.lstsq(TIMES[:, None], REPORTS - 1)
    slope = stats.t(5, best[0], np.sqrt(squares / 5 / (TIMES**2).sum()))
    close(slope.cdf(summary(cube, "a")), [0.025, 0.5, 0.975], atol=0.015)
    close(stats.chi2(5).sf(squares / np.square(summary(cube, "spread_seen"))), [0.025, 0.5, 0.975], atol=0.015)
    assert cube.draws_spread_seen.sweep_role == "noise"
    assert "sweep_role" not in cube.draws_a.attrs


def test_two_modes_are_told_of_and_get_their_shares_of_the_draws():
    priors = {"a": {"normal": {"mean": 0.5, "sd": 1}}, "b": {"uniform": [0, 3]}}
    with pytest.warns(sweep.SweepWarning, match="several modes"):
        cube = sweep.run(line(priors, {"parameters": {"squared": 1}}), audit=False)
    assert cube.modes == 2
    assert cube.rhat_a > 1.2

    def density(b, a):
        return np.exp(-2 * ((REPORTS - b - a * a * TIMES) ** 2).sum() - (a - 0.5) ** 2 / 2)

    below, above = (integrate.dblquad(density, *ends, 0, 3)[0] for ends in [(-1.5, 0), (0, 1.5)])
    close((cube.draws_a > 0).mean(), above / (below + above), atol=0.04)
    (note,) = load_experiment({"model": LINE, "table": cube, "time": {"end": 1}, "outputs": {"series": ["x"]}}).notes
    assert "several modes" in note


FEW = {"chains": 4, "draws": 20}
TWO_CELLS = line({"a": {"uniform": [0, 2]}}, {"grid": {"b": [1, 1.5]}}, **FEW)


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.slow
def test_the_draws_are_the_same_on_any_workers_in_shards_and_after_an_interruption(here, monkeypatch):
    with pytest.warns(sweep.SweepWarning, match="effective sample size"):
        alone = sweep.run(TWO_CELLS, workers=1, audit=False)
    assert_same_data(alone, sweep.run(TWO_CELLS, workers=3, audit=False))
    other_seed = sweep.run(TWO_CELLS, set={"fit.seed": 1, "grid.b": [1]}, audit=False)
    assert not np.array_equal(alone.draws_a[0], other_seed.draws_a[0])

    plan = make_plan(TWO_CELLS, Path("cube.nc"), None, Options(audit=False, workers=1))
    run_shard(plan, 1, 2, unwatched)
    command("merge", "cube.nc", "--partial")
    with xarray.open_datatree("cube.nc") as tree:
        assert tree["posterior"].a.isnull().all(["chain", "draw"]).values.tolist() == [True, False]
        assert tree["posterior"].b.values.tolist() == [1, 1.5]

    def stop(under_way):
        if under_way and "draw 7 of" in under_way[0]:
            raise InterruptedError

    monkeypatch.setattr(checkpoint, "_EVERY_SECONDS", 0)
    with activity.searches_watched_by(stop), pytest.raises(InterruptedError):
        run_shard(plan, 0, 2, unwatched)
    told = []
    with activity.searches_watched_by(told.extend):
        resumed = sweep.run(TWO_CELLS, "cube.nc", audit=False)
    assert told[0] == "Sampling the posterior of cell 1: draw 6 of 20"
    assert_same_data(alone, resumed)

    policy = {"model": LINE, "time": {"end": 1}, "outputs": {"values": ["final_x"]}}
    with pytest.raises(sweep.InputError, match="holds a fit for each b"):
        load_experiment(policy | {"table": {"file": "cube.nc"}})
    columns = load_experiment(policy | {"table": alone.isel(b=1).stack(sample=["chain", "draw"])}).axes[0].columns
    assert {target.label: values[-1] for target, values in columns.items()} == {"a": alone.draws_a[1, -1, -1], "b": 1.5}


@pytest.mark.filterwarnings("ignore::sweep.SweepWarning")
@pytest.mark.slow
def test_xla_solves_within_the_sampler_on_several_workers():
    cube = sweep.run(TWO_CELLS, backend="xla", workers=2, audit=False)
    close(cube.fitted_a, [(REPORTS - b) @ TIMES / (TIMES @ TIMES) for b in cube.b.values], atol=0.03)


def test_a_cell_without_a_solution_has_no_draws_and_walls_are_told_of():
    model = sweep.Model(lambda t, y, p: {"x": (p.a - p.wall) ** 0.5}, {"x": 1.0}, {"a": 1.0, "wall": 0.0})
    entries = line({"a": {"uniform": [0, 2]}}, {"model": model, "grid": {"wall": [3, 0.5]}}, **FEW)
    with pytest.warns(sweep.SweepWarning) as warned:
        cube = sweep.run(entries, audit=False)
    assert "1 cell has the status" in str(warned[0].message)
    assert flags(cube, "sampling")[0] == "none"
    assert cube.draws_a[0].isnull().all()
    assert (cube.draws_a[1] > 0.5).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"b": {"normal": {"mean": -80, "sd": 1}}}}, '"b" has a prior that lies outside its bounds'),
        ({"parameters": {"b": {"uniform": [-1, 1]}}}, "Narrow the range"),
        ({"parameters": {"b": {"exponential": {"rate": 0}}}}, "needs a rate above 0"),
        ({"draws": 10**6}, "Lower .fit. chains or draws"),
        ({"chains": 1}, "chains"),
        ({"method": "likelihood", "draws": 100}, 'only method = "posterior"'),
    ],
)
def test_bad_settings_are_refused(keys, message):
    with pytest.raises(sweep.InputError, match=message):
        load_experiment(line(**keys))


def test_only_what_no_part_of_the_model_follows_counts_as_noise():
    names = ["target", "days_ill", "seeds", "cut", "inverse_k", "share"]
    observed = {"seen": {"of": "I", "noise": "normal", "spread": "k", "share": "share"}}
    sections = {
        "model": "sir",
        "outputs": {},
        "extra_parameters": dict.fromkeys(names, 0.5),
        "derived": {"gamma": "1/days_ill", "initial_I": "seeds/100", "k": "1/inverse_k", "beta": {"R0": "target"}},
        "changes": [{"parameter": "beta", "from": 2, "scale": "cut"}],
    }
    search = load_experiment(line({name: {"uniform": [0.1, 1]} for name in names}, sections, observe=observed)).search
    assert [result.subject for result in search.results if result.is_noise] == ["inverse_k", "share"]
