"""A kernel is traced once, and a second run compiles nothing."""

import pytest

import sweep
from sweep.base import toolchain
from sweep.kernel.stages import Stage
from tests.support import close, solve


@pytest.fixture
def traces(monkeypatch, tmp_path):
    monkeypatch.setenv("SWEEP_CACHE", str(tmp_path / "cache"))
    seen, build = [], Stage.kernel

    def counting(stage):
        kernel = build(stage)
        return lambda inputs: (seen.append(stage.name), kernel(inputs))[1]

    monkeypatch.setattr(Stage, "kernel", counting)
    return seen


def ratio(backend="simd", cells=3, **parameters):
    cube = solve("sir", ["R0"], grid={"beta": {"linspace": [0.1, 1, cells]}}, parameters=parameters, backend=backend)
    return (cube.R0 / cube.beta).values


def test_one_trace_for_any_number_of_cells_and_none_the_second_time(traces, backend):
    close(ratio(backend, 5003), 10, rtol=1e-12)
    close(ratio(backend, 7), 10, rtol=1e-12)
    assert traces == ["threshold"]


def test_whatever_matters_is_in_the_key_or_among_the_inputs(traces):
    close([ratio(), ratio(gamma=0.2), ratio(initial_S=0.49)], [[10] * 3, [5] * 3, [5] * 3], rtol=1e-12)
    for rate in (1.0, 1.0 + 1e-15):
        model = sweep.Model(
            lambda t, y, p: {"y": 0.0}, {"y": 1.0}, observables={"z": lambda t, y, p, rate=rate: rate * y.y}
        )
        assert solve(model, ["final_z"], end=1).final_z == rate


def test_a_process_whose_code_was_edited_under_it_stores_nothing(traces, tmp_path, monkeypatch):
    toolchain.digest()  # of the real files, which other tests go on using
    monkeypatch.setattr(toolchain, "PACKAGE", tmp_path / "package")
    (tmp_path / "package/kernel").mkdir(parents=True)
    (tmp_path / "package/kernel/stages.py").write_text("# edited")
    close([ratio(), ratio()], [[10] * 3] * 2, rtol=1e-12)
    assert len(traces) == 2
    assert not (tmp_path / "cache").exists()


def test_a_damaged_or_unwritable_cache_does_no_harm(traces, tmp_path, monkeypatch):
    def both():
        return [ratio()[0], solve("sir", ["dfe_S"]).dfe_S]

    both()
    first, second = (tmp_path / "cache").iterdir()
    first.write_bytes(second.read_bytes())
    second.write_bytes(second.read_bytes()[:-100] + bytes(100))
    close(both(), [10, 1], rtol=1e-12)
    assert len(traces) == 4
    monkeypatch.setenv("SWEEP_CACHE", str(first / "under a file"))
    close(ratio(), 10, rtol=1e-12)
