"""`Catalogue`: the outputs that a model can give, by the names under which an experiment asks for them.

It is the table of kinds multiplied out with the model's states, observables and parameters. With every name at hand, a
misspelt one can be answered with the nearest.
"""

import re
from collections.abc import Sequence

from sweep.base.errors import InputError
from sweep.base.names import choose, matches, quoted
from sweep.model.naming import is_effective_number
from sweep.model.sbml.infection import how_to_declare
from sweep.model.targets import Target, Targets

from .kinds import KINDS, Kind, Of
from .output_names import refuse_by_meaning
from .problem import Output

BUILT_IN_SUBJECTS = ("incidence", "Rt")  # derived from the model's new infections, unless it has its own
_OF_A_SERIES = "_series"
_OF_A_VALUE = "_value"


def ending_of(output: Output) -> str:
    """What is added to an output's name where the cube holds something else of that name."""
    return _OF_A_SERIES if output.kind.is_series else _OF_A_VALUE


class Catalogue:
    """Finds outputs by name. Each method raises `InputError` for one that the model cannot give.

    subjects: what can be followed over time.
    series, values: by name, the outputs that have a value at each saved time, and those that have one for each cell.
    """

    def __init__(self, targets: Targets, derived: Sequence[Output] = ()) -> None:
        self._targets = targets
        self._model = targets.model
        self.subjects = list(dict.fromkeys([*self._model.states, *self._model.observables, *BUILT_IN_SUBJECTS]))
        self.series = {subject: self._of_subject(subject, KINDS["series"], subject) for subject in self.subjects}
        for kind in KINDS.values():
            if kind.is_series and kind.name != "series":
                for output in self._outputs_of(kind):
                    self.series.setdefault(output.name, output)  # a model's own `new_cases` keeps its meaning

        self.values: dict[str, Output] = {}
        self._ambiguous: set[str] = set()  # such as peak_time_I, in a model with the states I and time_I
        # A message lists only the first few. So those without a subject, such as R0, go before the many with one.
        for kind in sorted(KINDS.values(), key=lambda kind: kind.of.value):
            if kind.is_series or kind.of is Of.derived:
                continue
            for output in self._outputs_of(kind):
                if output.name in self.values:
                    self._ambiguous.add(output.name)
                self.values[output.name] = output
        for output in derived:
            # A parameter of the model may be called R0, and that cannot be helped. A new name of [derived] can.
            if output.name in self.values and output.name not in self._model.parameters:
                self._ambiguous.add(output.name)
            self.values.setdefault(output.name, output)

    def _of_subject(self, name: str, kind: Kind, subject: str) -> Output:
        is_namesake = subject == "Rt" and not is_effective_number(self._model, subject)
        return Output(name, kind, subject, is_namesake)

    def without_ending(self, typed: str) -> str:
        """An output may be asked for by the name with its `ending_of`, under which a cube may hold it."""
        if typed in self.values or typed in self.series:
            return typed
        for ending, known in ((_OF_A_VALUE, self.values), (_OF_A_SERIES, self.series)):
            if typed.removesuffix(ending) in known:
                return typed.removesuffix(ending)
        return typed

    def _outputs_of(self, kind: Kind) -> list[Output]:
        if kind.of is Of.nothing:
            return [Output(kind.name, kind)]
        if kind.of is Of.subject:
            return [self._of_subject(f"{kind.name}_{subject}", kind, subject) for subject in self.subjects]
        if kind.of is Of.parameter:
            return [Output(f"{kind.name}_{name}", kind, Target(name, name)) for name in self._targets.parameters]
        raise LookupError(f"The catalogue cannot name outputs of {kind.of}.")

    def value(self, typed: str) -> Output:
        """The output that an entry of `values` means."""
        of_element = self._of_element(typed)
        if of_element is not None:
            return self._possible(of_element)
        typed = self.without_ending(typed)
        if not self.is_value(typed):
            self._refuse_if_misplaced(typed)
            refuse_by_meaning(typed, self.values, self.series)
        name = choose(typed, self.values, f"an output of {self._model.name or 'the model'}")
        return self._possible(self.values[name])

    def time_series(self, typed: str) -> Output:
        """The output that an entry of `series` means."""
        typed = self.without_ending(typed)
        if not matches(typed, self.series):
            as_value = matches(typed, self.values)
            if as_value:
                raise InputError(f'"{as_value[0]}" is a single number for each cell. Put it under values.')
            refuse_by_meaning(typed, self.values, self.series)
        known = self.subjects if matches(typed, self.subjects) else self.series  # the model's own, in any spelling
        name = choose(typed, known, "a state or an observable")
        return self._possible(self.series[name])

    def value_or_series(self, typed: str) -> Output:
        """The value of that name, or else the series."""
        name = self.without_ending(typed)
        is_said_to_be_series = typed == name + _OF_A_SERIES
        if is_said_to_be_series or (not self.is_value(name) and matches(name, self.series)):
            return self.time_series(typed)
        return self.value(typed)

    def is_value(self, typed: str) -> bool:
        """Another spelling will do, unless it is that of a series: a model's own `R_0` is not R0."""
        if typed in self.series:
            return typed in self.values
        return bool(matches(typed, self.values))

    def _of_element(self, typed: str) -> Output | None:
        """An output such as critical_contacts[0-19,65+], or None. Elements are too many to be listed in `values`."""
        if "[" not in typed:
            return None
        for kind in KINDS.values():
            prefix = f"{kind.name}_"
            if kind.of is Of.parameter and typed.startswith(prefix):
                element = self._targets.scalar(typed.removeprefix(prefix))
                return Output(prefix + element.label, kind, element)
        return None

    def _refuse_if_misplaced(self, typed: str) -> None:
        """For a name that is no value: says where it belongs, if it is a series or a sensitivity."""
        as_series = matches(typed, self.series)
        if as_series:
            name = as_series[0]
            series = self.series[name]
            if series.subject != name:
                raise InputError(
                    f'"{name}" changes over time. Put it under series, or ask for "total_{series.subject}".'
                )
            raise InputError(
                f'"{name}" changes over time. Put it under series, or ask for "final_{name}" or "peak_{name}".'
            )
        as_sensitivity = re.fullmatch(r"(?P<output>.+)_(index|derivative)", typed)
        if as_sensitivity:
            output = quoted(as_sensitivity["output"])
            raise InputError(f"{quoted(typed)} is asked for in its own section: [sensitivity] of = [{output}].")

    def _possible(self, output: Output) -> Output:
        """The same output, if this model can give it."""
        if output.name in self._ambiguous:
            raise InputError(f'"{output.name}" has two meanings in this model. Rename the state or observable in it.')

        if output.kind.of is Of.derived:
            return output

        is_models_own = output.subject in self._model.states or output.subject in self._model.observables
        needs_infection = output.stage != "trajectory" or not is_models_own
        if needs_infection and self._model.new_infections is None:
            raise InputError(f'"{output.name}" needs to know what infection is. {how_to_declare(self._model)}')

        if isinstance(output.subject, Target):
            self._targets.scalar(output.subject.label)  # refuses a whole array
        return output
