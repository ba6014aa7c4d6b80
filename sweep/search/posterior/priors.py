"""The priors of the fitted parameters, and the coordinates without bounds in which the sampler moves.

A prior is a factor's distribution, cut off at the parameter's bounds. The cut changes its density only by a constant,
which a sampler does not need. A parameter's *position* is the logit of its value between two ends, the logarithm of its
distance from one end, or else the value itself. Positions are shifted and scaled, so that the prior is of unit size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep.design.distributions import quantiles
from sweep.experiment.distributions import REACH_IN_SD, beta_shapes, gamma_shape_and_scale
from sweep.experiment.posterior import Prior

# The logarithm of a density up to a constant, and its slope.
_Density = tuple[np.ndarray, np.ndarray]

_TABLE_POINTS = 2049  # at which a distribution function is tabulated, to find the share beyond a bound
_QUARTILES = np.array([0.25, 0.5, 0.75])
_QUARTILES_APART_IN_SD = 1.349
_FARTHEST = 700.0  # the exponential of more than this is near overflow


def _flat(x: np.ndarray, **ends: float) -> _Density:
    return np.zeros_like(x), np.zeros_like(x)


def _loguniform(x: np.ndarray, **ends: float) -> _Density:
    return -np.log(x), -1 / x


def _normal(x: np.ndarray, mean: float, sd: float, **ends: float) -> _Density:
    score = (x - mean) / sd
    return -(score**2) / 2, -score / sd


def _lognormal(x: np.ndarray, meanlog: float, sdlog: float, **ends: float) -> _Density:
    of_log, slope = _normal(np.log(x), meanlog, sdlog)
    return of_log - np.log(x), (slope - 1) / x


def _triangular(x: np.ndarray, low: float, mode: float, high: float) -> _Density:
    foot = np.where(x < mode, low, high)
    return np.log((x - foot) / (mode - foot)), 1 / (x - foot)


def _gamma(x: np.ndarray, mean: float, sd: float) -> _Density:
    shape, scale = gamma_shape_and_scale(mean, sd)
    return (shape - 1) * np.log(x) - x / scale, (shape - 1) / x - 1 / scale


def _beta(x: np.ndarray, mean: float, sd: float) -> _Density:
    a, b = beta_shapes(mean, sd)
    return (a - 1) * np.log(x) + (b - 1) * np.log1p(-x), (a - 1) / x - (b - 1) / (1 - x)


# One for each continuous row of `DISTRIBUTIONS`. It takes the values, and that row's arguments by name.
DENSITIES: dict[str, Callable[..., _Density]] = {
    "uniform": _flat,
    "loguniform": _loguniform,
    "normal": _normal,
    "truncnormal": _normal,
    "lognormal": _lognormal,
    "trunclognormal": _lognormal,
    "triangular": _triangular,
    "gamma": _gamma,
    "beta": _beta,
}


class Placed(NamedTuple):
    """What the priors say of some positions. Each is (point, parameter).

    stretch: the derivative of each value to its position.
    log_density, slope: of the positions, and so with the stretch in them.
    """

    values: np.ndarray
    stretch: np.ndarray
    log_density: np.ndarray
    slope: np.ndarray


class Priors:
    """Of all the fitted parameters, which are independent."""

    def __init__(self, priors: list[Prior]) -> None:
        self._each = [_OnePrior(prior) for prior in priors]

    def __len__(self) -> int:
        return len(self._each)

    def at(self, positions: np.ndarray) -> Placed:
        """Far out, where a value rounds to an end of its range, the density may not be finite."""
        placed = np.empty((len(Placed._fields), *positions.shape))
        with np.errstate(all="ignore"):
            for index, prior in enumerate(self._each):
                placed[..., index] = prior.at(np.ascontiguousarray(positions[..., index]))
        return Placed(*placed)

    def positions_at(self, shares: np.ndarray) -> np.ndarray:
        """Near the priors' quantiles at these shares, (point, parameter)."""
        return np.column_stack([prior.position_at(each) for prior, each in zip(self._each, shares.T, strict=True)])


class _OnePrior:
    def __init__(self, prior: Prior) -> None:
        self._factor = prior.factor
        self._low = prior.low
        self._high = prior.high

        shares = special.ndtr(np.linspace(-REACH_IN_SD, REACH_IN_SD, _TABLE_POINTS))
        self._kept_shares = np.interp([self._low, self._high], quantiles(self._factor, shares), shares)
        lower, self._centre, upper = self._unscaled_at(_QUARTILES)
        self._scale = (upper - lower) / _QUARTILES_APART_IN_SD or 1.0

    def position_at(self, shares: np.ndarray) -> np.ndarray:
        return (self._unscaled_at(shares) - self._centre) / self._scale

    def at(self, positions: np.ndarray) -> Placed:
        values, stretch, slope_of_log_stretch = self._bounded(self._centre + self._scale * positions)
        log_density, slope = DENSITIES[self._factor.distribution](values, **self._factor.arguments)
        log_density = log_density + np.log(abs(stretch))
        slope = slope * stretch + slope_of_log_stretch
        return Placed(values, stretch * self._scale, log_density, slope * self._scale)

    def _bounded(self, unscaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | float]:
        """The values, their derivatives, and those of the derivatives' logarithms."""
        low, high = self._low, self._high
        if np.isfinite(low) and np.isfinite(high):
            share, rest = special.expit(unscaled), special.expit(-unscaled)
            values = np.minimum(low + (high - low) * share, high)
            return values, (high - low) * share * rest, rest - share
        if np.isfinite(low):
            return low + np.exp(unscaled), np.exp(unscaled), 1.0
        if np.isfinite(high):
            return high - np.exp(-unscaled), np.exp(-unscaled), -1.0
        return unscaled, np.ones_like(unscaled), 0.0

    def _unscaled_at(self, shares: np.ndarray) -> np.ndarray:
        least, greatest = self._kept_shares
        values = quantiles(self._factor, least + (greatest - least) * shares).clip(self._low, self._high)
        if np.isinf(self._low) and np.isinf(self._high):
            return values
        with np.errstate(divide="ignore"):
            from_low = np.log(values - self._low) if np.isfinite(self._low) else 0.0
            from_high = np.log(self._high - values) if np.isfinite(self._high) else 0.0
        return np.clip(from_low - from_high, -_FARTHEST, _FARTHEST)
