"""From shares of the unit interval to a factor's values, by the inverse of its distribution function.

Every sampler works on the unit cube. The quantile function turns a share u into the value below which that share of the
distribution lies, so a design that fills the cube evenly fills any distribution evenly too.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from sweep.experiment.distributions import REACH_IN_SD, beta_shapes, gamma_shape_and_scale
from sweep.experiment.spec import Factor

from .tabulated import log_of_gamma, logit_of_beta


def _uniform(shares: np.ndarray, low: float, high: float) -> np.ndarray:
    return low + (high - low) * shares


def _loguniform(shares: np.ndarray, low: float, high: float) -> np.ndarray:
    log_width = np.log(high) - np.log(low)
    return low * np.exp(log_width * shares)


def _triangular(shares: np.ndarray, low: float, mode: float, high: float) -> np.ndarray:
    width = high - low
    return stats.triang.ppf(shares, (mode - low) / width, loc=low, scale=width)


def _normal(shares: np.ndarray, mean: float, sd: float) -> np.ndarray:
    standard = special.ndtri(shares).clip(-REACH_IN_SD, REACH_IN_SD)
    return mean + sd * standard


def _truncnormal(shares: np.ndarray, mean: float, sd: float, low: float, high: float) -> np.ndarray:
    standard_low = (low - mean) / sd
    standard_high = (high - mean) / sd
    return stats.truncnorm.ppf(shares, standard_low, standard_high, loc=mean, scale=sd)


def _lognormal(shares: np.ndarray, meanlog: float, sdlog: float) -> np.ndarray:
    return np.exp(_normal(shares, meanlog, sdlog))


def _trunclognormal(shares: np.ndarray, meanlog: float, sdlog: float, low: float, high: float) -> np.ndarray:
    with np.errstate(divide="ignore"):  # low may be 0
        log_low, log_high = np.log([low, high])
        return np.exp(_truncnormal(shares, meanlog, sdlog, log_low, log_high))


def _gamma(shares: np.ndarray, mean: float, sd: float) -> np.ndarray:
    shape, scale = gamma_shape_and_scale(mean, sd)
    scores = _normal(shares, mean=0, sd=1)
    return scale * np.exp(log_of_gamma(shape)(scores))


def _beta(shares: np.ndarray, mean: float, sd: float) -> np.ndarray:
    a, b = beta_shapes(mean, sd)
    scores = _normal(shares, mean=0, sd=1)
    return special.expit(logit_of_beta(a, b)(scores))


def _choice(shares: np.ndarray, values: list[float], weights: list[float]) -> np.ndarray:
    """Each value has a stretch of the unit interval as long as its share of the weights."""
    running_total = np.cumsum(weights)
    borders = running_total[:-1] / running_total[-1]
    return np.array(values)[np.searchsorted(borders, shares, side="right")]


# One for each row of `DISTRIBUTIONS`. It takes the shares, and that row's arguments by name.
QUANTILE_FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "uniform": _uniform,
    "loguniform": _loguniform,
    "triangular": _triangular,
    "normal": _normal,
    "truncnormal": _truncnormal,
    "lognormal": _lognormal,
    "trunclognormal": _trunclognormal,
    "gamma": _gamma,
    "beta": _beta,
    "choice": _choice,
}


def quantiles(factor: Factor, shares: np.ndarray) -> np.ndarray:
    """The factor's value at each share."""
    if factor.distribution not in QUANTILE_FUNCTIONS:
        raise LookupError(f'The distribution "{factor.distribution}" has no quantile function. Add one in {__name__}.')
    values = QUANTILE_FUNCTIONS[factor.distribution](shares, **factor.arguments)
    return values.clip(*factor.extent)  # round-off must not take a value past a bound
