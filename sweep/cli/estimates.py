"""A fit's estimates with their intervals, for the summary of a cube that has few cells."""

from pathlib import Path

import numpy as np

from sweep.cube.metadata import CubeMetadata
from sweep.cube.netcdf import LOCK, opened
from sweep.display import searches


def estimates(cube: Path, metadata: CubeMetadata) -> dict[str, str]:
    """For each fitted parameter, a text with every cell's estimate and interval, in the order of the cells."""

    def read(name: str) -> np.ndarray:
        with opened(cube) as dataset, LOCK:
            return np.ma.filled(dataset.variables[name][...], np.nan)

    return searches.estimates(metadata, read)
