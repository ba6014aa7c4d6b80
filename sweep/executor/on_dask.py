"""Solves shards on the workers of a Dask cluster.

Each shard is a Dask task. The experiment travels packed, and each worker compiles it once, for its own processor.
Shards come back to the client to be stored, so the workers need no shared file system.

A worker with another episweep must be refused with a message, and may join at any time. So there are two checks. Each
task compares its worker with the client before it loads anything. And since a worker of another release may fail
before it gets that far, the client questions all workers at the start, and again after any task that fails.
"""

import re
import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, assert_never

from sweep.base import toolchain
from sweep.base.errors import SweepError, place
from sweep.cube.layout import Layout
from sweep.cube.metadata import Audit
from sweep.cube.shard_file import Shard
from sweep.experiment.spec import Experiment

from . import audit
from .engine import Engine
from .installation import Installation, code_digest, differences, this_installation
from .packing import pack, sender, unpack
from .scheduler import ClientOrAddress, Scheduler
from .workers import _on_worker

Task = Literal["prepare", "solve", "audit"]

_ATTEMPTS = 4  # at a task whose workers die; within each, Dask itself tries several workers
_TASKS_PER_THREAD = 2  # one waits at the worker while the other is solved
_ENGINES_KEPT = 4  # on a worker, which may serve several runs at once
_WORKER = "A Dask worker"
_OTHER_CODE = "other"  # in place of the digest, for a process that cannot tell its own
# In the text of a worker's error, since Dask may pass on nothing else: the function that was asked for is not there.
_NOT_IMPORTABLE = re.compile("ImportError|ModuleNotFoundError|AttributeError")


@dataclass(frozen=True)
class _Order:
    """What a worker makes its engine from."""

    experiment: Experiment
    layout: Layout
    backend: str
    device: str


def _check_installation(worker: str, theirs: Installation, clients: Installation) -> None:
    found = differences(theirs, "there", clients, "here")
    if found:
        raise SweepError(
            f"{worker} has another version than this run: {'; '.join(found)}. Install the same versions on the"
            " workers, restart them, and run the same command. Finished shards are kept."
        )


# On a worker

_ENGINES: dict[str, Engine] = {}  # by the run's key, oldest first
_ENGINES_LOCK = threading.Lock()


def run_task(key: str, packed: bytes, task: Task, start: int, stop: int) -> int | Shard | Audit:
    """The result of the `Workers` method that `task` names, for the run that `key` names."""
    engine = _engine(key, packed)
    match task:
        case "prepare":
            return engine.prepare()
        case "solve":
            return engine.solve(start, stop)
        case "audit":
            return audit.audit(engine, start, stop)
        case _:
            assert_never(task)


def check_client(packed: bytes) -> None:
    """Raises SweepError unless the client that packed this has the same installation as this worker."""
    client = sender(packed)
    if client is None:
        client = {"versions": toolchain.versions(), "code": _OTHER_CODE}
    _check_installation(_WORKER, this_installation(), client)


def _engine(key: str, packed: bytes) -> Engine:
    with _ENGINES_LOCK:
        if key not in _ENGINES:
            while len(_ENGINES) >= _ENGINES_KEPT:
                oldest = next(iter(_ENGINES))
                del _ENGINES[oldest]
            order = unpack(packed, _Order, _WORKER)
            with place(f"{_WORKER}:"):
                _ENGINES[key] = Engine(order.experiment, order.layout, order.backend, order.device)
        return _ENGINES[key]


# On the client


class OnDask:
    """The `Workers` of a Dask scheduler."""

    elastic = True

    def __init__(
        self, scheduler: ClientOrAddress, experiment: Experiment, layout: Layout, backend: str, device: str
    ) -> None:
        packed = pack(_Order(experiment, layout, backend, device))
        self._key = uuid.uuid4().hex
        self._scheduler = Scheduler(scheduler)
        self._client = self._scheduler.client
        # A task, and not scattered data, so that Dask can make it again if the worker that holds it dies.
        self._packed = self._client.submit(bytes, packed, pure=False)

    def count(self) -> int:
        return _TASKS_PER_THREAD * max(self._scheduler.threads, 1)

    def prepare(self, audited: bool) -> int:
        """The audit is not compiled here, since any worker may be the one that gets it."""
        # A worker without episweep would die of a task of ours, so a plain one waits for the first worker.
        self._scheduler.wait_for(lambda: self._client.submit(len, self._packed))
        self._check_workers()
        return int(self._run("prepare"))

    def share_folder(self, folder: Path) -> None:
        """Dask's workers need not see the client's files, so they resume only cell by cell."""

    def solve(self, start: int, stop: int) -> Shard:
        return self._run("solve", start, stop)

    def audit(self, start: int, stop: int) -> Audit:
        return self._run("audit", start, stop)

    def close(self) -> None:
        self._scheduler.close()

    def _run(self, task: Task, start: int = 0, stop: int = 0) -> Any:
        """The result of `run_task` on some worker."""
        from distributed import Future, KilledWorker

        def submit() -> Future:
            return self._client.submit(_on_worker, self._key, self._packed, task, start, stop, pure=False)

        for _ in range(_ATTEMPTS):
            try:
                return self._scheduler.wait_for(submit)
            except SweepError:
                raise
            except Exception as error:
                self._check_workers()
                if not isinstance(error, KilledWorker):
                    raise
        raise SweepError(
            f"Dask workers keep dying on cells {start} to {stop}. Give them more memory, then run the same command."
        )

    def _ask_workers(self, question: Callable[[], object]) -> dict[str, Any]:
        """Each worker's answer or error, by its address."""
        return self._scheduler.wait_for(lambda: self._client.run(question, on_error="return"))

    def _check_workers(self) -> None:
        """Raises SweepError if any worker that is there at this moment has another installation."""
        ours = this_installation()
        all_versions = self._ask_workers(toolchain.versions)  # every release can answer this, and the next
        all_toolchains = self._ask_workers(toolchain.digest)
        all_code = self._ask_workers(code_digest)

        for address, versions in all_versions.items():
            worker = f"The Dask worker at {address}"
            if _lacks_the_function(versions):
                raise SweepError(
                    f"{worker} cannot import episweep: {versions}. Install the same packages on the workers."
                )

            code = all_code.get(address)
            if _lacks_the_function(code):
                code = _OTHER_CODE
            its_toolchain = all_toolchains.get(address)
            if not (isinstance(versions, dict) and isinstance(code, str) and isinstance(its_toolchain, str)):
                continue  # it has just gone

            # A worker that was left running through an upgrade finds the new code on its disk, but still runs the
            # old. Its toolchain's digest, which it has kept since its first task, gives that away.
            if versions == ours["versions"] and its_toolchain != toolchain.digest():
                code = _OTHER_CODE
            _check_installation(worker, {"versions": versions, "code": code}, ours)


def _lacks_the_function(answer: object) -> bool:
    return _NOT_IMPORTABLE.search(repr(answer)) is not None
