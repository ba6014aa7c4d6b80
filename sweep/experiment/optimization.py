"""`Optimization`: what [optimize] asks of each cell, and how its formulas are read."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep.base.errors import InputError
from sweep.base.names import matches, nearest, quoted
from sweep.model.targets import Target
from sweep.sheets.labels import Dimension, split

from . import derived_uses, numbers, varying
from .arithmetic import Expression, parse
from .asking import under_free_name
from .calendar import as_moment
from .derivation import overlap
from .draft import Draft
from .outputs import Catalogue
from .problem import Output
from .search import Search


@dataclass(frozen=True)
class OfOutput:
    """One number among a cell's outputs. The index is empty unless the output is an array."""

    name: str
    index: tuple[int, ...] = ()


@dataclass(frozen=True)
class OfInput:
    """One of a cell's inputs, by its place in a row. The free ones come last."""

    column: int


Term = Expression[OfOutput | OfInput]


class Constraint(NamedTuple):
    """It is met where the quantity is at most the limit if `is_max`, and otherwise where it is at least that."""

    quantity: Term
    limit: Term
    is_max: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimization(Search):
    """`problem` gives the outputs that the terms read, with their derivatives to what is free.

    stand_ins: for each `endemic_X` that is read, the `dfe_X` that counts in its place where the disease dies out.
    """

    objective: Term
    maximizes: bool
    constraints: list[Constraint]
    stand_ins: dict[str, str]


def result_name(target: Target) -> str:
    return f"optimal_{target.label}"


class TermReader:
    """Reads arithmetic on outputs and parameters, and keeps a list of both."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._derived = derived_uses.outputs(draft)
        self._catalogue = Catalogue(draft.targets)
        self.outputs: list[Output] = []
        self.parameters: list[Target] = []

    def term(self, written: object) -> Term:
        """Of a formula, a number or a date."""
        moment = as_moment(written)
        if moment is not None:
            return Expression((np.asarray(self._draft.calendar.time_of(moment)),))
        if not isinstance(written, str):
            return Expression((np.asarray(numbers.number(written)),))
        return parse(written, self._find)

    def terms(self, written: str) -> list[Term]:
        """As `term`, where the bare name of an output over groups stands for each of its elements."""
        if not matches(written, self._catalogue.values) or self._is_parameter(written):
            return [self.term(written)]
        output = self._output(written)
        shape = [len(self._draft.targets.model.dims[dim]) for dim in self._dims(output)]
        return [Expression((OfOutput(output.name, index),)) for index in np.ndindex(*shape)]

    def _is_parameter(self, name: str) -> bool:
        """An exact name goes before another spelling. Messages are those for outputs unless it is a parameter."""
        declared = self._draft.targets.declared
        if name in declared and name in self._catalogue.values:
            raise InputError(
                f'"{name}" is both an output and a parameter. Write "{name}_value" for the output, or rename the'
                " parameter."
            )
        return name not in self._catalogue.values and bool(matches(name, declared))

    def _find(self, typed: str) -> OfOutput | OfInput | np.ndarray:
        head, bracket, rest = typed.partition("[")
        head = head.strip()
        if self._is_parameter(head):
            return self._parameter(self._draft.targets.scalar(head + bracket + rest))
        head = self._catalogue.without_ending(head)
        if not self._catalogue.is_value(head):
            self._refuse_unknown(head)
        if bracket and head.startswith("critical_"):  # its labels are those of the parameter
            return OfOutput(self._output(head + bracket + rest).name)

        output = self._output(head)
        labels = split(rest.removesuffix("]")) if bracket else []
        if len(self._dims(output)) == 1 and bracket:
            labels = [rest.removesuffix("]")]  # a lone label may hold a comma
        return OfOutput(output.name, self._index(output, labels))

    def _refuse_unknown(self, name: str) -> None:
        if not matches(name, self._catalogue.series):
            similar = nearest(name, [*self._draft.targets.declared, *self._catalogue.values])
            if similar in self._draft.targets.declared:
                raise InputError(f'{quoted(name)} is neither an output nor a parameter. Did you mean "{similar}"?')
            return
        raise InputError(f'{quoted(name)} changes over time. Use one number, such as "peak_{name}" or "final_{name}".')

    def _output(self, typed: str) -> Output:
        output = self._catalogue.value(typed)
        if not output.kind.differentiable:
            raise InputError(f'"{output.name}" is a flag, and no number. Try "R0" or "endemic_growth_rate".')
        return self._kept(under_free_name(output, self._draft))

    def _kept(self, output: Output) -> Output:
        if output not in self.outputs:
            self.outputs.append(output)
        return output

    def _dims(self, output: Output) -> tuple[str, ...]:
        if isinstance(output.subject, Target):
            return ()
        return self._draft.targets.subject_dims(output.subject)

    def _index(self, output: Output, labels: list[str]) -> tuple[int, ...]:
        dims = self._dims(output)
        known = self._draft.targets.model.dims
        if labels and not dims:
            raise InputError(f'"{output.name}" is a single number. Remove its brackets.')
        if len(labels) != len(dims):
            example = ",".join(str(known[dim][0]) for dim in dims)
            raise InputError(
                f'"{output.name}" is an array. Name one element, as in "{output.name}[{example}]", or give the model an'
                " observable that is the sum."
            )
        index = []
        for dim, label in zip(dims, labels, strict=True):
            index.append(Dimension(dim, known[dim]).position(label, f"a label of {dim}"))
        return tuple(index)

    def _parameter(self, target: Target) -> OfOutput | OfInput | np.ndarray:
        self.parameters.append(target)
        for output in self._derived:
            if isinstance(output.subject, Target) and overlap(output.subject, target):
                is_whole_array = output.subject.index is None and target.index is not None
                index = tuple(at for at in target.index or () if is_whole_array and isinstance(at, int))
                return OfOutput(self._kept(output).name, index)
        for column, varied in enumerate(varying.inputs(self._draft)):
            if overlap(varied, target):
                return OfInput(column)

        value = np.array(self._draft.base[target.name][target.index or ()])
        if np.isnan(value) or any(overlap(derived, target) for derived in self._draft.derived.targets):
            raise InputError(f'"{target.label}" is computed in each cell, but not kept. Write out what it comes from.')
        return value
