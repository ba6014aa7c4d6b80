"""Kernels as Windows and macOS load them, as far as that can be run elsewhere; and XLA where they cannot be loaded."""

import json
from dataclasses import replace

import jax.numpy as jnp
import llvmlite.binding as llvm
import numpy as np
import pytest
from jax import lax

import sweep
from sweep.backend.simd import compiler, linking
from sweep.backend.simd.codegen import object_code
from sweep.backend.simd.compiler import compile_lanes
from sweep.backend.simd.machine import Binary, Linker, Loaded, Processor, host
from sweep.backend.simd.symbols import undefined_symbols
from sweep.base import platforms
from tests.support import close, python, solve

WINDOWS = "x86_64-pc-windows-msvc"
MACOS = "arm64-apple-darwin23.0.0"

ROWS = 199  # so many values are not yet a loop, but fit neither into registers nor into one page of the stack
POINTS = np.stack([np.linspace(-3, 5, 21), np.linspace(0.3, 2, 21)])
SQUARES = np.arange(12.0) ** 2


def demanding(x, numpy=jnp):
    """Calls the C library with many values alive, and reads a table."""
    values = x[0] / (x[1] + numpy.arange(ROWS))
    angle = numpy.arctan2(values.sum(), x[1])
    entry = numpy.asarray(SQUARES)[abs(x[0]).astype(int)]
    return values * angle + numpy.fmod(x[0], x[1]) + entry


def assert_demanding_is_right(loaded):
    (results,) = loaded(POINTS)
    close(results, [demanding(point, np) for point in POINTS.T], rtol=1e-12, atol=1e-13)


def decay_run():
    """The backend that a small model ran on, once its results have been checked."""
    model = sweep.Model(lambda t, y, p: {"x": -jnp.cbrt(p.k) * y.x}, {"x": 1.0}, {"k": 1.0})
    cube = solve(model, series=["x"], end=2, backend="auto", grid={"k": [1, 8]})
    close(cube.x.transpose("k", "time"), np.exp(-np.outer([1, 2], [0, 1, 2])), atol=1e-6)
    return json.loads(cube.attrs["backend"])["trajectory"]


@pytest.fixture
def on_mcjit(monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", "off")
    monkeypatch.setattr(compiler, "host", lambda: replace(host(), linker=Linker.mcjit))
    monkeypatch.delitem(linking._LINKERS, Linker.jitlink)


@pytest.mark.parametrize(
    ("triple", "linker"),
    [
        ("x86_64-unknown-linux-gnu", Linker.jitlink),
        ("aarch64-unknown-linux-gnu", Linker.mcjit),
        (WINDOWS, Linker.mcjit),
        (MACOS, Linker.mcjit),
    ],
)
def test_each_system_gets_its_linker_and_its_calls_are_found(triple, linker):
    binary = compile_lanes(demanding, 2, processor=Processor(triple, "generic", ""), polished=False)
    assert binary.linker is linker
    stack_probe = {"__chkstk"} if triple == WINDOWS else set()
    assert set(undefined_symbols(binary.code)) == {"atan2", "fmod"} | stack_probe


def test_a_whole_run_on_mcjit(on_mcjit):
    assert decay_run() == "simd"


def test_kernels_on_mcjit_live_side_by_side(on_mcjit):
    first = Loaded(compile_lanes(demanding, 2, polished=False))
    second = Loaded(compile_lanes(lambda x: lax.atan(x[0]), 2))
    assert_demanding_is_right(first)
    del first
    close(second(POINTS)[0], np.arctan(POINTS[0]), rtol=1e-15)


@pytest.mark.skipif(host().chosen_linker is not Linker.jitlink, reason="it stands in for Windows on x86-64 Linux")
def test_code_for_windows_runs_between_adapters_of_the_calling_convention(monkeypatch):
    """It is the object file that Windows gets, loaded in the same way. Only the C functions are this system's."""
    adapters = []

    def address_of(source):
        code = object_code(source, host(), polished=False)
        adapters.append(linking.link(Binary(code, 1, [], Linker.jitlink)))
        return adapters[-1].address

    functions = {"__chkstk": address_of("define void @run() { ret void }")}  # Linux's stack needs no probing
    for name in ("atan2", "fmod"):
        functions[name] = address_of(f"""
            declare double @{name}(double, double)
            define win64cc double @run(double %x, double %y) {{
                %result = call double @{name}(double %x, double %y)
                ret double %result
            }}""")
    monkeypatch.setattr(platforms, "c_function_address", functions.get)

    binary = compile_lanes(demanding, 2, processor=replace(host(), triple=WINDOWS), polished=False)
    assert set(undefined_symbols(binary.code)) == set(functions)
    kernel = linking.link(binary)
    entry = address_of(f"""
        define void @run(i64 %count, ptr %inputs, ptr %blocks) {{
            call win64cc void inttoptr (i64 {kernel.address} to ptr)(i64 %count, ptr %inputs, ptr %blocks)
            ret void
        }}""")
    monkeypatch.setattr(linking, "link", lambda _: linking.Linked(entry, owner=kernel))
    assert_demanding_is_right(Loaded(binary))


def test_a_missing_c_function_is_a_fallback(on_mcjit, monkeypatch):
    assert platforms.c_function_address("no_such_function") is None
    monkeypatch.setattr(platforms, "c_function_address", lambda name: None)
    backend = decay_run()
    assert backend.startswith("xla, because")
    assert "C library has no function" in backend


@pytest.mark.parametrize("triple", ["riscv64-unknown-linux-gnu", "aarch64-pc-windows-msvc"])
def test_another_architecture_is_a_fallback(triple, monkeypatch):
    monkeypatch.setenv("SWEEP_CACHE", "off")
    monkeypatch.setattr(compiler, "host", lambda: Processor(triple, "generic", ""))
    assert decay_run() == f"xla, because the simd compiler makes no code for {triple}"


def test_an_llvmlite_that_does_not_load_is_a_fallback():
    printed = python("""
import sys
sys.modules["llvmlite.binding"] = None
import sweep
model = sweep.Model(lambda t, y, p: {"x": -p.k * y.x}, {"x": 1.0}, {"k": 1.0})
entries = {"model": model, "grid": {"k": [1, 2]}, "time": {"end": 1}, "outputs": {"values": ["final_x"]}}
cube = sweep.run(entries, audit=False)
print(cube.attrs["backend"], cube.final_x.values.round(4))
""")
    assert "xla, because" in printed
    assert "llvmlite" in printed
    assert "[0.3679 0.1353]" in printed


def refuse():
    raise RuntimeError("not on this platform")


@pytest.mark.parametrize("features", [refuse, llvm.FeatureMap])
def test_a_processor_whose_features_are_unknown_still_gets_code(features, monkeypatch):
    monkeypatch.setattr(llvm, "get_host_cpu_features", features)
    processor = host.__wrapped__()
    assert processor.register_lanes == 2
    assert_demanding_is_right(Loaded(compile_lanes(demanding, 2, processor=processor, polished=False)))
