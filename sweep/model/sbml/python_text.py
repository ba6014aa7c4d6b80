"""A `System` as the text of a model file, which needs nothing of SBML and gives the same numbers.

The file's ids only ever stand after `p.`, `y.` or `v.`, or in quotes, so none can collide with a name of Python's or
ours. Its free text only ever stands in strings.
"""

import keyword
from collections.abc import Iterable, Mapping

from .building import new_infections
from .expressions import Call, Expression, Number, Symbol, names_in, parts
from .python_expressions import Printer
from .python_layout import INDENT, Bracketed, Code, Joined, call, comment, docstring, lines_of, string, table
from .system import Constant, Infection, System, Variable

# Each observable calls `values`. If they would trace more operations than this in all, values are worked out on demand.
_MOST_REPEATED_OPERATIONS = 5000

_ON_DEMAND = '''
class OnDemand:
    """Holds formulas, and works each out when it is first read. That keeps a large model quick to load."""

    def __setattr__(self, name, formula):
        vars(self)[f"_{name}"] = cache(formula)

    def __getattr__(self, name):
        return vars(self)[f"_{name}"]()
'''

_FACTORIAL = """
def factorial(n):
    gamma = jnp.exp(gammaln(n + 1.0))
    return jnp.where(jnp.floor(n) == n, jnp.round(gamma), gamma)
"""

_PARAMETER_SERIES = '''
def series_of(name):
    """Lets a parameter be asked for as a series too."""
    return sweep.Observable(lambda t, y, p: p[name], unit=parameters[name].unit, doc=parameters[name].doc)
'''

_Block = list[str]  # lines


def python_text(system: System, file_name: str, infection: Infection | None = None, is_proposal: bool = False) -> str:
    """is_proposal: whether the infection is written only as a comment."""
    if is_proposal:
        return _Writer(system).text(file_name, infection=None, proposal=infection)
    return _Writer(system).text(file_name, infection, proposal=None)


def spare_measures(system: System) -> set[str]:
    """The amounts and concentrations that follow from states and parameters, and are only there to be asked for."""
    read = {part.name for part in _all_parts(system) if isinstance(part, Symbol)}
    spare = set()
    for name, definition in system.definitions.items():
        is_direct = system.definitions.keys().isdisjoint(names_in(definition.formula))
        if name.endswith(("_amount", "_concentration")) and name not in read and is_direct:
            spare.add(name)
    return spare


class _Writer:
    def __init__(self, system: System) -> None:
        self._system = system
        measures = spare_measures(system)
        self._definitions = {name: one for name, one in system.definitions.items() if name not in measures}
        self._value_names = _usable_names(self._definitions)
        self._printer = Printer(self._spelling, definitions=system.definitions)
        operations = sum(_operations_in(definition.formula) for definition in self._definitions.values())
        self._is_large = operations * len(self._definitions) > _MOST_REPEATED_OPERATIONS

    def text(self, file_name: str, infection: Infection | None, proposal: Infection | None) -> str:
        system = self._system
        rates = {name: variable.rate for name, variable in system.variables.items()}
        blocks = [*self._values(), self._function("field", rates)]
        if infection is not None:
            blocks.append(self._function("new_infections", new_infections(system, infection)))
        elif proposal is not None:
            blocks.append(self._commented_infection(proposal))
        blocks += self._event_functions()
        blocks += [self._initial(), self._parameters(), *self._observables(), self._model(infection, proposal)]

        operators = {part.operator for part in _all_parts(system) if isinstance(part, Call)}
        if "factorial" in operators:
            blocks.insert(0, _FACTORIAL.strip().splitlines())
        body = "\n\n\n".join("\n".join(block) for block in blocks if block)
        opening = [*self._docstring(file_name), "", *self._imports(operators)]
        return "\n".join(opening) + f"\n\n\n{body}\n"

    def _spelling(self, name: str) -> str:
        if name in self._value_names:
            return f"v.{self._value_names[name]}"
        holder = "y" if name in self._system.variables else "p"
        return f'{holder}["{name}"]' if keyword.iskeyword(name) else f"{holder}.{name}"

    def _docstring(self, file_name: str) -> _Block:
        system = self._system
        paragraphs = [system.name, system.doc, f"Written by `sweep import` from {file_name}.", *system.notes]
        first, *others = docstring("\n\n".join(text.strip() for text in paragraphs if text.strip()))
        return [f'"""{first}', *others, '"""']

    def _imports(self, operators: set[str]) -> _Block:
        """It comes last, when the printer knows whether it has named the library."""
        lines = []
        if self._is_large:
            lines += ["from functools import cache", ""]
        elif self._definitions:
            lines += ["from types import SimpleNamespace", ""]
        if "factorial" in operators:
            lines += ["import jax.numpy as jnp", "from jax.scipy.special import gammaln", ""]
        elif self._printer.has_named_library:
            lines += ["import jax.numpy as jnp", ""]
        return [*lines, "import sweep"]

    def _values(self) -> list[_Block]:
        if not self._definitions:
            return []
        lines = [
            "def values(t, y, p):",
            f'{INDENT}"""What the rules give, and the rates of the reactions."""',
            f"{INDENT}v = OnDemand()" if self._is_large else f"{INDENT}v = SimpleNamespace()",
        ]
        for name, definition in self._definitions.items():
            before = f"{self._spelling(name)} = {'lambda: ' if self._is_large else ''}"
            lines += lines_of(self._printer.code(definition.formula), INDENT, before)
        lines.append(f"{INDENT}return v")
        return [_ON_DEMAND.strip().splitlines(), lines] if self._is_large else [lines]

    def _function(self, name: str, results: Mapping[str, Expression]) -> _Block:
        """One of (t, y, p) that returns a dict."""
        entries = {key: self._printer.code(expression) for key, expression in results.items()}
        return self._returning(name, table(entries, always_open=len(entries) > 1), results.values())

    def _returning(self, name: str, result: Code, read: Iterable[Expression]) -> _Block:
        lines = [f"def {name}(t, y, p):"]
        if any(symbol in self._value_names for expression in read for symbol in names_in(expression)):
            lines.append(f"{INDENT}v = values(t, y, p)")
        return lines + lines_of(result, INDENT, "return ")

    def _commented_infection(self, proposal: Infection) -> _Block:
        printer = self._printer
        self._printer = Printer(self._spelling, definitions=self._system.definitions)  # a comment needs no import
        function = self._function("new_infections", new_infections(self._system, proposal))
        self._printer = printer
        advice = (
            "R0 and the equilibria need to know what infection is. This looks right. Check it, and remove the # here"
            " and at the end of the file."
        )
        return [*comment(advice), "#", *(f"# {line}" for line in function)]

    def _event_functions(self) -> list[_Block]:
        blocks = []
        for name, event in self._system.events.items():
            blocks.append(self._returning(f"when_{name}", self._printer.code(event.trigger), [event.trigger]))
            blocks.append(self._function(f"after_{name}", event.assignments))
        return blocks

    def _initial(self) -> _Block:
        entries = {name: self._state(variable) for name, variable in self._system.variables.items()}
        if self._has_plain_start():
            return lines_of(table(entries), before="initial = ")
        return ["def initial(p):", *lines_of(table(entries), INDENT, "return ")]

    def _has_plain_start(self) -> bool:
        return all(isinstance(variable.start, Number) for variable in self._system.variables.values())

    def _state(self, variable: Variable) -> Code:
        signed = ["signed=True"] if variable.signed else []
        return call("sweep.State", [self._printer.code(variable.start), *_texts(variable.unit, variable.doc), *signed])

    def _parameters(self) -> _Block:
        entries = {name: self._parameter(constant) for name, constant in self._system.constants.items()}
        return lines_of(table(entries), before="parameters = ")

    def _parameter(self, constant: Constant) -> Code:
        value = self._printer.code(constant.start)
        if not isinstance(constant.start, Number):
            value = Joined(["lambda p: ", value])
        return call("sweep.Parameter", [value, *_texts(constant.unit, constant.doc)])

    def _observables(self) -> list[_Block]:
        entries: dict[str, Code] = {}
        for name, definition in self._system.definitions.items():
            if name in self._value_names:
                value: Code = f"values(t, y, p).{self._value_names[name]}"
            else:
                value = self._printer.code(definition.formula)
            function = Joined(["lambda t, y, p: ", value])
            entries[name] = call("sweep.Observable", [function, *_texts(definition.unit, definition.doc)])
        lines = lines_of(table(entries), before="observables = ")
        lines.append("observables |= {name: series_of(name) for name in parameters}")
        return [_PARAMETER_SERIES.strip().splitlines(), lines]

    def _model(self, infection: Infection | None, proposal: Infection | None) -> _Block:
        system = self._system
        events: dict[str, Code] = {}
        for name, event in system.events.items():
            at_start = ["at_start=True"] if event.at_start else []
            events[name] = call("sweep.Event", [f"when_{name}", f"after_{name}", *at_start, *_texts("", event.doc)])

        lines = ["model = sweep.Model("]
        lines += [f"{INDENT}{argument}," for argument in ("field", "initial", "parameters", "observables=observables")]
        if events:
            lines += lines_of(table(events), INDENT, "events=", ",")
        if infection is not None:
            lines += _infection_arguments(infection, INDENT)
        elif proposal is not None:
            lines += [f"{INDENT}# {line}" for line in _infection_arguments(proposal, "")]
        lines += lines_of(string(system.name), INDENT, "name=", ",")
        lines += lines_of(string(system.time_unit), INDENT, "time_unit=", ",")
        return [*lines, ")"]


def _all_parts(system: System) -> Iterable[Expression]:
    expressions = [constant.start for constant in system.constants.values()]
    expressions += [definition.formula for definition in system.definitions.values()]
    for variable in system.variables.values():
        expressions += [variable.start, variable.rate]
    for event in system.events.values():
        expressions += [event.trigger, *event.assignments.values()]
    for expression in expressions:
        yield from parts(expression)


def _operations_in(expression: Expression) -> int:
    return sum(max(len(part.operands) - 1, 1) for part in parts(expression) if isinstance(part, Call))


def _usable_names(names: Iterable[str]) -> dict[str, str]:
    """Each as it is, but that a keyword gets as many _ after it as make it new."""
    usable = {name: name for name in names}
    for name in usable:
        while keyword.iskeyword(usable[name]) or (usable[name] != name and usable[name] in usable):
            usable[name] += "_"
    return usable


def _infection_arguments(infection: Infection, indent: str) -> _Block:
    names = Bracketed("[", [f'"{name}"' for name in infection.infected], "]")
    return [*lines_of(names, indent, "infected=", ","), f"{indent}new_infections=new_infections,"]


def _texts(unit: str, doc: str) -> list[Code]:
    """The arguments for those that are not empty."""
    return [Joined([f"{key}=", string(text)]) for key, text in (("unit", unit), ("doc", doc)) if text]
