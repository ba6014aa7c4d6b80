"""The mathematics of an SBML file, as trees. Calls of the file's own functions have been written out in them."""

from collections.abc import Iterator
from dataclasses import dataclass, field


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
    """An operator, which is a key of `operators.OPERATORS`, with its operands.

    size, depth: its number of parts and of levels. A part that stands in it twice counts twice.
    """

    operator: str
    operands: tuple["Expression", ...]
    size: int = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        depths = [operand.depth for operand in self.operands if isinstance(operand, Call)]
        object.__setattr__(self, "size", 1 + sum(map(size_of, self.operands)))
        object.__setattr__(self, "depth", 1 + max(depths, default=0))


Expression = Number | Symbol | Time | Call


def size_of(expression: Expression) -> int:
    return expression.size if isinstance(expression, Call) else 1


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
