"""Derivative-based global sensitivity measures (DGSM): an upper bound on each factor's total Sobol index.

    ST ≤ C · E[(∂Y/∂x)²] / Var Y

C is a Poincaré constant of the factor's distribution: Var g(x) ≤ C · E[g'(x)²] for every smooth g. The derivatives are
the kernel's exact ones, so each point takes one run. A factor with a logarithmic distribution is taken as log x, which
has the same total index.

Gamma and beta factors have a weight w(x) inside the mean, as in Var g(x) ≤ C · E[w(x) g'(x)²]. For gamma, w = x and C
is the scale. For beta, w = x (1 - x) and C = 1 / (a + b). These hold for every shape, and are equalities for a linear
g, which is the first eigenfunction of Laguerre's and of Jacobi's operator.

Sobol and Kucherenko (2009), doi:10.1016/j.matcom.2009.01.023.
"""

import math

import numpy as np

from sweep.experiment.distributions import beta_shapes, gamma_shape_and_scale
from sweep.experiment.spec import Factor

from .study import Estimates, Responses, Study


def estimate(study: Study, responses: Responses) -> Estimates:
    """The bound is a mean over the runs, so its interval comes from that mean's standard error."""
    values, derivatives = responses
    if derivatives is None:
        raise ValueError("DGSM needs the derivatives of every run.")
    factors = study.sample.factors

    stretch = np.column_stack([_stretch(factor, x) for factor, x in zip(factors, study.inputs.T, strict=True)])
    slopes = derivatives * stretch[:, None]

    constants = [_poincare_constant(factor) for factor in factors]
    variance = values.var(axis=0)
    terms = slopes**2 * constants / variance[:, None]  # (run, column, factor)
    deviation = terms.std(axis=0, ddof=1).T
    return {"dgsm": terms.mean(axis=0).T, "dgsm_conf": study.z * deviation / math.sqrt(len(values))}


def _stretch(factor: Factor, x: np.ndarray) -> np.ndarray:
    """What the slope at each of the factor's values is multiplied by: the root of its weight."""
    if factor.distribution == "gamma":
        return np.sqrt(x)
    if factor.distribution == "beta":
        return np.sqrt(x * (1 - x))
    if factor.family.is_logarithmic:
        return x  # ∂Y/∂(log x) = x ∂Y/∂x
    return np.ones_like(x)


def _poincare_constant(factor: Factor) -> float:
    """The smaller of two valid constants, where both apply.

    Any log-concave density on an interval has (width / π)². A normal one, truncated or not, has its variance.
    """
    if factor.distribution == "gamma":
        _, scale = gamma_shape_and_scale(**factor.arguments)
        return scale
    if factor.distribution == "beta":
        return 1 / sum(beta_shapes(**factor.arguments))

    length = _width(factor) / math.pi
    if factor.family.spread is not None:
        length = min(length, factor.arguments[factor.family.spread])
    return length**2


def _width(factor: Factor) -> float:
    """The width of the factor's range, in logarithms if its distribution is. It may be infinite."""
    if not factor.family.is_bounded:
        return math.inf
    low, high = factor.extent
    if not factor.family.is_logarithmic:
        return high - low
    if low == 0:
        return math.inf
    return math.log(high) - math.log(low)
