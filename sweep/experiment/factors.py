"""Reads one entry of [sample.factors], such as `beta = { uniform = [0.5, 2.0] }`.

A factor is checked over all that it can draw, so that no run of a long sweep can leave a parameter's bounds.
"""

import math
from collections.abc import Mapping

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, quoted
from sweep.model.normalise import check_bounds, span
from sweep.model.targets import Target, Targets

from . import numbers, shapes
from .distributions import DISTRIBUTIONS, Distribution
from .habits import choose_word
from .spec import Factor

_PLUS_MINUS = "plusminus"  # no distribution of its own, but a short way to write a uniform one
_EXPONENTIAL = "exponential"  # likewise, for a gamma distribution of shape 1


def read_factor(
    target: Target, written: object, targets: Targets, base: Mapping[str, np.ndarray], is_prior: bool = False
) -> Factor:
    """The factor for a target that is one number. `base` holds the fixed values.

    is_prior: whether a distribution without a range may reach past the bounds, where it is then cut off.
    """
    written = _with_weights_inside(written)
    if not isinstance(written, dict) or len(written) != 1:
        raise InputError("needs one distribution, such as { uniform = [0.5, 2.0] }.")
    [(typed, arguments)] = written.items()
    name = choose_word(str(typed), [*DISTRIBUTIONS, _PLUS_MINUS, _EXPONENTIAL], "a distribution")
    if name == _PLUS_MINUS:
        fixed_value = float(base[target.name][target.index or ()])
        name = "uniform"
        share = numbers.number(arguments)
        arguments = _range_around(fixed_value, share)
        if share > 1:
            with place("has plusminus above 1, so that it"):
                check_bounds(arguments, targets.declared[target.name].bounds, " Give 20% as 0.2.")

    if name == _EXPONENTIAL:
        name = "gamma"
        arguments = shapes.of_exponential(arguments)

    family = DISTRIBUTIONS[name]
    if family.is_discrete:
        factor = Factor(target, name, _values_and_weights(arguments))
    else:
        given = _named_arguments(family, shapes.as_mean_and_sd(name, arguments))
        _check_arguments(family, given)
        factor = Factor(target, name, given)
    if family.is_bounded or not is_prior:
        _check_reach(factor, targets.declared[target.name].bounds)
    return factor


def _with_weights_inside(written: object) -> object:
    """`{ choice = [...], weights = [...] }` in the form that the record has, with both lists under `choice`."""
    if not isinstance(written, dict) or len(written) != 2:
        return written
    keys = [str(key) for key in written]
    choice = matches("choice", keys)
    if not choice:
        return written
    keys.remove(choice[0])
    return {"choice": {"values": written[choice[0]], keys[0]: written.get(keys[0])}}


def _values_and_weights(written: object) -> dict[str, list[float]]:
    """A choice's values in rising order, so that a larger share gives a larger value. Any of weight 0 is left out."""
    if not isinstance(written, dict):
        written = {"values": written}
    lists = {}
    for typed, entry in written.items():
        name = choose_word(str(typed), DISTRIBUTIONS["choice"].arguments, "a field of choice")
        with place(f"{name}:"):
            lists[name] = numbers.array(entry)

    values = lists.get("values", np.zeros(0))
    weights = lists.get("weights", np.ones_like(values))
    if values.ndim != 1 or not values.size:
        raise InputError("needs a list of numbers: choice = [0, 0.3, 0.6]. Whole arrays go in [scenarios].")
    if weights.shape != values.shape or (weights < 0).any() or not math.isfinite(sum(weights.tolist())):
        raise InputError(f"needs {len(values)} weights, one for each value, and none below 0.")
    if len(np.unique(values)) < len(values):
        raise InputError("has a value more than once. Give each once, with weights = [...] to make some likelier.")

    order = np.argsort(values)
    order = order[weights[order] > 0]
    if len(order) < 2:
        raise InputError("has nothing to choose between. Give two values or more, or fix it under [parameters].")
    return {"values": values[order].tolist(), "weights": weights[order].tolist()}


def _range_around(centre: float, share: float) -> list[float]:
    reach = abs(centre) * share
    if not reach > 0:  # also if the centre is NaN: a starting value that the model computes
        raise InputError("has no range: plusminus needs a share above 0 of a fixed value other than 0. Use uniform.")
    return [centre - reach, centre + reach]


def _named_arguments(family: Distribution, written: object) -> dict[str, float]:
    """All of the distribution's arguments as numbers, in its own order."""
    blanks = ", ".join(f"{name} = ..." for name in family.arguments)
    example = f"Write {family.name} = {{ {blanks} }}."
    if family.takes_list and numbers.is_list(written) and len(written) == len(family.arguments):
        written = dict(zip(family.arguments, written, strict=True))
    if not isinstance(written, dict):
        raise InputError(f"has {family.name} = {quoted(written)}. {example}")

    given = {}
    for typed, value in written.items():
        name = choose_word(str(typed), family.arguments, f"a field of {family.name}", otherwise=example)
        given[name] = numbers.number(value)
    for name in family.arguments:
        if name not in given:
            raise InputError(f'lacks "{name}". {example}')
    return {name: given[name] for name in family.arguments}


def _check_arguments(family: Distribution, given: Mapping[str, float]) -> None:
    spread = given.get(family.spread or "sd")
    if spread is not None and spread <= 0:
        raise InputError("has no spread. Give a standard deviation above 0, or fix the value under [parameters].")
    shapes.check_mean_and_sd(family.name, given)
    if not family.is_bounded:
        return

    low, high = family.extent(given)
    if not low < high:
        raise InputError("has an empty range. Make low less than high.")
    if "mode" in given and not low <= given["mode"] <= high:
        raise InputError("has its mode outside its range. Put it from low to high.")
    if family.is_logarithmic:
        # A normal shape has a tail that may reach to log 0. A uniform one needs a finite end.
        may_start_at_zero = family.spread is not None
        if low < 0 or (low == 0 and not may_start_at_zero):
            raise InputError(f"is {family.name} from {low:g}, which has no logarithm. Start above 0, or use uniform.")


def _check_reach(factor: Factor, bounds: tuple[float | None, float | None]) -> None:
    """Refuses a factor that can draw a value outside the bounds, and spells out one that cannot if there is one."""
    remedy = " Narrow the range."
    if factor.family.is_discrete:
        remedy = " Remove that value."
    elif factor.family.ends is not None:
        remedy = " Use a smaller sd, or trunclognormal, or for a share from 0 to 1 the distribution beta."
    if factor.family.truncated is not None:
        low, high = np.clip(factor.extent, *span(bounds))
        suggested = factor.arguments | {"low": low, "high": high}
        arguments = ", ".join(f"{name} = {value:g}" for name, value in suggested.items())
        remedy = f" Use the truncated form: {factor.family.truncated} = {{ {arguments} }}."
    with place("reaches too far: it"):
        check_bounds(factor.extent, bounds, remedy)
