"""Partial rank correlation coefficients (PRCC): how steadily each factor pushes the output one way.

A factor's PRCC is the correlation between its ranks and the output's, after the other factors' ranks are regressed out
of both. That would take two regressions for each factor. But one regression of the output y on all factors X gives the
same: with the slopes b = (XᵀX)⁻¹ Xᵀy and the residual sum of squares RSS,

    PRCC_j = s_j / √(s_j² + RSS),   where s_j = b_j / √((XᵀX)⁻¹_jj).

Its p-value is from t = PRCC · √(f / (1 - PRCC²)), with f = runs - factors - 1 degrees of freedom.

Marino et al. (2008), doi:10.1016/j.jtbi.2008.04.011.
"""

import numpy as np
from scipy import stats

from .fixed_order import inverse_of_positive_definite, product
from .study import Estimates, Responses, Study

# One more result of `estimate` has this name. It is true where the output is not monotonic, so that PRCC misleads.
TURNING = "turning"
# And one has this name, if any factor has no PRCC. It is true for those: (factor,).
INSEPARABLE = "inseparable"

# A factor follows from others if they leave less than this share of its ranks' variance. Round-off leaves about 1e-15.
_LEAST_OWN_VARIANCE = 1e-10
_LEAST_PART = 1e-6  # another factor has a part in that, if its slope is larger than this

# A smaller slope is round-off. If one factor explains the ranks wholly, RSS is round-off too, and the ratio of the two
# would give every other factor a random PRCC.
_LEAST_SLOPE = 1e-13

# A response turns if its mean rank over these many bins both rises and falls by more than chance, and by enough to
# matter. Both thresholds are empirical.
_BINS = 10
_TURN_IN_STANDARD_ERRORS = 6  # of a bin's mean
_TURN_IN_DEVIATIONS = 0.2  # of the ranks


def estimate(study: Study, responses: Responses) -> Estimates:
    x = _standard_ranks(study.inputs)
    y = _standard_ranks(responses.values)
    correlations = product(x.T, x)
    is_needed, is_inseparable = _dependence(correlations)
    if not is_inseparable.any():
        return _regress(x, y, correlations, study.z)

    # The other factors' PRCCs are the same with or without those that add nothing.
    of_needed = _regress(x[:, is_needed], y, correlations[np.ix_(is_needed, is_needed)], study.z)
    estimates = {INSEPARABLE: is_inseparable}
    for name, values in of_needed.items():
        estimates[name] = np.full((len(is_needed), y.shape[1]), False if name == TURNING else np.nan)
        estimates[name][~is_inseparable] = values[~is_inseparable[is_needed]]
    return estimates


def _dependence(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two masks over the factors: those that earlier ones do not explain, and those whose effect cannot be told apart.

    A table may have a constant column, or a rate beside its duration. Gauss-Jordan elimination finds no pivot for such
    a factor. Its column then holds its slopes on the earlier ones, which are as inseparable from it as it is from them.
    """
    reduced = correlations.copy()
    is_needed = np.zeros(len(reduced), bool)
    is_inseparable = np.zeros(len(reduced), bool)
    for factor in range(len(reduced)):
        if reduced[factor, factor] < _LEAST_OWN_VARIANCE:
            is_inseparable[factor] = True
            is_inseparable |= is_needed & (abs(reduced[:, factor]) > _LEAST_PART)
            continue
        is_needed[factor] = True
        pivot_row = reduced[factor] / reduced[factor, factor]
        reduced -= np.outer(reduced[:, factor], pivot_row)
        reduced[factor] = pivot_row
    return is_needed, is_inseparable


def _regress(x: np.ndarray, y: np.ndarray, correlations: np.ndarray, z: float) -> Estimates:
    """The estimates for factors of which none follows from the others. `correlations` is XᵀX."""
    runs, factors = x.shape
    freedom = runs - factors - 1

    inverse = inverse_of_positive_definite(correlations)
    slopes = product(inverse, product(x.T, y))  # (factor, column)
    residuals = y - product(x, slopes)
    unexplained = np.square(residuals).sum(axis=0)

    with np.errstate(divide="ignore", invalid="ignore"):  # a PRCC may be exactly 1 or -1
        slopes = np.where(abs(slopes) < _LEAST_SLOPE, 0.0, slopes)
        signal = slopes / np.sqrt(np.diagonal(inverse))[:, None]
        prcc = np.where(signal == 0, 0.0, signal / np.sqrt(signal**2 + unexplained))
        t = prcc * np.sqrt(freedom / (1 - prcc**2))
        half_width = _half_width(prcc, freedom, z)
    p_value = 2 * stats.t.sf(abs(t), freedom)
    return {"prcc": prcc, "prcc_p": p_value, "prcc_conf": half_width, TURNING: _turning(x, y)}


def _standard_ranks(values: np.ndarray) -> np.ndarray:
    """Each column's ranks, with the mean 0 and the length 1. So the regression needs no constant term.

    Equal values share their mean rank, and a constant column becomes 0.
    """
    ranks = stats.rankdata(values, axis=0)
    ranks -= ranks.mean(axis=0)
    lengths = np.linalg.norm(ranks, axis=0)
    return ranks / np.where(lengths == 0, 1, lengths)


def _half_width(prcc: np.ndarray, freedom: int, z: float) -> np.ndarray:
    """Half of the confidence interval, by Fisher: artanh(PRCC) is nearly normal, with the variance 1 / (f - 1)."""
    reach = z / np.sqrt(max(freedom - 1, 1))
    centre = np.arctanh(prcc)
    return (np.tanh(centre + reach) - np.tanh(centre - reach)) / 2


def _turning(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Whether the mean rank of y both rises and falls along each factor: (factor, column)."""
    runs = len(y)
    # y has unit length, so its deviation is 1 / √runs, and a bin's mean has the standard error √bins / runs.
    beyond_chance = _TURN_IN_STANDARD_ERRORS * np.sqrt(_BINS) / runs
    large_enough = _TURN_IN_DEVIATIONS / np.sqrt(runs)
    threshold = max(beyond_chance, large_enough)

    turns = []
    for factor in x.T:
        along_factor = _in_order_of(factor, y)
        bins = np.array_split(along_factor, min(_BINS, runs))
        means = np.array([in_bin.mean(axis=0) for in_bin in bins])
        rise = _largest_rise(means)
        fall = _largest_rise(-means)
        turns.append(np.minimum(rise, fall) > threshold)
    return np.array(turns, bool).reshape(x.shape[1], y.shape[1])


def _in_order_of(factor: np.ndarray, y: np.ndarray) -> np.ndarray:
    """y, sorted by the factor. Runs with one value of it have no order among themselves, so each gets their mean."""
    order = np.argsort(factor)
    _, starts, counts = np.unique(factor[order], return_index=True, return_counts=True)
    if len(starts) == len(factor):
        return y[order]
    means = np.add.reduceat(y[order], starts) / counts[:, None]
    return np.repeat(means, counts, axis=0)


def _largest_rise(means: np.ndarray) -> np.ndarray:
    """For each column of (bin, column), the most by which a bin lies above an earlier one."""
    lowest_so_far = np.minimum.accumulate(means)
    return (means - lowest_so_far).max(axis=0)
