"""How time and memory grow with the number of cells, and what it costs that a run can be resumed."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from sweep.cube.parts import Parts
from sweep.jobs.execute import run_shard
from sweep.jobs.merge import merge
from sweep.jobs.plan import Options, make_plan
from sweep.jobs.progress import unwatched

from .. import ours, report, running
from ..own_process import usage_of
from ..timing import REPEATS, seconds_of


def run() -> None:
    _ten_times_the_cells()
    _checkpoints()


def _repeated(times: int) -> ours.Entries:
    """The standard sweep at so many rates of waning."""
    waning = {"nu": np.linspace(0.002, 0.004, times).tolist()}
    return ours.STANDARD | {"grid": waning | ours.STANDARD["grid"]}


def _ten_times_the_cells() -> None:
    small = min((usage_of(_repeated(2)) for _ in range(REPEATS)), key=lambda usage: usage.work.seconds)
    large = usage_of(_repeated(20))
    how = f"time: {large.work.seconds:.1f} s and {small.work.seconds:.2f} s"
    report.figure("21 million cells against 2.1 million", how, large.work.seconds / small.work.seconds)
    report.figure("", "peak memory", large.gigabytes / small.gigabytes)
    report.figure("", "peak memory of the larger", large.gigabytes, " GB")


def _checkpoints() -> None:
    entries = _repeated(3)
    rounds = []
    for _ in range(REPEATS):
        with mock.patch.object(Parts, "commit"):
            without = running.run(entries).seconds
        rounds.append((without, running.run(entries).seconds, _seconds_with_a_merge(entries)))

    bare, resumable, merged = np.min(rounds, axis=0)
    report.figure("checkpoints", "extra time against none", 100 * (resumable / bare - 1), "%")
    report.figure("", "the same with a separate merge", 100 * (merged / bare - 1), "%")


def _seconds_with_a_merge(entries: ours.Entries) -> float:
    with tempfile.TemporaryDirectory() as folder:
        plan = make_plan(entries, Path(folder, "cube.nc"), None, Options())
        solving = run_shard(plan, 0, 1, unwatched).seconds
        return solving + seconds_of(lambda: merge(plan.cube, partial=False, overwrite=False, progress=unwatched))
