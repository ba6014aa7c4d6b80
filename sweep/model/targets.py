"""The things that an experiment can set, sweep or differentiate: parameters, starting values and their elements.

The starting value of the state `I` goes by the name `initial_I`, and is then treated like any parameter. If the
model has a parameter of that name, the name means that parameter.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, matches, quoted
from sweep.sheets.labels import Dimension, split

from .declarations import Parameter, State
from .definition import start_name
from .model import Model

_EVERY_LABEL = ":"


@dataclass(frozen=True)
class Target:
    """A whole quantity, or one element of it.

    label: how it is written, as in `contacts[0-19,65+]`.
    name: that of the whole quantity, as in `contacts`.
    index: the element's, or None for the whole. Only in a target from `Targets.part` may it have slices.
    state: the state that it is the starting value of, if any.
    """

    label: str
    name: str
    index: tuple[int | slice, ...] | None = field(default=None, hash=False)  # Python 3.11 cannot hash a slice
    state: str | None = None


class Targets:
    """All that can be targeted in a model, with the `extra` parameters that an experiment adds to it.

    parameters: the model's and the extra ones.
    declared: those, and the starting values as if they were parameters.
    """

    def __init__(self, model: Model, extra: Mapping[str, Parameter]) -> None:
        self.model = model
        self.parameters = model.parameters | dict(extra)
        self.declared = dict(self.parameters)
        self._state_of: dict[str, str] = {}  # by the name of its starting value
        for name, state in model.states.items():
            self._state_of[start_name(model, name)] = name
            self.declared[start_name(model, name)] = _as_parameter(name, state)
        self._typeable = dict.fromkeys([*self.parameters, *(f"initial_{name}" for name in model.states)])

    def find(self, typed: str) -> Target:
        """The target that a user means by `beta`, `initial_I`, or an element's labels: `contacts[0-19,65+]`."""
        head, bracket, rest = typed.strip().partition("[")
        if head in self.model.states and head not in self.declared:
            raise InputError(f'"{head}" is a state, not a parameter. Its starting value is "initial_{head}".')
        if not matches(head, self._typeable):
            self._refuse_by_meaning(head)
        name = choose(head, self._typeable, f"a parameter of {self.model.name or 'the model'}")
        whole = self.whole(name)
        if not bracket:
            return whole

        dims = self.declared[name].dims
        if not dims:
            raise InputError(f"{quoted(typed)} is no element of {name}. It is a single number.")
        inside = rest.removesuffix("]")
        labels = [inside] if len(dims) == 1 else split(inside)  # a lone label may hold a comma
        if len(labels) != len(dims):
            example = self.elements(whole)[0].label
            raise InputError(
                f'{quoted(typed)} is no element of {name}. Give a label for each of its dimensions: "{example}".'
            )

        index = []
        for dim, label in zip(dims, labels, strict=True):
            index.append(Dimension(dim, self.model.dims[dim]).position(label, f"a label of {dim}"))
        return self.element(name, tuple(index))

    def _refuse_by_meaning(self, typed: str) -> None:
        """For a name that is no parameter: says what to write, if it is others' name for R0 or a starting value."""
        opening = f"{quoted(typed)} is not a parameter of {self.model.name or 'the model'}."
        if matches(typed, ["R0"]):
            advice = 'To set R0, declare target under [extra_parameters], and beta = { R0 = "target" } under [derived].'
            if "R" in self.model.states:
                advice += ' The starting value of R is "initial_R".'
            raise InputError(f"{opening} {advice}")
        if matches(typed, ["y0", "init", "initial", "state"]):
            first = next(iter(self.model.states))
            raise InputError(f'{opening} Give each starting value a line of its own, as "initial_{first}".')
        for state in self.model.states:
            name = re.escape(state)
            if re.fullmatch(
                rf"(?i:ini|init|initial|start)[ _.(]*{name}\)?|{name}[_.(]?(0|(?i:ini|init|initial|start))\)?", typed
            ):
                raise InputError(f'{opening} The starting value of {state} is "initial_{state}".')

    def part(self, typed: str) -> Target:
        """As `find`, where a row or a column will do too: `contacts[0-19,:]`, `contacts[0-19]` or `contacts[:,65+]`."""
        head, bracket, rest = typed.strip().partition("[")
        whole = self.find(head)
        dims = self.declared[whole.name].dims
        labels = [label.strip() for label in split(rest.removesuffix("]"))]
        labels += [_EVERY_LABEL] * (len(dims) - len(labels))
        if not bracket or len(labels) != len(dims) or _EVERY_LABEL not in labels:
            return self.find(typed)
        if set(labels) == {_EVERY_LABEL}:
            return whole

        index: list[int | slice] = []
        for axis, dim in enumerate(dims):
            if labels[axis] == _EVERY_LABEL:
                index.append(slice(None))
                continue
            dimension = Dimension(dim, self.model.dims[dim])
            position = dimension.position(labels[axis], f"a label of {dim}")
            labels[axis] = dimension.labels[position]
            index.append(position)
        return Target(f"{whole.name}[{','.join(labels)}]", whole.name, tuple(index), whole.state)

    def dims(self, target: Target) -> tuple[str, ...]:
        """The dimensions that the target still has: none for an element, and one for a row of a matrix."""
        declared = tuple(self.declared[target.name].dims)
        if target.index is None:
            return declared
        return tuple(dim for dim, position in zip(declared, target.index, strict=True) if isinstance(position, slice))

    def subject_dims(self, name: str) -> tuple[str, ...]:
        """The dimensions of a state or an observable. Any other subject, such as `incidence`, has none."""
        declared = self.model.states.get(name) or self.model.observables.get(name)
        return () if declared is None else tuple(declared.dims or ())

    def whole(self, name: str) -> Target:
        """The target for all of a quantity, by its exact name."""
        return Target(self._written(name), name, None, self._state_of.get(name))

    def of_state(self, target: Target) -> Target:
        """For a target that is written `initial_X`, the same part of the state X, even if it is a parameter."""
        state = target.name.removeprefix("initial_")
        return Target(target.label, start_name(self.model, state), target.index, state)

    def is_start(self, name: str) -> bool:
        """Whether the name is that of a starting value, which may be a parameter of the model."""
        return name.startswith("initial_") and name.removeprefix("initial_") in self.model.states

    def scalar(self, typed: str) -> Target:
        """As `find`, where only a single number will do."""
        target = self.find(typed)
        first = self.elements(target)[0]
        if first != target:
            raise InputError(f'"{target.name}" is an array. Name one element: "{first.label}".')
        return target

    def elements(self, target: Target) -> list[Target]:
        """The single numbers that the target consists of, with the last index changing fastest."""
        shape = self.declared[target.name].value.shape
        if target.index is not None or not shape:
            return [target]
        return [self.element(target.name, index) for index in np.ndindex(shape)]

    def element(self, name: str, index: tuple[int, ...]) -> Target:
        """The target for one element, by its positions."""
        labels = []
        for dim, position in zip(self.declared[name].dims, index, strict=True):
            labels.append(str(self.model.dims[dim][position]))
        return Target(f"{self._written(name)}[{','.join(labels)}]", name, index, self._state_of.get(name))

    def _written(self, name: str) -> str:
        return f"initial_{self._state_of[name]}" if name in self._state_of else name


def _as_parameter(name: str, state: State) -> Parameter:
    lowest = None if state.signed else 0
    return Parameter(
        state.value,
        unit=state.unit,
        bounds=(lowest, None),
        doc=f"starting value of {name}",
        dims=state.dims,
    )
