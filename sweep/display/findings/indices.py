"""The spread of each local sensitivity index over all cells, and where it changes its sign."""

from typing import NamedTuple

import numpy as np

from . import measures
from .fields import Field
from .wording import joined, number, percent, span

LEVELS = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1)
MEDIAN = LEVELS.index(0.5)
# An index nearer to 0 has no sign. This is the accuracy that docs/cubes.md promises for the index of a peak or a total.
NO_SIGN = 1e-4
ROUND_OFF = 1e-12  # an index nearer to 0 is written as 0
_MOST_COMPARED = 4


class IndexSpread(NamedTuple):
    """One parameter's index over the cells in which it has a value."""

    parameter: str
    quantiles: np.ndarray  # at LEVELS
    mean_size: float
    sign: str  # in words
    changes_sign: bool


def spreads(field: Field) -> list[IndexSpread]:
    """For each parameter whose index has a value somewhere, the largest in mean size first."""
    found = []
    axis = field.position("parameter")
    for position, parameter in enumerate(field.data["parameter"].values):
        index = field.values.take([position], axis)
        values = measures.present(index)
        if not values.size:
            continue
        is_positive, is_negative = index > NO_SIGN, index < -NO_SIGN
        sign = _sign(field, is_positive, is_negative, values.size)
        if values.size < index.size:
            sign += f"; no value in {percent(1 - values.size / index.size)} of the {_plural(field)}"
        changes_sign = bool(is_positive.any() and is_negative.any())
        quantiles = measures.quantiles(values[None], LEVELS)[0]
        found.append(IndexSpread(str(parameter), quantiles, float(abs(values).mean()), sign, changes_sign))
    return sorted(found, key=lambda spread: spread.mean_size, reverse=True)


def _plural(field: Field) -> str:
    return "places" if field.noun == "value" else f"{field.noun}s"


def _sign(field: Field, is_positive: np.ndarray, is_negative: np.ndarray, count: int) -> str:
    positive, negative = int(is_positive.sum()), int(is_negative.sum())
    if not positive and not negative:
        return "zero"
    if count in (positive, negative):
        return "positive" if positive else "negative"
    texts = []
    for word, how_many in (("positive", positive), ("negative", negative), ("zero", count - positive - negative)):
        if how_many:
            texts.append(f"{word} in {percent(how_many / count)}")
    if not positive or not negative:
        return ", ".join(texts)
    word, is_rarer = ("positive", is_positive) if positive < negative else ("negative", is_negative)
    bounds = _bounds(field, is_rarer)
    where = f"; {word} only with {joined(bounds)}" if bounds else ""
    return ", ".join(texts) + where


def _bounds(field: Field, is_chosen: np.ndarray) -> list[str]:
    """The smallest box that holds the chosen values, along each axis of which it leaves something out."""
    bounds = []
    for dim in field.dims:
        if dim in ("parameter", field.draws):
            continue
        occurs = np.asarray(measures.by_position(is_chosen, field.position(dim)).any(axis=1))
        if not field.is_ordered(dim):
            if not occurs.all():
                labels = [f"“{label}”" for label in np.array(field.labels(dim))[occurs]]
                bounds.append(f"{dim} {joined(labels, 'or')}")
        elif not (occurs[0] and occurs[-1]):
            low, high = field.data[dim].values[occurs][[0, -1]]
            bounds.append(f"{dim} = {number(low)}" if low == high else f"{dim} from {span(low, high)}")
    return bounds


def _change(index: float) -> str:
    return f"{index:+.3g}%" if abs(index) > ROUND_OFF else "0%"


def sentences(output: str, found: list[IndexSpread]) -> list[str]:
    """What the output is most sensitive to, and which indices have both signs. `found` are its `spreads`."""
    if not found:
        return [f"No local index of {output} has a value here."]
    leader = found[0]
    if leader.mean_size <= NO_SIGN:
        return [f"The local indices of {output} are all zero on average, to within {NO_SIGN:g}."]

    leaders = [spread.parameter for spread in found if leader.mean_size - spread.mean_size <= NO_SIGN]
    low, median, high = leader.quantiles[[0, MEDIAN, -1]]
    text = f"1% more of {leader.parameter} changes {output} by about {_change(median)}"
    if high - low > NO_SIGN and _change(low) != _change(high):
        text += f" at the median (from {_change(low)} to {_change(high)})"
    results = [f"{text}."]
    if len(found) > 1:
        sizes = [f"{number(spread.mean_size)} for {spread.parameter}" for spread in found[:_MOST_COMPARED]]
        equally = ", and equally so" if len(leaders) > 1 else ""
        claim = f"{output} is most sensitive to {joined(leaders)}{equally}"
        results = [f"{claim}: the mean size of its index is {joined(sizes)}. {text}."]
    changing = [spread.parameter for spread in found if spread.changes_sign]
    if changing:
        results.append(
            f"The index of {output} to {joined(changing)} is positive in some places and negative in others."
        )
    return results
