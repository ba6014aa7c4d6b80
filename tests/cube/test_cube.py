"""What plain xarray finds in a cube."""

import itertools
import json
import math
import pickle
import shutil
import subprocess

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.cube.blocks import covering, tiling
from sweep.cube.netcdf import as_dataset
from tests.support import close, python

LINE = sweep.Model(
    lambda t, y, p: {"y": p.a + 10 * p.b + 100 * p.c},
    {"y": sweep.State(0.0, unit="days")},
    {"a": sweep.Parameter(0, unit="days"), "b": 0, "c": 0},
    name="line",
)
ENTRIES = {
    "model": LINE,
    "scenarios": {"no/slash": {}, "ünï": {"c": 1}},
    "grid": {"a": {"linspace": [0.1, 0.5, 5]}, "b": {"linspace": [0, 1, 1201]}},
    "time": {"end": 200},
    "outputs": {"values": ["final_y", "peak_time_y"], "series": ["y"]},
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("cube") / "line.nc"
    sweep.run(ENTRIES, path, audit=False)
    return path


def test_every_value_is_in_its_place(path):
    cube = xarray.load_dataset(path, decode_timedelta=True)
    assert cube.y.dims == ("scenario", "a", "b", "time")
    close(cube.y, ((cube.a + 10 * cube.b + 100 * cube.c) * cube.time).transpose(*cube.y.dims), rtol=1e-12)
    close(cube.final_y.sel(scenario="ünï", a=0.3, b=0.5), 200 * 105.3, rtol=1e-12)
    assert {variable.dtype for variable in (cube.y, cube.peak_time_y, cube.a, cube.time)} == {np.dtype(float)}
    assert cube.status.dtype == np.int8
    assert cube.status.attrs["flag_meanings"].split()[0] == "ok"
    assert (cube.peak_time_y.attrs["units"], cube.attrs["sweep_format_version"]) == ("day", 1)
    assert json.loads(cube.attrs["experiment"])["time"] == {"start": 0, "end": 200, "every": 1}
    assert {"model_source", "model_sha256", "versions", "backend", "hardware", "timings", "audit"} <= cube.attrs.keys()


def test_it_opens_lazily_without_this_package_and_its_chunks_suit_maps_and_curves(path):
    code = (
        f"import sys, xarray; y = xarray.open_dataset({str(path)!r}, chunks={{}}).y; print(*y.data.chunksize); assert"
        " 'sweep' not in sys.modules"
    )
    *cells, times = map(int, python(code).split())
    assert times <= 201 / 3 and 256 <= math.prod(cells) <= 1300


@pytest.mark.skipif(not shutil.which("ncdump"), reason="ncdump is not installed")
def test_ncdump_reads_it(path):
    assert (
        "byte status(scenario, a, b)"
        in subprocess.run(["ncdump", "-h", path], capture_output=True, text=True, check=True).stdout
    )


def test_compression_and_single_precision(path, tmp_path):
    small = sweep.run(ENTRIES | {"storage": {"compression": 3, "dtype": "float32"}}, tmp_path / "small.nc", audit=False)
    assert (tmp_path / "small.nc").stat().st_size < path.stat().st_size / 2.5
    np.testing.assert_array_equal(small.y, xarray.load_dataset(path).y.astype(np.float32), strict=True)


@pytest.mark.parametrize(
    ("model", "grid", "said"),
    [
        (sweep.Model(lambda t, y, p: {"y": p.status}, {"y": 0}, {"status": 1}), "status", 'two things named "status"'),
        (
            sweep.Model(lambda t, y, p: {"y": 0}, {"y": sweep.State(0, dims=["k"])}, dims={"k": ["a/b"]}),
            "initial_y[a/b]",
            "no slash",
        ),
    ],
)
def test_a_name_that_netcdf_would_refuse_is_found_before_computing(tmp_path, model, grid, said):
    with pytest.raises(sweep.InputError, match=said):
        sweep.run(
            {"model": model, "grid": {grid: [1, 2]}, "time": {"end": 1}, "outputs": {"series": ["y"]}},
            tmp_path / "cube.nc",
        )
    assert not list(tmp_path.iterdir())


def test_a_locked_file_names_the_remedy(path, tmp_path):
    import fcntl

    with open(shutil.copy(path, tmp_path), "rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(sweep.SweepError, match="HDF5_USE_FILE_LOCKING=FALSE"):
            sweep.export(file.name)


@given(st.lists(st.integers(1, 5), min_size=1, max_size=4), st.data())
def test_blocks_cover_a_range_in_order_and_a_shape_once(shape, data):
    numbers = np.arange(math.prod(shape)).reshape(shape)
    start, stop = sorted(data.draw(st.integers(0, numbers.size)) for _ in range(2))
    assert list(itertools.chain(*(numbers[block].flat for block in covering(shape, start, stop)))) == list(
        range(start, stop)
    )
    tiles = [numbers[block] for block in tiling(shape, stop)]
    assert sorted(itertools.chain(*(tile.flat for tile in tiles))) == list(numbers.flat)
    assert max(tile.size for tile in tiles) <= max(stop, 1)


def test_a_replaced_cube_is_read_afresh_while_the_old_one_is_open(tmp_path):
    path, draft = tmp_path / "cube.nc", tmp_path / "draft.nc"
    xarray.Dataset({"R0": ("beta", [1.0, 2.0])}).to_netcdf(path)
    xarray.Dataset({"R0": ("beta", [3.0, 4.0])}).to_netcdf(draft)
    with xarray.open_dataset(path) as in_a_notebook, as_dataset(path, lazily=True) as from_a_run:
        draft.replace(path)
        assert as_dataset(path, lazily=False).R0.values.tolist() == [3, 4]
        with as_dataset(path, lazily=True) as new, pickle.loads(pickle.dumps(new)) as sent_to_a_worker:
            assert sent_to_a_worker.R0.values.tolist() == [3, 4]
        assert in_a_notebook.R0.values.tolist() == from_a_run.R0.values.tolist() == [1, 2]
