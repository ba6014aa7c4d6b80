"""`Plan`: an experiment that has passed every check, with the layout of its cube and the options of the run.

Making one solves nothing and stores nothing. The cheap checks come first, so that a slip is answered at once.
"""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.base.errors import InputError, place
from sweep.base.files import check_writable
from sweep.base.names import choose, quoted
from sweep.cube.describing import describe
from sweep.cube.identity import identity
from sweep.cube.layout import Layout
from sweep.design.design import Design
from sweep.experiment.resolve import load_experiment
from sweep.experiment.spec import Experiment

if TYPE_CHECKING:
    from sweep.executor.scheduler import ClientOrAddress

# A path, a shipped experiment's name, or a dict that is laid out like the file.
ExperimentLike = str | os.PathLike[str] | Mapping[str, Any]

BACKENDS = ("auto", "simd", "xla")
_MOST_WORKERS = 1024
_SHARD = re.compile(r"\s*(?P<number>\d{1,9})\s*/\s*(?P<count>\d{1,9})\s*")


@dataclass(frozen=True)
class Options:
    """The options of `sweep run` that say how to run. None of them makes it another run."""

    backend: str = "auto"
    device: str = "auto"
    workers: int | None = None
    overwrite: bool = False
    audit: bool = True
    scheduler: ClientOrAddress | None = None

    def __post_init__(self) -> None:
        with place("--backend"):
            backend = choose(str(self.backend), BACKENDS, "a backend")
        object.__setattr__(self, "backend", backend)  # in its usual spelling; the class is frozen

        if self.workers is None:
            return
        if not isinstance(self.workers, int) or not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"--workers is {quoted(self.workers)}. Give a whole number from 1 to {_MOST_WORKERS}.")


@dataclass(frozen=True)
class Plan:
    experiment: Experiment
    layout: Layout
    cube: Path
    options: Options


def parse_shard(text: str) -> tuple[int, int]:
    """The K and the N of `--shard K/N`."""
    match = _SHARD.fullmatch(text)
    if match:
        number = int(match["number"])
        count = int(match["count"])
        if number < count:
            return number, count
    raise InputError(f"--shard {quoted(text)} is not K/N with K from 0 to N - 1. The first of four is 0/4.")


def make_plan(source: ExperimentLike, cube: Path | None, settings: Mapping[str, Any] | None, options: Options) -> Plan:
    """The plan for an experiment. Raises InputError for whatever is wrong with it.

    cube: by default results/NAME.nc.
    settings: values in place of the experiment's, as `--set` gives them.
    """
    experiment = load_experiment(source, settings)
    cube = _cube_path(experiment, cube)
    check_writable(cube)

    from sweep.kernel import suitability  # only here, so that the errors above answer without JAX
    from sweep.kernel.steady import conventions

    with place(f"{experiment.label}:"):
        notes = list(experiment.notes)
        notes += suitability.check(experiment.problem)
        notes += conventions.notes(experiment.problem)
        first_inputs = Design(experiment).inputs(0, 1)
        layout = describe(experiment, identity(experiment, first_inputs), notes)
    return Plan(experiment, layout, cube, options)


def _cube_path(experiment: Experiment, given: Path | None) -> Path:
    path = Path("results", f"{experiment.name}.nc")
    if given is not None:
        path = Path(os.path.expanduser(given))
    if os.path.islink(path):
        return path.resolve()  # or else the new cube would replace the link, and not what it points to
    return path
