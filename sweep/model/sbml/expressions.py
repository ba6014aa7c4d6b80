"""The mathematics of an SBML file, as trees. Calls of the file's own functions have been written out in them."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Symbol:
    """A parameter, a state or a definition of the `System`."""

    name: str


@dataclass(frozen=True)
class Time:
    pass


@dataclass(frozen=True)
class Call:
    """An operator, which is a key of `operators.OPERATORS`, with its operands."""

    operator: str
    operands: tuple["Expression", ...]


Expression = Number | Symbol | Time | Call


def parts(expression: Expression) -> Iterator[Expression]:
    """The expression and everything inside it."""
    waiting = [expression]
    while waiting:
        part = waiting.pop()
        yield part
        if isinstance(part, Call):
            waiting.extend(reversed(part.operands))


def names_in(expression: Expression) -> list[str]:
    """The symbols that it reads, each once, from left to right."""
    names = [part.name for part in parts(expression) if isinstance(part, Symbol)]
    return list(dict.fromkeys(names))
