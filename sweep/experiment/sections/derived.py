"""[derived]: parameters and starting values that each cell works out from others, by a formula or from a given R0.

An entry may also make a new name, for later entries, changes, pulses and levels to use.
"""

from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import matches, quoted
from sweep.experiment import derived_uses, model_formulas, numbers, varying
from sweep.experiment.arithmetic import Expression, parse
from sweep.experiment.derivation import Calibration, Derivation, Formula, Limit, ModelFormula, overlap
from sweep.experiment.draft import Draft
from sweep.experiment.section import Section
from sweep.experiment.trial_cells import TrialCells
from sweep.model import normalise
from sweep.model.declarations import Parameter
from sweep.model.formulas import computed
from sweep.model.sbml.infection import how_to_declare
from sweep.model.targets import Target, Targets

_FIRST_GUESS = 1.0  # of a new name that is solved for, which is most often a factor


def _resolve(written: dict[str, object], draft: Draft) -> dict[Target, object]:
    """Each entry as the cube records it."""
    entries = _Entries(written, draft)
    for key, entry in written.items():
        with place(f"[derived] {quoted(key)}"):
            entries.add(key, entry)

    bounds = [Limit.on(formula.target, draft.targets) for formula in entries.formulas]
    draft.derived = Derivation(tuple(entries.formulas), entries.calibration, tuple(entries.rescaled), tuple(bounds))
    if computed(draft.targets.parameters):
        inputs = varying.inputs(draft)
        given = [*draft.fixed, *inputs]
        draft.derived = model_formulas.joined(draft.derived, draft.targets, given, inputs, varying.gaps(draft))
        model_formulas.check_goal(draft.derived)
    if draft.derived:
        _try_some_cells(draft)
    return entries.records


def _try_some_cells(draft: Draft) -> None:
    """Refuses values that are sure to be out of bounds, and tells later sections what values there are."""
    derivation = draft.derived
    trial = TrialCells(draft, derivation)
    for formula in derivation.formulas:
        owner = "The formula of" if isinstance(formula, ModelFormula) else "[derived]"
        with place(f'{owner} "{formula.target.label}"'):
            trial.check(Limit.on(formula.target, draft.targets), draft.targets.declared[formula.target.name].bounds)
    if derivation.calibration is not None:
        with place(f'[derived] "{derivation.calibration.target.label}": R0'):
            trial.check(Limit(derivation.calibration.goal, 0, np.inf), (0, None))
    draft.derived_extents = {target: trial.extent(target) for target in derivation.targets}


class _Entries:
    """Reads the entries one after the other, and declares new names in the draft as they come."""

    def __init__(self, written: dict[str, object], draft: Draft) -> None:
        self._draft = draft
        self.formulas: list[Formula] = []
        self.calibration: Calibration | None = None
        self.rescaled: list[Target] = []
        self.records: dict[Target, object] = {}

        # What is still to be derived, by its key.
        self._to_come: dict[str, Target] = {}
        for key in written:
            with place(f"[derived] {quoted(key)}"):
                self._to_come[key] = _target(key, draft.targets)

    def add(self, key: str, entry: object) -> None:
        target = self._to_come.pop(key)
        if any(overlap(target, earlier) for earlier in self.records):
            raise InputError("is derived a second time, as a whole or in part. Remove one of the entries.")
        self._own = target

        if isinstance(entry, dict):
            self._add_calibration(target, entry)
        else:
            self._add_formula(target, entry)
        self._check_set_once(target)

    def _add_formula(self, target: Target, entry: object) -> None:
        expression, dims, self.records[target] = self._expression(entry)
        if target.name not in self._draft.targets.declared:
            shape = [len(self._draft.targets.model.dims[dim]) for dim in dims]
            self._declare(target.name, Parameter(np.full(shape, _FIRST_GUESS), dims=dims))
        wanted = self._draft.targets.dims(target)
        if dims and dims != wanted:
            raise InputError(f"is {_shape(wanted)}, but its formula gives {_shape(dims)}. Name single elements.")
        self.formulas.append(Formula(target, expression))

    def _add_calibration(self, target: Target, entry: dict[str, object]) -> None:
        if len(entry) != 1 or not matches(str(next(iter(entry))), ["R0"]):
            raise InputError('is a table, and so must be { R0 = 2.5 } or { R0 = "name" }, with no other key.')
        if self.calibration is not None:
            first = self.calibration.target.label
            raise InputError(f'is set by R0, but so is "{first}", and R0 fixes only one. Write a formula in "{first}".')
        if self._draft.targets.model.new_infections is None:
            raise InputError(f"needs to know what infection is. {how_to_declare(self._draft.targets.model)}")
        if target.name not in self._draft.targets.declared:
            self._declare(target.name, Parameter(np.asarray(_FIRST_GUESS)))
        if target.state is not None or self._draft.targets.dims(target):
            raise InputError(
                "is not a parameter of one number, which alone can be set by R0. Set a factor by R0, as in"
                f' scale = {{ R0 = 2.5 }}, and then write {target.label} = "scale * {target.label}".'
            )

        (written,) = entry.values()
        with place("R0"):
            goal, dims, record = self._expression(written)
            if dims or target in self.rescaled:
                raise InputError(f'must be one number that does not depend on "{target.label}". Change its formula.')
        self.calibration = Calibration(target, goal)
        self.records[target] = {"R0": record}
        self._describe_as_R0(goal)

    def _expression(self, entry: object) -> tuple[Expression[Target], tuple[str, ...], object]:
        """With the dimensions of its result, and its record."""
        if numbers.is_list(entry):
            raise InputError("is a list. Write a formula in quotes; values to try go under [grid].")
        if not isinstance(entry, str):
            number = numbers.number(entry)
            return Expression((np.asarray(number),)), (), number

        self._arrays: dict[tuple[str, ...], Target] = {}  # one that is read, for each set of dimensions
        with place("="):
            expression = parse(entry, self._find)
        if len(self._arrays) > 1:
            one, other, *_ = [f'"{array.label}", {_shape(dims)}' for dims, array in self._arrays.items()]
            raise InputError(f"combines {one}, with {other}. Arrays in one formula must have the same dimensions.")
        return expression, next(iter(self._arrays), ()), " ".join(entry.split())

    def _find(self, typed: str) -> Target | np.ndarray:
        """What a name in a formula stands for. The entry's own name stands for its fixed value or default."""
        targets = self._draft.targets
        head = typed.partition("[")[0].strip()
        if head not in targets.declared:
            if head == self._own.name:
                raise InputError("has its own name in it, but no value before. Give the entry another name.")
            if any(later.name == head for later in self._to_come.values()):
                raise _too_early(head)
        target = targets.find(head + typed[len(head) :].strip())
        if any(overlap(target, later) for later in self._to_come.values()):
            raise _too_early(target.label)
        if self._draft.targets.dims(target):
            self._arrays[self._draft.targets.dims(target)] = target

        if self._is_left_to_the_model(target):
            raise InputError(
                f'uses "{target.label}", which the model computes itself. Give it a value under [parameters], or use'
                " the parameters that it is computed from."
            )
        if overlap(target, self._own):
            if target.name in model_formulas.left_to_formulas(targets, self._draft.fixed):
                raise InputError(
                    f'uses "{target.label}" itself, but replaces the model\'s formula for it. Write that formula out'
                    " here, or derive what it is computed from."
                )
            self.rescaled.append(self._own)
            return np.array(self._draft.base[target.name][target.index or ()])
        return target

    def _is_left_to_the_model(self, target: Target) -> bool:
        """Whether some cell has no value for the target but the one from the model's `initial` function."""
        if target.state is None:
            return False
        is_missing = np.isnan(varying.Extents(self._draft).of(self._draft.targets.whole(target.name))).any(axis=-1)
        is_missing = np.array(is_missing)
        for earlier in self.records:
            if earlier.name == target.name:
                is_missing[earlier.index or ()] = False
        return bool(is_missing[target.index or ()].any())

    def _check_set_once(self, target: Target) -> None:
        """A whole array under [parameters] may have a derived element, since the other elements still count."""
        section = varying.section_that_varies(target, self._draft)
        if section is not None:
            raise InputError(f"is set in {section} too. Vary what it is derived from, or remove it from [derived].")
        for fixed in self._draft.fixed:
            is_replaced = overlap(fixed, target) and (target.index is None or fixed.index is not None)
            if is_replaced and target not in self.rescaled:
                raise InputError(
                    "is set in [parameters] or by --set too. Remove one of them, or replace the entry with"
                    f" --set derived.{target.label}=VALUE."
                )

    def _describe_as_R0(self, goal: Expression[Target]) -> None:
        """An extra parameter that is the goal all by itself is R0, and pictures should call its axis that."""
        targets = self._draft.targets
        if len(goal.steps) > 1 or not goal.leaves:
            return
        name = goal.leaves[0].name
        if name in targets.parameters and name not in targets.model.parameters and not targets.parameters[name].dims:
            described = replace(targets.parameters[name], doc="basic reproduction number", unit="1")
            self._set_extra(name, described)

    def _declare(self, name: str, parameter: Parameter) -> None:
        self._set_extra(name, parameter)
        self._draft.base[name] = parameter.value.copy()
        self._draft.new_names.append(name)

    def _set_extra(self, name: str, parameter: Parameter) -> None:
        targets = self._draft.targets
        extra = {each: known for each, known in targets.parameters.items() if each not in targets.model.parameters}
        self._draft.targets = Targets(targets.model, extra | {name: parameter})


def _target(key: str, targets: Targets) -> Target:
    """What an entry sets: something that is declared, or else a new name."""
    name = key.strip()
    is_greek_for_one = not name.isascii() and matches(name, targets.declared)
    is_of_a_state = name in targets.model.states or name.startswith("initial_")
    if name in targets.declared or "[" in name or is_greek_for_one or is_of_a_state:
        return targets.find(name)

    # Other sections forgive a difference in case. Here it could just as well be meant as a new name.
    similar = matches(name, targets.declared)
    if similar:
        raise InputError(f'is nearly "{similar[0]}". Write that exactly, or choose a name that differs more.')
    normalise.named({name: None}, "as a new name")
    return Target(name, name)


def _too_early(label: str) -> InputError:
    return InputError(f'uses "{label}", which is derived further down. Move that entry above this one.')


def _shape(dims: tuple[str, ...]) -> str:
    if not dims:
        return "one number"
    return f"an array over {' and '.join(dims)}"


def _record(records: dict[Target, object], draft: Draft) -> dict[Target, object]:
    return records


SECTION = Section(
    name="derived",
    schema=dict[str, object],
    default={},
    resolve=_resolve,
    record=_record,
    check=derived_uses.check,
)
