"""`plot`, `report` and `export` take whatever xarray gives back, and say nothing false of it."""

import csv
import datetime as dt
import shutil
import warnings
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure

import sweep
from sweep.display import slices
from tests.display import xarray_chains as chains
from tests.support import solve

RELEASED = Path(__file__).parents[1] / "formats" / "1" / "done.nc"
LABELS = ["Paris, north", "Paris", "Lyon", "twin", "twin", "=1+1", "2020 wave", "α"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Labelled rows with statistics, a geometric axis, dates, and indices."""
    folder = tmp_path_factory.mktemp("towns")
    with (folder / "towns.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("town", "beta"), *zip(LABELS, np.linspace(0.3, 1, 8), strict=True)])
    (folder / "towns.toml").write_text(
        """
        model = "sir"
        time = { start = 2020-03-01, end = 2020-03-29, every = 2 }
        table = { file = "towns.csv" }
        statistics = { quantiles = [0.25, 0.5, 0.75] }
        grid = { gamma = { geomspace = [0.001, 1, 4] } }
        outputs = { values = ["R0", "peak_I", "peak_time_I"], series = ["I"] }
        sensitivity = { of = ["R0"] }
        """
    )
    with warnings.catch_warnings(action="ignore", category=sweep.SweepWarning):  # so few rows give a rough PRCC
        sweep.run(folder / "towns.toml", output=folder / "towns.nc", audit=False)
    return folder / "towns.nc"


@pytest.fixture
def cube(path):
    return xarray.load_dataset(path)


@pytest.fixture(scope="module")
def study():
    """It has no file."""
    factors = {"beta": {"uniform": [0.2, 0.6]}, "gamma": {"plusminus": 0.2}}
    return solve("sir", ["R0"], sample={"n": 256, "factors": factors})


def described(result):
    with slices.open_cube(result) as opened:
        name = slices.result_names(opened)[0]
        return opened[name].attrs.get("long_name"), opened[name].attrs.get("units"), slices.notices(opened, [name])


def exported(cube, folder, **options):
    """The rows, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        path = sweep.export(cube, folder / "table.csv", overwrite=True, **options)
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file)), " ".join(str(each.message) for each in said)


def test_export_agrees_with_to_dataframe_after_random_operations(cube, study, tmp_path):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        result, steps = chains.random_result(rng, cube if seed % 6 else study.isel(sample=slice(40)))
        print(seed, steps)
        file = tmp_path / f"{seed}.nc"
        given = file if seed % 4 == 0 and chains.saved(result, file) else result
        chains.check_export(rng, result, given, tmp_path / "table.csv")


def test_plot_takes_the_result_of_random_operations(cube):
    for seed in range(100, 108):
        result, steps = chains.random_result(np.random.default_rng(seed), cube)
        print(seed, steps)
        assert chains.check_plot(result) is None or chains.is_empty(result)


def test_report_takes_the_result_of_random_operations(cube, tmp_path):
    for seed in range(200, 202):
        result, steps = chains.random_result(np.random.default_rng(seed), cube[["R0", "status"]])
        print(seed, steps)
        chains.check_report(result, result, tmp_path / "report.html")


def test_rows_and_picked_cells_are_drawn_by_name(cube):
    figure = Figure()
    ax = sweep.plot(cube, "I", at={"row": "twin,Lyon", "gamma": 0.1}, ax=figure.subplots())
    drawn = sorted(line.get_ydata().max() for line in ax.lines if len(line.get_ydata()) == cube.time.size)
    assert drawn == cube.I.isel(row=[2, 3, 4], gamma=2).max("time").values.tolist()

    picked = cube.R0.isel(row=xarray.DataArray([1, 2], dims="cell"), gamma=xarray.DataArray([3, 2], dims="cell"))
    with slices.open_cube(picked) as opened:
        assert slices.tick_labels(opened, "cell") == ["Paris, gamma = 1", "Lyon, gamma = 0.1"]


def test_the_whole_cube_is_recognised(path, cube, study, tmp_path):
    copy = shutil.copy(path, tmp_path / "copy.nc")
    for whole in (path, copy, cube, cube.transpose(), study, study.copy(deep=True), RELEASED):
        assert slices.is_whole(whole)
    with xarray.open_datatree(path, chunks={}) as tree:
        assert slices.is_whole(tree)


@pytest.mark.parametrize("origin", ["file", "memory", "released"])
def test_nothing_else_is_taken_for_the_whole(origin, cube, study, tmp_path):
    whole = {"file": cube, "memory": study, "released": xarray.load_dataset(RELEASED)}[origin]
    name = slices.result_names(whole)[0]
    dim = whole.status.dims[0]
    nudged = whole.copy(deep=True)
    middle = np.argsort(nudged[name].values, axis=None)[nudged[name].size // 2]
    nudged[name].values.flat[middle] *= 1 + 1e-9  # in place, and within the stored range
    others = [
        whole.isel({dim: slice(1, None)}),
        whole.isel({dim: slice(None, None, -1)}),
        whole.drop_vars(name),
        whole.assign({name: whole[name].where(whole[name] != whole[name].values.flat[middle])}),
        whole.assign(extra=whole[name]),
        whole[name],
        nudged,
    ]
    for number, other in enumerate(others):
        assert chains.saved(other, tmp_path / f"{number}.nc")
        assert not slices.is_whole(other)
        assert not slices.is_whole(tmp_path / f"{number}.nc")
    with slices.open_cube(whole) as opened:
        assert not slices.is_whole(opened.isel({dim: [0]}))


def test_overwritten_values_are_not_the_whole(path, study, tmp_path):
    copy = shutil.copy(path, tmp_path / "copy.nc")
    with netCDF4.Dataset(copy, "a") as file:
        file["peak_I"][:] *= 100
    assert not slices.is_whole(copy)

    first = study.R0.values[0]
    study.R0.values[0] = study.R0.values[1]
    try:
        assert not slices.is_whole(study)
    finally:
        study.R0.values[0] = first


def test_picked_and_masked_values_keep_their_meaning(cube):
    day = cube.peak_time_I
    for result in (
        day.isel(row=[3, 1], gamma=0, drop=True),
        day.where(cube.R0 > 2, drop=True),
        day.where(day > 5).swap_dims(row="beta").T,
        day.rename(gamma="recovery").rename("when"),
        day.stack(cell=["row", "gamma"])[3:],
        day.chunk(row=3),
    ):
        assert described(result) == (day.long_name, "day", [])


def test_computed_values_lose_their_meaning(cube, tmp_path):
    day = cube.peak_time_I
    computed = ("computed from peak_time_I", None)
    with xarray.set_options(keep_attrs=True):
        for result in (day / day.isel(row=0), day - 1e-6, day.mean("row"), day.where(day > 20, 0), day.cumsum("row")):
            assert described(result)[:2] == computed
            assert "not the run's" in described(result)[2][0]
        assert described(cube.I.idxmax("time", keep_attrs=True))[:2] == ("time, computed from I", "day")
        assert described((day / 7).assign_attrs(long_name="peak", units="week"))[:2] == ("peak", "week")
        assert "unit of peak_time_I may date" in described((day / 7).assign_attrs(long_name="peak"))[2][0]
        assert "not checked" in described(xarray.concat([day, day / 7], "run"))[2][0]

        (day / 7).to_netcdf(tmp_path / "weeks.nc")
        assert "not checked" in described(tmp_path / "weeks.nc")[2][0]
        (cube[["peak_time_I"]] * 7).to_netcdf(tmp_path / "longer.nc")
        assert described(tmp_path / "longer.nc")[:2] == computed
        with slices.open_cube(day.assign_coords(gamma=day.gamma * 7)) as opened:
            assert "units" not in opened.gamma.attrs
    assert day.units == "day" and cube.gamma.units  # the user's own are left alone


def test_a_masked_cell_has_no_status_and_a_computed_status_is_dropped(cube, tmp_path):
    rows, _ = exported(cube[["R0", "status"]].where(cube.R0 > 2), tmp_path)
    assert {(bool(row["R0"]), row["status"]) for row in rows} == {(True, "ok"), (False, "")}
    rows, said = exported(cube[["R0", "status"]] + 7, tmp_path)
    assert "status" not in rows[0] and "failed cells are not marked" in said


def test_a_variable_has_not_lost_a_dimension_that_it_never_had(cube):
    lost = {"time": "no longer a dimension"}
    for part, cuts in ((cube.peak_I, {}), (cube.peak_I * 2, {}), (cube.R0_mean, {}), (cube.I.max("time"), lost)):
        with slices.open_cube(part) as opened:
            assert slices.cuts(opened) == cuts


def test_statistics_go_with_the_runs_that_they_were_taken_over(cube, study, tmp_path):
    with slices.open_cube(cube.isel(gamma=[0, 2], time=3)) as opened:
        assert slices.cuts(opened) == {"gamma": "2 of 4 values", "time": "only 6"}
        assert slices.statistics_apply(opened)
        assert "R0_quantile" not in slices.select(opened, {"row": "0:3"})
    study.isel(sample=slice(100)).to_netcdf(tmp_path / "part.nc")
    for part in (cube.isel(row=[0] * 8), cube.where(cube.R0 > 2), study.isel(sample=slice(100)), tmp_path / "part.nc"):
        with slices.open_cube(part) as opened:
            assert not slices.statistics_apply(opened)
            assert "R0_quantile" not in opened
            assert "statistics of R0" in slices.omissions(opened)[0]


@pytest.mark.parametrize(
    ("typed", "numbers"),
    [
        (["row=Paris"], [1]),
        (["row=Paris, north"], [0]),
        (["row=α,Paris, north,Paris"], [7, 0, 1]),
        (["row_label=twin"], [3, 4]),
        (["town=Lyon,α"], [2, 7]),
        (["row=twin (row 4)"], [4]),
        (["row=2020 wave", "row==1+1"], [6, 5]),
        (["row=3"], [3]),
        (["row=5:"], [5, 6, 7]),
        (["beta=0.5"], [2]),
    ],
)
def test_rows_are_chosen_by_label(path, typed, numbers, tmp_path):
    rows, said = exported(path, tmp_path, show="R0", at=slices.parse_selection([*typed, "gamma=1"]))
    assert [int(row["row"]) for row in rows] == numbers
    assert [row["row_label"] for row in rows] == [LABELS[number].replace("=", "'=") for number in numbers]
    assert not said


def test_a_label_that_could_be_a_row_number(cube, tmp_path):
    rows, said = exported(cube.R0.assign_coords(row_label=("row", list("76543210"))), tmp_path, at={"row": "2"})
    assert rows[0]["row"] == "5" and "taken as a label" in said
    assert slices.tick_labels(cube, "row")[2:5] == ["Lyon", "twin (row 3)", "twin (row 4)"]
    with pytest.raises(sweep.InputError, match='Did you mean "gamma"'):
        exported(cube, tmp_path, at={"gama": "Paris"})


def test_the_nearest_value_is_by_ratio_on_a_geometric_axis_and_is_told(cube, tmp_path):
    rows, said = exported(cube.R0, tmp_path, at={"gamma": 0.4})
    assert float(rows[0]["gamma"]) == 1 and "no gamma = 0.4, so the nearest, 1, is taken" in said
    with pytest.raises(sweep.InputError, match="outside the cube"):
        exported(cube.R0, tmp_path, at={"gamma": 0.0001})


def test_dates_survive_resampling_and_idxmax(cube, tmp_path):
    dated = cube.I.isel(gamma=2).swap_dims(time="date")
    weekly = dated.resample(date="W").max()
    rows, _ = exported(weekly, tmp_path, at={"date": dt.date(2020, 3, 15)})
    assert [float(row["I"]) for row in rows] == weekly.sel(date="2020-03-15").values.tolist()
    rows, _ = exported(dated.idxmax("date"), tmp_path)
    assert [row["date"] for row in rows] == dated.idxmax("date").dt.strftime("%Y-%m-%d").values.tolist()


def test_export_says_what_it_leaves_out(path, tmp_path):
    rows, said = exported(path, tmp_path)
    assert list(rows[0])[-4:] == ["R0", "peak_I", "peak_time_I", "status"]
    assert "Left out" in said and "R0_index" in said


def test_what_is_no_cube_is_refused_in_words(cube, tmp_path):
    for given, words in [
        (cube.sel(gamma=slice(5, 6)), "Nothing is left along gamma"),
        (cube[[]], "no variables"),
        (cube.R0 * 1j, "complex"),
        (cube.groupby("row_label"), "take a mean"),
        (xarray.DataTree.from_dict({"a": cube}), 'tree\\["a"\\]'),
    ]:
        with pytest.raises(sweep.InputError, match=words):
            sweep.export(given, tmp_path / "table.csv")
