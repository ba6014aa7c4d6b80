"""Reading a [table] of a million rows, against `pandas.read_csv` with its defaults.

Our time is that of loading the whole experiment, with the check of bounds and the digest by which a cube is recognised.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas

import sweep
from sweep.experiment.resolve import load_experiment

from .. import report
from ..timing import best_seconds

_ROWS = 1_000_000
_STAN_DIGITS = "%.6g"  # CmdStan's default


def run() -> None:
    rng = np.random.default_rng(0)
    draws = pandas.DataFrame(rng.random((_ROWS, 3)), columns=["beta", "gamma", "initial_I"])
    labelled = draws.set_axis([f"draw {row}" for row in range(_ROWS)])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "draws.csv"

        draws.to_csv(path, index=False)
        _compare("3 columns of 17 digits", path, draws)

        labelled.to_csv(path, sep=";", decimal=",", lineterminator="\r\n", float_format=_STAN_DIGITS)
        _compare("labels, semicolons and decimal commas", path, draws, sep=";", decimal=",")

        text = draws.to_csv(index=False, float_format=_STAN_DIGITS, lineterminator="\n")
        header, rows = text.split("\n", 1)
        path.write_text(f"# model = sir\n{header}\n9,9,9\n# Adaptation terminated\n{rows}# Elapsed Time: 1 s\n")
        _compare("CmdStan's, with warm-up", path, draws, comment="#")


def _compare(kind: str, path: Path, draws: pandas.DataFrame, **options: Any) -> None:
    experiment = {"model": sweep.load_model("sir"), "table": {"file": path}, "outputs": {"values": ["R0"]}}
    columns = load_experiment(experiment).axes[0].columns
    np.testing.assert_allclose(np.transpose(list(columns.values())), draws, rtol=1e-5)

    ours = best_seconds(lambda: load_experiment(experiment))
    theirs = best_seconds(lambda: pandas.read_csv(path, **options))
    report.figure(f"a million rows: {kind}", "episweep", ours, " s")
    report.figure("", "`pandas.read_csv`", theirs, " s")
    report.figure("", "our time over pandas's", ours / theirs)
