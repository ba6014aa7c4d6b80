"""The table of distributions that a sample's factors can have.

A new one takes an entry here and a quantile function in `design/distributions.py`. The usual bound in
`indices/dgsm.py` holds only for a density that is log-concave, in the value or, if `is_logarithmic`, in its logarithm.
Gamma and beta need not be, and have bounds of their own there.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

# By name. Each is a number, but those of a choice are lists.
Arguments = Mapping[str, Any]

# A normal distribution is cut off here, which leaves out two draws in a billion.
REACH_IN_SD = 6.0
_TAIL = math.erfc(REACH_IN_SD / math.sqrt(2)) / 2  # the share beyond each cut. Gamma and beta lose the same.
_LARGEST_EXPONENT = 709  # exp(710) overflows


def gamma_shape_and_scale(mean: float, sd: float) -> tuple[float, float]:
    """From mean = shape · scale, and variance = shape · scale²."""
    ratio = mean / sd
    return ratio * ratio, sd / ratio


def beta_shapes(mean: float, sd: float) -> tuple[float, float]:
    """The a and b for which mean = a / (a + b), and variance = mean (1 - mean) / (a + b + 1)."""
    total = (mean / sd) * ((1 - mean) / sd) - 1
    return mean * total, (1 - mean) * total


def _ends_of_gamma(mean: float, sd: float) -> tuple[float, float]:
    from scipy import special  # only here, since most experiments are read without SciPy

    shape, scale = gamma_shape_and_scale(mean, sd)
    return scale * float(special.gammaincinv(shape, _TAIL)), scale * float(special.gammainccinv(shape, _TAIL))


def _ends_of_beta(mean: float, sd: float) -> tuple[float, float]:
    from scipy import special

    a, b = beta_shapes(mean, sd)
    return float(special.betaincinv(a, b, _TAIL)), float(special.betainccinv(a, b, _TAIL))


def _ends_of_choice(values: list[float], weights: list[float]) -> tuple[float, float]:
    return min(values), max(values)


@dataclass(frozen=True)
class Distribution:
    """One row of the table.

    arguments: its keys, in the order of the record. "low" and "high" are always the ends of its range.
    is_logarithmic: whether it is the value's logarithm that has the uniform or normal shape.
    centre, spread: the arguments that are the mean and the standard deviation, if its shape is normal.
    truncated: the distribution to suggest when this one reaches past a parameter's bounds.
    ends: gives its extent from its arguments, if it has neither a range nor a normal shape.
    is_discrete: whether it has separate values, with nothing between them.
    """

    name: str
    arguments: tuple[str, ...]
    is_logarithmic: bool = False
    centre: str | None = None
    spread: str | None = None
    truncated: str | None = None
    ends: Callable[..., tuple[float, float]] | None = None
    is_discrete: bool = False

    @property
    def is_bounded(self) -> bool:
        """Whether its range is among its arguments."""
        return "low" in self.arguments

    @property
    def takes_list(self) -> bool:
        """Whether its arguments may be written without their names, which is so if they run from low to high."""
        return self.arguments[0] == "low"

    def extent(self, given: Arguments) -> tuple[float, float]:
        """The least and the greatest value that can be drawn, with these arguments."""
        if self.ends is not None:
            return self.ends(**given)
        if self.is_bounded:
            return given["low"], given["high"]
        if self.centre is None or self.spread is None:
            raise LookupError(f'The distribution "{self.name}" has neither a range nor a centre and a spread.')

        reach = REACH_IN_SD * given[self.spread]
        low = given[self.centre] - reach
        high = given[self.centre] + reach
        if self.is_logarithmic:
            return math.exp(min(low, _LARGEST_EXPONENT)), math.exp(min(high, _LARGEST_EXPONENT))
        return low, high


_TABLE = (
    Distribution(name="uniform", arguments=("low", "high")),
    Distribution(name="loguniform", arguments=("low", "high"), is_logarithmic=True),
    Distribution(name="normal", arguments=("mean", "sd"), centre="mean", spread="sd", truncated="truncnormal"),
    Distribution(name="truncnormal", arguments=("mean", "sd", "low", "high"), centre="mean", spread="sd"),
    Distribution(
        name="lognormal",
        arguments=("meanlog", "sdlog"),
        is_logarithmic=True,
        centre="meanlog",
        spread="sdlog",
        truncated="trunclognormal",
    ),
    Distribution(
        name="trunclognormal",
        arguments=("meanlog", "sdlog", "low", "high"),
        is_logarithmic=True,
        centre="meanlog",
        spread="sdlog",
    ),
    Distribution(name="triangular", arguments=("low", "mode", "high")),
    Distribution(name="gamma", arguments=("mean", "sd"), ends=_ends_of_gamma),
    Distribution(name="beta", arguments=("mean", "sd"), ends=_ends_of_beta),
    Distribution(name="choice", arguments=("values", "weights"), ends=_ends_of_choice, is_discrete=True),
)
DISTRIBUTIONS = {distribution.name: distribution for distribution in _TABLE}
