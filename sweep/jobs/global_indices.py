"""`sweep.global_indices`: a stored cube's global indices, computed from its runs without solving."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sweep.base.errors import InputError, SweepError, place
from sweep.base.files import check_writable, flush_to_disk, replacing
from sweep.base.names import quoted
from sweep.cube import cautions, naming
from sweep.cube.metadata import CubeMetadata
from sweep.cube.netcdf import LARGEST_LOADED, LOCK, as_dataset, decoded, opened, read_attrs
from sweep.experiment import schema
from sweep.experiment.sections.sample import SampleKeys
from sweep.experiment.sections.statistics import StatisticsKeys
from sweep.experiment.sections.table import DIMENSION as ROW

from .destination import cannot_replace

if TYPE_CHECKING:
    import xarray


def global_indices(
    cube: str | os.PathLike[str],
    *,
    drop_failed: bool | None = None,
    resamples: int | None = None,
    confidence: float | None = None,
) -> xarray.Dataset:
    """Compute a stored cube's global indices again, keep them in it, and return it. The runs are not touched.

    A cube with a [table] and no [sample] gets means, quantiles and PRCC over the table's rows.
    An option that is left out keeps the value that was last used.
    """
    path = Path(cube)
    recompute(path, drop_failed, resamples, confidence)
    refusal = cautions.refusal(decoded(read_attrs(path)))
    if refusal:
        raise SweepError(refusal)
    return as_dataset(path, lazily=path.stat().st_size > LARGEST_LOADED)


def recompute(cube: Path, drop_failed: bool | None, resamples: int | None, confidence: float | None) -> None:
    """Updates the global indices in a copy of the cube, which takes its place once it is whole."""
    attrs = decoded(read_attrs(cube))
    has_sample = "sample" in attrs["experiment"]
    if not has_sample and "table" not in attrs["experiment"]:
        raise InputError(
            f"{cube} has no [sample] and no [table], so it has no global indices. Run an experiment that has one."
        )
    if not attrs["complete"]:
        raise InputError(f"{cube} lacks some runs. Finish it first: `sweep status {cube}` shows what is missing.")

    settings = _latest_settings(attrs)
    if drop_failed is not None:
        settings["on_failure"] = "drop" if drop_failed else "refuse"
    if resamples is not None:
        if not has_sample:
            raise InputError("The option resamples is for a [sample]. A table's intervals need none, so leave it out.")
        settings["resamples"] = resamples
    if confidence is not None:
        settings["confidence"] = confidence
    with place("The option"):
        schema.validated(SampleKeys if has_sample else StatisticsKeys, settings)
    if "global_indices" not in attrs:
        _check_names_are_free(cube)

    cube = cube.resolve()  # so that a link to it stays a link
    check_writable(cube)

    from sweep.indices.cubes import add_indices

    try:
        with replacing(cube) as copy:
            shutil.copy(cube, copy)
            with opened(copy, "a") as dataset, LOCK:
                add_indices(dataset, settings)
            flush_to_disk(copy)
    except PermissionError as error:
        raise SweepError(cannot_replace(cube, error)) from None


def _latest_settings(attrs: CubeMetadata) -> dict[str, Any]:
    """The resolved [sample] or [statistics] section, with the options that any stored indices were computed with."""
    experiment = attrs["experiment"]
    settings = dict(experiment.get("sample") or experiment.get("statistics") or {})
    if "global_indices" in attrs:
        latest = attrs["global_indices"]
        settings["on_failure"] = latest["on_failure"]
        settings["confidence"] = latest["confidence"]
        if "sample" in experiment:
            settings["resamples"] = latest["resamples"]
    return settings


def _check_names_are_free(cube: Path) -> None:
    """For a table's cube that was made without statistics, and so was not checked for their names."""
    from sweep.indices.cubes import outputs_along

    with opened(cube) as dataset, LOCK:
        taken = {*dataset.variables, *dataset.dimensions}
        added = naming.added_over_rows(outputs_along(dataset, ROW))
    for name, meaning in added.items():
        if name in taken:
            raise InputError(
                f"{cube} has something named {quoted(name)} already, which would also be {meaning}. Rename it in the"
                " model or the experiment, and run that again."
            )
