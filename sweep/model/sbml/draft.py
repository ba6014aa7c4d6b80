"""`Draft`: a `System` in the making."""

from dataclasses import dataclass, field

from sweep.base.errors import InputError
from sweep.base.names import quoted

from .expressions import Expression
from .ordering import read_by
from .system import Constant, Definition, Variable


@dataclass
class Draft:
    """Its parts are in no order yet, and a `start` may read anything: it means the value of that at the start.

    missing: for each name that the file gives no value, its place in the file.
    conveniences: definitions that the file does not ask for, and that are left out if they read a missing value.
    stated_starts: for a definition whose value at the start the file states, that value.
    """

    constants: dict[str, Constant] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    definitions: dict[str, Definition] = field(default_factory=dict)
    missing: dict[str, str] = field(default_factory=dict)
    conveniences: set[str] = field(default_factory=set)
    stated_starts: dict[str, Expression] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def formulas(self) -> dict[str, Expression]:
        return {name: definition.formula for name, definition in self.definitions.items()}

    def require(self, expressions: list[Expression]) -> None:
        """Refuses the file if they read a value that it does not give."""
        for name in read_by(expressions, self.formulas()):
            if name in self.missing:
                raise no_value(self.missing[name])


def place_of(line: int, kind: str, own: str) -> str:
    return f"line {line}: {kind} {quoted(own)}"


def no_value(place: str) -> InputError:
    return InputError(f"{place} has no value, and the equations need one. Give it one in the file.")
