"""The arguments of gamma and beta factors: a mean and a standard deviation, or the shapes that papers often report.

Shapes are turned into the mean and the standard deviation, so the record and all other layers know only those.
"""

import math
from collections.abc import Callable, Mapping

from sweep.base.errors import InputError

from . import numbers
from .distributions import beta_shapes, gamma_shape_and_scale

# Outside these, nearly all draws are the same float, and SciPy's quantiles are not to be relied on.
_LEAST_SHAPE = 1e-4
_LARGEST_SHAPE = 1e10


def _of_shape_and_scale(shape: float, scale: float) -> tuple[float, float]:
    return shape * scale, math.sqrt(shape) * scale


def _of_shape_and_rate(shape: float, rate: float) -> tuple[float, float]:
    return _of_shape_and_scale(shape, 1 / rate)


def _of_two_shapes(a: float, b: float) -> tuple[float, float]:
    mean = a / (a + b)
    return mean, math.sqrt(mean * (1 - mean) / (a + b + 1))


# By distribution, the pairs of keys that have one meaning everywhere. A gamma's `alpha` and `beta` have two.
_FORMS: dict[str, dict[tuple[str, str], Callable[[float, float], tuple[float, float]]]] = {
    "gamma": {("shape", "rate"): _of_shape_and_rate, ("shape", "scale"): _of_shape_and_scale},
    "beta": {("shape1", "shape2"): _of_two_shapes, ("a", "b"): _of_two_shapes, ("alpha", "beta"): _of_two_shapes},
}


def as_mean_and_sd(distribution: str, written: object) -> object:
    """The arguments as `mean` and `sd` if they are shapes. Those of any other distribution stay as they are."""
    forms = _FORMS.get(distribution)
    if forms is None:
        return written
    given = {}
    if isinstance(written, dict):
        given = {str(key).casefold(): value for key, value in written.items()}
    if given.keys() == {"mean", "sd"}:
        return given

    for pair, convert in forms.items():
        if given.keys() == set(pair):
            first, second = (numbers.number(given[key]) for key in pair)
            if min(first, second) <= 0:
                raise InputError(f"needs {pair[0]} and {pair[1]} above 0.")
            mean, sd = convert(first, second)
            return {"mean": mean, "sd": sd}
    others = ", or ".join(" and ".join(pair) for pair in forms)
    raise InputError(f"needs two named numbers. Write {distribution} = {{ mean = ..., sd = ... }}, or give {others}.")


def of_exponential(written: object) -> dict[str, float]:
    """An exponential distribution's mean and sd, which are equal. A bare number could be its rate or its mean."""
    given = {}
    if isinstance(written, dict):
        given = {str(key).casefold(): value for key, value in written.items()}
    if given.keys() not in ({"rate"}, {"mean"}):
        raise InputError("needs one named number. Write exponential = { rate = ... }, or give its mean.")
    [(key, entry)] = given.items()
    value = numbers.number(entry)
    if value <= 0 or not math.isfinite(1 / value):
        raise InputError(f"needs a {key} above 0.")
    mean = value if key == "mean" else 1 / value
    return {"mean": mean, "sd": mean}


def check_mean_and_sd(distribution: str, given: Mapping[str, float]) -> None:
    """Refuses a mean and a positive sd that no gamma or beta distribution has. It passes any other distribution."""
    if distribution not in _FORMS:
        return
    mean = given["mean"]
    sd = given["sd"]
    if distribution == "gamma":
        if mean <= 0 or mean / sd == 0:
            raise InputError(f"has the mean {mean:g}, but a gamma distribution lies above 0. Use normal or uniform.")
        shapes = [gamma_shape_and_scale(mean, sd)[0]]
    else:
        if not 0 < mean < 1:
            raise InputError(f"has the mean {mean:g}, but a beta distribution lies between 0 and 1. Give 80% as 0.8.")
        widest = math.sqrt(mean * (1 - mean))
        if sd >= widest:
            raise InputError(
                f"has sd = {sd:g}. A beta distribution with the mean {mean:g} needs one below {widest:.4g}."
            )
        shapes = list(beta_shapes(mean, sd))

    if min(shapes) < _LEAST_SHAPE:
        raise InputError("is so wide that nearly every draw would lie at an end of its range. Use a smaller sd.")
    if max(shapes) > _LARGEST_SHAPE:
        raise InputError("is too narrow to draw from. Use a larger sd, or a normal distribution.")
