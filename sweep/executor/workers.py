"""`Workers`: what a run needs of whatever solves its shards. `Local` solves them in this process."""

from pathlib import Path
from typing import Any, Protocol

from sweep.cube.metadata import Audit
from sweep.cube.shard_file import Shard

from . import audit
from .engine import Engine


class Workers(Protocol):
    """The caller brings the threads: `solve` and `audit` block, and several may be called at once."""

    elastic: bool  # whether workers may come and go, so that `count` changes

    def count(self) -> int:
        """How many calls of `solve` at once keep all the workers busy."""

    def prepare(self, audited: bool) -> int:
        """Compiles, and returns the number of cells that are best solved together."""

    def share_folder(self, folder: Path) -> None:
        """Offers the run's folder to workers that can reach it, for what a search has reached within a cell."""

    def solve(self, start: int, stop: int) -> Shard:
        """The shard of the cells from `start` up to `stop`."""

    def audit(self, start: int, stop: int) -> Audit:
        """The audit of a sample of those cells."""

    def close(self) -> None:
        """Gives up any connection."""


class Local:
    """Solves on the calling thread. Kernels release the GIL, so threads use all the cores."""

    elastic = False

    def __init__(self, engine: Engine, threads: int | None) -> None:
        self.engine = engine
        self.threads = threads or engine.threads

    def count(self) -> int:
        return self.threads

    def prepare(self, audited: bool) -> int:
        return self.engine.prepare(audited)

    def share_folder(self, folder: Path) -> None:
        if self.engine.searcher is not None:
            self.engine.searcher.folder = folder

    def solve(self, start: int, stop: int) -> Shard:
        return self.engine.solve(start, stop)

    def audit(self, start: int, stop: int) -> Audit:
        return audit.audit(self.engine, start, stop)

    def close(self) -> None:
        pass


def _on_worker(key: str, packed: bytes, *task: Any) -> object:
    """What Dask runs on a worker: `on_dask.run_task`, once the client is known to be of the same release.

    Its module, its name and its first two arguments must not change. Dask sends a function by its name, and if the
    scheduler or a worker has another episweep that lacks it, the task fails in a way that hides the reason.
    """
    from . import on_dask

    on_dask.check_client(packed)
    return on_dask.run_task(key, packed, *task)
