"""`sweep.run`: what the command `sweep run` does, for Python.

It returns the cube, and gives as warnings and errors what the command prints.
"""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.base import platforms
from sweep.base.errors import InputError, SweepError, SweepWarning
from sweep.base.interrupts import keeping_interrupts
from sweep.cube import cautions, originals
from sweep.cube.netcdf import LARGEST_LOADED, as_dataset, decoded, read_attrs

from .destination import size_text
from .plan import ExperimentLike, Options, Plan, make_plan
from .progress import unwatched

if TYPE_CHECKING:
    import distributed
    import xarray

_LARGEST_SHARE_OF_MEMORY = 0.5  # for a cube that is returned without a file


def run(
    experiment: ExperimentLike,
    output: str | os.PathLike[str] | None = None,
    *,
    backend: str = "auto",
    device: str = "auto",
    workers: int | None = None,
    set: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    audit: bool = True,
    strict: bool = False,
    scheduler: str | distributed.Client | None = None,
    client: distributed.Client | None = None,
) -> xarray.Dataset:
    """Run an experiment and return its cube.

    experiment: a path, a shipped experiment's name, or a dict laid out like the file, whose `model` may be a `Model`.
    output: where to keep the cube. Without it the cube is returned in memory and no file is left.
    set: values in place of the experiment's, as `{"beta": 0.8, "time.end": 100}`.
    scheduler, client: the address of a Dask scheduler, or a Dask client, to solve on.

    The other options are those of `sweep run`. Bad input raises `InputError`. Failed cells and doubtful
    results give a `SweepWarning`; with `strict`, failed cells raise `SweepError`.
    """
    if client is not None:
        scheduler = client
    options = Options(backend, device, workers, overwrite, audit, scheduler)
    with keeping_interrupts():
        if output is not None:
            plan = make_plan(experiment, Path(output), set, options)
            return _run(plan, strict, is_kept=True)

        # On Windows the folder cannot be removed while anything has a file in it open, which must not fail the run.
        with tempfile.TemporaryDirectory(prefix="sweep-", ignore_cleanup_errors=True) as folder:
            plan = make_plan(experiment, Path(folder, "cube.nc"), set, options)
            _check_fits_in_memory(plan)
            return _run(plan, strict, is_kept=False)


def _check_fits_in_memory(plan: Plan) -> None:
    size = plan.layout.bytes
    if size > _LARGEST_SHARE_OF_MEMORY * platforms.memory_bytes():
        raise InputError(f"The cube would take {size_text(size)}, too much to return in memory. Give an output path.")


def _run(plan: Plan, strict: bool, is_kept: bool) -> xarray.Dataset:
    """The plan's cube, after any warnings about it. `is_kept` says whether its file outlasts the call."""
    from .execute import is_up_to_date, run_whole  # only here, so that bad input is answered without JAX

    doubts: list[str] = []
    if not is_up_to_date(plan, warn=doubts.append):
        run_whole(plan, unwatched)

    attrs = decoded(read_attrs(plan.cube))
    refusal = cautions.refusal(attrs)
    if refusal:
        if is_kept:
            refusal += f" The runs are kept in {plan.cube}."
        raise SweepError(refusal)

    summary = attrs["summary"]
    failures = cautions.failures(summary["flags"]["status"], summary["first"])
    if strict and failures:
        raise SweepError(" ".join(failures))
    for message in doubts + failures + cautions.doubts(attrs):
        warnings.warn(message, SweepWarning, stacklevel=3)  # the line that called `run`

    cube = as_dataset(plan.cube, lazily=is_kept and plan.layout.bytes > LARGEST_LOADED)
    if not is_kept:
        originals.remember(cube)
    return cube
