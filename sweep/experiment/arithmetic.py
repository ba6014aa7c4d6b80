"""Arithmetic that a user writes as text, such as "1 - exp(-rate * 7)". It is parsed here, and never run as Python.

    sum     = product, then any number of ("+" or "-") product
    product = signed, then any number of ("*" or "/") signed
    signed  = any number of "+" or "-", then power
    power   = atom, then perhaps ("^" or "**") signed
    atom    = number, name, name "[" labels "]", function "(" sums with commas ")", or "(" sum ")"

So -x^2 is -(x^2), and 2^3^2 is 2^9. The caller says what a name stands for, and with which library to calculate.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NoReturn, TypeVar

import numpy as np

from sweep.base import limits
from sweep.base.errors import InputError
from sweep.base.names import quoted, suggestion

Leaf = TypeVar("Leaf")
# By the name of each operation, the function that does it element by element.
Operations = Mapping[str, Callable[..., Any]]

IN_NUMPY: Operations = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negative": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
}
_OF_ONE = ("exp", "log", "sqrt")
_OF_SEVERAL = ("min", "max")

_MOST_TOKENS = 2000
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_NAME = r"[^\W\d]\w*(?:\s*\[[^\]]*\])?"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|\S")
# Signs as they come when a formula is pasted from a paper: minus, en dash, times, two dots, and division.
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00d7\u00b7\u22c5\u00f7", "--***/")
# Names are matched as if these were plain digits, which would turn a square into another name.
_RAISED_DIGITS = re.compile("[\u00b9\u00b2\u00b3\u2070\u2074-\u207b]")
# A date would pass for a difference or a quotient, as 2020-03-01 does for 2016.
_YEAR = r"(?:19|20)\d\d"
_DATE = re.compile(rf"(?<![\w.])(?:{_YEAR}([-/])\d\d?\1\d\d?|\d\d?([-/])\d\d?\2{_YEAR})(?![\w.])(?![^\[]*\])")


@dataclass(frozen=True)
class Operation:
    """One of `IN_NUMPY`, on the last `operands` results."""

    name: str
    operands: int


@dataclass(frozen=True, eq=False)
class Expression(Generic[Leaf]):
    """steps: in postfix order, so a * (b + 2) is a, b, 2, +, *. A constant is a NumPy array."""

    steps: tuple[Leaf | np.ndarray | Operation, ...]

    @property
    def leaves(self) -> list[Leaf]:
        """What its names stand for, in the order in which they are written."""
        return [step for step in self.steps if not isinstance(step, np.ndarray | Operation)]

    def evaluate(self, read: Callable[[Leaf], Any], operations: Operations) -> Any:
        """Its value, where `read` gives that of a leaf."""
        results: list[Any] = []
        for step in self.steps:
            if isinstance(step, Operation):
                operands = results[-step.operands :]
                results[-step.operands :] = [operations[step.name](*operands)]
            elif isinstance(step, np.ndarray):
                results.append(step)
            else:
                results.append(read(step))
        (result,) = results
        return result


def parse(text: str, find: Callable[[str], Leaf | np.ndarray]) -> Expression[Leaf]:
    """The expression that the text writes. Raises `InputError`.

    find: from a name as it is typed, with any labels, to a leaf or a constant. It raises `InputError` if there is none.
    """
    return _Parser(text, find).whole()


class _Parser(Generic[Leaf]):
    """Recursive descent, with a method for each line of the grammar. Each appends its steps."""

    def __init__(self, text: str, find: Callable[[str], Leaf | np.ndarray]) -> None:
        self._text = text
        self._find = find
        self._steps: list[Leaf | np.ndarray | Operation] = []
        tokens = _TOKEN.findall(text)
        limits.check(len(tokens), _MOST_TOKENS, "numbers, names and signs", "Split it into several formulas.")
        # The next one comes last, for `pop`. A label keeps its dash, so signs are made plain only on their own.
        self._unread = [token.translate(_PLAIN_SIGNS) if len(token) == 1 else token for token in reversed(tokens)]

    def whole(self) -> Expression[Leaf]:
        if _RAISED_DIGITS.search(self._text):
            self._refuse("has a raised digit. Write a power as x^2.")
        if _DATE.search(self._text):
            self._refuse("has a date. Give it a name under [extra_parameters]; or, if it is none, space its signs.")
        self._sum(depth=0)
        if self._unread:
            self._refuse_next()
        return Expression(tuple(self._steps))

    def _take(self, *tokens: str) -> str | None:
        """Reads the next token if it is one of these."""
        if self._unread and self._unread[-1] in tokens:
            return self._unread.pop()
        return None

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self._steps.append(Operation(sign, 2))

    def _product(self, depth: int) -> None:
        self._signed(depth)
        while sign := self._take("*", "/"):
            self._signed(depth)
            self._steps.append(Operation(sign, 2))

    def _signed(self, depth: int) -> None:
        if depth > limits.NESTING:
            self._refuse("is nested too deeply. Split it into several formulas.")
        is_negative = False
        while sign := self._take("+", "-"):
            is_negative ^= sign == "-"
        self._power(depth)
        if is_negative:
            self._steps.append(Operation("negative", 1))

    def _power(self, depth: int) -> None:
        self._atom(depth)
        if self._take("^", "**"):
            self._signed(depth + 1)
            self._steps.append(Operation("^", 2))

    def _atom(self, depth: int) -> None:
        if not self._unread:
            self._refuse("ends too soon. Add a number or a name.")
        token = self._unread.pop()
        if token == "(":
            self._sum(depth + 1)
            self._close()
        elif re.fullmatch(_NUMBER, token):
            if not math.isfinite(float(token)):
                self._refuse(f"has {quoted(token)}, which is too large. Give a finite number.")
            self._steps.append(np.asarray(float(token)))
        elif not re.fullmatch(_NAME, token):
            self._refuse(f"has {quoted(token)} where a number or a name belongs. Check its signs and brackets.")
        elif self._take("("):
            self._call(token, depth + 1)
        else:
            self._steps.append(self._find(token))

    def _call(self, function: str, depth: int) -> None:
        if function not in _OF_ONE + _OF_SEVERAL:
            hint = suggestion(function, _OF_ONE + _OF_SEVERAL)
            self._refuse(f"calls {quoted(function)}, which is no function. {hint} For a product, write a * (b).")
        self._sum(depth)
        arguments = 1
        while self._take(","):
            self._sum(depth)
            self._steps.append(Operation(function, 2))
            arguments += 1
        self._close()

        if function in _OF_SEVERAL:
            if arguments == 1:
                self._refuse(f"gives {function} one value. Give it two or more, as in {function}(a, b).")
        elif arguments > 1:
            self._refuse(f"gives {function} several values. Give it one, with a point for decimals.")
        else:
            self._steps.append(Operation(function, 1))

    def _close(self) -> None:
        if not self._unread:
            self._refuse('leaves a bracket open. Add a ")".')
        if not self._take(")"):
            self._refuse_next()

    def _refuse_next(self) -> NoReturn:
        token = self._unread[-1]
        if token == ")":
            self._refuse("closes a bracket that is not open. Remove it.")
        if token == ",":
            self._refuse("has a comma outside min and max. Write decimals with a point.")
        self._refuse(f"has {quoted(token)} where a sign belongs. Use + - * / or ^, and write each product with *.")

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{quoted(self._text)} {cause}")
