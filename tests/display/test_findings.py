"""The report's sentences, against plain NumPy and SciPy on cubes whose structure is known."""

import itertools
import json
import tracemalloc

import numpy as np
import pytest
import xarray
from scipy import stats

from sweep.base.status import Status
from sweep.display import key_results
from sweep.display.findings import basic_number, effects, fields, indices, measures, overall, samples, wording
from tests.support import close

A = xarray.DataArray(np.linspace(0, 1, 5), dims="a", coords={"a": np.linspace(0, 1, 5)})
B = xarray.DataArray([3.0, 1, 2], dims="b", coords={"b": [3.0, 1, 2]})  # not in order
C = xarray.DataArray([-1.0, 0, 1], dims="c", coords={"c": [-1.0, 0, 1]})
SIZES = {"a": 30, "b": 300, "c": 200}  # of a large cube


def labelled(dim, **values):
    return xarray.DataArray(list(map(float, values.values())), dims=dim, coords={dim: list(values)})


def cube_of(**variables):
    cube = xarray.Dataset(variables)
    for name in variables:
        cube[name].attrs = {} if name == "status" else {"sweep_kind": "R0" if name == "R0" else "peak"}
    return cube


def field_of(values, **others):
    return fields.read(cube_of(y=values, **others), "y")


def test_an_additive_output():
    field = field_of(10 * A - 2 * B + 0 * C)
    swings = effects.swings(field)
    assert effects.extent(field) == ["Over the 45 cells, y ranges from -6 to 8, with a median of 1."]
    assert effects.ranking(field, swings) == [
        "a matters most. Across its range, with all else held fixed, y changes by 10 on average, against 4 for b and 0"
        " for c."
    ]
    assert effects.directions(field) == [
        "Whatever the rest is set to, y rises with every step up in a; it falls with every step up in b; it stays level"
        " with every step up in c."
    ]
    assert "do not interact" in effects.interactions(field, swings)[0]
    assert "in 3 of the 45 cells (7%), such as at a = 0, b = 3 and c = -1" in effects.extremes(field)[0]


def test_an_interaction_and_an_axis_that_acts_both_ways():
    values = A * C + 0.1 * B
    field = field_of(values)
    separate = (0.5 * C).var() + (0.1 * B).var()
    first, second = effects.interactions(field, effects.swings(field))
    assert f"explain {float(separate / values.var()):.0%} of the variance" in first
    assert f"than c and a ({float(A.var() * C.var() / values.var()):.0%} of the variance)" in first
    assert second == "Across c, y changes on average most at a = 1 (by 2), and least at a = 0 (by 0)."
    holds, mixed = effects.directions(field)
    assert "rises or stays level with every step up in c" in holds
    assert mixed.startswith("a acts both ways") and "rises in 33% of the steps up in a and falls in 33%" in mixed


def test_one_exception_in_many_is_not_rounded_away_and_a_gap_hides_no_turn():
    values = xarray.DataArray(np.arange(1000.0), dims="a", coords={"a": np.arange(1000.0)})
    values[500:502] = [np.nan, 0]
    assert "rises in over 99% of the steps up in a and falls in under 1%" in effects.directions(field_of(values))[0]


def test_equal_axes_are_called_equal():
    field = field_of(2 * A + C)
    assert effects.ranking(field, effects.swings(field))[0].startswith("a and c matter most, and equally")


@pytest.mark.parametrize("seed", range(5))
def test_the_measures_agree_with_loops_over_random_values_with_gaps(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(4, 5, 3)).round(1)
    values[random.random(values.shape) < 0.35] = np.nan
    for axis in range(3):
        lines = [line[~np.isnan(line)] for line in np.moveaxis(values, axis, -1).reshape(-1, values.shape[axis])]
        close(measures.swing(values, axis), np.mean([np.ptp(line) for line in lines if len(line) > 1]), 1e-12)
        changes = np.array([after - before for line in lines for before, after in itertools.pairwise(line)])
        assert measures.steps(values, axis, 1e-9) == ((changes > 0).sum(), (changes < 0).sum(), (changes == 0).sum())
        rows = measures.by_position(values, axis)
        close(measures.quantiles(rows, indices.LEVELS), np.nanquantile(rows, indices.LEVELS, axis=1).T, atol=1e-12)

    rows = values.reshape(20, 3)
    factor = random.integers(6, size=20)
    expected = stats.spearmanr(rows.ravel(), factor.repeat(3), nan_policy="omit").statistic
    close(measures.rank_correlations(rows, [factor]), [expected], atol=1e-12)


def test_a_scenario_does_not_win_by_failing_where_it_is_worst():
    values = labelled("scenario", none=2, masks=1, lockdown=3) + 100 * A
    has_failed = (values.scenario == "lockdown") & (A > 0.3)
    field = field_of(values, status=xarray.where(has_failed, Status.negative_state, 0).astype("i1"))
    assert effects.comparisons(field) == [
        "The median of y, over the 2 settings in which each scenario has a value, is lowest for scenario “masks” (13.5)"
        " and highest for “lockdown” (15.5).",
        "With all else equal, and counting ties, “masks” is the lowest in all 2 settings, and “lockdown” the highest in"
        " all 2 settings.",
    ]
    assert "no value in 3 of the 15 cells (20%)" in effects.gaps(field)[0]
    assert "not measured" in effects.interactions(field, effects.swings(field))[0]


def test_every_group_counts():
    field = field_of(A * labelled("age", young=1, old=-5))
    assert effects.ranking(field, effects.swings(field)) == [
        "Across a’s range, with all else held fixed, y changes by 3 on average over the groups of age.",
        "Across a, y changes most for age “old” (by 5), and least for age “young” (by 1).",
    ]
    assert "Over the 10 values, y ranges from -5 to 1" in effects.extent(field)[0]
    assert effects.directions(field)[0].startswith("a acts both ways")
    assert "lowest for age “old” (-2.5) and highest for “young” (0.5)" in effects.comparisons(field)[0]


def test_the_share_below_the_threshold_leaves_out_failed_masked_and_infeasible_cells():
    number = B * (1 - A)
    status = xarray.zeros_like(number, "i1")
    status[0, :2] = [Status.diverged, Status.infeasible]
    number[0, 1] = np.nan
    cube = cube_of(R0=number, status=status).where(~((B == 2) & (A == 0)))
    assert overall.threshold(cube) == [
        "R0 is below 1 in 8 of the 12 cells (67%) with a value. That share depends on the values that were chosen, and"
        " is not a probability.",
        "It is below 1 in every cell with a from 0.75 on.",
    ]
    masked, failed, infeasible = overall.statuses(cube)
    assert "mask hides 1 of the 15" in masked and "failed in 1 of the 15" in failed
    assert "constraints in 1 of the 15" in infeasible


def test_where_an_index_changes_its_sign():
    index = xarray.concat([A - 0.6 + 0 * B, -2 + 0 * A * B, np.nan * A * B], "parameter")
    found = indices.spreads(field_of(index.assign_coords(parameter=["p", "q", "r"])))
    assert [(spread.parameter, spread.sign) for spread in found] == [
        ("q", "negative"),
        ("p", "positive in 40%, negative in 60%; positive only with a from 0.75 to 1"),
    ]
    close(found[1].quantiles, np.quantile(index[0], indices.LEVELS), atol=1e-12)
    leading, changing = indices.sentences("y", found)
    assert "is 2 for q and 0.32 for p. 1% more of q changes y by about -2%." in leading and "of y to p is" in changing


def test_what_drives_a_sample():
    u, v = np.random.default_rng(0).random((2, 300))
    values = xarray.DataArray(u - 3 * v, dims="sample", coords={"u": ("sample", u), "v": ("sample", v)})
    cube = cube_of(y=values)
    of_u, of_v = (stats.spearmanr(values, factor).statistic for factor in (u, v))
    field = fields.read(cube, "y")
    assert samples.drivers(cube, field) == [f"The rank correlation of y is {of_v:+.2f} with v and {of_u:+.2f} with u."]

    cube["y_ST"], cube["y_S1"] = labelled("factor", u=0.1, v=0.9), labelled("factor", u=0.1, v=0.85)
    largest, meaning, _ = samples.drivers(cube, field)
    assert largest == "v has the largest total-effect index for y: 0.9, against 0.1 for u."
    assert "85% of the variance alone, and 90% together" in meaning

    cube["y_ST"] = cube["y_ST"] * labelled("scenario", one=1, other=np.nan)
    assert "It leads in the one setting of scenario with indices." in samples.drivers(cube, field)[0]


def test_each_estimate_stands_with_its_label_and_its_doubt():
    estimates = labelled("scenario", north=2, south=5)
    cube = xarray.Dataset({"fitted_k": estimates, "fitted_k_low": estimates - 1, "fitted_k_high": estimates + 2})
    cube["fitted_k"].attrs = {"sweep_kind": "fitted", "units": "1/day"}
    cube["finding_k"] = ("scenario", [0, 3], {"flag_values": [0, 3], "flag_meanings": "identified on_bound"})
    assert overall.estimates(cube) == [
        "For scenario “north”, the estimate of k is 2 per day (95% interval 1 to 4).",
        "For scenario “south”, the estimate of k is 5 per day (95% interval 4 to 7). Take care: finding_k is “on"
        " bound”.",
        "Any other output is that at these estimates, and leaves out their uncertainty.",
    ]


def test_a_large_variable_is_thinned_evenly_in_little_memory_and_says_so(tmp_path, monkeypatch):
    axes = [xarray.DataArray(np.arange(n, dtype=float), dims=d, coords={d: np.arange(n)}) for d, n in SIZES.items()]
    cube = cube_of(y=1e6 * axes[0] + 1e3 * axes[1] + axes[2])
    cube.attrs["experiment"] = json.dumps({"grid": SIZES})
    cube.to_netcdf(tmp_path / "large.nc")
    monkeypatch.setattr(fields, "MOST_VALUES", 5000)
    monkeypatch.setattr(fields, "_BLOCK", 20_000)
    with xarray.open_dataset(tmp_path / "large.nc", cache=False) as stored:
        tracemalloc.start()
        field = fields.read(stored, "y")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < cube.y.nbytes / 10 and 2500 < field.values.size <= 5000
    close(field.values, cube.y.sel(field.data.coords).values)
    assert field.values.min() == 0 and field.values.max() == cube.y.max()
    assert f"{field.data.sizes['b']} evenly spread values of the 300 of b" in overall.thinning(field)[0]
    assert "cells that were read" in effects.extent(field)[0]


def test_an_effect_that_lies_in_one_step():
    assert effects.single_steps(field_of((A > 0) * B + C)) == [
        "All of the change in y along a lies in one step, from a = 0 to 0.25."
    ]
    (nearly,) = effects.single_steps(field_of(96.0 * (A > 0.6) + 4 * A))
    assert nearly == "Nearly all (97%) of the change in y along a lies in one step, from a = 0.5 to 0.75."
    assert effects.single_steps(field_of(A * B + 0 * C)) == effects.single_steps(field_of(A[:2])) == []


def test_outbreaks_that_grow_although_r0_is_below_one_are_counted(monkeypatch):
    cube = cube_of(R0=0.5 + A, when=(10 + 80 * A) * labelled("age", young=1, old=1))
    cube["when"].attrs = {"sweep_kind": "peak_time", "sweep_subject": "H", "units": "day"}
    cube.attrs["experiment"] = json.dumps({"grid": {"a": []}, "time": {"start": 10}})
    (late,) = basic_number.growth_below_threshold(cube)
    assert "H peaks after the start in 1 of the 2 cells (50%) with R0 below 1: the time of that peak is 30 days" in late
    assert "ask for the series Rt" in basic_number.meaning(cube)[0]
    assert basic_number.growth_below_threshold(cube.isel(a=[0, 3])) == []

    time = xarray.DataArray([10.0, 20, 30], dims="time", coords={"time": [10.0, 20, 30]})
    series = cube.drop_vars("when").assign(I=(-abs(time - 10 - 40 * A)).assign_attrs(sweep_kind="series"))
    assert "(50%) with R0 below 1: the time of that peak is 20." in basic_number.growth_below_threshold(series)[0]

    cube["Rt"] = (9 / time + 0 * A).assign_attrs(sweep_kind="series")
    assert basic_number.growth_below_threshold(cube) == []  # so the late peak is no outbreak
    cube["Rt"] = (15 / time + 0 * A).assign_attrs(sweep_kind="series")
    assert "Rt is above 1 at some time in all 2 cells with" in basic_number.growth_below_threshold(cube)[0]
    monkeypatch.setattr(fields, "MOST_VALUES", 9)
    assert "1 of 1 cell with R0 below 1 that were read" in basic_number.growth_below_threshold(cube)[0]

    cube.attrs["experiment"] = json.dumps({"time": {"period": 365}})
    assert "seasonal" in basic_number.meaning(cube)[0] and "Rt" not in basic_number.meaning(cube)[0]


@pytest.mark.parametrize(
    ("ranges", "opening"),
    [
        ({"R0": [0.7, 2], "peak_time_H": [90, 200]}, "H peaks after the start"),
        ({"R0": [0.7, 0.9], "peak_time_H": [0, 200]}, "H peaks after the start"),
        ({"R0": [0.7, 0.9], "Rt": [0.2, 1.7]}, "Rt exceeds 1"),
        ({"R0": [0.7, 2], "peak_time_H": [0, 200]}, ""),
        ({"R0": [1.1, 2], "peak_time_H": [90, 200]}, ""),
        ({"R0": [0.7, 0.9], "peak_time_H": [3, 4], "Rt": [0.2, 0.9]}, ""),
        ({"R0": [None, None], "peak_time_H": [3, 4]}, ""),
    ],
)
def test_the_summary_tells_of_growth_below_the_threshold_only_if_its_ranges_prove_it(ranges, opening):
    summary = {"ranges": ranges, "flags": {"status": {"ok": 9}}}
    line = key_results.growth_below_threshold({"summary": summary, "experiment": {"time": {"start": "2025-01-05"}}})
    assert line.partition(" even where R0 < 1.")[0] == opening


def test_numbers_that_differ_never_look_the_same():
    assert wording.span(0.99991, 0.99996) == "0.9999 to 1"
    assert wording.between(0.9999999, 1) == "1" and wording.between(0.9, 1) == "from 0.9 to 1"
    assert wording.span(1234.5678, 2e6) == "1,235 to 2,000,000"
