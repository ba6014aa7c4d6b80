"""Means, quantiles and PRCC over a table's rows, against NumPy and the textbook's two regressions."""

import json

import numpy as np
import pytest
import xarray
from scipy import stats
from typer.testing import CliRunner

import sweep
from sweep.cli.main import app
from sweep.display.reproduction import experiment_text
from sweep.experiment.resolve import load_experiment
from tests import textbook
from tests.support import assert_same_data, close, notes

pytestmark = pytest.mark.filterwarnings("ignore::sweep.SweepWarning")

RNG = np.random.default_rng(0)
BETA, GAMMA = np.exp(RNG.multivariate_normal([-1, -2], [[0.04, 0.03], [0.03, 0.04]], 200)).T  # as in a posterior
DRAWS = {"beta": BETA, "gamma": GAMMA}
STUDY = {
    "model": "sir",
    "table": {"file": "rows.csv"},
    "scenarios": {"few": {"initial_I": 0.001}, "many": {}},
    "grid": {"initial_S": [0.7, 0.8, 0.99]},
    "time": {"end": 60, "every": 20},
    "outputs": {"values": ["peak_I"], "series": ["I"]},
}
# It has no value where a is negative.
SUM = textbook.algebraic(lambda a, b, c, d: a**0.5 + 2 * b - c + 0 * d, "abcd")
OF_SUM = {"model": SUM, "table": {"file": "rows.csv"}, "time": {"end": 1}, "outputs": {"values": ["final_y"]}}


def write_rows(columns):
    np.savetxt("rows.csv", np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")


def partial_rank_correlation(x, y, *others):
    design = np.column_stack([np.ones(len(x)), *map(stats.rankdata, others)])
    residuals = [ranks - design @ np.linalg.lstsq(design, ranks)[0] for ranks in map(stats.rankdata, (x, y))]
    return np.corrcoef(residuals)[0, 1]


def invoke(*arguments):
    done = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def sum_over(columns, **statistics):
    write_rows(columns)
    return sweep.run(OF_SUM | {"statistics": statistics}, audit=False)


@pytest.mark.slow
def test_statistics_beside_scenarios_and_a_grid_by_every_route(here, monkeypatch):
    monkeypatch.setattr("sweep.cli.collector.hold_back", lambda: None)  # it is for a process that runs one command
    write_rows(DRAWS)
    asked = sweep.run(STUDY | {"statistics": {}}, audit=False)
    assert asked.I_prcc.dims == ("scenario", "initial_S", "time", "factor")
    assert asked.factor.values.tolist() == ["beta", "gamma"]
    close(asked.I_mean, asked.I.mean("row"), rtol=1e-13)
    close(asked.I_quantile, asked.I.quantile(asked["quantile"].values, "row").transpose(..., "quantile"), rtol=1e-13)
    cell = asked.sel(scenario="few", initial_S=0.8, time=40)
    expected = [partial_rank_correlation(BETA, cell.I, GAMMA), partial_rank_correlation(GAMMA, cell.I, BETA)]
    close(cell.I_prcc, expected, atol=1e-12)

    # Unasked, the cube has none. It gains the same ones later, and is still that experiment's.
    plain = sweep.run(STUDY, "plain.nc", audit=False)
    assert "global_indices" not in plain.attrs and "I_mean" not in plain
    (here / "plain.toml").write_text(experiment_text(STUDY).replace("table.csv", "rows.csv"))
    assert "rows: sweep indices plain.nc" in invoke("run", "plain.toml", "-o", "plain.nc")
    assert "Factors that matter most (mean PRCC, n = 200)" in invoke("indices", "plain.nc")
    assert_same_data(sweep.run(STUDY, "plain.nc", audit=False), asked)
    narrower = sweep.global_indices("plain.nc", confidence=0.5)
    assert (narrower.peak_I_prcc_conf < asked.peak_I_prcc_conf).all()

    (here / "study.toml").write_text(experiment_text(STUDY | {"statistics": {}}).replace("table.csv", "rows.csv"))
    for shard in ("0/2", "1/2"):
        invoke("run", "study.toml", "-o", "merged.nc", "--shard", shard, "--no-audit")
    assert "mean PRCC" in invoke("merge", "merged.nc")
    assert_same_data(xarray.load_dataset("merged.nc"), asked)

    assert "mean PRCC" in sweep.report("merged.nc").read_text("utf-8")
    assert sweep.plot(asked, "peak_I").collections  # bands
    assert sweep.plot(asked, "peak_I", kind="bars").get_xlabel().startswith("PRCC with")
    assert len(sweep.plot(asked, "I", at={"scenario": "few", "initial_S": 0.8}).collections) == 2  # bands
    histogram = sweep.plot(asked, "peak_I", kind="bands", at={"scenario": "few", "initial_S": 0.8})
    assert sum(bar.get_height() for bar in histogram.patches) == 200


def test_columns_that_are_constant_or_move_together_spoil_no_other(here):
    a, b = RNG.random((2, 150))
    cube = sum_over({"a": a, "b": b, "c": np.ones(150), "d": 1 / a}, quantiles=[0.9, 0.1])
    assert cube.factor.values.tolist() == ["a", "b", "d"]
    close(cube.final_y_prcc, [np.nan, partial_rank_correlation(b, cube.final_y, a), np.nan], atol=1e-12)
    close(cube.final_y_quantile, np.quantile(cube.final_y, [0.1, 0.9]), rtol=1e-13)
    assert "The PRCC of a, d is NaN" in notes(cube)
    assert list(json.loads(cube.attrs["global_indices"])["rankings"]["final_y"]) == ["b"]

    cube = sum_over({"a": a, "b": b * 0, "c": a, "d": b * 0})
    assert cube.final_y_prcc.isnull().all()


def test_a_sorted_factorial_table_is_not_taken_for_a_response_that_turns(here):
    a, b, c = (each.ravel() for each in np.meshgrid([1, 2], np.linspace(0, 1, 100), [0, 0.1], indexing="ij"))
    cube = sum_over({"a": a, "b": b, "c": c, "d": 0 * a})
    close(cube.final_y_prcc[0], partial_rank_correlation(a, cube.final_y, b, c), atol=1e-12)
    assert notes(cube) == ""


def test_few_rows_have_a_mean_but_no_prcc(here):
    cube = sum_over({"a": [1, 4, 9], "b": [0, 1, 2], "c": [0, 0, 0], "d": [0, 0, 0]})
    close(cube.final_y_mean, 4, rtol=1e-12)
    assert "final_y_prcc" not in cube and "PRCC needs 5" in notes(cube)


def test_a_failed_row_is_refused_or_dropped(here):
    columns = dict(zip("abcd", RNG.random((4, 120)), strict=True))
    columns["a"][7] = -1
    with pytest.raises(sweep.SweepError, match=r"no value at row 7 \(the first has a = -1.*\[statistics\] on_failure"):
        sum_over(columns)
    cube = sum_over(columns, on_failure="drop")
    assert cube.final_y_dropped == 1
    close(cube.final_y_mean, np.nanmean(cube.final_y), rtol=1e-13)


def test_statistics_that_cannot_be_had_are_refused(here):
    write_rows(DRAWS)
    with pytest.raises(sweep.InputError, match="there is none"):
        load_experiment(STUDY | {"table": None, "statistics": {}})
    with pytest.raises(sweep.InputError, match=r"without a \[sample\]"):
        load_experiment(STUDY | {"sample": {"n": 4, "factors": {"initial_R": {"uniform": [0, 1]}}}, "statistics": {}})

    clashing = STUDY | {"extra_parameters": {"I_mean": 1}, "grid": {"I_mean": [1, 2]}}
    with pytest.raises(sweep.InputError, match='two things named "I_mean"'):
        sweep.run(clashing | {"statistics": {}})
    sweep.run(clashing, "cube.nc", audit=False)
    with pytest.raises(sweep.InputError, match='named "I_mean" already'):
        sweep.global_indices("cube.nc")
