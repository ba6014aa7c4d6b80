"""Carries out a plan: the whole cube, or the part of it that `--shard K/N` names.

Both solve only the cells that no stored shard holds, so running a command again goes on from where it stopped.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep.base.errors import InputError, SweepError
from sweep.base.status import Status
from sweep.cube.layout import Layout
from sweep.cube.metadata import Audit
from sweep.cube.parts import Parts, shard_range
from sweep.cube.shard_file import Shard
from sweep.executor.engine import Engine
from sweep.executor.notices import tell
from sweep.executor.on_dask import OnDask
from sweep.executor.stream import stream
from sweep.executor.workers import Local, Workers

from .assembly import Convergence, discard, drafting
from .destination import check_room, claim, doubt_about, is_finished, publish
from .plan import Plan
from .progress import Progress


@dataclass
class Work:
    """What one command did, in cells and in seconds.

    reused: the cells that were finished before.
    failed: among both the solved and the reused.
    seconds: from the end of compiling until the result is on the disk.
    """

    solved: int = 0
    reused: int = 0
    failed: int = 0
    compile_seconds: float = 0.0
    seconds: float = 0.0
    audit: Audit = field(default_factory=lambda: Audit())


def is_up_to_date(plan: Plan, warn: Callable[[str], None] = tell) -> bool:
    """Whether the plan's cube is there already and may stay. `warn` is told if that rests on less than proof."""
    if plan.options.overwrite or not is_finished(plan.cube, plan.layout.attrs):
        return False
    message = doubt_about(plan.cube, plan.layout.attrs)
    if message is not None:
        warn(message)
    return True


def check_fixed_size(plan: Plan) -> None:
    """Raises InputError if the run cannot be split, because its number of cells is not known beforehand."""
    if plan.layout.grows:
        raise InputError(
            "[sample] tolerance lets the sample grow, so it cannot be split into fixed shards. Give n alone, or use"
            " --scheduler."
        )


def run_whole(plan: Plan, progress: Progress) -> Work:
    """Solves what is missing, puts the cube in its place, and removes the shards."""
    _check_room_for_cube(plan.cube, plan.layout)
    with contextlib.closing(_connect(plan)) as workers:
        parts = claim(plan.cube, plan.layout, plan.options.overwrite)
        runner = _Runner(plan, parts, workers, progress)

        # A sample that grows is written anew at each size, from the shards of its first half and new ones.
        layout = plan.layout
        convergence: Convergence = []
        while True:
            draft = parts.draft()
            is_large_enough = runner.write_draft(draft, layout, convergence)
            if is_large_enough:
                break
            discard(draft)
            layout = layout.doubled()
            _check_room_for_cube(plan.cube, layout)

    publish(draft, plan.cube, layout.attrs, plan.options.overwrite)
    parts.remove()
    return runner.finished()


def run_shard(plan: Plan, number: int, count: int, progress: Progress) -> Work:
    """Solves what is missing of part `number` of `count`, and leaves its shards and its audit for a merge."""
    check_fixed_size(plan)
    start, stop = shard_range(plan.layout.cells, number, count)
    check_room(plan.cube, plan.layout, _missing_cells(plan.cube, start, stop), with_cube=False)

    with contextlib.closing(_connect(plan)) as workers:
        parts = claim(plan.cube, plan.layout, plan.options.overwrite)
        parts.note_split(count)
        for message in parts.cautions():
            tell(message)
        runner = _Runner(plan, parts, workers, progress)
        with contextlib.closing(runner.shards(start, stop)) as shards:
            for _ in shards:
                pass  # each is stored before it is yielded

    # The shards may be gone, which is as it should be if another run has finished the cube meanwhile.
    if parts.gaps(start, stop) and not is_finished(plan.cube, plan.layout.attrs):
        raise SweepError(f"The shards of {plan.cube} were removed while this one ran. Run the same command again.")
    if runner.work.audit:
        parts.note_audit(start, stop, runner.work.audit)
    return runner.finished()


def _connect(plan: Plan) -> Workers:
    options = plan.options
    if options.scheduler is not None:
        return OnDask(options.scheduler, plan.experiment, plan.layout, options.backend, options.device)
    engine = Engine(plan.experiment, plan.layout, options.backend, options.device)
    return Local(engine, options.workers)


def _check_room_for_cube(cube: Path, layout: Layout) -> None:
    check_room(cube, layout, _missing_cells(cube, 0, layout.cells), with_cube=True)


def _missing_cells(cube: Path, start: int, stop: int) -> int:
    """How many of these cells are still to be stored, at the least: any unfinished run there may be this one."""
    fewest = stop - start
    for parts in Parts.beside(cube):
        missing = sum(gap.cells for gap in parts.gaps(start, stop))
        fewest = min(fewest, missing)
    return fewest


def _failed_cells(shard: Shard) -> int:
    counts = np.bincount(shard.arrays["status"], minlength=len(Status))
    return sum(int(counts[status]) for status in Status if status.is_failure)


class _Runner:
    """Gets a run's shards, and keeps account of the work. Making one compiles."""

    def __init__(self, plan: Plan, parts: Parts, workers: Workers, progress: Progress) -> None:
        self._parts = parts
        self._workers = workers
        self._progress = progress
        self._is_audited = plan.options.audit
        workers.share_folder(parts.folder)

        before_compiling = time.perf_counter()
        self._tile = workers.prepare(self._is_audited)
        self._began = time.perf_counter()
        self.work = Work(compile_seconds=self._began - before_compiling)

    def shards(self, start: int, stop: int) -> Generator[Shard, None, None]:
        """The shards from `start` up to `stop`, in order. The audit is in `work` once they are exhausted.

        The caller must close it, so that an error or an interrupt stops the workers at once.
        """
        cells = stop - start
        audit = None
        if self._is_audited and cells > 0:
            audit = functools.partial(self._audit, start, stop)

        self._progress(0, cells)
        self.work.failed = 0  # a sample that has grown passes its first half again
        for shard, is_new in stream(self._parts, self._workers, start, stop, self._tile, audit):
            if is_new:
                self.work.solved += shard.cells
            self.work.failed += _failed_cells(shard)
            yield shard
            self._progress(shard.stop - start, cells)
        self.work.reused = cells - self.work.solved

    def write_draft(self, path: Path, layout: Layout, convergence: Convergence) -> bool:
        """Writes a whole cube to `path`. Returns False if its sample should be doubled."""
        with drafting(path, layout) as draft, contextlib.closing(self.shards(0, layout.cells)) as shards:
            draft.fill(shards)
            draft.add_notes(self._parts.cautions())
            is_large_enough = draft.add_indices(convergence)
            draft.timings["compile_seconds"] = self.work.compile_seconds
            draft.timings["run_seconds"] = self._elapsed()
            draft.timings["cells_solved"] = self.work.solved
            draft.finish(self.work.audit)
        return is_large_enough

    def finished(self) -> Work:
        """The work, with its time up to this moment."""
        self.work.seconds = self._elapsed()
        return self.work

    def _audit(self, start: int, stop: int) -> None:
        self.work.audit = self._workers.audit(start, stop)

    def _elapsed(self) -> float:
        return time.perf_counter() - self._began
