"""Where shards are solved: in this process, or on the workers of a Dask cluster."""

import asyncio
import threading
import uuid
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

from sweep.base.errors import InputError, SweepError
from sweep.cube.layout import Layout
from sweep.cube.shard_file import Shard
from sweep.cube.verdict import Audit
from sweep.experiment.spec import Experiment

from . import audit
from .engine import Engine
from .packing import pack, unpack

_DASK_ATTEMPTS = 4
_CONNECT_SECONDS = 10


class Workers(Protocol):
    """`solve` and `audit` block, and are called from as many threads at once as `count` says."""

    elastic: bool  # whether workers may come and go

    def count(self) -> int: ...
    def prepare(self, audited: bool) -> int: ...
    def solve(self, start: int, stop: int) -> Shard: ...
    def audit(self, start: int, stop: int) -> Audit: ...
    def close(self) -> None: ...


class Local:
    elastic = False

    def __init__(self, engine: Engine, threads: int | None) -> None:
        self.engine, self.threads = engine, threads or engine.threads

    def count(self) -> int:
        return self.threads

    def prepare(self, audited: bool) -> int:
        return self.engine.prepare(audited)

    def solve(self, start: int, stop: int) -> Shard:
        return self.engine.solve(start, stop)

    def audit(self, start: int, stop: int) -> Audit:
        return audit.audit(self.engine, start, stop)

    def close(self) -> None:
        pass


# On a Dask worker: the engines of its latest runs, so that each is compiled once, for that worker's processor.
_ENGINES: dict[str, Engine] = {}
_ENGINES_LOCK = threading.Lock()


def _on_worker(key: str, packed: bytes, task: str, start: int, stop: int) -> Any:
    with _ENGINES_LOCK:
        if key not in _ENGINES:
            for old in list(_ENGINES)[:-3]:
                del _ENGINES[old]
            _ENGINES[key] = Engine(*unpack(packed))
        engine = _ENGINES[key]
    if task == "solve":
        return engine.solve(start, stop)
    return engine.prepare() if task == "prepare" else audit.audit(engine, start, stop)


async def _knock(address: str) -> None:
    from distributed.comm import connect
    from distributed.security import Security

    await (await connect(address, timeout=_CONNECT_SECONDS, **Security().get_connection_args("client"))).close()


class OnDask:
    """Shards come back to this process to be stored, so the workers need no shared file system."""

    elastic = True

    def __init__(self, scheduler: Any, experiment: Experiment, layout: Layout, backend: str, device: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. Install the `dask` extra: pip install 'episweep[dask]'."
            ) from None
        self._own = isinstance(scheduler, str)
        try:
            if self._own:  # a client that fails to connect prints tracebacks of its own, so the address is tried first
                with ThreadPoolExecutor(1) as beside_any_event_loop:
                    beside_any_event_loop.submit(asyncio.run, _knock(scheduler)).result()
            self.client = distributed.Client(scheduler, set_as_default=False) if self._own else scheduler
        except (OSError, ValueError) as error:
            raise InputError(
                f"--scheduler {scheduler}: no Dask scheduler answers there ({error}). Check the address."
            ) from None
        self._lost = distributed.KilledWorker
        self._key = uuid.uuid4().hex
        # A task, and not scattered data, so that Dask can make it again if the worker that holds it dies.
        self._packed = self.client.submit(bytes, pack((experiment, layout, backend, device)), pure=False)

    def _call(self, task: str, start: int = 0, stop: int = 0) -> Any:
        for _ in range(_DASK_ATTEMPTS):
            try:
                return self.client.submit(_on_worker, self._key, self._packed, task, start, stop, pure=False).result()
            except self._lost:
                continue
            except ModuleNotFoundError as error:
                raise SweepError(
                    f"A Dask worker lacks the module {error.name}. Install the same packages on the workers."
                ) from None
        raise SweepError(
            f"Dask workers keep dying on cells {start} to {stop}. Give them more memory, then run the same command."
        )

    def count(self) -> int:
        return 2 * max(sum(self.client.nthreads().values()), 1)

    def prepare(self, audited: bool) -> int:
        return int(self._call("prepare"))

    def solve(self, start: int, stop: int) -> Shard:
        return self._call("solve", start, stop)

    def audit(self, start: int, stop: int) -> Audit:
        return self._call("audit", start, stop)

    def close(self) -> None:
        if self._own:
            self.client.close()
