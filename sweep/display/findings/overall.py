"""Sentences on the cube as a whole: R0 against 1, regimes, failed cells, and what a fit or an optimum found."""

import numpy as np
import xarray

from sweep.base import sampling
from sweep.base.names import counted
from sweep.base.status import Optimum, Regime, Status

from ..slices import basic_number_in, kind_of
from . import fields, measures
from .basic_number import AT_THRESHOLD
from .fields import Field
from .wording import digits_apart, having_value, joined, number, part_of, place, span, unit

_MOST_FITS_TOLD = 6


def threshold(cube: xarray.Dataset) -> list[str]:
    """In how many cells R0 < 1, and the values of an axis that settle it whatever the others are."""
    name = basic_number_in(cube)
    if name is None:
        return []
    field = fields.read(cube, name)
    values = measures.present(field.values)
    if not values.size:
        return []
    is_below = field.values < 1 - AT_THRESHOLD
    if field.values.size == 1:
        side = "below 1" if is_below.all() else "above 1" if values[0] > 1 + AT_THRESHOLD else "the threshold"
        return [f"R0 is {number(values[0], digits_apart(values[0], 1))}, which is {side}."]

    below = int(is_below.sum())
    sentences = [f"R0 is below 1 in {part_of(below, values.size, field.noun)}{having_value(field)}."]
    if below in (0, values.size):
        return sentences
    if field.draws is None:
        sentences[0] += " That share depends on the values that were chosen, and is not a probability."
    elif field.axes:
        sentences[0] += f" That share counts every {joined(field.axes)} together, so it is not a probability."
    enough = [phrase for dim in field.axes for phrase in _always_below(field, dim, is_below)]
    if enough:
        sentences.append(f"It is below 1 in every {field.noun} with {joined(enough, 'or with')}.")
    return sentences


def _always_below(field: Field, dim: str, is_below: np.ndarray) -> list[str]:
    """The labels, or the ends of a numerical axis, at which R0 is known to be below 1 in every cell."""
    always = measures.by_position(is_below, field.position(dim)).all(axis=1)
    if not always.any():
        return []
    if not field.is_ordered(dim):
        labels = [f"“{label}”" for label in np.array(field.labels(dim))[always]]
        return [f"{dim} {joined(labels, 'or')}"]

    values = field.data[dim].values
    first, last = np.flatnonzero(~always)[[0, -1]]
    phrases = []
    if first > 0:
        digits = digits_apart(values[first - 1], values[first])
        phrases.append(f"{dim} up to {number(values[first - 1], digits)}{unit(field.data[dim])}")
    if last < len(values) - 1:
        digits = digits_apart(values[last], values[last + 1])
        phrases.append(f"{dim} from {number(values[last + 1], digits)}{unit(field.data[dim])} on")
    return phrases


class _Flags:
    """How many cells have each flag of a variable. A masked cell has none, and a failed one only its status."""

    def __init__(self, cube: xarray.Dataset, name: str) -> None:
        self._field = fields.read(cube, name)
        flags, counts = np.unique(measures.present(self._field.values), return_counts=True)
        self.counts = {int(flag): int(count) for flag, count in zip(flags, counts, strict=True)}
        self.without_flag = self._field.values.size - sum(self.counts.values())

    def part(self, count: int) -> str:
        read = " that were read" if self._field.is_thinned else ""
        return part_of(count, self._field.values.size, self._field.noun) + read


def statuses(cube: xarray.Dataset) -> list[str]:
    """The cells that are masked, have failed, or have an answer that is no number."""
    if "status" not in cube:
        return []
    flags = _Flags(cube, "status")
    counts = flags.counts
    failed = sum(counts.get(status, 0) for status in Status if status.is_failure)
    claims = [
        (flags.without_flag, "A mask hides {}."),
        (failed, "The computation failed in {}, which the findings leave out."),
        (counts.get(Status.infeasible, 0), "No policy within the ranges meets the constraints in {}."),
        (counts.get(Status.no_endemic_state, 0), "There is no endemic equilibrium in {}."),
    ]
    return [claim.format(flags.part(count)) for count, claim in claims if count]


def regimes(cube: xarray.Dataset) -> list[str]:
    if "regime" not in cube or "flag_values" not in cube["regime"].attrs:
        return []
    flags = _Flags(cube, "regime")
    counts = flags.counts
    texts = []
    for regime in Regime:
        if regime != Regime.unknown and regime in counts:
            texts.append(f"{regime.name.replace('_', '-')} in {flags.part(counts[regime])}")
    return [f"In the long run the model is {joined(texts)}."] if texts else []


def optima(cube: xarray.Dataset) -> list[str]:
    if "optimum" not in cube or "flag_values" not in cube["optimum"].attrs:
        return []
    flags = _Flags(cube, "optimum")
    counts = flags.counts
    found = sum(count for flag, count in counts.items() if flag != Optimum.none)
    text = f"An optimum was found in {flags.part(found)}."
    if Optimum.flat in counts:
        text += f" In {counts[Optimum.flat]:,} of those, other values do as well."
    if Optimum.partly_searched in counts:
        text += f" In {counts[Optimum.partly_searched]:,} of those, only part of the ranges could be searched."
    return [f"{text} Every output is that at the cell’s optimum." if found else text]


def estimates(cube: xarray.Dataset) -> list[str]:
    """Each fitted parameter with its interval, for each of a few cells."""
    sentences = []
    for name in map(str, cube.data_vars):
        if kind_of(cube[name]) == "fitted" and has_estimates_told(cube, name):
            field = fields.read(cube, name)
            sentences += [_estimate(cube, field, cell) for cell in range(field.values.size)]
    if sentences:
        sentences.append("Any other output is that at these estimates, and leaves out their uncertainty.")
    return sentences


def has_estimates_told(cube: xarray.Dataset, name: str) -> bool:
    has_interval = f"{name}_low" in cube and f"{name}_high" in cube
    return has_interval and cube[name].size <= _MOST_FITS_TOLD


def _estimate(cube: xarray.Dataset, field: Field, cell: int) -> str:
    parameter = field.name.removeprefix("fitted_")
    opening = f"For {place(field, cell)}, the" if field.dims else "The"
    value = field.values.flat[cell]
    if np.isnan(value):
        return f"{opening} fit gives no estimate of {parameter}."

    def beside(name: str) -> float:
        return float(fields.read(cube, name).values.flat[cell])

    def flag_beside(name: str) -> str:
        if name not in cube or "flag_values" not in cube[name].attrs:
            return "ok"
        attrs = cube[name].attrs
        meanings = dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True))
        return str(meanings.get(beside(name), "ok"))

    ends = [beside(f"{field.name}_{end}") for end in ("low", "high")]
    interval = span(*ends).replace("nan", "an end that was not found")
    what, kind = "estimate", "interval"
    if sampling.VERDICT in cube:
        what, kind = "posterior median", "credible interval"
    text = f"{opening} {what} of {parameter} is {number(value, digits_apart(*ends))}{unit(field.data)}"
    text += f" (95% {kind} {interval})."
    for name in (f"finding_{parameter}", sampling.VERDICT):
        if flag_beside(name) not in ("ok", "identified"):
            text += f" Take care: {name} is “{flag_beside(name).replace('_', ' ')}”."
    return text


def thinning(field: Field) -> list[str]:
    """What was read of a variable that is too large."""
    if not field.is_thinned:
        return []
    texts = []
    for dim, size in field.whole_sizes.items():
        kept = field.data.sizes[dim]
        if kept < size and dim == "sample":
            texts.append(f"the first {kept:,} of the {counted(size, 'run')}")
        elif kept < size:
            texts.append(f"{kept:,} evenly spread values of the {size:,} of {dim}")
    return [f"{field.name} is too large to read whole, so what is said of it holds for {joined(texts)}."]
