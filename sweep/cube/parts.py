"""The folder beside a cube that holds an unfinished run: CUBE.parts/TOKEN/.

    manifest.npz        the cube's layout
    START-STOP.shard    the results of those cells
    NAME.json           a note that one command leaves for a later one
    chains-CELL.npz     how far that cell's posterior has been sampled
    draft-*.nc          the cube, while it is written
    job-*.pickle        what a Slurm task needs

Nothing here takes a lock, since locks fail on many shared file systems. Every file appears by a rename, a shard is
named by its range of cells, and two shards for the same cells hold the same numbers. So any number of processes may
fill the folder at once, and each must expect that another has finished the cube and removed the folder.

On Windows a file that any process has open can be neither replaced nor removed, and its folder cannot be renamed.
That shows as a PermissionError, and each place that may meet one says why it can go on.
"""

import contextlib
import json
import os
import re
import shutil
import socket
import uuid
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.base import platforms
from sweep.base.errors import InputError
from sweep.base.files import flush_to_disk, replacing
from sweep.base.uncached import DiskSpeed

from .identity import token
from .layout import Layout
from .metadata import Audit, LayoutAttrs
from .netcdf import check_version
from .shard_file import Shard, read_shard, write_shard

_MANIFEST = "manifest.npz"
_SHARD_NAME = re.compile(r"(?P<start>\d+)-(?P<stop>\d+)\.shard")
# What NumPy and the JSON parser raise for a manifest that is cut short or garbled.
_DAMAGE = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)


@dataclass(frozen=True)
class Stretch:
    """The cells from `start` up to `stop`, and the file that holds them if there is one."""

    start: int
    stop: int
    path: Path | None = None

    @property
    def cells(self) -> int:
        return self.stop - self.start


def shard_range(cells: int, number: int, count: int) -> tuple[int, int]:
    """The start and the stop of the cells that `--shard number/count` solves. It stores them as many files."""
    start = cells * number // count
    stop = cells * (number + 1) // count
    return start, stop


def home(cube: Path) -> Path:
    """The folder that holds the folders of all unfinished runs aimed at a cube."""
    return cube.with_name(cube.name + ".parts")


class Parts:
    """One unfinished run's folder, whose name is the run's token."""

    def __init__(self, folder: Path, layout: Layout) -> None:
        self.folder = folder
        self.layout = layout
        self._disk = DiskSpeed()

    @classmethod
    def create(cls, cube: Path, layout: Layout) -> "Parts":
        """The folder of this run, with its manifest written. Any shards that are there already stay."""
        folder = home(cube) / token(layout.attrs)
        folder.mkdir(parents=True, exist_ok=True)
        manifest = folder / _MANIFEST
        with _yielding_to_reader(manifest), replacing(manifest) as temporary:
            layout.save(temporary)
            flush_to_disk(temporary)
        return cls(folder, layout)

    @classmethod
    def beside(cls, cube: Path) -> list["Parts"]:
        """The unfinished runs aimed at this cube. One whose manifest is damaged is mended by running it again."""
        found = []
        for manifest in sorted(home(cube).glob(f"*/{_MANIFEST}")):
            try:
                layout = Layout.load(manifest)
            except _DAMAGE:
                continue
            check_version(manifest.parent, layout.attrs)
            found.append(cls(manifest.parent, layout))
        return found

    def attrs(self) -> LayoutAttrs:
        """What the run is recognised by. One that is older than `model_marks` needs its shards' versions for that."""
        attrs = self.layout.attrs.copy()
        if "model_marks" in attrs:
            return attrs
        for stretch in self.stored():
            assert stretch.path is not None
            found = read_shard(stretch.path)
            if found is not None:
                attrs["versions"] = json.dumps(found.shard.about["versions"])
                break
        return attrs

    # Shards

    def stored(self) -> list[Stretch]:
        """The shards by their names, which may overlap: in order of their starts, and then the longest first."""
        found = []
        for path in self.folder.glob("*.shard"):
            match = _SHARD_NAME.fullmatch(path.name)
            if match:
                found.append(Stretch(int(match["start"]), int(match["stop"]), path))
        found.sort(key=lambda stretch: (stretch.start, -stretch.stop))
        return found

    def stretches(self, start: int, stop: int) -> Iterator[Stretch]:
        """All cells from `start` up to `stop`, each once and in order, with a file where one holds them."""
        reached = start
        for stored in self.stored():
            if reached >= stop or stored.start >= stop:
                break
            if stored.stop <= reached:
                continue
            if stored.start > reached:
                yield Stretch(reached, stored.start)
                reached = stored.start
            end = min(stop, stored.stop)
            yield Stretch(reached, end, stored.path)
            reached = end
        if reached < stop:
            yield Stretch(reached, stop)

    def gaps(self, start: int, stop: int) -> list[Stretch]:
        """The cells from `start` up to `stop` that no file claims to hold."""
        return [stretch for stretch in self.stretches(start, stop) if stretch.path is None]

    def commit(self, shard: Shard) -> None:
        """Stores a shard, unless another run has finished the cube and removed the folder."""
        path = self.folder / f"{shard.start:012d}-{shard.stop:012d}.shard"
        with contextlib.suppress(FileNotFoundError), _yielding_to_reader(path):
            if self._disk.is_slow or not self.layout.is_bulky:
                write_shard(path, shard, self.folder.name, cached=True)
                return
            with self._disk.measuring(shard.cells * self.layout.cell_bytes):
                write_shard(path, shard, self.folder.name, cached=False)

    def load(self, stretch: Stretch) -> Shard | None:
        """The results of a stretch that has a file. None if that is gone, or damaged, in which case it is removed."""
        assert stretch.path is not None
        found = read_shard(stretch.path)
        if found is not None:
            if found.token != self.folder.name:
                raise InputError(f"{stretch.path} is a shard of another run. Move it out of that folder.")
            shard = found.shard
            if shard.start <= stretch.start and stretch.stop <= shard.stop:  # or else its name is wrong
                return shard.within(stretch.start, stretch.stop, self.layout.cells_per_run)

        with contextlib.suppress(OSError):
            stretch.path.unlink()
        return None

    # Notes. Their names and contents are part of the stored format.

    def note_split(self, count: int) -> None:
        """Keeps the N of `--shard K/N`, so that what is missing can be named in the user's terms."""
        self._write_note("split", count)

    def split(self) -> int | None:
        """The N of the latest `--shard K/N` or submission, if there was one."""
        return self._read_note("split")

    def note_overwrite(self) -> None:
        """Keeps the user's leave to replace the cube, for the merge that comes later."""
        self._write_note("overwrite", True)

    def may_overwrite(self) -> bool:
        return self._read_note("overwrite") is not None

    def note_jobs(self, jobs: list[str]) -> None:
        """Keeps the Slurm jobs of the latest submission, as `sbatch --parsable` names them."""
        self._write_note("jobs", jobs)

    def jobs(self) -> list[str]:
        return self._read_note("jobs") or []

    def note_caution(self, topic: str, message: str) -> None:
        """Keeps a warning for the cube's `notes`. It replaces an earlier one on the same topic."""
        self._write_note(f"caution-{topic}", message)

    def cautions(self) -> list[str]:
        return self._read_notes("caution-*")

    def note_audit(self, start: int, stop: int, audit: Audit) -> None:
        """Keeps the audit of a range of cells, for the merge to combine with the others."""
        self._write_note(f"audit-{start}-{stop}", audit)

    def audits(self) -> list[Audit]:
        return self._read_notes("audit-*")

    def _write_note(self, name: str, content: object) -> None:
        path = self.folder / f"{name}.json"
        with contextlib.suppress(FileNotFoundError), _yielding_to_reader(path), replacing(path) as temporary:
            temporary.write_text(json.dumps(content), encoding="utf-8")

    def _read_notes(self, pattern: str) -> list[Any]:
        """The contents of the notes whose names match. One that cannot be read is left out."""
        contents = []
        for path in sorted(self.folder.glob(f"{pattern}.json")):
            with contextlib.suppress(OSError, ValueError):
                contents.append(json.loads(path.read_text(encoding="utf-8")))
        return contents

    def _read_note(self, name: str) -> Any:
        """The content of one note, or None."""
        contents = self._read_notes(name)
        if not contents:
            return None
        return contents[0]

    # The end of a run

    def draft(self) -> Path:
        """A path of this process's own, for the cube while it is written.

        Drafts are as large as the cube, so those that this machine's dead processes have left are removed. Whether a
        process on another machine still runs cannot be known.
        """
        self.folder.mkdir(parents=True, exist_ok=True)  # another run may have finished and removed it meanwhile
        host = re.sub(r"\W", "_", socket.gethostname())
        for path in self.folder.glob(f"draft-{host}-*.nc"):
            process = int(path.name.split("-")[2])
            if not platforms.is_running(process):
                with contextlib.suppress(FileNotFoundError, PermissionError):  # it only takes room
                    path.unlink()
        unique = uuid.uuid4().hex[:8]  # one process may have two runs on two threads
        return self.folder / f"draft-{host}-{os.getpid()}-{unique}.nc"

    def remove(self) -> None:
        """Removes the folder, and `home` too if that leaves it empty."""
        doomed = self.folder.with_name(f".{uuid.uuid4().hex}")
        try:
            self.folder.rename(doomed)  # in one step, so that nobody adds to it meanwhile
        except FileNotFoundError:
            pass  # another run was quicker
        except PermissionError:
            # A file in it is open. Without its manifest, whatever has to stay behind does not count as a run.
            doomed = self.folder
            (doomed / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(doomed, ignore_errors=True)
        with contextlib.suppress(OSError):
            self.folder.parent.rmdir()


@contextlib.contextmanager
def _yielding_to_reader(path: Path) -> Iterator[None]:
    """Lets a file stay as it is, if it cannot be replaced because another process of this run has it open.

    That loses no result: a manifest or a shard of the same name has the same meaning, and of two notes that are written
    at the same time either may win.
    """
    try:
        yield
    except PermissionError:
        if not path.exists():
            raise
