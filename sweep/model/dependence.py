"""Reads off a traced function what its result depends on, and where it can jump.

A comparison of the time with a parameter, as in `jnp.where(t < p.day, a, b)`, is a switch at a time that
can be computed, so the solver can step onto it and differentiate it. Other jumps, in time or with the state,
are found while solving, by watching the operations that are marked here.

The function is run on a `Dependence` in place of each array. One describes a whole array; `influence` is the finer
reading, element by element. An unfamiliar operation is taken to be curved, and to jump.
"""

from dataclasses import dataclass, field
from enum import Enum, IntEnum, auto

import jax
import numpy as np
from jax.extend.core import JaxprEqn
from jax.typing import ArrayLike

from .jax_compat import Program, body_of
from .operations import (
    COMPARISONS,
    CONTROL_FLOW,
    SEARCHES,
    STEPS,
    TOTAL_COMPARISONS,
    acts_on_reals,
    inner_programs,
    is_call_of,
    is_integer,
    is_real,
    is_unfamiliar,
    is_unfamiliar_choice,
    shape_of,
    truncates,
)
from .rewriting import interpret

# Continuous operations whose result can turn round while their operand moves one way.
_TURNS = {"sin", "cos", "abs", "square", "integer_pow", "min", "max"}
# Jitted functions that compare or round inside, but make nothing jump. The last is from `rewriting`, the others JAX's.
_CONTINUOUS_CALLS = ("_interp", "clip", "logaddexp", "softplus", "sinc", "row_to_interpolate")

_SUMS = {"add", "add_any", "reduce_sum"}
_DIFFERENCES = {"sub", "neg"}
_RESHAPING = {"copy", "broadcast_in_dim", "reshape", "squeeze", "transpose", "rev"}
_CUTTING_AND_JOINING = {"slice", "split", "unstack", "concatenate", "stack", "pad", "tile"}
# Linear in all of their operands together.
_LINEAR = _SUMS | _DIFFERENCES | _RESHAPING | _CUTTING_AND_JOINING
_PRODUCTS = {"mul", "dot_general"}
# Linear in their first operand, while the others (a divisor, or indices) stay as they are.
_LINEAR_IN_FIRST = {"div", "gather", "dynamic_slice"}
# These give no negative number unless they are given one.
_KEEPING_SIGNS = (_LINEAR - _DIFFERENCES) | _PRODUCTS | _LINEAR_IN_FIRST
_KEEPING_SIGNS |= {"select_n", "convert_element_type", "pow", "integer_pow", "sqrt", "min", "max"}

# In `Dependence.names`, it stands for any of the states. No parameter can have this name.
STATE = "the state"


class Degree(IntEnum):
    """How a value changes with the time."""

    constant = 0
    affine = 1
    curved = 2


@dataclass(frozen=True)
class Dependence:
    """What is known of one array.

    degree: in the time.
    names: the parameters that it depends on, and `STATE` if it depends on any state.
    is_difference: it may be negative although no state or parameter is.
    is_zero: it is the constant 0.
    is_switched: a switch changes it. Its `degree` then holds only from one switch to the next.
    """

    degree: Degree = Degree.constant
    names: frozenset[str] = frozenset()
    is_difference: bool = False
    is_zero: bool = False
    is_switched: bool = False

    @property
    def varies(self) -> bool:
        """Whether it can change during a solve."""
        return self.degree != Degree.constant or STATE in self.names


class Role(Enum):
    """What an operation means to the solver."""

    smooth = auto()
    switch = auto()  # it flips once, at a time that can be computed
    jump_in_time = auto()
    turn_in_time = auto()  # it is continuous, but its result may turn round, and so undo a jump
    jump_with_state = auto()


@dataclass
class Survey:
    """What `survey` found.

    results: one for each result of the function.
    comparisons: for each comparison in order, the shape of its switch times, or None if it is no switch.
    switch_names: the parameters that the times of the switches depend on.
    pace_names: the parameters that the time is multiplied or divided by, as a frequency or a period is.
    search_names: those that move a jump in time which a search, a loop or an unfamiliar operation makes.
    jumps: what each of the other jumps depends on.
    hidden_jumps: those of them that cannot be watched, since they lie in a loop or in an unfamiliar operation.
    roles: for each operation, in the order in which `interpret` meets them. Calls that it steps into have none.
    """

    results: list[Dependence] = field(default_factory=list)
    comparisons: list[tuple[int, ...] | None] = field(default_factory=list)
    switch_names: set[str] = field(default_factory=set)
    pace_names: set[str] = field(default_factory=set)
    search_names: set[str] = field(default_factory=set)
    jumps: list[Dependence] = field(default_factory=list)
    hidden_jumps: list[Dependence] = field(default_factory=list)
    roles: list[Role] = field(default_factory=list)


def survey(closed: Program, inputs: object) -> Survey:
    """The switches and jumps of a traced function. `inputs` is a tree with a `Dependence` for each argument."""
    found = Survey()

    def note(eqn: JaxprEqn, operands: list[Dependence]) -> list[Dependence]:
        result = _result(eqn, operands)
        role = _role(eqn, operands, result)
        found.roles.append(role)
        found.pace_names |= _pace_names(eqn, operands)
        if _searches_in_time(eqn, role, result):
            found.search_names |= result.names

        if role is Role.switch:
            found.comparisons.append(shape_of(eqn.outvars[0]))
            found.switch_names |= result.names
            return [Dependence(names=result.names, is_switched=True)]  # the solver will hold it constant within a step
        if eqn.primitive.name in COMPARISONS:
            found.comparisons.append(None)

        if result.varies and _hides_jumps(eqn):
            found.hidden_jumps.append(result)
            found.jumps.append(result)
        elif role in (Role.jump_in_time, Role.jump_with_state) and not _is_guard(eqn, operands):
            found.jumps.append(result)
        return [result] * len(eqn.outvars)

    def without_stepping_in(eqn: JaxprEqn, operands: list[Dependence]) -> list[Dependence] | None:
        return note(eqn, operands) if is_opaque(eqn) else None

    found.results = interpret(closed, jax.tree.leaves(inputs), without_stepping_in, note, _constant)
    return found


def _pace_names(eqn: JaxprEqn, operands: list[Dependence]) -> frozenset[str]:
    if eqn.primitive.name not in (*_PRODUCTS, "div", "rem"):
        return frozenset()
    constant, other = sorted(operands, key=lambda operand: operand.degree)
    is_paced = constant.degree == Degree.constant and other.degree == Degree.affine
    return constant.names if is_paced else frozenset()


def _searches_in_time(eqn: JaxprEqn, role: Role, result: Dependence) -> bool:
    is_plain = eqn.primitive.name in (*COMPARISONS, *TOTAL_COMPARISONS, *STEPS) or truncates(eqn)
    return bool(result.degree) and (_hides_jumps(eqn) or (role is Role.jump_in_time and not is_plain))


def is_opaque(eqn: JaxprEqn) -> bool:
    """Whether it calls a library function that compares inside but is continuous, and so is read as one operation."""
    return is_call_of(eqn, *_CONTINUOUS_CALLS)


def _constant(value: ArrayLike) -> Dependence:
    if jax.dtypes.issubdtype(jax.typeof(value).dtype, jax.dtypes.extended):  # a random key
        return Dependence()
    numbers = np.asarray(value)
    return Dependence(is_difference=bool((numbers < 0).any()), is_zero=not numbers.any())


def _result(eqn: JaxprEqn, operands: list[Dependence]) -> Dependence:
    name = eqn.primitive.name
    names: frozenset[str] = frozenset()
    is_difference = name not in _KEEPING_SIGNS
    is_switched = False
    for operand in operands:
        is_switched |= operand.is_switched
        names |= operand.names
        is_difference |= operand.is_difference
    is_zero = name in ("convert_element_type", "broadcast_in_dim") and operands[0].is_zero
    return Dependence(_degree(eqn, operands), names, is_difference, is_zero, is_switched)


def _degree(eqn: JaxprEqn, operands: list[Dependence]) -> Degree:
    name = eqn.primitive.name
    degrees = [operand.degree for operand in operands]
    highest = max(degrees, default=Degree.constant)
    if highest == Degree.constant or name in _LINEAR:
        return highest
    if name == "convert_element_type" and is_real(eqn.outvars[0]):
        return highest
    if name in _PRODUCTS:
        return Degree(min(sum(degrees), Degree.curved))
    if name in _LINEAR_IN_FIRST and max(degrees[1:], default=Degree.constant) == Degree.constant:
        return highest
    if name == "select_n" and degrees[0] == Degree.constant:  # the same option is chosen at all times
        return highest
    return Degree.curved


def _role(eqn: JaxprEqn, operands: list[Dependence], result: Dependence) -> Role:
    if not result.varies:
        return Role.smooth
    if STATE in result.names:
        return Role.jump_with_state if _shows_jumps(eqn) else Role.smooth

    name = eqn.primitive.name
    # The time of a switch is found from one straight line, so that line must be the same at all times.
    is_one_line = max(operand.degree for operand in operands) == Degree.affine and not result.is_switched
    if name in COMPARISONS and is_one_line:
        return Role.switch
    if _shows_jumps(eqn):
        return Role.jump_in_time
    if name in _TURNS:
        return Role.turn_in_time
    return Role.smooth


def _can_jump(eqn: JaxprEqn) -> bool:
    """Whether the operation itself is known to be discontinuous."""
    if truncates(eqn) or is_unfamiliar_choice(eqn):
        return True
    return eqn.primitive.name in (*COMPARISONS, *TOTAL_COMPARISONS, *STEPS, *SEARCHES) and acts_on_reals(eqn)


def _shows_jumps(eqn: JaxprEqn) -> bool:
    """Whether it can jump in a way that `kinks.piece` sees."""
    if _can_jump(eqn):
        return True
    # The integer that a loop returns, such as a place in a table, shows the jumps inside it.
    returns_integer = any(map(is_integer, eqn.outvars))
    return eqn.primitive.name in CONTROL_FLOW and returns_integer and _jumps_inside(eqn)


def is_unreadable(eqn: JaxprEqn) -> bool:
    """Whether nothing tells if the operation jumps: not its name, not its results, and no program inside it."""
    has_inner_program = next(inner_programs(eqn), None) is not None
    return is_unfamiliar(eqn) and not is_unfamiliar_choice(eqn) and not has_inner_program


def _hides_jumps(eqn: JaxprEqn) -> bool:
    """Whether it may jump where the solver cannot watch."""
    if is_unreadable(eqn):
        return True
    may_hold_jumps = eqn.primitive.name in CONTROL_FLOW or is_unfamiliar(eqn)
    return may_hold_jumps and _jumps_inside(eqn)


def _jumps_inside(eqn: JaxprEqn) -> bool:
    for program in inner_programs(eqn):
        for inner in body_of(program).eqns:
            if _can_jump(inner) or is_unreadable(inner):
                return True
            if not is_opaque(inner) and _jumps_inside(inner):
                return True
    return False


def _is_guard(eqn: JaxprEqn, operands: list[Dependence]) -> bool:
    """Whether it asks, as N > 0 does, for the sign of something that is never negative.

    Models do that to avoid 0 / 0. The answer does not change while anybody is there.
    """
    for operand in operands:
        if operand.is_difference or operand.degree != Degree.constant:
            return False
    if eqn.primitive.name == "sign":
        return True
    return eqn.primitive.name in COMPARISONS and any(operand.is_zero for operand in operands)
