"""Rank-normalised split R-hat and effective sample sizes, as Stan and ArviZ have them.

Vehtari et al. (2021), doi:10.1214/20-BA1221. Draws are (chain, draw), of one parameter.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, special, stats

from sweep.base.sampling import LARGEST_RHAT, LEAST_EFFECTIVE_DRAWS

_TAILS = (0.05, 0.95)


class Diagnostics(NamedTuple):
    """Each has one value for each parameter. Chains that never moved have an infinite R-hat, and no effective draws."""

    rhat: np.ndarray
    ess: np.ndarray
    tail_ess: np.ndarray

    @property
    def agree(self) -> bool:
        return bool(self.rhat.max() <= LARGEST_RHAT)

    @property
    def are_enough(self) -> bool:
        return bool(np.minimum(self.ess, self.tail_ess).min() >= LEAST_EFFECTIVE_DRAWS)


def diagnose(draws: np.ndarray) -> Diagnostics:
    """draws: (chain, draw, parameter)."""
    by_parameter = [_of_one(np.ascontiguousarray(draws[..., index])) for index in range(draws.shape[-1])]
    return Diagnostics(*np.transpose(by_parameter))


def _of_one(draws: np.ndarray) -> tuple[float, float, float]:
    halves = _split(draws)
    scores = _normal_scores(halves)
    # Chains with the same centre but different spreads differ in their distances from the median.
    folded = _normal_scores(abs(halves - np.median(halves)))
    in_tails = [_effective_size((halves <= end).astype(float)) for end in np.quantile(draws, _TAILS)]
    return max(_rhat(scores), _rhat(folded)), _effective_size(scores), min(in_tails)


def _split(draws: np.ndarray) -> np.ndarray:
    """Each half of a chain as a chain, so that a drift shows as disagreement."""
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Blom's, of the ranks among all chains. They have a variance whatever the tails of the draws."""
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def _variances(draws: np.ndarray) -> tuple[float, float]:
    """Within the chains, and of the whole posterior."""
    length = draws.shape[1]
    within = (draws - draws[:, :1]).var(axis=1, ddof=1).mean()  # exactly 0 for chains that stand still
    between = draws.mean(axis=1).var(ddof=1)
    return within, within * (length - 1) / length + between


def _rhat(draws: np.ndarray) -> float:
    within, whole = _variances(draws)
    return np.sqrt(whole / within) if within > 0 else np.inf


def _effective_size(draws: np.ndarray) -> float:
    within, whole = _variances(draws)
    if not within > 0:
        return 0.0
    correlations = 1 - (within - _mean_autocovariance(draws)) / whole
    correlations[0] = 1

    # Geyer's initial monotone sequence: in truth the sums of neighbouring pairs are positive and fall.
    pairs = correlations[: len(correlations) // 2 * 2].reshape(-1, 2).sum(axis=1)
    falling = np.minimum.accumulate(pairs).clip(min=0)
    correlation_time = 2 * falling.sum() - 1
    shortest_time = 1 / np.log10(draws.size)  # Stan's limit on what alternating draws may claim
    return draws.size / max(correlation_time, shortest_time)


def _mean_autocovariance(draws: np.ndarray) -> np.ndarray:
    """At each lag, averaged over the chains."""
    length = draws.shape[1]
    centred = draws - draws.mean(axis=1, keepdims=True)
    padded_length = 2 * length  # so that no lag wraps around
    power = abs(fft.rfft(centred, padded_length)) ** 2
    return fft.irfft(power.mean(axis=0), padded_length)[:length] / length
