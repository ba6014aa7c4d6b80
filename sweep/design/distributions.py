"""From shares of the unit interval to a factor's values."""

import numpy as np
from scipy import special, stats

from sweep.experiment.sample import REACH_IN_SD, extent
from sweep.experiment.spec import Factor


def _normal(shares: np.ndarray, mean: float, sd: float, ends: np.ndarray | None) -> np.ndarray:
    if ends is None:
        return mean + sd * special.ndtri(shares).clip(-REACH_IN_SD, REACH_IN_SD)
    return stats.truncnorm.ppf(shares, *(ends - mean) / sd, loc=mean, scale=sd)


def quantiles(factor: Factor, shares: np.ndarray) -> np.ndarray:
    given, kind = factor.arguments, factor.distribution
    low, high = extent(factor)
    ends = np.array([low, high]) if "low" in given else None
    if kind == "uniform":
        values = low + (high - low) * shares
    elif kind == "loguniform":
        values = low * np.exp((np.log(high) - np.log(low)) * shares)
    elif kind == "triangular":
        values = stats.triang.ppf(shares, (given["mode"] - low) / (high - low), loc=low, scale=high - low)
    elif "mean" in given:
        values = _normal(shares, given["mean"], given["sd"], ends)
    else:
        with np.errstate(divide="ignore"):
            values = np.exp(_normal(shares, given["meanlog"], given["sdlog"], None if ends is None else np.log(ends)))
    return values.clip(low, high)  # round-off must not take a value past a bound
