"""The things that an experiment can set, sweep or differentiate: parameters, starting values and their elements."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import choose, quoted

from .declarations import Parameter
from .model import Model


@dataclass(frozen=True)
class Target:
    """A whole quantity, or the element at `index`. `state` is set if it is the start of that state."""

    label: str
    name: str
    index: tuple[int, ...] | None = None
    state: str | None = None


class Targets:
    def __init__(self, model: Model, extra: Mapping[str, Parameter]) -> None:
        self.model = model
        self.parameters = model.parameters | dict(extra)
        self._starts = {f"initial_{name}": name for name in model.states}
        self.declared = dict(self.parameters)
        for start, name in self._starts.items():
            state = model.states[name]
            self.declared[start] = Parameter(
                state.value,
                unit=state.unit,
                bounds=(None if state.signed else 0, None),
                doc=f"starting value of {name}",
                dims=state.dims,
            )

    def find(self, typed: str) -> Target:
        """`beta`, `initial_I`, or an element by its labels: `contacts[0-19,65+]`."""
        head, bracket, rest = typed.strip().partition("[")
        if head in self.model.states and head not in self.declared:
            raise InputError(f'"{head}" is a state, not a parameter. Its starting value is "initial_{head}".')
        name = choose(head, self.declared, f"a parameter of {self.model.name or 'the model'}")
        if not bracket:
            return Target(name, name, None, self._starts.get(name))
        dims = self.declared[name].dims
        inside = rest.removesuffix("]")
        labels = [inside] if len(dims) == 1 else inside.split(",")
        if len(labels) != len(dims):
            remedy = f'Give a label for each of its dimensions: "{self.elements(self.find(name))[0].label}".'
            raise InputError(f"{quoted(typed)} is no element of {name}. {remedy if dims else 'It is a single number.'}")
        index = []
        for dim, label in zip(dims, labels, strict=True):
            known = [str(item) for item in self.model.dims[dim]]
            index.append(known.index(choose(label, known, f"a label of {dim}")))
        return self._element(name, tuple(index))

    def _element(self, name: str, index: tuple[int, ...]) -> Target:
        labels = ",".join(str(self.model.dims[dim][k]) for dim, k in zip(self.declared[name].dims, index, strict=True))
        return Target(f"{name}[{labels}]", name, index, self._starts.get(name))

    def elements(self, target: Target) -> list[Target]:
        shape = self.declared[target.name].value.shape
        if target.index is not None or not shape:
            return [target]
        return [self._element(target.name, index) for index in np.ndindex(shape)]

    def scalar(self, typed: str) -> Target:
        target = self.find(typed)
        if (first := self.elements(target)[0]) != target:
            raise InputError(f'"{target.name}" is an array. Name one element: "{first.label}".')
        return target
