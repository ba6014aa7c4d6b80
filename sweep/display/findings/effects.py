"""Sentences on one output: its range, the axes that matter, their directions, their labels and their interactions."""

import numpy as np

from sweep.base.names import counted

from . import measures
from .fields import Field
from .wording import all_but, between, explained, having_value, joined, number, part_of, percent, place, span, unit

_ADDITIVE = 1e-9  # of the variance: interactions with a smaller share are round-off
_NEARLY_ALL = 0.95  # of the change along an axis
_MOST_AXES_PAIRED = 8  # each pair takes a pass over the values


def extent(field: Field) -> list[str]:
    """The output's range, and where it has no value."""
    values = measures.present(field.values)
    if not values.size:
        return [f"{field.name} has no value here."]

    if field.values.size == 1:
        return [f"{explained(field.data)} is {number(values[0], 4)}{unit(field.data)}."]
    over = f"{counted(values.size, field.noun)}{having_value(field)}"
    if measures.is_constant(values):
        return [f"{field.name} is {number(values[0], 4)}{unit(field.data)} throughout ({over})."]

    low, tail, median, upper_tail, high = np.quantile(values, [0, 0.025, 0.5, 0.975, 1])
    text = f"Over the {over}, {field.name} ranges from {span(low, high)}{unit(field.data)}"
    if field.draws and field.axes:
        every = joined(field.axes)
        return [f"{text}. That takes every {every} together, so it is no measure of uncertainty."]
    text += f", with a median of {number(median)}."
    if field.draws:
        are_apart = not measures.is_constant(np.array([tail, upper_tail]))
        ends = f"from {span(tail, upper_tail)}" if are_apart else f"at {number(tail)}"
        text += f" The middle 95% lie {ends}."
    return [text]


def gaps(field: Field) -> list[str]:
    missing = int(np.isnan(field.values).sum())
    if missing in (0, field.values.size):
        return []
    noun = "place" if field.noun == "value" else field.noun
    return [
        f"{field.name} has no value in {part_of(missing, field.values.size, noun)}, which these findings leave out."
    ]


def varies(field: Field) -> bool:
    return not np.isnan(field.values).all() and not measures.is_constant(field.values)


def swings(field: Field) -> dict[str, float]:
    """By axis, the largest first. An axis along which no two values can be compared is left out."""
    found = {dim: measures.swing(field.values, field.position(dim)) for dim in field.axes}
    comparable = [dim for dim in found if not np.isnan(found[dim])]
    return {dim: found[dim] for dim in sorted(comparable, key=found.__getitem__, reverse=True)}


def ranking(field: Field, by_axis: dict[str, float]) -> list[str]:
    """Which axis matters most, and by how much. `by_axis` are the field's `swings`."""
    by_axis = {dim: size for dim, size in by_axis.items() if dim not in field.groups}
    if len(field.dims) < 2 or not by_axis:
        return []
    (first, largest), *others = by_axis.items()
    least = measures.least_difference(field.values)
    if largest <= least:
        return []

    leaders = [dim for dim, size in by_axis.items() if largest - size <= least]
    reach = "its range" if field.is_ordered(first) else "its labels"
    lone_reach = f"{first}’s range" if field.is_ordered(first) else f"the values of {first}"
    as_far = " (as far as there are values)" if np.isnan(field.values).any() else ""
    change = f"with all else held fixed, {field.name} changes by {number(largest)}{unit(field.data)} on average"
    by_group = []
    for group in field.groups:
        change += f" over the groups of {group}" if group == field.groups[0] else f" and of {group}"
        by_group += _modification(field, first, group)
    if not others:
        return [f"Across {lone_reach}{as_far}, {change}.", *by_group]

    if len(leaders) > 1:
        text = f"{joined(leaders)} matter most, and equally. Across any one of them, {change}"
    else:
        text = f"{explained(field.data[first])} matters most. Across {reach}{as_far}, {change}"
    rest = [f"{number(size if size > least else 0)} for {dim}" for dim, size in others if dim not in leaders]
    return [f"{text}, against {joined(rest)}." if rest else f"{text}.", *by_group]


def single_steps(field: Field) -> list[str]:
    """The axes whose effect lies nearly all in one step, as where R0 asks only whether anybody is vaccinated."""
    least = measures.least_difference(field.values)
    sentences = []
    for dim in filter(field.is_ordered, field.axes):
        sizes = measures.step_sizes(field.values, field.position(dim), least)
        if len(sizes) < 2 or not sizes.any() or sizes.max() < _NEARLY_ALL * sizes.sum():
            continue
        ends = span(*field.data[dim].values[sizes.argmax() :][:2])
        share = "all" if np.count_nonzero(sizes) == 1 else f"nearly all ({percent(sizes.max() / sizes.sum())})"
        text = f"{share} of the change in {field.name} along {dim} lies in one step, from {dim} = {ends}."
        if np.isnan(field.values).any():
            sentences.append(f"Where it has a value at every {dim}, {text}")
        else:
            sentences.append(text[0].upper() + text[1:])
    return sentences


def directions(field: Field) -> list[str]:
    """For the axes that measure something: which way the output goes, and whether it does so everywhere."""
    least = measures.least_difference(field.values)
    by_claim: dict[str, list[str]] = {}
    mixed = {}
    for dim in filter(field.is_ordered, field.axes):
        up, down, level = measures.steps(field.values, field.position(dim), least)
        total = up + down + level
        if up and down:
            mixed[dim] = f"rises in {percent(up / total)} of the steps up in {dim} and falls in {percent(down / total)}"
        elif up or down:
            verb = "rises" if up else "falls"
            by_claim.setdefault(f"{verb} or stays level" if level else verb, []).append(dim)
        elif level:
            by_claim.setdefault("stays level", []).append(dim)

    clauses = [f"{claim} with every step up in {joined(dims, 'or')}" for claim, dims in by_claim.items()]
    both_ways = []
    if mixed:
        verb = "acts" if len(mixed) == 1 else "act"
        both_ways = [f"{joined(list(mixed))} {verb} both ways: {field.name} {'; it '.join(mixed.values())}."]
    if not clauses:
        return both_ways
    opening = "Whatever the rest is set to, " if len(field.dims) > 1 else ""
    if field.draws:
        opening = "In every run, " if len(field.axes) == 1 else "In every run, and whatever the rest is set to, "
    if np.isnan(field.values).any():
        opening = f"{opening}as far as it has values, " if opening else "As far as it has values, "
    return [f"{opening}{field.name} {'; it '.join(clauses)}.", *both_ways]


def comparisons(field: Field) -> list[str]:
    """For scenarios, rows and groups: the lowest and the highest by label."""
    sentences = []
    for dim in field.axes:
        if not field.is_ordered(dim):
            sentences += _comparison(field, dim)
    return sentences


def _comparison(field: Field, dim: str) -> list[str]:
    """Labels are compared only where all have a value, or else one could look good by failing where it is worst."""
    rows = measures.by_position(field.values, field.position(dim))
    labels = np.array([f"“{label}”" for label in field.labels(dim)])
    has_values = ~np.isnan(rows).all(axis=1)
    sentences = []
    if not has_values.all():
        sentences.append(f"{field.name} has no value for {dim} {joined(labels[~has_values].tolist())}.")
    rows, labels = rows[has_values], labels[has_values]
    shared = rows[:, ~np.isnan(rows).any(axis=0)]
    if len(rows) < 2:
        return sentences
    if not shared.size:
        return [*sentences, f"No setting gives {field.name} a value for every {dim}, so they are not ranked."]

    least = measures.least_difference(field.values)
    medians = np.median(shared, axis=1)
    subject = field.name if len(field.dims) == 1 else f"The median of {field.name}"
    if field.draws and len(field.axes) > 1:
        subject += f" over {all_but(field, dim)}"
    if shared.shape != rows.shape:
        subject += f", over the {counted(shared.shape[1], 'setting')} in which each {dim} has a value,"
    if np.ptp(medians) <= least:
        return [*sentences, f"{subject} is the same for each {dim}: {number(medians[0])}{unit(field.data)}."]

    are_lowest = medians <= medians.min() + least
    are_highest = medians >= medians.max() - least
    low, _, high = span(medians.min(), medians.max()).partition(" to ")
    low += unit(field.data) + _uncertainty(field, shared[are_lowest])
    high += unit(field.data) + _uncertainty(field, shared[are_highest])
    lowest = f"lowest for {dim} {joined(labels[are_lowest].tolist())} ({low})"
    highest = f"highest for {joined(labels[are_highest].tolist())} ({high})"
    sentences.append(f"{subject} is {lowest} and {highest}.")
    if shared.shape[1] > 1:
        noun = "run" if field.draws and len(field.dims) == 2 else "setting"
        stays_lowest = shared[medians.argmin()] <= shared.min(axis=0) + least
        stays_highest = shared[medians.argmax()] >= shared.max(axis=0) - least
        sentences.append(
            f"With all else equal, and counting ties, {labels[medians.argmin()]} is the lowest in"
            f" {part_of(int(stays_lowest.sum()), shared.shape[1], noun)}, and {labels[medians.argmax()]} the highest in"
            f" {part_of(int(stays_highest.sum()), shared.shape[1], noun)}."
        )
    return sentences


def _uncertainty(field: Field, rows: np.ndarray) -> str:
    """What follows a median, if the values behind it are the draws of one label and nothing else."""
    if not field.draws or len(field.axes) > 1 or len(rows) > 1:
        return ""
    return f", middle 95% {between(*np.quantile(rows, [0.025, 0.975]))}"


def extremes(field: Field) -> list[str]:
    """Where the output is lowest and highest. Many cells may share either, as all do in which no outbreak starts."""
    if field.draws or not any(map(field.is_ordered, field.axes)):
        return []
    least = measures.least_difference(field.values)
    sentences = []
    for word, position in (("lowest", np.nanargmin(field.values)), ("highest", np.nanargmax(field.values))):
        value = field.values.flat[position]
        equals = int((abs(field.values - value) <= least).sum())
        opening = f"{field.name} is at its {word}, {number(value)}{unit(field.data)},"
        if equals == 1:
            sentences.append(f"{opening} at {place(field, int(position))}.")
        else:
            where = part_of(equals, measures.present(field.values).size, field.noun)
            sentences.append(f"{opening} in {where}, such as at {place(field, int(position))}.")
    return sentences


def interactions(field: Field, by_axis: dict[str, float]) -> list[str]:
    """How far the axes' effects add up, and the pair for which they do so least."""
    if len(field.axes) < 2 or field.draws:
        return []
    if np.isnan(field.values).any():
        return [f"Interactions are not measured, since that needs a value of {field.name} in every cell."]
    if len(field.axes) > _MOST_AXES_PAIRED:
        return [f"Interactions are not measured for more than {_MOST_AXES_PAIRED} axes."]

    shares = measures.variance_shares(field.values, [field.position(dim) for dim in by_axis])
    if 1 - shares.separate < _ADDITIVE:
        return [f"The axes do not interact: their separate effects on {field.name} add up."]
    text = (
        f"The axes’ separate effects, added up, explain {percent(shares.separate)} of the variance of {field.name}."
        " The rest is interaction"
    )
    pair = max(shares.pairs, key=shares.pairs.__getitem__)
    if shares.pairs[pair] < _ADDITIVE:
        return [f"{text} among three or more axes."]
    first, second = (field.dims[axis] for axis in pair)
    if len(shares.pairs) > 1:
        text += (
            f", and no pair has more of it than {first} and {second} ({percent(shares.pairs[pair])} of the variance)"
        )
    if first in field.groups or second in field.groups:
        return [f"{text}."]  # `ranking` compares the groups
    return [f"{text}.", *_modification(field, first, second)]


def _modification(field: Field, dim: str, modifier: str) -> list[str]:
    """The values of `modifier` at which `dim` matters least and most."""
    parts = np.split(field.values, field.data.sizes[modifier], field.position(modifier))
    sizes = np.array([measures.swing(part, field.position(dim)) for part in parts])
    if np.isnan(sizes).any() or np.ptp(sizes) <= measures.least_difference(field.values):
        return []

    def at(position: np.intp) -> str:
        if field.is_ordered(modifier):
            return f"at {modifier} = {number(field.data[modifier].values[position], 4)}"
        return f"for {modifier} “{field.labels(modifier)[position]}”"

    average = " on average" if len(field.dims) > 2 else ""
    low, _, high = span(sizes.min(), sizes.max()).partition(" to ")
    return [
        f"Across {dim}, {field.name} changes{average} most {at(sizes.argmax())} (by {high}{unit(field.data)}), and"
        f" least {at(sizes.argmin())} (by {low})."
    ]
