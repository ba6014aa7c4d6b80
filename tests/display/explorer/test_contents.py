"""What goes into the explorer: the rounding of values, the choice of cells, and the reading of them."""

import itertools
import re
import tracemalloc
from decimal import Decimal

import numpy as np
import pytest
import xarray
from hypothesis import example, given, strategies

from sweep.display.explorer import fragment, packing
from sweep.display.explorer.reading import read
from sweep.display.explorer.thinning import plan


def noise(**sizes):
    values = np.random.default_rng(0).normal(size=list(sizes.values()))
    return xarray.DataArray(values, coords={dim: np.arange(size) for dim, size in sizes.items()})


@given(strategies.floats(allow_nan=False, allow_infinity=False).filter(bool))
@example(5e-324)
@example(-1.7976931348623157e308)
@example(9.9999951e-301)
@example(0.9999999999999999)
@example(1e23)
def test_a_code_stands_for_the_nearest_decimal_of_six_digits(value):
    code = int(packing.codes(np.array([value]))[0])
    decade, mantissa = divmod(abs(code) - 1, 900_000)
    last_digit = Decimal(10) ** (decade - 324 - 5)
    assert (code > 0) == (value > 0)
    assert abs((100_000 + mantissa) * last_digit - Decimal(abs(value))) <= Decimal("0.50000001") * last_digit


@pytest.mark.parametrize("most", [200, 3000, 40_000])
def test_thinning_keeps_both_ends_and_the_count(most):
    shuffled = noise(a=50, b=7).assign_coords(a=np.random.default_rng(1).permutation(50))
    cube = xarray.Dataset({"y": shuffled, "z": noise(sample=3000, time=90)})
    blocks = plan(cube, ["y", "z"], most)
    assert most / 2 < sum(block.size for block in blocks) <= most
    for block in blocks:
        for dim, positions in block.kept.items():
            kept = cube[dim].values[positions]
            assert (np.diff(kept) > 0).all()
            assert (kept[0], kept[-1]) == (cube[dim].min(), cube[dim].max())


def test_a_thinned_sample_does_not_fall_in_step_with_a_period():
    (block,) = plan(xarray.Dataset({"y": noise(sample=4093)}), ["y"], 1024)  # even steps would all be 4
    assert np.bincount(block.kept["sample"] % 4).min() > 200


def test_labels_outlast_numbers():
    index = noise(a=40, b=40, parameter=12).assign_coords(parameter=list("abcdefghijkl"))
    (block,) = plan(xarray.Dataset({"y": index}), ["y"], 200)
    assert {dim: len(kept) for dim, kept in block.kept.items()} == {"parameter": 12, "a": 4, "b": 4}


@pytest.mark.parametrize("encoding", [{"chunksizes": (7, 30, 64)}, {"contiguous": True}])
def test_reading_gives_the_cells_asked_for_without_holding_the_variable(tmp_path, encoding):
    whole = noise(a=100, b=200, c=250).astype("float32")
    whole.to_dataset(name="y").to_netcdf(tmp_path / "y.nc", encoding={"y": encoding})
    kept = {"c": np.array([249, 0, 65]), "a": np.array([0, 99, 8, 7]), "b": np.array([199, 0])}
    with xarray.open_dataset(tmp_path / "y.nc", cache=False) as stored:
        tracemalloc.start()
        values = read(stored.y, kept)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_array_equal(values, whole.isel(kept).transpose(*kept))
    assert peak < whole.nbytes / 3


@pytest.mark.parametrize("is_smooth", [True, False])
def test_the_budget_is_used_and_kept(is_smooth):
    values = noise(a=600, b=500)
    values = np.sin(values.a / 9 + values.b / 7) if is_smooth else 10 ** (values * 50)
    html = fragment(xarray.Dataset({"y": values}), 200_000).html
    assert 140_000 < len(html.encode()) <= 200_000
    assert re.search(r"\d+ of the 600 values of a \(evenly spread\) and \d+ of the 500 values of b", html)


def test_what_cannot_fit_is_named():
    many_axes = noise(**dict(zip("abcdefghijklmnopq", itertools.repeat(2))))
    cube = xarray.Dataset({"wide": many_axes, "narrow": noise(a=2), "<words>": ("a", ["x", "y"])})
    html = fragment(cube, 100_000).html
    assert "for lack of room: wide." in html
    assert "for holding no numbers: &lt;words&gt;." in html
    assert fragment(cube, 1000) == ("<p>There is no explorer, because no output fits into the page.</p>", ())
