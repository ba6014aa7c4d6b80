"""Shards that are written past the file cache."""

import json
import zlib
from types import SimpleNamespace

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.base import uncached
from sweep.cube import layout
from sweep.cube.shard_file import Shard, read_shard, write_shard
from tests.support import assert_same_data


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 5000), st.integers(0, 600), st.sampled_from(["i1", "f8"])), min_size=1))
def test_any_sizes_and_addresses_come_back_whole(tmp_path_factory, shapes):
    path, rng = tmp_path_factory.getbasetemp() / "some.shard", np.random.default_rng(0)
    arrays = {
        str(k): rng.integers(99, size=size + skipped).astype(dtype)[skipped:]
        for k, (size, skipped, dtype) in enumerate(shapes)
    }
    write_shard(path, Shard(0, 1, arrays, {}), "token", cached=False)
    shard, token = read_shard(path)
    assert token == "token"
    assert {name: x.tobytes() for name, x in shard.arrays.items()} == {name: x.tobytes() for name, x in arrays.items()}
    data = path.read_bytes()
    assert zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:]


def test_a_header_that_a_release_began_with_blanks_is_read(tmp_path):
    header = {"token": "token", "start": 4, "stop": 7, "about": {}, "arrays": [["y", "<f8", [3]]]}
    content = b" " * 4001 + json.dumps(header).encode() + b"\n" + np.array([1.5, 2.5, 3.5], "<f8").tobytes()
    (tmp_path / "padded.shard").write_bytes(content + zlib.crc32(content).to_bytes(4, "little"))
    shard, token = read_shard(tmp_path / "padded.shard")
    assert (token, shard.start, shard.stop) == ("token", 4, 7)
    assert shard.arrays["y"].tolist() == [1.5, 2.5, 3.5]


def test_a_bulky_cube_is_the_same(tmp_path, monkeypatch):
    grid = {"beta": {"linspace": [0.2, 1, 70]}, "gamma": {"linspace": [0.1, 0.2, 48]}}
    entries = {"model": "sir", "grid": grid, "time": {"end": 400}, "outputs": {"series": ["I"]}}
    plain = sweep.run(entries, audit=False)
    monkeypatch.setattr(layout, "_BULKY_BYTES", 0)
    sweep.run(entries, tmp_path / "cube.nc", audit=False).close()
    assert_same_data(xarray.load_dataset(tmp_path / "cube.nc"), plain)


@pytest.mark.parametrize(("mebibytes", "seconds", "is_slow"), [(100, 1.0, True), (100, 0.1, False), (1, 1.0, False)])
def test_a_disk_is_slow_once_enough_has_been_written_slowly(monkeypatch, mebibytes, seconds, is_slow):
    clock = iter([0.0, seconds])
    monkeypatch.setattr(uncached, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    disk = uncached.DiskSpeed()
    with disk.measuring(mebibytes * 2**20):
        pass
    assert disk.is_slow == is_slow
