"""How the rest of an experiment uses its derived values: in the cube, in interventions, and in searches."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import listing, nearest
from sweep.model.normalise import span
from sweep.model.targets import Target, Targets

from .arithmetic import Expression, Operation
from .derivation import Derivation, Limit, overlap
from .draft import Draft
from .kinds import KINDS, Of
from .problem import Change, Course, Output, Pulse, Request, Space, Span


def completed(space: Space, request: Request, draft: Draft) -> tuple[Space, Request]:
    """The two parts of a problem, with the derivation and with an output for each derived value."""
    unasked = [output for output in kept_outputs(draft) if output not in request.outputs]
    request = dataclasses.replace(request, outputs=request.outputs + unasked, unasked=[each.name for each in unasked])
    return dataclasses.replace(space, derived=_with_interventions(draft)), request


def _with_interventions(draft: Draft) -> Derivation:
    """The derivation, with what only the finished draft can tell of it."""
    if not draft.derived:
        return draft.derived
    seasonal: set[str] = set()
    if draft.period is not None:
        seasonal = {target.name for target in _targets_in([*draft.changes, *draft.pulses])}
    uses = limits_on_derived(draft.derived, draft.changes, draft.pulses, draft.targets, draft.time)
    return dataclasses.replace(draft.derived, uses=uses, seasonal=tuple(sorted(seasonal)))


def outputs(draft: Draft) -> list[Output]:
    """An output for each derived value that a cube can hold. A matrix has one dimension twice, and so is left out."""
    found = []
    for target in draft.derived.targets:
        if target.index is not None or len(draft.targets.declared[target.name].dims) <= 1:
            found.append(Output(target.label, KINDS["derived"], target))
    return found


def kept_outputs(draft: Draft) -> list[Output]:
    """Those of `outputs` that a cube holds unasked. Of the model's many formulas, it has those that a search reads."""
    wanted = {target.name for target in draft.derived.written + draft.read_by_search} | draft.named_by_fit
    return [output for output in outputs(draft) if output.name.partition("[")[0] in wanted]


def used_names(draft: Draft) -> set[str]:
    """The names that a formula, a goal for R0, an intervention, a level or a fit's noise reads."""
    readers: list[object] = [*draft.changes, *draft.pulses, *draft.levels.values()]
    readers += [formula.expression for formula in draft.derived.formulas]
    readers += draft.read_by_search
    if draft.derived.calibration is not None:
        readers.append(draft.derived.calibration.goal)
    return {target.name for target in _targets_in(readers)} | draft.named_by_fit


def _targets_in(value: object) -> Iterator[Target]:
    """All the targets in a record, however deep they lie."""
    if isinstance(value, Target):
        yield value
    elif dataclasses.is_dataclass(value):
        yield from _targets_in(list(vars(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _targets_in(item)


def limits_on_derived(
    derivation: Derivation, changes: list[Change], pulses: list[Pulse], targets: Targets, time: Span
) -> tuple[Limit, ...]:
    """What changes and pulses need of the derived values, which only each cell can check for sure."""
    needed = limits_of_interventions(changes, pulses, targets, time)
    derived = derivation.names
    return tuple(limit for limit in needed if any(leaf.name in derived for leaf in limit.expression.leaves))


def limits_of_interventions(changes: list[Change], pulses: list[Pulse], targets: Targets, time: Span) -> list[Limit]:
    """All that must hold in a cell, for its changes and pulses to act as they say."""
    needed = []
    for change in changes:
        needed += _limits_of_change(change, targets)
    for pulse in pulses:
        needed += _limits_of_pulse(pulse, time)
    return needed


def _limits_of_change(change: Change, targets: Targets) -> list[Limit]:
    amounts: list[Target | np.ndarray]
    if isinstance(change.amount, Course):
        amounts = [np.asarray(change.amount.values.min()), np.asarray(change.amount.values.max())]
    elif isinstance(change.amount, Target):
        amounts = [change.amount]
    else:
        amounts = [np.asarray(change.amount, float)]

    bounds = span(targets.declared[change.target.name].bounds)
    scaling = (change.target, Operation("*", 2)) if change.scales else ()
    return [Limit.of(Expression((amount, *scaling)), *bounds) for amount in amounts]


def _limits_of_pulse(pulse: Pulse, time: Span) -> list[Limit]:
    shortest_interval = time.length / limits.SWITCHES
    largest_size = 1 if pulse.is_fraction else np.inf
    needed = []
    for quantity, low, high in [(pulse.size, 0, largest_size), (pulse.every, shortest_interval, np.inf)]:
        if isinstance(quantity, Target):
            needed.append(Limit.of(Expression((quantity,)), low, high))
    return needed


def check(draft: Draft) -> None:
    """Refuses what is most likely a mistake, and notes where a derived value does not follow what it comes from."""
    _check_new_names(draft)
    _note_changed_sources(draft)
    _note_set_sources(draft)
    _check_searches(draft)


def _check_new_names(draft: Draft) -> None:
    """A misspelt parameter would be taken for a new name, and leave the real one at its default."""
    used = used_names(draft) | {output.name for output in draft.outputs}
    model = draft.targets.model
    for name in draft.new_names:
        if name in used:
            continue
        similar = nearest(name, model.parameters.keys() - draft.derived.names)
        if similar is not None:
            raise InputError(
                f'[derived] "{name}" is no parameter of the model, and nothing uses it. Did you mean "{similar}"? If'
                " it is only for the cube, list it under [outputs] values."
            )
        draft.notes.append(
            f'[derived] "{name}" is no parameter of the model, and nothing uses it, so it has no effect on the results.'
        )

    solved = draft.derived.solved
    if solved is not None and not _with_interventions(draft).moves_model(solved, model):
        raise InputError(
            f'[derived] "{solved.label}" is set by R0, but R0 cannot depend on it. Name a parameter of the model, or'
            " use this one in the formula of one."
        )


def _note_changed_sources(draft: Draft) -> None:
    changed = [change.target for change in draft.changes]
    for source in dict.fromkeys(changed):
        left_behind = []
        for follower in draft.derived.followers([source]):
            is_changed_too = any(overlap(follower, target) for target in changed)
            is_read = follower.name in draft.targets.model.parameters and follower in draft.derived.written
            if is_read and not is_changed_too:
                left_behind.append(follower.label)
        if left_behind:
            draft.notes.append(
                f'[[changes]] of "{source.label}" do not reach {listing(left_behind)}, since [derived] is worked out'
                " once, before the run. Add a change for each that should follow."
            )


def _note_set_sources(draft: Draft) -> None:
    model = draft.targets.model
    if not model.events or not draft.derived.written:
        return
    for name in model.equations.set_parameters:
        left_behind = []
        for follower in draft.derived.followers([Target(name, name)]):
            is_left = follower.name in model.parameters and follower.name not in model.equations.set_parameters
            if is_left and follower in draft.derived.written:
                left_behind.append(follower.label)
        if left_behind:
            draft.notes.append(
                f'The events that set "{name}" do not reach {listing(left_behind)}, since [derived] is worked out once,'
                " before the run."
            )


def _check_searches(draft: Draft) -> None:
    derivation = draft.derived
    solved = derivation.solved
    if solved is None:
        return

    along = draft.bifurcation
    if along is not None and derivation.moves_goal(along) and derivation.moves_model(along, draft.targets.model):
        raise InputError(
            f'[bifurcation] "{along.label}" sets both R0 and other values of the model. Choose "{solved.label}", or a'
            " parameter that sets R0 alone."
        )

    searched = [output.subject for output in draft.outputs if output.kind.of is Of.parameter]
    beside = []
    for target in dict.fromkeys([*searched, along]):
        if isinstance(target, Target) and target != solved and not derivation.moves_goal(target):
            beside.append(target.label)
    if beside:
        draft.notes.append(
            f'In the search for R0 = 1 along {listing(beside)}, "{solved.label}" keeps the value that it has in the'
            " cell. If it were set anew at each step, R0 would never move."
        )
