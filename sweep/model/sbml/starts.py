"""Turns the starting values of a draft into formulas of earlier constants, so that they follow a swept parameter."""

import math
from collections.abc import Collection
from dataclasses import replace

from sweep.base.errors import InputError
from sweep.base.names import listing

from .algebra import ZERO, check_size, substituted
from .draft import Draft
from .evaluating import evaluate
from .expressions import Expression, Number, Symbol, Time, names_in, parts, size_of
from .ordering import Circle, in_order, read_by
from .system import Constant, Definition


def settle_starts(draft: Draft) -> bool:
    """Also puts the constants in order. Returns whether any starting value depends on the time."""
    starts = {name: item.start for name, item in (draft.constants | draft.variables).items()}
    formulas = draft.formulas() | starts
    try:
        order = in_order(starts, formulas)
    except Circle:  # the size of a compartment may start from the concentration of a species in it
        formulas |= draft.stated_starts
        order = in_order(starts, formulas)
    read = {source for name in order for source in names_in(formulas[name])}

    at_start: dict[Symbol | Time, Expression] = {Time(): ZERO}
    constants = {}
    size = 0
    for name in order:
        start = substituted(formulas[name], at_start)
        size += size_of(start)
        check_size(size)
        if not names_in(start):
            start = Number(default_values({name: Constant(start)})[name])
        if name in draft.constants:
            constants[name] = replace(draft.constants[name], start=start)
            continue
        if name in draft.variables:
            variable = draft.variables[name]
            own = Symbol(f"initial_{name}")
            if start != own and (name in read or not isinstance(start, Number)):
                constants[own.name] = Constant(start, variable.unit, f"starting value of {name}")
                start = own
            draft.variables[name] = replace(variable, start=start)
        at_start[Symbol(name)] = start
    draft.constants = constants
    return any(Time() in parts(formulas[name]) for name in order)


def default_values(constants: dict[str, Constant]) -> dict[str, float]:
    values: dict[str, float] = {}
    for name, constant in constants.items():
        values[name] = evaluate(constant.start, values.__getitem__)
    return values


def fix(draft: Draft, names: Collection[str], set_by_events: Collection[str], reason: str) -> None:
    """Makes these constants definitions, which no experiment can set. `reason` follows their names in a note."""
    if not names:
        return
    formulas: dict[Symbol | Time, Expression] = {}
    for name, constant in list(draft.constants.items()):
        start = substituted(constant.start, formulas)
        draft.constants[name] = replace(constant, start=start)
        if name not in names:
            continue
        if any(source in set_by_events for source in (name, *names_in(start))):
            raise InputError(f'has "{name}", which {reason}, and which events bear on. Give it a finite start.')
        formulas[Symbol(name)] = start
        draft.definitions[name] = Definition(start, constant.unit, constant.doc)
        del draft.constants[name]
    for name, variable in draft.variables.items():
        draft.variables[name] = replace(variable, start=substituted(variable.start, formulas))
    draft.notes.append(f"An experiment cannot set a value that {reason}: {listing(names)}.")


def fix_what_is_not_finite(draft: Draft, set_by_events: Collection[str]) -> None:
    """A model's parameters and starting states are finite numbers."""
    values = default_values(draft.constants)
    for name, variable in draft.variables.items():
        start = evaluate(variable.start, values.__getitem__)
        if not math.isfinite(start):
            sources = read_by([variable.start], {key: constant.start for key, constant in draft.constants.items()})
            origin = f", by way of {listing(sources)}" if sources else ""
            raise InputError(f'starts "{name}" at {start}{origin}. Give it a finite starting value.')
    names = [name for name, value in values.items() if not math.isfinite(value)]
    fix(draft, names, set_by_events, "is infinite or undefined")
