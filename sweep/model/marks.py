"""Marks by which a model is recognised after libraries were upgraded, when its fingerprint may have changed.

From the most telling to the most lasting:

operations  a digest of the traced operations with their constants. It lasts while `tracer` is the same.
numbers     a digest of the distinct numbers that the model holds, in whatever operations.
values      what its functions give at fixed points, to be compared with a tolerance.

Constants are rounded first, since a new NumPy may compute them with other last digits. Marks are stored in cubes, so
every byte that goes into a digest here is part of the format.
"""

import hashlib
import os
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import JaxprEqn, Literal, Var

from sweep.base import toolchain

from .equations import RECIPE, Equations, Results
from .formulas import computed
from .jax_compat import Operand, Program, body_of, constants_of, function_source
from .operations import inner_programs
from .recording import as_numbers, on_host, spelled_out

_KEPT_BITS = 30  # nine digits: far below the solver's tolerance, and far above round-off
_POINTS = 32
_DECADES = 3  # that the states at those points span, below their starting sizes
_ADDED_BY_JAX = (-1, 0, 1)  # it puts these into programs freely, so they say nothing about the model
# Operations that JAX 0.10 spells out with a number, as in log(x) / log(2). The number counts under any version.
_IMPLIED_NUMBERS = {"log2": 2.0}
_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
_WITH_LASTING_TEXT = (int, float, str, np.number, np.dtype, type(None))

# Of a program: text for an operation or its wiring, or the rounded numbers of a constant.
_Piece = str | np.ndarray


def marks(equations: Equations, start: float, end: float) -> dict[str, Any]:
    """The marks as plain data, for JSON. The fixed points lie between the times `start` and `end`."""
    model = equations.model
    names = repr((model.infected, list(model.states), model.dims)).encode() + equations.outline_of_events.encode()
    pieces: list[_Piece] = []
    for recording in equations.recordings + equations.recordings_of_formulas:
        pieces += _pieces(spelled_out(recording))

    operations = hashlib.sha256(names)
    numbers = [np.zeros(0)]
    for piece in pieces:
        if isinstance(piece, str):
            operations.update(piece.encode())
        else:
            operations.update(piece.tobytes())
            numbers.append(piece)

    distinct = np.unique(np.concatenate(numbers))
    is_telling = np.isfinite(distinct) & ~np.isin(distinct, _ADDED_BY_JAX)
    return {
        "tracer": f"jax {toolchain.versions()['jax']}, recipe {RECIPE}",
        "operations": operations.hexdigest(),
        "numbers": hashlib.sha256(names + distinct[is_telling].tobytes()).hexdigest(),
        "values": _values(equations, start, end),
    }


def _pieces(program: Program) -> Iterator[_Piece]:
    """The program in order. A variable is named by its place among those that have been made so far."""
    yield from map(_rounded, constants_of(program))
    body = body_of(program)
    places: dict[Var, int] = {}
    for variable in [*body.constvars, *body.invars]:
        places[variable] = len(places)

    for eqn in body.eqns:
        settings = [(name, _lasting(eqn.params[name])) for name in sorted(eqn.params)]
        yield repr((eqn.primitive.name, settings))
        yield from _operand_pieces(eqn.invars, places)
        if eqn.primitive.name in _IMPLIED_NUMBERS:
            yield _rounded(_IMPLIED_NUMBERS[eqn.primitive.name])
        for inner in inner_programs(eqn):
            yield from _inner_pieces(eqn, inner)
        for variable in eqn.outvars:
            places[variable] = len(places)
    yield from _operand_pieces(body.outvars, places)


def _operand_pieces(operands: Sequence[Operand], places: dict[Var, int]) -> Iterator[_Piece]:
    for operand in operands:
        if isinstance(operand, Literal):
            yield _rounded(operand.val)
        else:
            yield f"{places[operand]}:{operand.aval.str_short()},"


def _inner_pieces(eqn: JaxprEqn, inner: Program) -> Iterator[_Piece]:
    """The constants within a function such as jnp.interp are JAX's. As text, they are not among the model's numbers."""
    is_jax_function = eqn.primitive.name == "jit" and _JAX_FOLDER in function_source(inner)
    for piece in _pieces(inner):
        if is_jax_function and isinstance(piece, np.ndarray):
            yield piece.tobytes().hex()
        else:
            yield piece


def _rounded(constant: object) -> np.ndarray:
    """Its numbers in a row, to `_KEPT_BITS` bits, and in the same byte order on any machine."""
    flat = as_numbers(constant).ravel()
    if flat.dtype.kind == "c":
        flat = np.concatenate([flat.real, flat.imag])
    fraction, exponent = np.frexp(flat.astype(float))
    kept = np.round(fraction * 2**_KEPT_BITS)
    return np.ldexp(kept, exponent - _KEPT_BITS).astype("<f8")


def _lasting(setting: object) -> object:
    """An operation's setting, without the functions and objects whose text changes from process to process."""
    if isinstance(setting, tuple):
        return list(map(_lasting, setting))
    if isinstance(setting, _WITH_LASTING_TEXT):
        return str(setting)
    return None


def _scattered(count: int, offset: int) -> np.ndarray:
    """Numbers spread over (0, 1) by the golden ratio, which unlike a random generator no upgrade can change."""
    counting = np.arange(offset + 1, offset + count + 1)
    return (counting * (5**0.5 - 1) / 2) % 1


def _values(equations: Equations, start: float, end: float) -> list[list[float] | None]:
    starts = [state.value.ravel() for state in equations.model.states.values()]
    sizes = abs(np.concatenate(starts))
    size_if_empty = sizes.max() or 1.0
    sizes = np.where(sizes > 0, sizes, size_if_empty)

    all_events = jax.jit(equations.all_events)
    found: list[list[float] | None] = []
    for point, share_of_time in enumerate(_scattered(_POINTS, 0)):
        depths = _scattered(equations.size, _POINTS + point * equations.size)
        y = sizes * 10 ** (-_DECADES * depths)
        t = start + share_of_time * (end - start)
        try:
            results = equations.evaluate(y, equations.defaults, t)
            with on_host():
                of_events = jax.device_get(all_events(t, y, equations.defaults)) if equations.event_names else None
        except jax.errors.JaxRuntimeError:  # the model has a check of its own, and refuses this point
            found.append(None)
        else:
            found.append(_sum_and_scale(equations, results, of_events))
    return found


def _sum_and_scale(equations: Equations, results: Results[np.ndarray], of_events: object) -> list[float] | None:
    """A weighted sum of all results, and the same of their sizes. None if they are not finite."""
    counted = dict(results)
    if not callable(equations.model.initial):
        # The starting state would drown small rates, and where it is constant it is among the numbers already.
        del counted["initial"]
    by_formulas = [parameter.value for parameter in computed(equations.model.parameters).values()]
    flat = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves([counted, of_events, by_formulas])])
    # The weights differ, or else the flows out of one state and into another would cancel.
    terms = flat * (1 + _scattered(flat.size, 0))
    if not np.isfinite(terms).all():
        return None
    return [float(terms.sum()), float(abs(terms).sum())]
