"""Follows what reads what. These use loops, since a file may chain more rules than Python's stack has room for."""

from collections.abc import Iterable, Mapping

from sweep.base.errors import InputError
from sweep.base.names import listing

from .expressions import Expression, names_in


class Circle(InputError):
    """Values are defined by each other."""


def in_order(wanted: Iterable[str], formulas: Mapping[str, Expression]) -> list[str]:
    """The wanted names and all that they read, each after those that its formula reads. Not all need have one."""
    done: dict[str, None] = {}
    path = {"": iter(wanted)}  # each name is read by the one before it, and has the names that it has yet to read
    while path:
        reader = next(reversed(path))
        name = next(path[reader], None)
        if name is None:
            path.popitem()
            done[reader] = None
        elif name in path:
            names = list(path)
            raise Circle(
                f"defines values in a circle: {listing(names[names.index(name) :])}. Give one of them a value that"
                " does not depend on itself."
            )
        elif name not in done:
            path[name] = iter(names_in(formulas[name]) if name in formulas else ())
    return list(done)[:-1]


def read_by(expressions: Iterable[Expression], formulas: Mapping[str, Expression]) -> list[str]:
    """All that the expressions read, directly or through the formulas, in order."""
    return in_order([name for expression in expressions for name in names_in(expression)], formulas)
