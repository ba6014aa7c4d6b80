"""The switches that a model's state sets off, as in `jnp.where(y.I > p.cap, a, b)`.

Each element of such a comparison is a *boundary*, and the difference between its two sides is its *margin*. The traced
program is rewritten to give the margins, and to decide each comparison by a sign that the solver hands it. The rates
are then smooth within a step, and the solver changes a sign exactly where the margin passes zero.

Comparisons of the same two values are one boundary, whichever way they are written. That is proved from the program:
two values are the same if the same operations make them from the same arguments.
"""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike

from sweep.model.dependence import Role, is_opaque
from sweep.model.jax_compat import Program
from sweep.model.operations import COMPARISONS, inner_programs, shape_of
from sweep.model.rewriting import apply, evaluate, interpret

_ZERO = 0  # the number of every value that is known to be 0
_COPIES = ("convert_element_type", "broadcast_in_dim", "copy")


class _Use(NamedTuple):
    """One comparison of the program."""

    sides: tuple[int, int]  # the numbers of the two values, in the order of the boundary's margin
    positions: slice  # of its elements among all the boundaries
    is_reversed: bool  # whether it has them in the other order


class _Numbering:
    """Gives equal values of a program the same number."""

    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {"zero": _ZERO}
        self.differences: dict[int, tuple[int, int]] = {}

    def of(self, description: Hashable) -> int:
        return self._numbers.setdefault(description, len(self._numbers))

    def of_constant(self, value: ArrayLike) -> int:
        if jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.extended):  # a random key
            return self.of(object())
        array = np.asarray(value, float)
        return self.of((array.shape, array.tobytes())) if array.any() else _ZERO

    def of_results(self, operation: JaxprEqn, operands: list[int]) -> list[int]:
        name = operation.primitive.name
        if name in _COPIES and operands[0] == _ZERO:
            return [_ZERO]
        # A program inside an operation does not show its constants in its text.
        settings = object() if any(inner_programs(operation)) else str(operation.params)
        results = []
        for position, variable in enumerate(operation.outvars):
            results.append(self.of((name, settings, tuple(operands), position, shape_of(variable))))

        if name == "sub":
            self.differences[results[0]] = (operands[0], operands[1])
        return results

    def sides_compared(self, operands: list[int]) -> tuple[int, int]:
        """x - y > 0 compares x with y, and the sign of x compares it with 0."""
        left, right = [*operands, _ZERO][:2]
        if right == _ZERO and left in self.differences:
            return self.differences[left]
        if left == _ZERO and right in self.differences:
            minuend, subtrahend = self.differences[right]
            return subtrahend, minuend
        return left, right


class Comparisons:
    """The boundaries of a program, whose operations have the `roles` of its survey.

    A comparison of a value that itself jumps with the state, as `floor(y.I)` does, is left as it is.

    count: the number of boundaries.
    """

    def __init__(self, program: Program, roles: list[Role]) -> None:
        self._program = program
        self._uses: list[_Use | None] = []  # one for each operation that has a role
        self._first_uses: dict[Hashable, _Use] = {}
        self.count = 0

        numbering = _Numbering()
        jumping: set[int] = set()
        next_roles = iter(roles)

        def note(operation: JaxprEqn, operands: list[int]) -> list[int]:
            results = numbering.of_results(operation, operands)
            jumps = next(next_roles) is Role.jump_with_state
            has_jumping_operand = not jumping.isdisjoint(operands)
            use = None
            if jumps and operation.primitive.name in (*COMPARISONS, "sign") and not has_jumping_operand:
                use = self._use(numbering.sides_compared(operands), shape_of(operation.outvars[0]))
            elif jumps or has_jumping_operand:
                jumping.update(results)
            self._uses.append(use)
            return results

        def without_stepping_in(operation: JaxprEqn, operands: list[int]) -> list[int] | None:
            return note(operation, operands) if is_opaque(operation) else None

        arguments = [numbering.of(position) for position in range(len(program.in_avals))]
        interpret(program, arguments, without_stepping_in, note, numbering.of_constant)

    def run(self, arguments: object, signs: jax.Array) -> list[jax.Array]:
        """The program's results and then the margins, as if each margin had the given sign: -1, 0 or 1."""
        uses = iter(self._uses)
        margins: dict[int, jax.Array] = {}  # by first position, and so in order

        def rule(operation: JaxprEqn, inputs: list[Any]) -> list[Any] | None:
            if operation.primitive.name == "jit" and not is_opaque(operation):
                return None  # a call has no role, and is stepped into
            use = next(uses)
            if use is None:
                return apply(operation, inputs)

            if use.positions.start not in margins:
                left, right = [*inputs, 0.0][:2]
                margins[use.positions.start] = jnp.ravel(jnp.subtract(left, right)).astype(float)
            sign = signs[use.positions].reshape(shape_of(operation.outvars[0])).astype(jnp.result_type(inputs[0]))
            if use.is_reversed:
                sign = -sign
            if operation.primitive.name == "sign":
                return [sign]
            return apply(operation, [sign, jnp.zeros_like(sign)])

        results = evaluate(self._program, arguments, rule)
        return [*results, jnp.concatenate(list(margins.values()))]

    def _use(self, sides: tuple[int, int], shape: tuple[int, ...]) -> _Use:
        key = (frozenset(sides), shape)
        if key not in self._first_uses:
            positions = slice(self.count, self.count + math.prod(shape))
            self.count = positions.stop
            self._first_uses[key] = _Use(sides, positions, is_reversed=False)
        first = self._first_uses[key]
        return first._replace(is_reversed=sides != first.sides)
