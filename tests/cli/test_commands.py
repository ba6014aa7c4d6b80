"""The command line, as a user meets it."""

import os
import pty
import subprocess

import pytest
import xarray

from tests.support import COMMAND, command, python

GOOD = 'model = "sveirs"\n[grid]\nbeta = [0.5, 1]\n[outputs]\nvalues = ["R0"]\n'


@pytest.mark.slow
def test_from_init_to_a_report(here):
    command("init")
    assert "exists already" in command("init", expect=2).stderr
    dry = command("run", "experiment.toml", "--dry-run").stdout
    assert [line.split(":")[0] for line in dry.splitlines()] == ["Cells", "Cube", "Backend", "Time estimate"]
    assert "861 (beta 41 x masks 21)" in dry and not (here / "results").exists()

    done = command("run", "experiment.toml")
    assert "861 of 861 cells (100%)" in done.stderr and "\r" not in done.stderr and "Warning" not in done.stderr
    for said in (
        "R0               0.2 to 5",
        "matter most",
        "Failed cells: none",
        "Backend: simd",
        "cells/s",
        "Audit: passed",
    ):
        assert said in done.stdout
    assert "is up to date" in command("run", "experiment.toml").stdout
    assert (
        "[time] differs. Add --overwrite" in command("run", "experiment.toml", "--set", "time.end=100", expect=2).stderr
    )
    assert xarray.load_dataset("results/experiment.nc").sizes["time"] == 366

    for arguments, made in (
        (["plot", "--show", "peak_I"], "png"),
        (["report"], "html"),
        (["export", "--at", "beta=0.6"], "csv"),
    ):
        command(arguments[0], "results/experiment.nc", *arguments[1:])
        assert (here / f"results/experiment.{made}").stat().st_size > 1000


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        (GOOD.replace("[grid]", "[gird]"), [], 'Did you mean "grid"?'),
        (GOOD.replace("beta", "betta"), [], 'Did you mean "beta"?'),
        (GOOD.replace("0.5", "-0.5"), [], "outside its bounds"),
        (GOOD.replace("0.5, 1", ""), [], "is empty"),
        (GOOD, ["-o", "bad.toml/cube.nc"], "cannot be written"),
        (GOOD, ["-o", "/proc/cube.nc"], "cannot be written"),
        (GOOD, ["-o", "."], "is a folder"),
        (GOOD, ["--shard", "4/4"], "K from 0 to N - 1"),
        (GOOD, ["--backend", "smid"], "is not a backend"),
        (GOOD, ["--workers", "0"], "from 1 to 1024"),
        (GOOD, ["--set", "beta"], "is not KEY=VALUE"),
    ],
)
def test_bad_input_is_one_paragraph_and_status_2_without_jax(here, text, options, said):
    (here / "bad.toml").write_text(text)
    lines = command("run", "bad.toml", *options, expect=2, PYTHONPROFILEIMPORTTIME="1").stderr.splitlines()
    (message,) = (line for line in lines if not line.startswith("import time:"))
    assert said in message
    assert not any(line.endswith(" jax") for line in lines)
    assert [path.name for path in here.iterdir()] == ["bad.toml"]


def test_a_faulty_model_and_an_impossible_size_are_status_2_under_a_cap_on_memory(here):
    (here / "mine.py").write_text(
        'import sweep\nmodel = sweep.Model(lambda t, y, p: {"S": 0}, {"S": 1, "I": 0}, {"beta": 1})\n'
    )
    (here / "bad.toml").write_text('model = "mine.py"\n[time]\nend = 1\n[outputs]\nvalues = ["final_S"]\n')
    assert "mine.py, line 2" in command("run", "bad.toml", expect=2).stderr
    axes = "".join(f"{name} = {{ linspace = [0.1, 1, 3000] }}\n" for name in ("beta", "phi", "theta"))
    (here / "huge.toml").write_text(f'model = "sveirs"\n[grid]\n{axes}[time]\nend = 9999\n[outputs]\nseries = ["I"]\n')
    code = (
        "import resource, subprocess, sys; done = subprocess.run(sys.argv[1:]); print(done.returncode,"
        " resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss < 2**19)"
    )
    done = subprocess.run(
        [COMMAND[0], "-c", code, *COMMAND, "run", "huge.toml"], capture_output=True, text=True, check=True
    )
    assert done.stdout == "2 True\n"
    assert "but the disk has" in done.stderr


def test_strict_makes_failed_cells_status_1(here):
    (here / "zero.toml").write_text('model = "sir"\n[grid]\ngamma = [0, 0.1]\n[outputs]\nvalues = ["R0"]\n')
    assert "1 cell has the status r0_undefined" in command("run", "zero.toml", "--no-audit").stdout
    command("run", "zero.toml", "--strict", expect=1)


def test_a_terminal_gets_a_progress_bar(here):
    (here / "good.toml").write_text(GOOD)
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [*COMMAND, "run", "good.toml", "--no-audit"],
        stdout=subprocess.DEVNULL,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "SWEEP_CACHE": "off"},
    ):
        os.close(theirs)
        shown = b""
        with (
            open(ours, "rb", buffering=0) as terminal,
            pytest.raises(OSError),
        ):  # how a terminal says that it has closed
            while True:
                shown += terminal.read(4096)
    assert "Solving 2 cells" in shown.decode() and "━" in shown.decode()
    assert "Compiling the threshold" in shown.decode()


def test_a_log_says_what_is_compiled_and_another_value_compiles_nothing(here):
    (here / "good.toml").write_text(GOOD)
    first = command("run", "good.toml", SWEEP_CACHE="cache").stderr
    assert first.index("Compiling the threshold") < first.index("Solving") > first.index("Compiling the audit")
    second = command("run", "good.toml", "--overwrite", "--set", "sigma=0.1", SWEEP_CACHE="cache")
    assert "Compiling" not in second.stderr and "Audit: passed" in second.stdout


@pytest.mark.slow
def test_a_pipe_without_greek_letters_or_boxes_gets_escapes_but_csv_stays_exact(here):
    """Windows gives a pipe such an encoding. The loose tolerance fails the audit, whose line is printed in colour."""
    (here / "greek.py").write_text(
        '"""Growth at the rate β ± 10% ━ no more."""\nimport sweep\n'
        'model = sweep.Model(lambda t, y, p: {"ψ": p.k * y.ψ * (1 - y.ψ / 100)}, {"ψ": 1.0}, {"k": 1.0})\n',
        encoding="utf-8",
    )
    (here / "greek.toml").write_text(
        'model = "greek.py"\ntime.end = 50\noutputs.values = ["total_ψ"]\nsolver.rtol = 0.05\n'
        'scenarios."β ± 1" = { k = 1 }\nscenarios.fast = { k = 2 }\n',
        encoding="utf-8",
    )

    def printed(*arguments, expect=0):
        environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
        done = subprocess.run([*COMMAND, *arguments], capture_output=True, env=environment, timeout=300)
        assert done.returncode == expect, done.stderr
        return done.stdout + done.stderr

    assert b"--shard" in printed("run", "--help")
    assert rb"\u03b2" in printed("run", "--β", expect=2)
    assert r"\u03b2 ± 10% \u2501".encode("cp1252") in printed("models", "greek.py")
    assert rb"Audit: FAILED for total_\u03c8" in printed("run", "greek.toml", "-o", "β.nc")
    assert rb"Wrote \u03b2.csv" in printed("export", "β.nc")
    assert "β ± 1" in (here / "β.csv").read_text(encoding="utf-8")
    assert printed("export", "β.nc", "-o", "-") == (here / "β.csv").read_bytes()


def test_help_and_models_start_no_jax():
    for arguments, said in ((["--help"], "submit"), (["run", "--help"], "--shard"), (["models"], "masks_and_vaccines")):
        done = command(*arguments, PYTHONPROFILEIMPORTTIME="1")
        assert said in done.stdout
        assert not any(line.endswith(" jax") for line in done.stderr.splitlines())
    assert "vaccine efficacy" in command("models", "sveirs").stdout


def test_the_library_changes_no_setting_of_jax_and_never_forks():
    code = """
import os, sys, sweep
assert "jax" not in sys.modules and "numpy" not in sys.modules
import jax
before = dict(os.environ), dict(jax.config.values)
os.register_at_fork(before=lambda: print("forked"))
sample = {"n": 256, "factors": {"beta": {"uniform": [0, 1]}}}
cube = sweep.run({"model": "sir", "outputs": {"values": ["R0"]}, "sample": sample}, audit=False)
assert cube.R0.dtype == "float64" and jax.numpy.ones(1).dtype == "float32"
assert {key: jax.config.values[key] for key in before[1]} == before[1]
assert not [key for key in os.environ.keys() - before[0].keys() if key.startswith(("JAX", "XLA", "EQX", "HDF5"))]
"""
    assert python(code) == ""
