"""How far each problem goes along its direction: a search for the weak Wolfe conditions, one trial a round.

The whole step is taken if it gains enough. A shortened one must also reach where the slope has eased. At a kink that
is on the far side, which is how BFGS gets to know of it.
"""

from typing import NamedTuple

import numpy as np

_ENOUGH_GAIN = 1e-4  # as a share of what the model promises
_EASED = 0.9  # a slope, as a share of that at the start
_SHORTEST_CUT, _LONGEST_CUT = 0.1, 0.5  # where the next trial may lie within the bracket
_MOST_TRIALS_TO_EASE = 10
# An adaptive solver's values jitter by more than its gradients do. So near a minimum a few steps are taken on the
# gradient's word, if the value rises by less than this many tolerances (Hager and Zhang 2005).
_JITTER = 100
_MOST_STEPS_ON_TRUST = 3
_LEVEL = 0.5  # a slope, as a share of that at the start


class Verdict(NamedTuple):
    """For each trial: whether it is taken, and whether there is no step worth trying. If neither, another follows."""

    is_taken: np.ndarray
    is_stuck: np.ndarray


class Lines:
    """share: of each problem's whole step, that which is tried next."""

    def __init__(self, count: int) -> None:
        self.share = np.ones(count)
        self._promise = np.zeros(count)
        self._too_short = np.zeros(count)
        self._too_long = np.ones(count)
        self._trials = np.zeros(count, int)
        self._steps_on_trust = np.zeros(count, int)

    def begin(self, which: np.ndarray, promise: np.ndarray) -> None:
        """promise: what the whole step would gain if the slope stayed as it is."""
        self.share[which] = 1
        self._promise[which] = promise
        self._too_short[which] = 0
        self._too_long[which] = 1
        self._trials[which] = 0

    def judge(self, which: np.ndarray, rise: np.ndarray, slope: np.ndarray, negligible: np.ndarray) -> Verdict:
        """rise: from the line's start to the trial, or NaN. slope: at the trial, for a whole step."""
        share, promise = self.share[which], self._promise[which]
        self._trials[which] += 1
        gains = rise <= -_ENOUGH_GAIN * share * promise
        too_short = np.where(gains, share, self._too_short[which])
        too_long = np.where(gains, self._too_long[which], share)
        is_narrow = (too_long - too_short) * promise <= negligible
        is_last = is_narrow | (self._trials[which] >= _MOST_TRIALS_TO_EASE)
        has_eased = slope >= -_EASED * promise

        is_level = (rise <= _JITTER * negligible) & (np.abs(slope) <= _LEVEL * promise)
        on_trust = ~gains & is_level & (self._steps_on_trust[which] < _MOST_STEPS_ON_TRUST)
        self._steps_on_trust[which] += on_trust
        is_taken = on_trust | (gains & (has_eased | is_last))

        has_gained = too_short > 0
        within_bracket = np.where(is_last, too_short, (too_short + too_long) / 2)
        self.share[which] = np.where(has_gained, within_bracket, share * _cut(rise, share * promise))
        self._too_short[which] = too_short
        self._too_long[which] = np.where(has_gained & is_last, too_short, too_long)
        return Verdict(is_taken, ~is_taken & ~has_gained & is_narrow)


def _cut(rise: np.ndarray, promise: np.ndarray) -> np.ndarray:
    """Where a parabola through a failed trial is lowest, as a share of the way there."""
    with np.errstate(all="ignore"):
        lowest = promise / (2 * (rise + promise))
    return np.where(np.isfinite(lowest), np.clip(lowest, _SHORTEST_CUT, _LONGEST_CUT), _LONGEST_CUT)
