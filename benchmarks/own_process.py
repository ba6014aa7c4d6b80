"""Runs an experiment in a process of its own, so that its memory and its compiling can be measured."""

import json
import os
import pickle
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import cloudpickle
import xarray

from sweep.jobs.execute import Work

from .ours import Entries
from .problems.probe import Probe, Results
from .running import finished, values_at


@dataclass(frozen=True)
class Usage:
    """What the process took.

    indices_seconds: the part of the work's time that went to global indices.
    values: those in the probe's cells, if there was one.
    """

    work: Work
    gigabytes: float
    indices_seconds: float
    values: Results


def python(*arguments: str | Path, **environment: str) -> str:
    """What a Python process prints."""
    command = [sys.executable, *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode != 0:
        raise RuntimeError(f"{command} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def usage_of(entries: Entries, probe: Probe | None = None, *, empty_cache: bool = False) -> Usage:
    with tempfile.TemporaryDirectory() as folder:
        message = Path(folder, "message.pickle")  # holds the task, and then the answer
        message.write_bytes(cloudpickle.dumps((entries, probe)))
        environment = {"SWEEP_CACHE": str(Path(folder, "cache"))} if empty_cache else {}
        python("-c", f"import sys, {__name__}; {__name__}.answer(sys.argv[1])", message, **environment)
        return pickle.loads(message.read_bytes())


def answer(message: str) -> None:
    """What the other process does."""
    entries, probe = pickle.loads(Path(message).read_bytes())
    with finished(entries) as (work, cube):
        gigabytes = _peak_bytes() / 1e9
        with xarray.open_dataset(cube) as stored:
            timings = json.loads(stored.attrs["timings"])
        values = {} if probe is None else values_at(cube, probe, probe.truth)
    usage = Usage(work, gigabytes, timings.get("indices_seconds", 0.0), values)
    Path(message).write_bytes(pickle.dumps(usage))


def _peak_bytes() -> int:
    """`getrusage` would count the memory of the parent, from before the exec."""
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(kibibytes) * 1024
