"""Times episweep: the whole product, from the end of compiling until the cube is flushed to the disk.

That includes the design, the checkpoints and the audit.
"""

import contextlib
import math
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from sweep.jobs.execute import Work, run_whole
from sweep.jobs.plan import Options, make_plan
from sweep.jobs.progress import unwatched

from .ours import FULL_POINTS, Entries, on_grid
from .problems.grids import Grid
from .problems.probe import Probe, Results, random_probe
from .problems.system import System
from .timing import Measured

_RUN_SECONDS = 6.0
_FEWEST_POINTS = 3
_CELLS_COMPARED = 256


@contextlib.contextmanager
def finished(entries: Entries, **options: Any) -> Iterator[tuple[Work, Path]]:
    """What a run did, and its cube, which is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.nc")
        plan = make_plan(entries, cube, None, Options(**options))
        yield run_whole(plan, unwatched), cube


def run(entries: Entries, **options: Any) -> Work:
    with finished(entries, **options) as (work, _):
        return work


def fitted_grid(entries: Entries, system: System, most_points: int = FULL_POINTS) -> Grid:
    """The system's finest grid, up to `most_points` an axis, that the experiment solves in about six seconds.

    It is found by runs of growing size, so that even a very slow experiment is soon measured. A small run's fixed costs
    make it look slow, so the next one is never too long.
    """

    def seconds_at(points: int) -> float:
        return run(on_grid(entries, system.grid(points)), audit=False).seconds

    points = system.pilot_points
    axes = len(system.grid(points))
    seconds_at(points)  # whatever is compiled only when a cell needs it would count as solving
    while True:
        seconds = seconds_at(points)
        affordable = int(points * (_RUN_SECONDS / seconds) ** (1 / axes))
        affordable = min(max(affordable, _FEWEST_POINTS), most_points)
        is_long_enough_to_trust = seconds > _RUN_SECONDS / 4
        if is_long_enough_to_trust or affordable in (points, most_points):
            return system.grid(affordable)
        points = affordable


def values_at(cube: Path, probe: Probe, outputs: Iterable[str]) -> Results:
    """Those of the outputs that the cube has, in the probe's cells."""
    with xarray.open_dataset(cube) as stored:
        places = np.transpose(np.unravel_index(probe.numbers, stored["status"].shape))
        results = {}
        for output in outputs:
            if output in stored:
                variable = stored[output].variable
                results[output] = np.array([variable[tuple(place)].values for place in places], float)
        return results


def label_of(work: Work, method: str = "episweep") -> str:
    label = f"{method}, {work.solved:,} cells"
    if work.failed:
        label += f", of which **{work.failed:,} failed**"
    return label


def _measured(label: str, entries: Entries, work: Work, error: float, options: dict[str, Any]) -> Measured:
    def speed() -> float:
        work = run(entries, **options)
        return work.solved / work.seconds

    return Measured(label_of(work, label), work.solved / work.seconds, speed, error)


def measure(entries: Entries, probe: Probe | None = None, *, label: str = "episweep", **options: Any) -> Measured:
    """The experiment's speed. With a probe, it runs on that one's grid, and its error is measured too."""
    if probe is not None:
        entries = on_grid(entries, probe.grid)
    with finished(entries, **options) as (work, cube):
        error = math.nan
        if probe is not None:
            error = probe.error(values_at(cube, probe, probe.truth))
    return _measured(label, entries, work, error, options)


def measure_as_truth(entries: Entries, system: System, outputs: Iterable[str]) -> tuple[Measured, Probe]:
    """The experiment's speed on a fitted grid, and a probe whose truth is episweep's own results.

    This is for roots and eigenvalues. Both sides find those to nearly full precision, so they must simply agree.
    """
    grid = fitted_grid(entries, system)
    entries = on_grid(entries, grid)
    probe = random_probe(grid, _CELLS_COMPARED, system.population)
    with finished(entries) as (work, cube):
        probe = replace(probe, truth=values_at(cube, probe, outputs))
    return _measured("episweep", entries, work, math.nan, {}), probe
