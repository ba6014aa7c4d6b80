"""A fit's estimates with their intervals, for the summary of a cube that has few cells."""

from pathlib import Path

import numpy as np

from sweep.cube.metadata import CubeMetadata
from sweep.cube.netcdf import LOCK, opened

_MOST_CELLS = 6


def estimates(cube: Path, metadata: CubeMetadata) -> dict[str, str]:
    """For each fitted parameter, a text with every cell's estimate and interval, in the order of the cells."""
    record = metadata["experiment"].get("fit")
    if not isinstance(record, dict) or metadata["summary"]["cells"] > _MOST_CELLS:
        return {}
    rows = {}
    with opened(cube) as dataset, LOCK:
        for label in record["parameters"]:
            names = [f"fitted_{label}{suffix}" for suffix in ("", "_low", "_high")]
            columns = [np.ma.filled(dataset.variables[name][...], np.nan).ravel() for name in names]
            texts = [f"{value:.5g} ({low:.4g} to {high:.4g})" for value, low, high in zip(*columns, strict=True)]
            rows[label] = "; ".join(texts)
    return rows
