"""Quick quantiles of the gamma and beta distributions.

SciPy finds each by iteration, which takes about as long as solving a small model. But as a function of the normal
score z, for which the share is Φ(z), a gamma's logarithm and a beta's logit are smooth and nearly straight. So a cubic
spline through SciPy's values stands in for them, once it has been checked halfway between its knots.

The spline follows from the shapes alone and is read point by point, so a value does not depend on its shard.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from sweep.experiment.distributions import REACH_IN_SD

OfScores = Callable[[np.ndarray], np.ndarray]

_INTERVALS = 2048
_TOLERANCE = 1e-10  # in the logarithm or the logit, and so relative in the value
_REMEMBERED = 256  # splines, of 80 kB each


@functools.lru_cache(_REMEMBERED)
def log_of_gamma(shape: float) -> OfScores:
    """The logarithm of the quantile at each normal score, for the scale 1."""

    def exact(scores: np.ndarray) -> np.ndarray:
        return _log_quantile(special.gammaincinv, special.gammainccinv, (shape,), scores)

    return _spline_or_exact(exact)


@functools.lru_cache(_REMEMBERED)
def logit_of_beta(a: float, b: float) -> OfScores:
    """log(x / (1 - x)) for the quantile x at each normal score. 1 - x is a quantile of the mirrored distribution."""

    def exact(scores: np.ndarray) -> np.ndarray:
        log_x = _log_quantile(special.betaincinv, special.betainccinv, (a, b), scores)
        log_rest = _log_quantile(special.betaincinv, special.betainccinv, (b, a), -scores)
        return log_x - log_rest

    return _spline_or_exact(exact)


def _log_quantile(
    from_below: np.ufunc, from_above: np.ufunc, shapes: tuple[float, ...], scores: np.ndarray
) -> np.ndarray:
    """Each from its nearer tail, since a share close to 1 has lost the digits that matter."""
    tails = special.ndtr(-abs(scores))
    is_low = scores < 0
    quantiles = np.empty(scores.shape)
    quantiles[is_low] = from_below(*shapes, tails[is_low])
    quantiles[~is_low] = from_above(*shapes, tails[~is_low])
    with np.errstate(divide="ignore"):  # with a small shape, low quantiles underflow
        return np.log(quantiles)


def _spline_or_exact(exact: OfScores) -> OfScores:
    """A spline of the function, or the function itself where a spline misses it, as for shapes far below 1."""
    scores = np.linspace(-REACH_IN_SD, REACH_IN_SD, 2 * _INTERVALS + 1)
    values = exact(scores)
    if not np.isfinite(values).all():
        return exact
    spline = CubicSpline(scores[::2], values[::2])
    error = abs(spline(scores[1::2]) - values[1::2]).max()
    return spline if error <= _TOLERANCE else exact
