"""Notes on starting values that are on another scale than the model's: people in a model of fractions, or the reverse.

Either runs without a fault, and gives an epidemic that is a hundred times too large or that starts from a sliver of a
person. The model's scale is told from its units, or without any from its own starting values. That is only a guess,
so these are notes and no errors.
"""

import numpy as np

from sweep.model.definition import start_name
from sweep.model.model import Model, start_at
from sweep.model.normalise import states

from .draft import Draft
from .varying import Extents

_FRACTION_UNITS = ("1", "fraction", "proportion", "share")
_COUNT_UNITS = ("count", "people", "persons", "person", "individuals")
_LEAST_WHOLE = 0.9  # fractions of a population add up to at least this
_LEAST_POPULATION = 100  # whole numbers without a unit count people, if they add up to this
# A seed is usually added without taking it from the susceptibles. More than this share of the population is no seed.
_LARGEST_SEED = 0.25

_Starts = dict[str, np.ndarray]  # by the name of a state


def notes(draft: Draft) -> list[str]:
    """At most one note, on the first starting value that does not fit."""
    model = draft.targets.model
    extents = Extents(draft)
    greatest = {}
    for name in model.states:
        greatest[name] = extents.of(draft.targets.whole(start_name(model, name)))[
            ..., 1
        ]  # NaN if the model computes it
    if all(np.isnan(values).all() for values in greatest.values()):
        return []

    own = _models_own(draft, extents)
    fractions = _of_fractions(model, own)
    found = _above_one(fractions, greatest) + _too_many(fractions, draft) + _below_one(_of_people(model, own), greatest)
    return found[:1]


def _models_own(draft: Draft, extents: Extents) -> _Starts:
    """The starting values that the model gives. It may compute them from a population size that the experiment sets."""
    model = draft.targets.model
    declared = model.states
    if callable(model.initial):
        values = {}
        for name, parameter in model.parameters.items():
            largest = extents.of(draft.targets.whole(name))[..., 1]
            values[name] = np.where(np.isfinite(largest), largest, parameter.value)
        try:
            with np.errstate(all="ignore"):
                declared = states(start_at(model, values), model.dims)
        except ValueError:  # no cell need have all these values at once
            return {}
    return {name: state.value for name, state in declared.items() if not state.signed}


def _with_unit(model: Model, starts: _Starts, units: tuple[str, ...]) -> _Starts:
    return {name: values for name, values in starts.items() if model.states[name].unit.casefold() in units}


def _total(starts: _Starts) -> float:
    return sum(float(values.sum()) for values in starts.values())


def _of_fractions(model: Model, own: _Starts) -> _Starts:
    """The states that are fractions of a population, if it is a model of such."""
    candidates = _with_unit(model, own, _FRACTION_UNITS)
    if not candidates and model.infected:
        candidates = _with_unit(model, own, ("",))
    is_within_one = all(values.max() <= 1 for values in candidates.values())
    if len(candidates) > 1 and is_within_one and _total(candidates) >= _LEAST_WHOLE:
        return candidates
    return {}


def _of_people(model: Model, own: _Starts) -> _Starts:
    """The states that count people, if it is a model of such."""
    candidates = _with_unit(model, own, _COUNT_UNITS)
    if not candidates and model.infected:
        candidates = _with_unit(model, own, ("",))
        if not all((values % 1 == 0).all() for values in candidates.values()):
            return {}
    return candidates if _total(candidates) >= _LEAST_POPULATION else {}


def _above_one(fractions: _Starts, greatest: _Starts) -> list[str]:
    found = []
    for name in fractions:
        value = np.fmax.reduce(greatest[name], axis=None)
        if value > 1:
            found.append(
                f"initial_{name} reaches {value:g}, but the model's own starting values are fractions of the"
                " population. If that is a number of people, divide it by the population, unless the parameters are"
                " scaled for people too."
            )
    return found


def _too_many(fractions: _Starts, draft: Draft) -> list[str]:
    """Such as one case, or immunity that was given to some without taking them from the susceptibles."""
    has_derived_start = any(target.state in fractions for target in draft.derived_extents)
    if not fractions or has_derived_start:  # which may well make up for the others, cell by cell
        return []
    fixed = {}
    for name, own in fractions.items():
        written = draft.base[start_name(draft.targets.model, name)]
        fixed[name] = np.where(np.isnan(written), own, written)

    # Axes and factors vary independently of each other, so the largest total has the largest addition of each.
    groups_of_columns = [axis.columns for axis in draft.axes]
    if draft.sample is not None:
        groups_of_columns += [{factor.target: np.array(factor.extent)} for factor in draft.sample.factors]
    total = _total(fixed)
    for columns in groups_of_columns:
        added = np.zeros(1)
        for target, column in columns.items():
            if target.state in fixed:
                replaced = fixed[target.state][target.index or ()]
                added = added + np.nan_to_num(column * replaced.size - replaced.sum())
        total += float(added.max())

    usual = _total(fractions)
    if total <= usual * (1 + _LARGEST_SEED):
        return []
    largest = max(fractions, key=lambda name: fractions[name].sum())
    return [
        f"The starting values add up to as much as {total:.3g}, but the model's own are fractions that add up to"
        f" {usual:.3g}. Give fractions, and lower initial_{largest} to match: setting one changes no other."
    ]


def _below_one(people: _Starts, greatest: _Starts) -> list[str]:
    found = []
    for name, own in people.items():
        value = np.fmax.reduce(greatest[name], axis=None)
        if 0 < value < 1 and not 0 < own.max() < 1:
            found.append(
                f"initial_{name} is at most {value:g}, less than one person, but the model counts people:"
                f" {_total(people):,.0f} at its own start. If that is a fraction, multiply it by the population."
            )
    return found
