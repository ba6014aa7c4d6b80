"""What becomes of the formulas of a model's parameters in one experiment.

A formula is void where the experiment gives its parameter a value. Of the others, one that reads nothing that moves is
worked out here, once, and is then a fixed value like any other. The rest join the formulas of [derived], and so each
cell works them out, derivatives and searches pass through them, and the audit follows them.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.base.errors import InputError, place
from sweep.base.names import listing
from sweep.model.formulas import computed
from sweep.model.normalise import span
from sweep.model.targets import Target, Targets

from .arithmetic import Expression
from .derivation import Derivation, Formula, Limit, ModelFormula, overlap
from .derived_uses import limits_on_derived
from .problem import Problem
from .values import base_values, check_result


def _set_elements(targets: Targets, given: Collection[Target]) -> dict[str, np.ndarray]:
    """For each parameter that has a formula, a mask of the elements that are among `given`."""
    masks = {name: np.zeros(each.value.shape, bool) for name, each in computed(targets.parameters).items()}
    for target in given:
        if target.name in masks:
            masks[target.name][target.index or ()] = True
    return masks


def left_to_formulas(targets: Targets, given: Collection[Target]) -> list[str]:
    """The names of the parameters of which a formula gives any element."""
    return [name for name, is_set in _set_elements(targets, given).items() if not is_set.all()]


def worked_out(
    targets: Targets, fixed: Mapping[Target, np.ndarray], unchecked: Collection[str] | None = None
) -> dict[Target, np.ndarray]:
    """The whole value of each parameter whose formula gives another than its default, because of the fixed values.

    unchecked: if given, any other parameter must be within its bounds, or else `InputError` is raised.
    """
    values = base_values(targets, fixed)
    altered = {target.name for target in fixed}
    found = {}
    for name, is_set in _set_elements(targets, fixed).items():
        parameter = computed({name: targets.parameters[name]})[name]
        if is_set.all() or altered.isdisjoint(parameter.sources):
            continue
        result = np.where(is_set, values[name], targets.model.equations.formulas.evaluate(name, values))
        is_usable = Limit.on(targets.whole(name), targets).holds(result)
        if unchecked is not None and name not in unchecked and not is_usable.all():
            with place(f'The formula of "{name}"'):
                remedy = f" Change {listing(parameter.sources)}, or give {name} a value."
                check_result(result[~is_usable][0], parameter.bounds, remedy)
        # What is not usable here differs between cells, and this value only stands in for theirs.
        values[name] = np.where(is_usable, np.clip(result, *span(parameter.bounds)), parameter.value)
        found[targets.whole(name)] = values[name]
        altered.add(name)
    return found


def joined(
    derivation: Derivation, targets: Targets, given: Sequence[Target], moved: Sequence[Target], gaps: Collection[str]
) -> Derivation:
    """The derivation of [derived], with those of the model's formulas that can differ between cells or be moved.

    given: what is fixed or an input.
    moved: the inputs, and what derivatives and searches move.
    gaps: the names of the parameters that only some cells give a value to.
    """
    moving = {target.name for target in moved} | derivation.names
    parameters = computed(targets.parameters)
    added = []
    for name, is_set in _set_elements(targets, [*given, *derivation.targets]).items():
        sources = parameters[name].sources
        is_void = is_set.all() or moving.isdisjoint(sources)
        if is_void and name not in gaps:
            continue
        kept = is_set if is_set.any() else None
        added.append(ModelFormula(targets.whole(name), Expression(tuple(map(targets.whole, sources))), kept))
        moving.add(name)
    if not added:
        return derivation
    bounds = [Limit.on(formula.target, targets) for formula in added]
    formulas = _in_order([*derivation.formulas, *added])
    return replace(derivation, formulas=formulas, bounds=(*derivation.bounds, *bounds))


def _in_order(formulas: list[Formula]) -> tuple[Formula, ...]:
    """Each after those that it reads, and otherwise as they come."""
    by_name: dict[str, list[Formula]] = {}
    for formula in formulas:
        by_name.setdefault(formula.target.name, []).append(formula)

    def needs(formula: Formula) -> list[Formula]:
        found = []
        for leaf in formula.expression.leaves:
            found += [other for other in by_name.get(leaf.name, []) if overlap(leaf, other.target)]
        return found

    waiting = {formula: needs(formula) for formula in formulas}
    ordered: list[Formula] = []
    while waiting:
        before = len(ordered)
        for formula, needed in list(waiting.items()):
            if not any(other in waiting for other in needed):
                ordered.append(formula)
                del waiting[formula]
        if len(ordered) == before:
            raise _circle([formula.target.label for formula in waiting])
    return tuple(ordered)


def _circle(labels: list[str]) -> InputError:
    return InputError(
        f"[derived] and the model's own formulas go round in a circle, among {listing(labels)}. Give one of the"
        " model's a value, or derive it from other parameters."
    )


def check_goal(derivation: Derivation) -> None:
    """The R0 that is asked for must not follow, by way of the model's formulas, the value that is solved for."""
    if derivation.solved is not None and derivation.moves_goal(derivation.solved):
        raise _circle([derivation.solved.label, "R0"])


def with_formulas(problem: Problem, gaps: Collection[str] = ()) -> Problem:
    """The problem with the model's formulas in it. Call it again if its inputs or directions are replaced."""
    space = problem.space
    targets = space.targets
    if not computed(targets.parameters):
        return problem
    request = problem.request
    fixed = space.fixed if space.written is None else space.written
    written = tuple(formula for formula in space.derived.formulas if not isinstance(formula, ModelFormula))
    bounds = tuple(Limit.on(formula.target, targets) for formula in written)

    moved = [*space.inputs, *request.directions]
    moved += [output.subject for output in request.outputs if isinstance(output.subject, Target)]
    if request.bifurcation is not None:
        moved.append(request.bifurcation)
    of_section = replace(space.derived, formulas=written, bounds=bounds)
    derived = joined(of_section, targets, [*fixed, *space.inputs], moved, gaps)

    interventions = problem.interventions
    uses = limits_on_derived(derived, interventions.changes, interventions.pulses, targets, problem.time)
    # A result has the fixed elements of its array in it, and so may follow them.
    results = worked_out(targets, fixed, unchecked=derived.names | {target.name for target in space.inputs})
    space = replace(space, fixed=fixed | results, written=fixed, derived=replace(derived, uses=uses))
    return replace(problem, space=space)


def notes(problem: Problem) -> list[str]:
    """On changes that the formulas do not follow. Nobody expects that of a starting value."""
    targets = problem.space.targets
    changed = dict.fromkeys(change.target.name for change in problem.interventions.changes)
    given = [*(problem.space.written or {}), *problem.space.inputs, *problem.space.derived.written]
    following = left_to_formulas(targets, given)
    parameters = computed(targets.parameters)
    found = []
    for source in changed:
        reached = [source]
        for name in following:
            if not set(reached).isdisjoint(parameters[name].sources):
                reached.append(name)
        left_behind = [name for name in reached if name not in changed and not targets.is_start(name)]
        if left_behind:
            found.append(
                f'[[changes]] of "{source}" do not reach {listing(left_behind)}, since the formula of a parameter is'
                " worked out once, before the run. Add a change for each that should follow."
            )
    return found
