"""Advice for what people write in a model file from habit: that of SciPy, deSolve, odin or Berkeley Madonna."""

import ast
import inspect
import re
from collections.abc import Callable, Collection

_EQUATIONS = 'Return the rates from a function: def field(t, y, p): return {"S": -p.beta * y.S * y.I, ...}.'
_POWER = "Write ** for a power, and 1e6 for 10^6. In Python ^ means something else."
_TIMES = "Write * between the factors of a product."
_QUOTED_KEYS = 'Write a dict with quotes and colons: {"S": ..., "I": ...}.'
_ARROW = "Write = in place of <-."
_WHERE = "Write jnp.where(condition, a, b), after `import jax.numpy as jnp`."

# For a line that is not Python: a pattern and its advice. The first that is found counts.
_NOT_PYTHON = (
    (r"\bfunction *\(", "A model is Python. Begin a function with def field(t, y, p): and indent its body."),
    (r"^(d/dt|deriv) *\(|^d\w+ */ *dt *=|^\w+' *=", _EQUATIONS),
    (r"^(?i:init|initial)[ (]", 'Give starting values to sweep.Model, as initial={"S": 0.99, "I": 0.01}.'),
    (r"^(?i:method|starttime|stoptime|dt) +\w", "Times and the solver go in the experiment: see [time] and [solver]."),
    (r"\w\$\w", "Write a dot in place of $: p.beta."),
    (r"\.lambda\b", 'Python reserves the word lambda. Write p["lambda"].'),
    (r"^lambda *=", "Python reserves the word lambda. Call it force, or the like."),
    (r"^with *\(", "Leave out with(). Read each value by its name, as in y.S or p.beta."),
    (r"%%", "Write % for a remainder."),
    (r"\.[*/^]", "Write *, / and ** without a dot: they work element by element."),
    (r"%\*%", "Write @ for a matrix product."),
    (r"&&|\|\|", "Write & and |, with brackets around each comparison."),
    (r"(?i)\bif\b.*\bthen\b|\bif *\(.*\) *[^:]+$", _WHERE),
    (r"= *[\w.]+ +[yp]\.\w|\d[yp]\.\w", _TIMES),
    (r"^(;|//|%)", "Begin a comment with #."),
    (r"\{ *\"?\w+\"? *=[^=]", _QUOTED_KEYS),
)

_MATHS = "exp log log10 sqrt sin cos tan tanh pi floor ceil maximum minimum where interp"
# By the name that Python does not know.
_UNDEFINED = {
    "sweep": "Add `import sweep` at the top.",
    "Model Parameter State Observable": "Add `from sweep import {name}` at the top.",
    "jnp": "Add `import jax.numpy as jnp` at the top.",
    "np numpy math": "Add `import jax.numpy as jnp` at the top, and write jnp in place of {name}.",
    _MATHS: "Write jnp.{lower}, after `import jax.numpy as jnp`.",
    "ifelse": _WHERE,
    "pmax pmin": "Write jnp.maximum or jnp.minimum, after `import jax.numpy as jnp`.",
    "N": "Compute it from the states, as in N = y.S + y.I + y.R, or declare it as a parameter and write p.N.",
    "delay lagvalue": "A model cannot have delays. A chain of states gives nearly the same.",
    "pulse step squarepulse": "Write it in the experiment, as [[pulses]] or [[changes]].",
    "t y p": "Name the function's arguments (t, y, p).",
    "time": "The time is the function's first argument, t.",
    "TRUE FALSE": "Write True or False.",
    "c": 'If this is R\'s c(), write a list as [1, 2] and named values as {{"S": 0.99, "I": 0.01}}.',
    "user parameter": 'Declare it in sweep.Model, as parameters={{"beta": 0.3}}, and read it as p.beta.',
    "library": "A model is Python. Begin with `import sweep`.",
}
# The arguments of `Model` and `Parameter`, by others' words for them.
_ARGUMENTS = {
    "field": "func fun f rhs ode deriv derivs",
    "initial": "y0 y init inits state states initial_state initial_conditions",
    "parameters": "params parms pars args p",
    "bounds": "min max low high lower upper range",
    "unit": "units",
    "doc": "description",
}
_TIME_ARGUMENTS = ("times", "t", "t_span", "t_eval", "tspan", "method", "rtol", "atol")

# What people call each argument of a model's functions.
_ROLES = {
    "t": ("t", "time", "times"),
    "y": ("y", "x", "u", "state", "states"),
    "p": ("p", "params", "parms", "pars", "parameters", "theta"),
}


def for_error(error: BaseException, line: str) -> str | None:
    """The advice for an error that the user's `line` raised, if it comes from a known habit."""
    text = str(error)
    if isinstance(error, SyntaxError):
        return _for_syntax(line)
    if isinstance(error, NameError):
        return _QUOTED_KEYS if _is_bare_key(error.name, line) else _for_undefined(error.name or "")
    if re.search(r"return +(np|numpy)\.(array|stack|concatenate|hstack)\(", line) or "unhashable" in text:
        return 'Return a dict by state: {"S": ..., "I": ...}.'
    if re.search(r"\b(np|numpy)\.random\.", line):
        return "A model is deterministic, and cannot draw random numbers. Draw parameters with a [sample]."
    if re.search("Tracer' object is not callable", text):
        return _TIMES
    if re.search("Tracer' and 'list'|'list' and '\\w*Tracer", text):
        return "Group terms with round brackets. Square ones make a list; for a vector, write jnp.array([...])."
    if "'Namespace'" in text:
        return "y and p are no arrays. Read each value by its name, as in y.S or p.beta."
    if "0-dimensional" in text:
        return "That is a single number. To make it an array, declare it with dims."
    if isinstance(error, ModuleNotFoundError):
        if error.name == "episweep":
            return "Write `import sweep`."
        return "Install that package, or put its file beside the model."
    if "^" in line and re.search(r"\^|xor", text):
        return _POWER
    if re.search(r"\w\[.*\] *[-+*/]?=[^=]", line) and re.search("immutable|array element|[Tt]racer|oncrete", text):
        return "An array cannot be filled in place here. Compute whole arrays, and return a dict by state."
    unexpected = re.search(r"(Model|Parameter|State)\.__init__\(\) got an unexpected keyword argument '(\w+)'", text)
    if unexpected:
        return _for_argument(unexpected[2])
    if re.search(r"(Parameter|State)\.__init__\(\) takes", text):
        return 'Name all arguments after the value: Parameter(0.3, bounds=(0, 1), unit="1/day").'
    if "Model.__init__() missing" in text:
        return 'Write sweep.Model(field, initial={"S": 0.99, "I": 0.01}, parameters={"beta": 0.3}).'
    if "'module' object is not callable" in text or "module 'sweep' has no attribute 'model'" in text:
        return "If the model is meant, write sweep.Model, with a capital."
    return None


def _is_bare_key(name: str | None, line: str) -> bool:
    return bool(re.search(rf"[{{,] *{name} *:", line))


def _for_syntax(line: str) -> str | None:
    for pattern, advice in _NOT_PYTHON:
        if re.search(pattern, line):
            return advice
    return None


def _for_undefined(name: str) -> str | None:
    for names, advice in _UNDEFINED.items():
        if name in names.split() or name.lower() in names.split():
            return advice.format(name=name, lower=name.lower())
    return None


def _for_argument(name: str) -> str | None:
    if name in _TIME_ARGUMENTS:
        return "Times and the solver go in the experiment: see [time] and [solver]."
    for ours, theirs in _ARGUMENTS.items():
        if name in theirs.split():
            return f"That argument is called {ours}."
    return None


def for_name(error: BaseException, line: str, states: Collection[str], parameters: Collection[str]) -> str | None:
    """The advice for a state or a parameter that was read without its `y.` or `p.`, or with the other's."""
    name = getattr(error, "name", None)
    if not isinstance(error, NameError | AttributeError) or name is None:
        return None
    if _is_bare_key(name, line):
        return None
    if name in states:
        return f'"{name}" is a state. Write y.{name}.'
    if name in parameters:
        return f'"{name}" is a parameter. Write p.{name}.'
    return None


def for_arguments(function: Callable[..., object], expected: tuple[str, ...]) -> str | None:
    """The advice for a function that has failed, if it takes other arguments than `expected`, or in another order."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    names = list(signature.parameters)
    advice = f"this function takes ({', '.join(names)}), but it is called with ({', '.join(expected)})."
    try:
        signature.bind(*expected)
    except TypeError:
        reading = "p.beta" if len(expected) == 1 else "y.S or p.beta"
        return f"{advice} Give it just those arguments, and read each value by its name, as in {reading}."

    for name, role in zip(names, expected, strict=False):
        is_of_other_role = any(name.lower() in _ROLES[other] for other in expected if other != role)
        if is_of_other_role:
            return f"{advice} Put them in that order."
    return None


def misread(tree: ast.Module) -> tuple[int, str] | None:
    """The first line of R that Python would run with another meaning, and the advice. To Python, 10^6 is 12."""
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and _is_arrow(node.value):
            is_of_odin = re.match(r"(deriv|initial)\(", ast.unparse(node))
            found.append((node.lineno, _EQUATIONS if is_of_odin else _ARROW))
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if is_caret and re.search(r"(?<![\w.])10 \^ -?\d", ast.unparse(node)):
            found.append((node.lineno, _POWER))  # type: ignore[attr-defined]  # a BinOp has a line
    return min(found, default=None)


def _is_arrow(statement: ast.expr) -> bool:
    """`x <- 1` compares x with -1, and throws the answer away."""
    if not isinstance(statement, ast.Compare) or not isinstance(statement.ops[0], ast.Lt):
        return False
    return ast.unparse(statement.comparators[0]).startswith("-")
