"""Turns a fault in a user's function into a message about the user's own line.

A traceback through JAX is dozens of frames long, and speaks of tracers. The user gets one line instead:

    mine.py, line 9 (`cases = np.exp(y.I)`): NumPy is called on a state or a parameter, which JAX cannot follow. ...
"""

import ast
import inspect
import linecache
import re
import sysconfig
import traceback
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from sweep.base.errors import InputError
from sweep.base.shipped import PACKAGE

from . import habits
from .namespace import UnknownName

# A frame whose file begins with one of these is not the user's.
_NOT_THE_USERS = (
    str(PACKAGE),
    sysconfig.get_path("stdlib"),
    sysconfig.get_path("purelib"),
    sysconfig.get_path("platlib"),
    "<frozen",
)
# In characters:
_LONGEST_QUOTED_LINE = 120
_LONGEST_QUOTED_ERROR = 300

# By the name of JAX's error, since this module must not import JAX.
_ADVICE = {
    "TracerArrayConversionError": (
        "NumPy is called on a state or a parameter, which JAX cannot follow. "
        "Write `import jax.numpy as jnp`, and jnp.exp in place of np.exp, and so on."
    ),
    "TracerBoolConversionError": (
        "a Python `if`, `and`, `or`, `max` or `min` looks at a state, a parameter or the time, which have no "
        "single value while the model is compiled. Write jnp.where(condition, a, b), &, |, jnp.maximum or "
        "jnp.minimum, after `import jax.numpy as jnp`."
    ),
    "ConcretizationTypeError": (
        "a state or a parameter is turned into a Python number, as float() and the math module do. "
        "Write `import jax.numpy as jnp`, and jnp.exp in place of math.exp, and so on."
    ),
    "TracerIntegerConversionError": (
        "a state or a parameter is used as a Python index or count. "
        "Write a fixed number, or index a jax.numpy array with it."
    ),
}


class _Line(NamedTuple):
    file: str
    number: int | None
    text: str | None


@contextmanager
def users_code(otherwise: Callable[[], str]) -> Iterator[None]:
    """A block in which any error becomes an `InputError` that begins with the user's line.

    `otherwise` gives the place when the traceback holds no line of the user's.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        has_its_line = isinstance(error, InputError) and re.match(r".+, line \d+", str(error))
        if has_its_line:
            raise
        line = _users_line(error)
        where = otherwise() if line is None else _at(*line)
        raise InputError(f"{where} {_explain(error, _text_of(line))}") from None


@contextmanager
def calling(
    function: Callable[..., object], arguments: tuple[str, ...], states: Collection[str], parameters: Collection[str]
) -> Iterator[None]:
    """`users_code` for a call of one of a model's functions. If that fails, wrong arguments are the first suspect."""
    with users_code(lambda: line_of(function)):
        try:
            yield
        except Exception as error:
            advice = habits.for_arguments(function, arguments)
            if advice is not None:
                raise InputError(f"{_first_line_of(function)} {advice}") from None
            advice = habits.for_name(error, _text_of(_users_line(error)), states, parameters)
            if advice is not None:
                raise InputError(advice).with_traceback(error.__traceback__) from None
            raise


def check_is_python(tree: ast.Module, file: str, source: str) -> None:
    """Refuses a file with a line that is valid Python only by accident."""
    misread = habits.misread(tree)
    if misread is not None:
        number, advice = misread
        text = source.split("\n")[number - 1]
        raise InputError(f"{_at(file, number, text)} Python would misread this. {advice}")


def _first_line_of(function: Callable[..., object]) -> str:
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return line_of(function)
    return _at(code.co_filename, code.co_firstlineno, linecache.getline(code.co_filename, code.co_firstlineno))


def line_of(function: Callable[..., object], key: str | None = None) -> str:
    """The start of a message that points to where `function` writes the entry `key`, or else to where it returns."""
    if str(getattr(function, "__module__", "")).startswith(f"{__package__}.sbml."):
        return "In the SBML model,"  # whose functions are ours, and tell the user nothing
    code = getattr(inspect.unwrap(function), "__code__", None)
    if code is None:
        return f"{function!r}:"
    try:
        lines, first_number = inspect.getsourcelines(code)
    except (OSError, SyntaxError):
        return _at(code.co_filename, code.co_firstlineno, None)

    patterns = []
    if key:
        patterns.append(rf"""["']{re.escape(key)}["']\s*:""")  # {"key": ...}
        patterns.append(rf"\b{re.escape(key)}=")  # dict(key=...)
    patterns.append(r"\breturn\b")
    offset = _last_line_with(patterns, lines)
    return _at(code.co_filename, first_number + offset, lines[offset])


def _last_line_with(patterns: list[str], lines: list[str]) -> int:
    """The position of the last line with the first of the patterns that is found at all; 0 if none is."""
    for pattern in patterns:
        for position in reversed(range(len(lines))):
            if re.search(pattern, lines[position]):
                return position
    return 0


def _users_line(error: BaseException) -> _Line | None:
    """The innermost line of the user's that led to the error."""
    if isinstance(error, SyntaxError) and error.filename:
        return _Line(error.filename, error.lineno, error.text)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        is_compiled = frame.filename.endswith(".pyx")  # part of a library, which names it by a relative path
        if not frame.filename.startswith(_NOT_THE_USERS) and not is_compiled:
            return _Line(frame.filename, frame.lineno, frame.line)
    return None


def _text_of(line: _Line | None) -> str:
    if line is None or line.text is None:
        return ""
    return line.text.strip()[:_LONGEST_QUOTED_ERROR]


def _at(file: str, number: int | None, line: str | None) -> str:
    where = f"{Path(file).name}, line {number}"
    text = (line or "").strip()
    if text:
        where += f" (`{text[:_LONGEST_QUOTED_LINE]}`)"
    return where + ":"


def _explain(error: BaseException, line: str) -> str:
    if isinstance(error, UnknownName | InputError):
        return str(error)
    advice = habits.for_error(error, line)
    for cause in (error, error.__cause__):
        if type(cause).__name__ in _ADVICE:
            return advice or _ADVICE[type(cause).__name__]

    text = error.msg if isinstance(error, SyntaxError) else str(error)
    lines = text.strip().splitlines() or [""]
    summary = lines[0].rstrip(".")[:_LONGEST_QUOTED_ERROR]
    return f"{type(error).__name__}: {summary}. {advice or 'Correct this line.'}"
