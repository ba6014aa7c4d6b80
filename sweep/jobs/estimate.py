"""What a run would take, measured on a few of its cells."""

import time
from dataclasses import dataclass

import numpy as np

from sweep.executor.engine import Engine

from .plan import Plan

_PLACES = 16
_MOST_SECONDS = 3.0
_DISK_BYTES_PER_SECOND = 400e6


@dataclass(frozen=True)
class Estimate:
    backend: dict[str, str]
    workers: int
    seconds: float


def estimate(plan: Plan) -> Estimate:
    layout, options = plan.layout, plan.options
    engine = Engine(plan.experiment, layout, options.backend, options.device)
    size = min(max(engine.prepare(), min(256, 2**22 // layout.cell_bytes)), layout.cells)
    engine.solve(0, size)
    began, seconds = time.perf_counter(), []
    for start in np.random.default_rng(0).integers(layout.cells - size + 1, size=_PLACES).tolist():
        seconds.append(engine.solve(start, start + size).about["seconds"])
        if time.perf_counter() - began > _MOST_SECONDS:
            break
    workers = options.workers or engine.threads
    solving = float(np.mean(seconds)) * layout.cells / size / workers
    return Estimate(engine.about()["backend"], workers, max(solving, 2 * layout.bytes / _DISK_BYTES_PER_SECOND))
