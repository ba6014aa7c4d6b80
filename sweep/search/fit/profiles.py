"""Profile likelihoods: the best log likelihood with one factor held, at points across its interval."""

from typing import NamedTuple

import numpy as np

from sweep.experiment.fit.results import PROFILE_SHARES

from .intervals import SIDES, interval_ends
from .surface import CUTOFF, Summits, Surface, along_ridge

END = PROFILE_SHARES.index(1.0)
# Starts whose heights differ by less than this have reached the same fit. It is well above the solver's jitter.
SAME_HEIGHT = 0.01
_STEPS_OF_A_WALK = 6
_DEEPEST_BEYOND_END = 2 * CUTOFF  # a parabola has fallen by 1.6 times the cutoff at the last point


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
    ends = interval_ends(surface, owners, best, _farthest_within(best, others))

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
    found = surface.climb_beside(owners[cell], x[is_open], best.height[cell], held=factor)
    x[is_open] = found.x
    height[is_open] = found.height
    converged[is_open] = found.converged
    _mend_dips(surface, owners, best, x, height, converged)

    count, size = best.x.shape
    seen = np.hstack([height.reshape(count, -1), ends.highest.reshape(count, -1)])
    seen_x = np.hstack([x.reshape(count, -1, size), ends.highest_x.reshape(count, -1, size)])
    highest = np.arange(count), np.nanargmax(seen, axis=1)
    return Profiles(x, height, converged, ends.is_found, seen_x[highest], seen[highest])


def _farthest_within(best: Summits, others: Summits) -> Summits:
    """For each cell, factor and side: the outermost of the fits above the cutoff."""
    fits = Summits(*(np.hstack([one[:, None], many]) for one, many in zip(best, others, strict=True)))
    is_within = fits.height > best.height[:, None] - CUTOFF
    outwards = np.where(is_within[:, :, None, None], fits.x[..., None] * SIDES, -np.inf)
    farthest = np.arange(len(best.x))[:, None, None], outwards.argmax(axis=1)
    return Summits(*(part[farthest] for part in fits))


def _mend_dips(
    surface: Surface, owners: np.ndarray, best: Summits, x: np.ndarray, height: np.ndarray, converged: np.ndarray
) -> None:
    """A point that lies oddly low may have missed a curved ridge. It is approached again from its inner neighbour.

    The last three arguments are those of `Profiles`, and are changed in place.
    """
    for share in range(len(PROFILE_SHARES)):
        if share < END:
            least = np.fmax.reduce(height[..., share + 1 : END + 1], axis=-1) - SAME_HEIGHT
        elif share > END:
            least = best.height[:, None, None] - _DEEPEST_BEYOND_END
        else:
            continue
        cell, factor, side = np.nonzero(~(height[..., share] >= least))
        if not cell.size:
            continue
        inner = x[cell, factor, side, share - 1] if share else best.x[cell]
        walked = _walk(surface, owners[cell], inner, x[cell, factor, side, share, factor], best.height[cell], factor)
        is_higher = walked.height > np.nan_to_num(height[cell, factor, side, share], nan=-np.inf)
        mended = cell[is_higher], factor[is_higher], side[is_higher], share
        x[mended], height[mended], _, _, converged[mended] = walked.take(is_higher)


def _walk(
    surface: Surface, owners: np.ndarray, x: np.ndarray, goal: np.ndarray, level: np.ndarray, held: np.ndarray
) -> Summits:
    """Follows the ridge from `x` in short steps, until the held factor is at its goal."""
    own = np.arange(len(x)), held
    here = surface.climb_beside(owners, x, level, held)
    for steps_left in range(_STEPS_OF_A_WALK, 0, -1):
        step = (goal - here.x[own]) / steps_left
        start = here.x + step[:, None] * along_ridge(here, held)
        start[own] = goal - (steps_left - 1) * step
        here = surface.climb_beside(owners, start, level, held)
    return here
