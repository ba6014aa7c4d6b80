"""What a Sobol study costs beyond solving its cells."""

import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from SALib.analyze import sobol as salib_sobol

import sweep
from sweep.executor.engine import Engine
from sweep.indices import sobol as our_sobol
from sweep.jobs.plan import Options, make_plan

from .. import ours, report
from ..cores import CORES
from ..own_process import usage_of
from ..running import measure
from ..timing import REPEATS, best_seconds, race, seconds_of

_CELLS_AT_ONCE = 2**15
_SALIB_EVERY = 10  # SALib takes as long for one day as for another, so only one in so many is timed


def run() -> None:
    _large_study()
    _indices_at_every_time()


def _large_study() -> None:
    usage = min((usage_of(ours.SOBOL) for _ in range(REPEATS)), key=lambda usage: usage.work.seconds)
    sampling, solving = _sampling_and_solving_seconds()
    work = "Sobol study, n = 2^18, 4 factors, 3 outputs"
    report.figure(work, "sampling and analysing against solving", (sampling + usage.indices_seconds) / solving)
    report.figure("", "peak memory", usage.gigabytes, " GB")

    (on_a_grid,) = race(measure(ours.STANDARD | {"outputs": ours.SOBOL["outputs"]}))
    speed = usage.work.solved / (usage.work.seconds - usage.indices_seconds)
    report.figure("", "speed without the analysis, against the standard grid", speed / on_a_grid.per_second)


def _sampling_and_solving_seconds() -> tuple[float, float]:
    """Of making the whole design on one core, and of solving it on all with nothing written."""
    plan = make_plan(ours.SOBOL, Path(tempfile.gettempdir(), "unwritten.nc"), None, Options())
    engine = Engine(plan.experiment, plan.layout, "auto", "cpu")
    engine.prepare()
    cells = plan.layout.cells
    ranges = [(start, min(start + _CELLS_AT_ONCE, cells)) for start in range(0, cells, _CELLS_AT_ONCE)]

    sampling = best_seconds(lambda: [engine.design.inputs(start, stop) for start, stop in ranges])
    rows = [engine.design.inputs(start, stop).T for start, stop in ranges]
    with ThreadPoolExecutor(len(CORES)) as pool:
        solving = best_seconds(lambda: list(pool.map(engine.evaluator.evaluate, rows)))
    return sampling, solving


def _indices_at_every_time() -> None:
    daily = ours.SOBOL | {"outputs": {"series": ["I"]}, "sample": ours.SOBOL["sample"] | {"n": 4096}}
    with tempfile.TemporaryDirectory() as folder:
        cube = Path(folder, "cube.nc")
        by_day = sweep.run(daily, cube)["I"].values.T[1:]  # at the start, I is a constant

        def by_us() -> None:
            our_sobol.resample_counts.cache_clear()
            sweep.global_indices(cube).close()

        our_seconds = best_seconds(by_us)

    timed_days = by_day[::_SALIB_EVERY]
    problem = {"num_vars": len(ours.SWEPT), "names": ours.SWEPT}

    def by_salib() -> None:
        for values in timed_days:
            salib_sobol.analyze(problem, values, calc_second_order=False, seed=1)

    salib_seconds = seconds_of(by_salib) * len(by_day) / len(timed_days)
    report.figure("Sobol indices at 366 times, n = 4,096", "speed against SALib on each", salib_seconds / our_seconds)
