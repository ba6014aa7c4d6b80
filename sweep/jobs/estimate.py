"""What a run would take, for `--dry-run`.

It solves a few short ranges of cells at random places, since some parts of a grid are much slower than others, and
scales their mean time up to all cells. A run of large results may wait for the disk instead.
"""

import time
from dataclasses import dataclass

import numpy as np

from sweep.base.limits import MIB
from sweep.executor.engine import Engine

from .plan import Plan

_MOST_TRIALS = 16
_MOST_SECONDS = 3.0  # no further trial begins after this
# A trial has this many cells if they fit these bytes, and never less than a tile.
_TRIAL_CELLS = 256
_TRIAL_BYTES = 4 * MIB
_DISK_BYTES_PER_SECOND = 400e6  # assumed, not measured


@dataclass(frozen=True)
class Estimate:
    """`backend` is by stage, and `seconds` leave out compiling."""

    backend: dict[str, str]
    workers: int
    seconds: float


def estimate(plan: Plan) -> Estimate:
    """The time of the whole run on this machine. It writes no shard."""
    layout = plan.layout
    options = plan.options
    engine = Engine(plan.experiment, layout, options.backend, options.device)
    tile = engine.prepare()

    size = min(_TRIAL_CELLS, _TRIAL_BYTES // layout.cell_bytes)
    if engine.searcher is not None:  # each of its cells takes many solves
        size = tile
    size = min(max(size, tile), layout.cells)
    seconds_per_cell = _mean_seconds(engine, size) / size

    workers = options.workers or engine.threads
    solving_seconds = seconds_per_cell * layout.cells / workers
    written_bytes = 2 * layout.bytes  # as shards, and again as the cube
    writing_seconds = written_bytes / _DISK_BYTES_PER_SECOND
    return Estimate(engine.backends(), workers, max(solving_seconds, writing_seconds))


def _mean_seconds(engine: Engine, size: int) -> float:
    """How long one thread takes to solve `size` consecutive cells."""
    engine.solve(0, size)  # not counted, since a first call is slower

    last_start = engine.layout.cells - size
    starts = np.random.default_rng(0).integers(last_start + 1, size=_MOST_TRIALS)
    began = time.perf_counter()
    seconds = []
    for start in starts.tolist():
        shard = engine.solve(start, start + size)
        seconds.append(shard.about["seconds"])
        if time.perf_counter() - began > _MOST_SECONDS:
            break
    return float(np.mean(seconds))
