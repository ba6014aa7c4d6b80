"""Finds the times at which a model's own functions jump or bend, such as those of `t % 7 < 1`.

A program can only do so where one of its discrete values changes: a comparison, a floor, the side of a maximum. Those
that follow from the time and not from the state are summed, with random weights, to one number: the *signature*. The
span is scanned, and each change of the signature between two times is narrowed down by bisection. A pulse that is
narrower than the scan is found too, because its beginning and its end are changes of different values.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from sweep.model import jax_compat
from sweep.model.equations import Values
from sweep.model.rewriting import apply, interpret, no_rule

from .cells import Cells, Setting
from .deadline import Deadline
from .programs import Program

# Times that are closer than this share of the span are one time.
RESOLUTION = 1e-12

_SCAN = 1024  # intervals
_JITTER = 0.4  # of an interval. The scan is uneven, so that it cannot keep step with a period
_HALVINGS = 40  # of an interval of the scan, which leaves 1e-15 of the span
_MOST_JUMPS = 20_000  # for each cell, on average

# Operations whose result is a whole number, although its type may be a float's.
_WHOLE_NUMBERS = ("floor", "ceil", "round", "sign")
# Operations that bend where their result starts or ceases to be one of their operands.
_BENDS = ("min", "max", "abs", "rem", "clamp")


class TooManyJumps(Exception):
    """The model jumps more often than the audit can afford to stop."""


class _Traced(NamedTuple):
    """A value of the model's program, with what it depends on."""

    value: jax.Array
    of_time: bool = False
    of_state: bool = False


def discrete_values(operation: JaxprEqn, operands: list[jax.Array], results: list[jax.Array]) -> list[jax.Array]:
    """Values that are constant wherever this operation is smooth, and change where it is not."""
    name = operation.primitive.name
    if name == "rem" and jnp.issubdtype(results[0].dtype, jnp.floating):
        dividend, divisor = operands
        return [jnp.round((dividend - results[0]) / divisor)]  # the number of whole periods
    if name in _BENDS:
        return [results[0] == operand for operand in operands]
    if name in _WHOLE_NUMBERS:
        return results
    return [result for result in results if not jnp.issubdtype(result.dtype, jnp.inexact)]


def _follow(program: jax_compat.Program, arguments: list[_Traced], found: list[jax.Array]) -> list[_Traced]:
    """The results of a traced function. Adds to `found` its discrete values that follow from the time alone."""

    def step_inside(operation: JaxprEqn, operands: list[_Traced]) -> list[_Traced] | None:
        """A function with a derivative of its own, such as `jax.nn.relu`, would hide its bends."""
        if operation.primitive.name != "custom_jvp_call" or "call_jaxpr" not in operation.params:
            return None
        return _follow(operation.params["call_jaxpr"], operands, found)

    def operate(operation: JaxprEqn, operands: list[_Traced]) -> list[_Traced]:
        values = [operand.value for operand in operands]
        of_time = any(operand.of_time for operand in operands)
        of_state = any(operand.of_state for operand in operands)
        results = apply(operation, values)
        if of_time and not of_state:
            found.extend(discrete_values(operation, values, results))
        return [_Traced(result, of_time, of_state) for result in results]

    return interpret(program, arguments, step_inside, operate, _Traced)


def uses_time(program: jax_compat.Program) -> bool:
    """Whether any result of the model's program depends on its first argument, which is the time."""

    def passed_on(operation: JaxprEqn, of_time: list[bool]) -> list[bool]:
        return [any(of_time)] * len(operation.outvars)

    def of_constant(value: object) -> bool:
        return False

    is_time = [position == 0 for position in range(len(program.in_avals))]
    return any(interpret(program, is_time, no_rule, passed_on, of_constant))


class _Brackets(NamedTuple):
    """Stretches of time at whose two ends the signature differs. Each field is (bracket,)."""

    cell: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    at_begin: np.ndarray  # the signature
    at_end: np.ndarray

    def halved(self, middle: np.ndarray, at_middle: np.ndarray) -> "_Brackets":
        """Those halves that still hold a change. Both halves of a bracket may."""
        cell = np.tile(self.cell, 2)
        begin = np.concatenate([self.begin, middle])
        end = np.concatenate([middle, self.end])
        at_begin = np.concatenate([self.at_begin, at_middle])
        at_end = np.concatenate([at_middle, self.at_end])
        changes = at_begin != at_end
        return _Brackets(cell[changes], begin[changes], end[changes], at_begin[changes], at_end[changes])


class Jumps:
    """Making one compiles the signature, if the model reads the time."""

    def __init__(self, setting: Setting) -> None:
        self._equations = setting.equations
        self._span = setting.problem.time
        self._model_program = setting.equations.traced.jaxpr
        self.uses_time = uses_time(self._model_program)
        self._program: Program | None = None
        if self.uses_time:
            self._program = setting.program("signature", self._signature, _SCAN)

    def _signature(self, t: jax.Array, y: jax.Array, p: Values) -> jax.Array:
        """(1,). The weights all differ, so that two changes at one time do not cancel."""
        parameters = {name: jnp.asarray(p[name]) for name in self._equations.defaults}
        arguments = [_Traced(t, of_time=True), _Traced(y, of_state=True)]
        arguments += [_Traced(value) for value in jax.tree.leaves(parameters)]
        found = [jnp.zeros(1)]  # a smooth model adds nothing
        _follow(self._model_program, arguments, found)

        values = jnp.concatenate([jnp.ravel(value).astype(float) for value in found])
        weights = np.random.default_rng(0).uniform(1, 2, values.size)
        return jnp.sum(jnp.nan_to_num(values, posinf=0, neginf=0) * weights, keepdims=True)

    def times(self, cells: Cells, deadline: Deadline) -> np.ndarray:
        """(cell, jump): the times inside the span, in order, and filled up with infinity."""
        if not self.uses_time:
            return np.zeros((len(cells), 0))

        brackets = self._scanned(cells, deadline)
        for _ in range(_HALVINGS):
            if not len(brackets.cell):
                break
            middle = (brackets.begin + brackets.end) / 2
            brackets = brackets.halved(middle, self.signature_at(cells.take(brackets.cell), middle, deadline))
            if len(brackets.cell) > _MOST_JUMPS * len(cells):
                raise TooManyJumps

        by_cell = [self._distinct(brackets.end[brackets.cell == cell]) for cell in range(len(cells))]
        times = np.full((len(cells), max(map(len, by_cell))), np.inf)
        for cell, own in enumerate(by_cell):
            times[cell, : len(own)] = own
        return times

    def signature_at(self, cells: Cells, t: np.ndarray, deadline: Deadline) -> np.ndarray:
        """(cell,), each at its own time. The state has no part in it."""
        assert self._program is not None
        deadline.check()
        return self._program(t, np.zeros_like(cells.given), cells.parameters_at(t))[:, 0]

    def _scanned(self, cells: Cells, deadline: Deadline) -> _Brackets:
        jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, _SCAN - 1)
        inner_shares = (np.arange(1, _SCAN) + jitter) / _SCAN
        grid = self._span.start + self._span.length * np.array([0, *inner_shares, 1])

        signatures = self.signature_at(cells.repeated(len(grid)), np.tile(grid, len(cells)), deadline)
        signatures = signatures.reshape(len(cells), len(grid))
        cell, interval = np.nonzero(signatures[:, :-1] != signatures[:, 1:])
        return _Brackets(
            cell=cell,
            begin=grid[interval],
            end=grid[interval + 1],
            at_begin=signatures[cell, interval],
            at_end=signatures[cell, interval + 1],
        )

    def _distinct(self, times: np.ndarray) -> np.ndarray:
        """One cell's times in order, without those that are as good as the one before, or as an end of the span."""
        span = self._span
        times = np.sort(times)
        is_new = np.diff(times, prepend=span.start) > RESOLUTION * span.length
        is_before_end = times < span.end - RESOLUTION * span.length
        return times[is_new & is_before_end]
