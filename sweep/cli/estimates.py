"""For the summary of a fit: the estimates with their intervals if the cells are few, and how good any draws are."""

import functools
from pathlib import Path

import numpy as np

from sweep.base import sampling
from sweep.cube.metadata import CubeMetadata
from sweep.cube.netcdf import LOCK, opened
from sweep.display import searches


def estimates(cube: Path, metadata: CubeMetadata) -> dict[str, str]:
    """For each fitted parameter, a text with every cell's estimate and interval, in the order of the cells."""
    return searches.estimates(metadata, functools.partial(_read, cube))


def sampling_quality(cube: Path, metadata: CubeMetadata) -> dict[str, str]:
    """For each parameter of a posterior, the worst R-hat and effective sample size of any cell."""
    verdicts = metadata["summary"]["flags"].get(sampling.VERDICT, {})
    if not verdicts.keys() - {sampling.Sampling.none.name}:
        return {}
    scope = " in the worst cell" if metadata["summary"]["cells"] > 1 else ""
    quality = {}
    for name in metadata["experiment"]["fit"]["parameters"]:
        rhat = np.nanmax(_read(cube, f"rhat_{name}"))
        effective = np.nanmin(_read(cube, f"ess_{name}"))
        quality[name] = f"R-hat {rhat:.3f} and effective sample size {effective:,.0f}{scope}"
    return quality


def _read(cube: Path, name: str) -> np.ndarray:
    with opened(cube) as dataset, LOCK:
        return np.ma.filled(dataset.variables[name][...], np.nan)
