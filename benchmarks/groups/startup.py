"""The wait for a first answer: 81 cells by the command, timed as a whole process, beside a plain diffrax script."""

import compileall
import json
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import tomli_w

import sweep

from .. import ours, report
from ..own_process import python
from ..problems.grids import size_of
from ..problems.probe import Probe
from ..problems.sveirs import Sveirs
from ..running import values_at
from ..timing import REPEATS

_GRID = Sveirs().grid(3)
_FIRST = ours.on_grid(ours.FIRST_LOOK, _GRID)
_CHANGED = _FIRST | {"parameters": {"sigma": 0.09}, "time": {"end": 300}}
# In the order in which they run, with one cache.
_RUNS = {
    "empty cache": _FIRST,
    "after changing a fixed value and the end time": _CHANGED,
    "the first experiment again": _FIRST,
}
_SCRIPT = "script"


def run() -> None:
    # pip compiles a package to bytecode as it installs it, as it did the script's libraries, but not a checkout.
    compileall.compile_dir(Path(sweep.__file__).parent, quiet=1)
    rounds = [_round() for _ in range(REPEATS)]
    best = {name: min(seconds[name] for seconds in rounds) for name in rounds[0]}

    work = "81 cells with R0, peak, equilibrium and indices, whole process"
    report.figure(work, "a plain diffrax script, for the final state only", best[_SCRIPT], " s")
    for name in _RUNS:
        report.figure("", f"{name}: {best[name]:.2f} s, against the script", best[name] / best[_SCRIPT])


def _round() -> dict[str, float]:
    """The seconds of each of our runs, and of the script."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        experiment = Path(folder, "experiment.toml")
        cube = Path(folder, "cube.nc")
        for name, entries in _RUNS.items():
            experiment.write_text(tomli_w.dumps(entries))
            cube.unlink(missing_ok=True)
            began = time.perf_counter()
            python("-m", "sweep", "run", experiment, "-o", cube, SWEEP_CACHE=str(Path(folder, "cache")))
            seconds[name] = time.perf_counter() - began

        began = time.perf_counter()
        printed = python("-m", "benchmarks.peers.plain_script")
        seconds[_SCRIPT] = time.perf_counter() - began
        _check_agreement(cube, np.array(json.loads(printed)))
    return seconds


def _check_agreement(cube: Path, final_S: np.ndarray) -> None:
    every_cell = Probe(_GRID, np.arange(size_of(_GRID)), Sveirs().population, truth={})
    every_cell = replace(every_cell, truth=values_at(cube, every_cell, ["final_S"]))
    error = every_cell.error({"final_S": final_S})
    if error > 1:
        raise RuntimeError(f"The script and episweep differ by {error:.3g} times the promised accuracy.")
