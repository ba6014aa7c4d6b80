"""Dates in the place of numbers: as the times of interventions, and as the values of parameters that are times."""

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, quoted
from sweep.model.model import Model

from .calendar import as_moment, unit_length
from .draft import Draft
from .problem import Quantity
from .sections.fit import FitKeys
from .sections.sample import SampleKeys
from .values import quantity


def time_quantity(key: str, written: object, draft: Draft) -> Quantity:
    """As `values.quantity`, for a time. That may be a date too."""
    with place(f"{key}:"):
        moment = as_moment(written)
        if moment is not None:
            return draft.calendar.time_of(moment)
    return quantity(key, written, draft.targets)


def replace_dates(written: dict[str, object], draft: Draft) -> None:
    """Puts the model's time in the place of each date that the `written` sections give to a parameter."""
    tables = {f"[{name}]": written[name] for name in ("parameters", "extra_parameters", "grid")}
    scenarios = written["scenarios"]
    if isinstance(scenarios, dict):
        tables |= {f"[scenarios.{name}]": entries for name, entries in scenarios.items()}
    sample = written["sample"]
    if isinstance(sample, SampleKeys):
        tables["[sample.factors]"] = sample.factors
    fit = written["fit"]
    if isinstance(fit, FitKeys):
        tables["[fit.parameters]"] = fit.parameters

    for heading, entries in tables.items():
        assert isinstance(entries, dict)
        for typed, value in entries.items():
            with place(f"{heading} {quoted(typed)}"):
                entries[typed] = with_times(value, typed, draft)


def with_times(written: object, parameter: str, draft: Draft) -> object:
    """One parameter's entry with its dates replaced, also within a list, a spacing or a distribution."""
    if isinstance(written, dict):
        if matches("file", [str(key) for key in written]):
            return written  # a file's name may look like a date
        return {key: with_times(value, parameter, draft) for key, value in written.items()}
    if _is_array_of_dates(written):
        written = list(np.asarray(written))
    if isinstance(written, list):
        return [with_times(item, parameter, draft) for item in written]

    moment = as_moment(written)
    if moment is None:
        return written
    _check_may_be_a_time(parameter, draft.targets.model)
    return draft.calendar.time_of(moment)


def _is_array_of_dates(written: object) -> bool:
    """Such as NumPy's, or what pandas's `date_range` gives."""
    kind = getattr(getattr(written, "dtype", None), "kind", None)
    return kind == "M" and getattr(written, "ndim", 0) > 0


def _check_may_be_a_time(typed: str, model: Model) -> None:
    """Refuses a starting value, and a parameter that the model declares in another unit than its time."""
    head = typed.partition("[")[0]
    if matches(head, [f"initial_{state}" for state in model.states]):
        raise InputError("has a date, but is a starting value. Give a number.")
    for name in matches(head, model.parameters):
        unit = model.parameters[name].unit
        if unit and unit_length(unit) != unit_length(model.time_unit):
            raise InputError(f"has a date, but its unit is {quoted(unit)} and not that of the time. Give a number.")
