"""Expression trees as Python text, with only the parentheses that keep the order of their operations."""

import math
from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import NamedTuple

from .expressions import Call, Expression, Number, Symbol
from .operators import OPERATORS, is_small_whole
from .python_layout import Bracketed, Chain, Code, Joined, call, on_one_line
from .system import Definition


class _Binding(IntEnum):
    """Python's precedence, from the loosest."""

    comparison = 0
    either = 1
    only_one = 2
    both = 3
    sum = 4
    product = 5
    sign = 6
    power = 7
    atom = 8


_INFIX = {
    "plus": ("+", _Binding.sum),
    "minus": ("-", _Binding.sum),
    "times": ("*", _Binding.product),
    "divide": ("/", _Binding.product),
    "or": ("|", _Binding.either),
    "xor": ("^", _Binding.only_one),
    "and": ("&", _Binding.both),
}
_ARITHMETIC = ("plus", "minus", "negate", "times", "divide", "power")
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_MIRRORED = {"lt": "gt", "le": "ge", "gt": "lt", "ge": "le", "eq": "eq", "ne": "ne"}
_LARGEST_WHOLE = 1e6  # a larger number is written as a float, so that no product of integers overflows
_LONGEST_CHAIN = 200  # operands; Python's compiler recurses once for each


class _Printed(NamedTuple):
    code: Code
    binding: _Binding


def plain_text(expression: Expression) -> str:
    """For people: on one line, with bare names."""
    return on_one_line(Printer(str, library="").code(expression))


class Printer:
    """
    spell: gives the text that reads a symbol.
    library: what stands before the name of a function.
    definitions: those that the text may read.
    """

    def __init__(
        self, spell: Callable[[str], str], library: str = "jnp.", definitions: Mapping[str, Definition] | None = None
    ) -> None:
        self.has_named_library = False
        self._spell = spell
        self._library = library
        self._floats: dict[str, float] = {}
        for name, definition in (definitions or {}).items():
            value = self._float_of(definition.formula)
            if value is not None:
                self._floats[name] = value

    def code(self, expression: Expression) -> Code:
        return self._printed(expression).code

    def _printed(self, expression: Expression) -> _Printed:
        if isinstance(expression, Number):
            return self._number(expression.value)
        if isinstance(expression, Symbol):
            return _Printed(self._spell(expression.name), _Binding.atom)
        if not isinstance(expression, Call):
            return _Printed("t", _Binding.atom)
        value = self._float_of(expression)
        if value is not None and not math.isfinite(value):
            return self._number(value)  # Python would raise at 1 / 0, and make a complex number of (-1) ** 0.5

        operator, operands = expression.operator, expression.operands
        if operator in _INFIX:
            return self._chain(operator, operands)
        if operator in _COMPARISONS:
            return self._comparison(operator, *operands)
        if operator == "negate":
            return self._negation(operands[0])
        if operator == "power":
            return self._power(*operands)
        if operator in ("true", "false"):
            return _Printed(operator.capitalize(), _Binding.atom)

        arguments = [self.code(operand) for operand in operands]
        if operator == "number":
            return _Printed(call(self._named("where"), [*arguments, "1.0", "0.0"]), _Binding.atom)
        name = OPERATORS[operator].library_name
        return _Printed(call(self._named(name) if name else operator, arguments), _Binding.atom)

    def _named(self, name: str) -> str:
        self.has_named_library = True
        return self._library + name

    def _float_of(self, expression: Expression) -> float | None:
        """Its value, if Python would work it out with its own floats."""
        if isinstance(expression, Number):
            return expression.value
        if isinstance(expression, Symbol):
            return self._floats.get(expression.name)
        if not isinstance(expression, Call) or expression.operator not in _ARITHMETIC:
            return None
        values = []
        for operand in expression.operands:
            values.append(self._float_of(operand))
            if values[-1] is None:
                return None
        return float(OPERATORS[expression.operator].function(*values))

    def _number(self, value: float, as_float: bool = True) -> _Printed:
        text = repr(float(value))  # the shortest that gives the same float
        if not math.isfinite(value):
            text = ("-" if value < 0 else "") + self._named(text.removeprefix("-"))
        elif not as_float and 0 < abs(value) < _LARGEST_WHOLE:  # an integer 0 has no sign
            text = text.removesuffix(".0")
        return _Printed(text, _Binding.sign if text.startswith("-") else _Binding.atom)

    def _operand(self, operand: Expression, least: int, among: tuple[Expression, ...] = ()) -> Code:
        """In parentheses if it binds less than `least`. A whole number needs no point if a float is `among` them."""
        if isinstance(operand, Number):
            printed = self._number(operand.value, as_float=all(isinstance(other, Number) for other in among))
        else:
            printed = self._printed(operand)
        if printed.binding < least:
            return Bracketed("(", [printed.code], ")", is_list=False)
        return printed.code

    def _chain(self, operator: str, operands: tuple[Expression, ...]) -> _Printed:
        """Floating-point sums and products depend on their order, so a + (b + c) keeps its parentheses."""
        if len(operands) > _LONGEST_CHAIN:
            starts = range(0, len(operands), _LONGEST_CHAIN)
            groups = [operands[start : start + _LONGEST_CHAIN] for start in starts]
            return self._chain(operator, tuple(Call(operator, each) if each[1:] else each[0] for each in groups))
        sign, binding = _INFIX[operator]
        first = self._operand(operands[0], binding, operands[:2])
        links = [("", first)]
        if isinstance(first, Chain) and first.level == binding:
            links = list(first.links)
        for operand in operands[1:]:
            if operator == "plus" and isinstance(operand, Call) and operand.operator == "negate":
                links.append(("-", self._operand(operand.operands[0], binding + 1)))
            else:
                links.append((sign, self._operand(operand, binding + 1, operands)))
        return _Printed(Chain(links, binding), binding)

    def _comparison(self, operator: str, left: Expression, right: Expression) -> _Printed:
        if self._library and self._looks_constant(left) > self._looks_constant(right):
            operator, left, right = _MIRRORED[operator], right, left
        sides = [self._operand(side, _Binding.sum, (left, right)) for side in (left, right)]
        links = [("", sides[0]), (_COMPARISONS[operator], sides[1])]
        return _Printed(Chain(links, _Binding.comparison), _Binding.comparison)

    def _looks_constant(self, expression: Expression) -> int:
        """How much so to linters, which want the more constant side of a comparison on the right."""
        if isinstance(expression, Number):
            return 2 if math.isfinite(expression.value) else 0
        if isinstance(expression, Symbol):
            return int(expression.name.isupper())
        if isinstance(expression, Call) and expression.operator in _ARITHMETIC:
            return min(map(self._looks_constant, expression.operands))
        return 0

    def _negation(self, operand: Expression) -> _Printed:
        """-(a * b) is exactly -a * b."""
        printed = self._printed(operand)
        if isinstance(printed.code, Chain) and printed.binding == _Binding.product:
            (_, first), *others = printed.code.links
            if not on_one_line(first).startswith("-"):
                return _Printed(Chain([("", Joined(["-", first])), *others], _Binding.product), _Binding.product)
        code = printed.code
        if printed.binding < _Binding.power:
            code = Bracketed("(", [code], ")", is_list=False)
        return _Printed(Joined(["-", code]), _Binding.sign)

    def _power(self, base: Expression, exponent: Expression) -> _Printed:
        raised = self._operand(base, _Binding.atom)
        if isinstance(exponent, Number) and is_small_whole(exponent.value):
            to: Code = str(int(exponent.value))
        else:
            to = self._operand(exponent, _Binding.sign)
        are_simple = isinstance(raised, str) and isinstance(to, str) and "[" not in raised + to
        return _Printed(Joined([raised, "**" if are_simple else " ** ", to]), _Binding.power)
