"""Turns libsbml's formulas into expressions, writing out each call of one of the file's own functions."""

import itertools
import math
from collections.abc import Callable, Mapping
from decimal import Decimal

import libsbml

from sweep.base.errors import InputError
from sweep.base.names import quoted, suggestion

from . import algebra
from .algebra import ONE, ZERO, as_condition, as_number, call, divide
from .document import Element, has_math
from .expressions import Expression, Number, Time

# By the ids that a formula may use, what they stand for.
Scope = Mapping[str, Expression]

_LEAVES: dict[int, Expression] = {
    libsbml.AST_NAME_TIME: Time(),
    libsbml.AST_NAME_AVOGADRO: Number(6.02214179e23),  # as SBML Level 3 fixes it, and not today's value
    libsbml.AST_CONSTANT_E: Number(math.e),
    libsbml.AST_CONSTANT_PI: Number(math.pi),
    libsbml.AST_CONSTANT_TRUE: algebra.TRUE,
    libsbml.AST_CONSTANT_FALSE: algebra.FALSE,
}
# By MathML's name for an operator.
_OF_ONE = {name: name for name in ("exp", "abs", "floor", "factorial", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
_OF_ONE |= {name: name for name in ("arcsin", "arccos", "arctan", "arcsinh", "arccosh", "arctanh")}
_OF_ONE |= {"ln": "log", "ceiling": "ceil"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_OF_RECIPROCALS = {f"arc{name}": f"arc{other}" for name, other in _RECIPROCALS.items()}
_RELATIONS = {"eq": "eq", "neq": "ne", "lt": "lt", "leq": "le", "gt": "gt", "geq": "ge"}
_LOGICAL = ("and", "or", "xor", "not", "implies")
_OF_TWO = ("divide", "power", "root", "log", "rem", "quotient", "implies", "neq")
_OTHERS = ("minus", "min", "max")

# By libsbml's type of node, MathML's name for it. The constants for most types have that name after a prefix.
_NAMES = {libsbml.AST_POWER: "power", libsbml.AST_DIVIDE: "divide", libsbml.AST_MINUS: "minus"}
for _name in (*_OF_ONE, *_RECIPROCALS, *_OF_RECIPROCALS, *_RELATIONS, *_LOGICAL, *_OF_TWO, *_OTHERS):
    for _prefix in ("AST_FUNCTION_", "AST_RELATIONAL_", "AST_LOGICAL_"):
        if hasattr(libsbml, _prefix + _name.upper()):
            _NAMES[getattr(libsbml, _prefix + _name.upper())] = _name

# COPASI writes what a Level lacks as a function with a dummy body, and says in an annotation what is meant.
_MEANS_RATE = "en.wikipedia.org/wiki/Derivative"
_MEANS_RANDOM = "sbml.org/annotations/distribution"


class Translator:
    """rate_of: gives an expression's derivative by time."""

    def __init__(self, model: Element, rate_of: Callable[[Expression], Expression]) -> None:
        self._functions = {function.getId(): function for function in model.getListOfFunctionDefinitions()}
        self._rate_of = rate_of
        self._calling: list[str] = []
        self._nodes_read = 0

    def number(self, element: Element, scope: Scope) -> Expression:
        """The element's formula."""
        return as_number(self._read(element.getMath(), scope, 0))

    def condition(self, element: Element, scope: Scope) -> Expression:
        return as_condition(self._read(element.getMath(), scope, 0))

    def _read(self, node: Element, scope: Scope, depth: int) -> Expression:
        self._nodes_read += 1
        algebra.check_size(self._nodes_read)
        algebra.check_depth(depth)
        kind = node.getType()
        if kind in _LEAVES:
            return _LEAVES[kind]
        if node.isNumber():
            return Number(_value_of(node))
        if kind == libsbml.AST_NAME:
            return self._named(node.getName(), scope)
        if _is_sum(node):
            return self._sum(node, scope, depth + 1)
        if kind == libsbml.AST_TIMES:
            return self._product(node, scope, depth + 1)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            return self._piecewise(node, scope, depth + 1)
        if kind == libsbml.AST_FUNCTION_DELAY:
            raise InputError("uses delay(), which is not supported. A chain of stages can stand in for a delay.")

        operands = [self._read(child, scope, depth + 1) for child in _children(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._called(node.getName(), operands, depth + 1)
        if kind == libsbml.AST_FUNCTION_RATE_OF:
            return self._rate(operands)
        if kind not in _NAMES:
            used = quoted(node.getName()) if node.getName() else "an <apply> without an operator"
            raise InputError(f"uses {used}, which is not supported. Write it another way.")
        return _applied(_NAMES[kind], operands)

    def _named(self, name: str, scope: Scope) -> Expression:
        if name in scope:
            return scope[name]
        if self._calling:
            raise InputError(
                f"calls the function {quoted(self._calling[-1])}, which reads {quoted(name)}. Make that an argument."
            )
        raise InputError(f"reads {quoted(name)}, which is nothing with a value. {suggestion(name, list(scope))}")

    def _rate(self, operands: list[Expression]) -> Expression:
        _check_count("rateOf", operands, 1)
        return self._rate_of(as_number(operands[0]))

    def _sum(self, node: Element, scope: Scope, depth: int) -> Expression:
        """libsbml nests a long sum to the left, so this goes down that side in a loop."""
        from_the_right = []
        while _is_sum(node) and node.getNumChildren() > 0:
            is_subtracted = node.getType() == libsbml.AST_MINUS
            node, *others = _children(node)
            for other in reversed(others):
                term = as_number(self._read(other, scope, depth))
                from_the_right.append(algebra.negate(term) if is_subtracted else term)
        first = ZERO if _is_sum(node) else as_number(self._read(node, scope, depth))
        return algebra.plus(first, *reversed(from_the_right))

    def _product(self, node: Element, scope: Scope, depth: int) -> Expression:
        from_the_right = []
        while node.getType() == libsbml.AST_TIMES and node.getNumChildren() > 0:
            node, *others = _children(node)
            for other in reversed(others):
                from_the_right.append(as_number(self._read(other, scope, depth)))
        first = ONE if node.getType() == libsbml.AST_TIMES else as_number(self._read(node, scope, depth))
        return algebra.times(first, *reversed(from_the_right))

    def _piecewise(self, node: Element, scope: Scope, depth: int) -> Expression:
        """Its children are value, condition, value, condition and so on, and perhaps a last value for otherwise."""
        cases = []
        while node is not None and node.getType() == libsbml.AST_FUNCTION_PIECEWISE:
            children = _children(node)
            node = children.pop() if len(children) % 2 else None
            for value, condition in zip(children[::2], children[1::2], strict=True):
                holds = as_condition(self._read(condition, scope, depth))
                cases.append((holds, as_number(self._read(value, scope, depth))))
        otherwise = algebra.UNDEFINED if node is None else as_number(self._read(node, scope, depth))
        return algebra.first_that_holds(cases, otherwise)

    def _called(self, name: str, operands: list[Expression], depth: int) -> Expression:
        function = self._functions.get(name)
        if not has_math(function) or function is None or function.getBody() is None:
            raise InputError(f"calls the function {quoted(name)}, which the file does not define. Define it.")
        if name in self._calling:
            raise InputError(f"calls the function {quoted(name)}, which calls itself. SBML allows no recursion.")
        if function.isSetAnnotation():
            annotation = function.getAnnotationString()
            if _MEANS_RATE in annotation:
                return self._rate(operands)
            if _MEANS_RANDOM in annotation:
                raise InputError(
                    f"draws random numbers with {quoted(name)}, which is not supported. Use a parameter, and [sample]."
                )
        arguments = [function.getArgument(number).getName() for number in range(function.getNumArguments())]
        _check_count(name, operands, len(arguments))
        self._calling.append(name)
        result = self._read(function.getBody(), dict(zip(arguments, operands, strict=True)), depth)
        self._calling.pop()
        return result


def _children(node: Element) -> list[Element]:
    return [node.getChild(number) for number in range(node.getNumChildren())]


def _is_sum(node: Element) -> bool:
    kind = node.getType()
    return kind == libsbml.AST_PLUS or (kind == libsbml.AST_MINUS and node.getNumChildren() == 2)


def _value_of(node: Element) -> float:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        digits = format(Decimal(repr(node.getMantissa())), "f")
        return float(f"{digits}e{node.getExponent()}")  # libsbml's product of the two is rounded twice
    return float(node.getValue())


def _check_count(name: str, operands: list[Expression], count: int) -> None:
    if len(operands) != count:
        raise InputError(f"gives {quoted(name)} {len(operands)} arguments, but it takes {count}. Correct the formula.")


def _applied(name: str, operands: list[Expression]) -> Expression:
    if name in _OF_TWO:
        _check_count(name, operands, 2)
    if name in _LOGICAL:
        return _logical(name, [as_condition(operand) for operand in operands])
    numbers = [as_number(operand) for operand in operands]
    if name in _RELATIONS:  # a < b < c
        return algebra.all_of(*(call(_RELATIONS[name], *pair) for pair in itertools.pairwise(numbers)))
    if name in _OF_TWO:
        return _of_two(name, *numbers)
    if name in ("min", "max") and numbers:
        return algebra.in_pairs(name, numbers)

    _check_count(name, numbers, 1)
    if name == "minus":
        return algebra.negate(numbers[0])
    if name in _RECIPROCALS:
        return divide(ONE, call(_RECIPROCALS[name], numbers[0]))
    if name in _OF_RECIPROCALS:
        return call(_OF_RECIPROCALS[name], divide(ONE, numbers[0]))
    return call(_OF_ONE[name], numbers[0])


def _logical(name: str, conditions: list[Expression]) -> Expression:
    if name == "and":
        return algebra.all_of(*conditions)
    if name == "or":
        return algebra.any_of(*conditions)
    if name == "xor":
        return algebra.in_pairs("xor", conditions or [algebra.FALSE])
    if name == "implies":
        return algebra.any_of(call("not", conditions[0]), conditions[1])
    _check_count(name, conditions, 1)
    return call("not", conditions[0])


def _of_two(name: str, first: Expression, second: Expression) -> Expression:
    """libsbml puts the degree of a root and the base of a logarithm first, and fills in 2 and 10."""
    if name == "divide":
        return divide(first, second)
    if name == "power":
        return algebra.power(first, second)
    if name == "root":
        return call("sqrt", second) if first == Number(2.0) else algebra.power(second, divide(ONE, first))
    if name == "log":
        return call("log10", second) if first == Number(10.0) else divide(call("log", second), call("log", first))
    if name == "rem":
        return call("rem", first, second)
    ratio = divide(first, second)  # whose whole part, towards zero, is the quotient
    return call("where", call("lt", ratio, ZERO), call("ceil", ratio), call("floor", ratio))
