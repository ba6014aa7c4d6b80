"""Turns a stream of shards into a draft of the cube, with its summary and its global indices.

A run and a merge both write their cube this way. The draft has a name of its own until `destination.publish` moves it,
so nobody ever sees half a cube.
"""

import contextlib
import datetime
import json
import os
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

from sweep.base import platforms
from sweep.base.errors import SweepError
from sweep.base.status import Status
from sweep.base.version import __version__
from sweep.cube.layout import Layout
from sweep.cube.metadata import Audit, ShardAbout, Timings
from sweep.cube.netcdf import LOCK, opened
from sweep.cube.shard_file import CellValues, Shard
from sweep.cube.summary import RunningSummary
from sweep.cube.writer import Writer

_FLUSH_EVERY_SECONDS = 0.1

# For each size n that a growing sample has had: n, and the half-width of its widest Sobol interval.
Convergence = list[tuple[int, float]]


class _Provenance:
    """All that any shard was solved with. A run may be resumed on another machine, or after an upgrade."""

    def __init__(self) -> None:
        self._backends: dict[str, set[str]] = defaultdict(set)  # by stage
        self._devices: dict[str, set[str]] = defaultdict(set)  # by hardware
        self._versions: dict[str, set[str]] = defaultdict(set)  # by library

    def add(self, about: ShardAbout) -> None:
        for stage, backend in about["backend"].items():
            self._backends[stage].add(backend)
        self._devices[about["hardware"]].add(about["device"])
        for library, version in about["versions"].items():
            self._versions[library].add(version)

    def backends(self) -> dict[str, str]:
        return _joined(self._backends)

    def hardware(self) -> dict[str, list[str]]:
        return {name: sorted(devices) for name, devices in self._devices.items()}

    def versions(self) -> dict[str, str]:
        return _joined(self._versions)


def _joined(used: dict[str, set[str]]) -> dict[str, str]:
    return {name: "; ".join(sorted(values)) for name, values in used.items()}


class CubeDraft:
    """A cube that is being written. Call `fill`, `add_notes`, `add_indices` and `finish`, in that order."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._layout = writer.layout
        self._notes: list[str] = json.loads(self._layout.attrs["notes"])
        self.timings: Timings = {"solving_core_seconds": 0.0, "indices_seconds": 0.0}
        self.is_complete = False

    def fill(self, pieces: Iterable[CellValues]) -> None:
        """Stores all the cells, which must come in order, and records what they show."""
        running = RunningSummary(self._layout)
        provenance = _Provenance()
        for piece in pieces:
            self._writer.write(piece)
            running.add(piece.start, piece.arrays)
            if isinstance(piece, Shard):  # and not cells that are marked as not run
                provenance.add(piece.about)
                self.timings["solving_core_seconds"] += piece.about["seconds"]

        summary = running.summary()
        self.is_complete = Status.not_run.name not in summary["flags"]["status"]
        stamp = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        self._writer.annotate(
            {
                "complete": int(self.is_complete),
                "source": f"episweep {__version__}",
                "history": f"{stamp} written by episweep",
            }
        )
        self._store_json("summary", summary)
        self._store_json("backend", provenance.backends())
        self._store_json("hardware", provenance.hardware())
        self._store_json("versions", provenance.versions())

    def add_notes(self, notes: list[str]) -> None:
        """Adds warnings to those of the experiment."""
        self._notes += notes
        self._store_json("notes", self._notes)

    def add_indices(self, convergence: Convergence) -> bool:
        """Stores a sample's or a table's statistics. Returns False if the sample is to be doubled and written again.

        convergence: of the smaller samples before this one. It gains this one's entry.
        """
        experiment = self._layout.experiment
        settings = experiment.get("sample", experiment.get("statistics"))
        if settings is None or not self.is_complete:
            return True

        from sweep.indices import cubes  # only now, since most runs do without it

        began = time.perf_counter()
        with LOCK:
            outcome = cubes.add_indices(self._writer.dataset, settings)
        self.timings["indices_seconds"] = time.perf_counter() - began
        if not self._layout.grows:
            return True

        doublings = len(convergence)
        n = settings["n"] * 2**doublings
        convergence.append((n, outcome.widest))
        is_too_wide = outcome.widest > settings["tolerance"]
        may_double = 2 * n <= settings["max_n"] and not outcome.refusal
        if is_too_wide and may_double:
            return False

        with LOCK:
            cubes.add_history(self._writer.dataset, convergence)
        if is_too_wide:
            note = (
                f"At n = {n} the widest Sobol interval is still ±{outcome.widest:.3g}, above the tolerance. Raise"
                " [sample] max_n."
            )
            self.add_notes([note])
        return True

    def finish(self, audit: Audit) -> None:
        """Stores the audit, and `timings` with whatever the caller has added to them."""
        self._store_json("audit", audit)
        self._store_json("timings", self.timings)

    def _store_json(self, name: str, content: object) -> None:
        self._writer.annotate({name: json.dumps(content, ensure_ascii=False)})


@contextlib.contextmanager
def drafting(path: Path, layout: Layout) -> Iterator[CubeDraft]:
    """An empty draft at `path`. It is closed when the block ends, and removed if the block fails."""
    try:
        with opened(path, "w") as dataset, _flushing_meanwhile(path, cached=not layout.is_bulky):
            yield CubeDraft(Writer(dataset, layout))
    except BaseException as error:
        discard(path)
        if type(error) is RuntimeError and str(error).startswith("NetCDF"):  # netCDF4 raises no finer type
            raise SweepError(
                f"The cube could not be written ({error}); the disk may be full. Finished shards are kept: make room,"
                " and run the same command."
            ) from None
        raise


def discard(draft: Path) -> None:
    """Removes a draft if it can. Windows refuses while the file is open, and then a later run removes it."""
    with contextlib.suppress(FileNotFoundError, PermissionError):
        draft.unlink()


@contextlib.contextmanager
def _flushing_meanwhile(path: Path, cached: bool) -> Iterator[None]:
    """Keeps the disk busy while the file is written, so that little is left to flush at the end.

    cached: whether what has reached the disk may stay in the file cache. `sweep.base.uncached` says why not.
    """
    finished = threading.Event()

    def keep_flushing() -> None:
        # This only saves time. The flush before publishing is the one that counts, and reports any trouble.
        with contextlib.suppress(OSError), contextlib.ExitStack() as closing:
            descriptor = platforms.open_for_flushing(path)
            closing.callback(os.close, descriptor)
            while not finished.wait(_FLUSH_EVERY_SECONDS):
                os.fsync(descriptor)
                if not cached:
                    platforms.drop_from_file_cache(descriptor)

    thread = threading.Thread(target=keep_flushing)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
