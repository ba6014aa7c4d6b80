"""Errors as a share of the accuracy that docs/cubes.md promises, so that 1 is the limit."""

import numpy as np

_OF_ROOTS = 1e-9
_LEAST_GROWTH_RATE = 1e-5  # a rate passes through zero, so its error is measured against at least this


def _allowed(output: str, exact: np.ndarray, population: float) -> np.ndarray | float:
    size = abs(exact)
    if output == "regime":
        return 0.5  # a flag, which must be the same
    if output == "R0_index":
        return _OF_ROOTS * np.maximum(size, 1)
    if output.endswith("_index"):
        return 1e-4 * np.maximum(size, 1)
    if output.endswith("_growth_rate"):
        return _OF_ROOTS * np.maximum(size, _LEAST_GROWTH_RATE)
    if output.startswith(("R0", "endemic_")):
        return _OF_ROOTS * size
    if output.startswith("peak_time_"):
        return 0.01
    if output.startswith(("peak_", "total_")):
        return 1e-5 * size
    return 1e-6 * np.maximum(size, population)  # states, at the end or on the way


def error_shares(output: str, found: np.ndarray, exact: np.ndarray, population: float) -> np.ndarray:
    """Each cell's worst error. A value that only one side has is infinitely wrong."""
    shares = abs(found - exact) / _allowed(output, exact, population)
    shares = np.where(np.isnan(shares), np.inf, shares)
    neither_has_it = np.isnan(found) & np.isnan(exact)
    shares = np.where(neither_has_it, 0.0, shares)
    return shares.reshape(len(exact), -1).max(axis=1)
