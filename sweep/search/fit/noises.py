"""The density of a report given its expected value and a spread, for each kind of noise.

The arrays broadcast with one another. Spreads are positive, and so are expected values but under normal noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

_LOG_ROOT_OF_TWO_PI = 0.5 * math.log(2 * math.pi)
# Above this k, differences of the gamma function lose digits, while Stirling's series is exact to 1e-14.
_LARGE_K = 1e4


class Terms(NamedTuple):
    """For each report: its log density less the noise's `constant`, and that one's slopes and Fisher information.

    The information has no cross term, since the mean and the spread are orthogonal in all these families.
    """

    log_density: np.ndarray
    slope_to_mean: np.ndarray
    information_of_mean: np.ndarray
    slope_to_spread: np.ndarray | None = None
    information_of_spread: np.ndarray | None = None


class Noise(NamedTuple):
    """terms, residual: take the reports, the expected values and the spread. A residual has the variance 1.

    constant: the part of the log density that depends on the report alone.
    spread_from: a rough estimate of the spread by moments, from the reports and the expected values. NaN is missing.
    """

    terms: Callable[[np.ndarray, np.ndarray, np.ndarray], Terms]
    constant: Callable[[np.ndarray], np.ndarray]
    residual: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    spread_from: Callable[[np.ndarray, np.ndarray], np.ndarray] | None
    is_positive: bool = True


def _poisson(count: np.ndarray, mean: np.ndarray, _: np.ndarray) -> Terms:
    reciprocal = 1 / mean
    return Terms(count * np.log(mean) - mean, count * reciprocal - 1, reciprocal)


def _negative_binomial(count: np.ndarray, mean: np.ndarray, k: np.ndarray) -> Terms:
    """The variance is mean + mean² / k. The information of k has no closed form, and is that of a normal variance."""
    total = k + mean
    log_ratio = np.log1p(mean / k)
    log_rising, slope_of_rising = _log_rising_factorial(k, count)
    information = k / (mean * total)
    return Terms(
        log_density=log_rising - k * log_ratio + count * np.log(mean / total),
        slope_to_mean=(count - mean) * information,
        information_of_mean=information,
        slope_to_spread=slope_of_rising - log_ratio + (mean - count) / total,
        information_of_spread=0.5 * (mean / (k * total)) ** 2,
    )


def _log_rising_factorial(k: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log Γ(k + count) − log Γ(k), and its derivative to k."""
    top = k + count
    value = special.gammaln(top) - special.gammaln(k)
    slope = special.digamma(top) - special.digamma(k)
    is_large = k > _LARGE_K
    if not is_large.any():
        return value, slope
    log_ratio = np.log1p(count / k)
    by_series = (k - 0.5) * log_ratio + count * (np.log(top) - 1) + (1 / top - 1 / k) / 12
    slope_by_series = log_ratio + count / (2 * k * top) + (1 / k**2 - 1 / top**2) / 12
    return np.where(is_large, by_series, value), np.where(is_large, slope_by_series, slope)


def _normal(report: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> Terms:
    reciprocal = 1 / sd
    standardised = (report - mean) * reciprocal
    square = standardised * standardised
    return Terms(
        log_density=-0.5 * square - np.log(sd),
        slope_to_mean=standardised * reciprocal,
        information_of_mean=reciprocal**2,
        slope_to_spread=(square - 1) * reciprocal,
        information_of_spread=2 * reciprocal**2,
    )


def _lognormal(report: np.ndarray, median: np.ndarray, sdlog: np.ndarray) -> Terms:
    """The model's value is the median of the reports."""
    of_logs = _normal(np.log(report), np.log(median), sdlog)
    return of_logs._replace(
        slope_to_mean=of_logs.slope_to_mean / median, information_of_mean=of_logs.information_of_mean / median**2
    )


def _less_log_factorial(count: np.ndarray) -> np.ndarray:
    return -special.gammaln(count + 1)


def _root_mean_square(differences: np.ndarray) -> np.ndarray:
    reports = (~np.isnan(differences)).sum(axis=-1)
    return np.sqrt(np.nansum(differences**2, axis=-1) / reports)


def _k_by_moments(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """All of the scatter is put down to k, which keeps the estimate finite."""
    return 1 / _root_mean_square((count - mean) / (1 + (count + mean) / 2)) ** 2


NOISES = {
    "poisson": Noise(
        _poisson,
        constant=_less_log_factorial,
        residual=lambda count, mean, _: (count - mean) / np.sqrt(mean),
        spread_from=None,
    ),
    "negative_binomial": Noise(
        _negative_binomial,
        constant=_less_log_factorial,
        residual=lambda count, mean, k: (count - mean) / np.sqrt(mean + mean**2 / k),
        spread_from=_k_by_moments,
    ),
    "normal": Noise(
        _normal,
        constant=lambda report: np.full_like(report, -_LOG_ROOT_OF_TWO_PI),
        residual=lambda report, mean, sd: (report - mean) / sd,
        spread_from=lambda report, mean: _root_mean_square(report - mean),
        is_positive=False,
    ),
    "lognormal": Noise(
        _lognormal,
        constant=lambda report: -np.log(report) - _LOG_ROOT_OF_TWO_PI,
        residual=lambda report, median, sdlog: np.log(report / median) / sdlog,
        spread_from=lambda report, median: _root_mean_square(np.log(report / median)),
    ),
}
