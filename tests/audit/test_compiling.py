"""The audit's programs are right without JAX's private parts, and never come stale from the cache."""

import shutil
import sys

import jax
import numpy as np
import pytest
from jaxlib import xla_client

import sweep
from sweep.audit import compiling
from tests import textbook
from tests.audit.judging import Judge


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def multiplier(factor):
    """The factor by which a program multiplies that is asked for with this one. The key is always the same."""
    program = compiling.compile_for_rows(lambda row: factor * row, (1, 1), key=("test",))
    with jax.enable_x64(True):
        return np.asarray(program(np.ones((1, 1)))).item()


def assert_audits():
    model = textbook.scalar(lambda t, y, p: -p.k * y, k=1.0)
    judge = Judge(model, time={"end": 1}, outputs={"values": ["final_y"]})
    judge.confirms({"final_y": [np.exp(-1)]})
    judge.catches({"final_y": [np.exp(-1)]}, "final_y", 0, 0.37)


def test_the_fast_path_works_with_this_jax():
    assert compiling._own_device() is not None
    assert multiplier(2) == 2
    assert multiplier(3) == 2  # from the cache


def test_a_program_serves_other_values_but_not_another_constant_array(empty_cache):
    mixing = sweep.Parameter(np.ones((2, 2)), dims=["age", "age"])
    model = sweep.Model(
        lambda t, y, p: {"y": -p.k * p.mixing @ y.y},
        {"y": sweep.State(1.0, dims=["age"])},
        {"k": 1.0, "mixing": mixing},
        dims={"age": ["young", "old"]},
    )

    def confirms(end, k, mixing):
        judge = Judge(model, parameters={"k": k, "mixing": mixing}, time={"end": end}, outputs={"values": ["final_y"]})
        judge.confirms({"final_y": np.full((1, 2), np.exp(-2 * k * mixing * end))})
        return set(empty_cache.iterdir())

    assert confirms(1, 1.0, 1.0) == confirms(2, 0.3, 1.0) != confirms(2, 0.3, 0.5)


def test_without_a_client_of_its_own(monkeypatch):
    monkeypatch.delattr(xla_client, "make_cpu_client")
    monkeypatch.setattr(compiling, "_own_device", compiling._own_device.__wrapped__)
    assert_audits()


def test_with_a_client_that_jax_does_not_take(monkeypatch):
    monkeypatch.setattr(compiling, "_own_device", object)
    assert_audits()


def test_with_an_option_that_xla_refuses(monkeypatch):
    monkeypatch.setattr(compiling, "_XLA_OPTIONS", {"xla_no_such_option": False})
    assert_audits()


def test_without_a_way_to_store_or_load_programs(monkeypatch, empty_cache):
    assert multiplier(2) == 2
    stored = set(empty_cache.iterdir())
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert multiplier(3) == 3
    assert_audits()
    assert set(empty_cache.iterdir()) == stored


def test_an_edit_to_the_audit_is_never_served_an_older_program(tmp_path, monkeypatch):
    source = shutil.copytree(compiling._SOURCE_FOLDER, tmp_path / "source")
    monkeypatch.setattr(compiling, "_SOURCE_FOLDER", source)
    assert multiplier(2) == 2
    assert multiplier(3) == 2

    with (source / "system.py").open("a", encoding="utf-8") as file:
        file.write("# edited\n")
    assert multiplier(4) == 4  # a process that still runs the code from before the edit

    monkeypatch.setattr(compiling, "_SOURCE_AT_IMPORT", compiling._source_digest())
    assert multiplier(5) == 5  # one that was started after it
    assert multiplier(6) == 5


@pytest.mark.parametrize("library", ["jax", "jaxlib"])
def test_an_upgrade_is_never_served_an_older_program(library, monkeypatch):
    assert multiplier(2) == 2
    monkeypatch.setattr(sys.modules[library], "__version__", "99.0.0")
    assert multiplier(3) == 3
