"""Profile likelihoods: the best log likelihood with one factor held, at points across its interval."""

from typing import NamedTuple

import numpy as np

from sweep.experiment.fit.results import PROFILE_SHARES

from .intervals import PROFILE_TOLERANCE, SIDES, interval_ends
from .surface import CUTOFF, Summits, Surface

END = PROFILE_SHARES.index(1.0)
# Starts whose heights differ by less than this have reached the same fit. It is well above the solver's jitter.
SAME_HEIGHT = 0.01


class Profiles(NamedTuple):
    """x: (cell, factor, side, share, factor), at each of `PROFILE_SHARES`. height, converged: without the last axis.

    is_found: (cell, factor, side), whether the interval's end was.
    highest_x, highest: for each cell, the best point that was seen, which may be better than the estimate.
    """

    x: np.ndarray
    height: np.ndarray
    converged: np.ndarray
    is_found: np.ndarray
    highest_x: np.ndarray
    highest: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """(cell, side, share, factor): where each factor is held along its own profile."""
        return np.diagonal(self.x, axis1=1, axis2=4)


def profiles(surface: Surface, owners: np.ndarray, best: Summits, others: Summits) -> Profiles:
    """`others` are where the starts ended, (cell, start, ...). An interval covers all of them that fit well enough."""
    ends = interval_ends(surface, owners, best, *_farthest_within(best, others))

    estimate = best.x[:, None, None, None]
    shares = np.array(PROFILE_SHARES)[:, None]
    x = estimate + shares * (ends.x[:, :, :, None] - estimate)
    x[:, :, :, END] = ends.x
    height = np.empty(x.shape[:-1])
    height[..., END] = ends.height
    converged = np.ones(height.shape, bool)

    is_open = np.ones(height.shape, bool)
    is_open[..., END] = False
    cell, factor, _, _ = np.nonzero(is_open)
    found = surface.climb(owners[cell], x[is_open], best.height[cell], PROFILE_TOLERANCE, held=factor)
    x[is_open] = found.x
    height[is_open] = found.height
    converged[is_open] = found.converged

    count, size = best.x.shape
    seen = np.hstack([height.reshape(count, -1), ends.highest.reshape(count, -1)])
    seen_x = np.hstack([x.reshape(count, -1, size), ends.highest_x.reshape(count, -1, size)])
    highest = np.arange(count), np.nanargmax(seen, axis=1)
    return Profiles(x, height, converged, ends.is_found, seen_x[highest], seen[highest])


def _farthest_within(best: Summits, others: Summits) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, factor and side: the outermost of the fits above the cutoff, and its height."""
    x = np.hstack([best.x[:, None], others.x])
    height = np.hstack([best.height[:, None], others.height])
    is_within = height > best.height[:, None] - CUTOFF
    outwards = np.where(is_within[:, :, None, None], x[..., None] * SIDES, -np.inf)
    farthest = np.arange(len(x))[:, None, None], outwards.argmax(axis=1)
    return x[farthest], height[farthest]
