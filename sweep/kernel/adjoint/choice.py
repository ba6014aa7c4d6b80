"""Whether a problem's trajectory is differentiated in reverse mode. It depends on nothing but the problem.

That is so if reverse mode is clearly cheaper, and gives all that forward mode would.
"""

import functools
import math

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn

from sweep.experiment.kinds import Tracks
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Values
from sweep.model.recording import on_host
from sweep.model.rewriting import interpret, no_rule

from ..cell import given_values
from ..trajectory.blueprint import Blueprint
from .dynamics import Dynamics, moving_names

# A direction in forward mode costs about one solve, and a number in reverse mode about ten. Both are empirical.
_FEWEST_DIRECTIONS = 24
_DIRECTIONS_A_NUMBER = 12

# The tape has room for this share of the first try's budget of steps, which few cells that are not stiff come near.
_SHARE_OF_BUDGET = 0.25
_SHORTEST_TAPE = 256
_MOST_VALUES_ON_TAPE = 2**21  # 16 MB for each cell that is being solved

_TRACKED = Tracks.end | Tracks.integral | Tracks.maximum | Tracks.minimum


def is_cheaper(problem: Problem) -> bool:
    """Whether few numbers are differentiated, to many directions."""
    numbers = sum(math.prod(problem.subject_shape(output.subject)) for output in _differentiated(problem))
    return numbers > 0 and len(problem.request.directions) >= max(_FEWEST_DIRECTIONS, _DIRECTIONS_A_NUMBER * numbers)


def tape_length(problem: Problem, budget: int) -> int:
    """How many steps the tape is to hold, or 0 if reverse mode cannot serve. `budget` is the first try's, in steps."""
    outputs = _differentiated(problem)
    if not all(map(_has_adjoint, outputs)) or problem.solver.method not in ("auto", "tsit5"):
        return 0

    # Near a power of two, so that a slightly longer run can use the same compiled kernel. It is not one itself, since
    # the tapes of neighbouring cells would then compete for the same lines of the processor's cache.
    wanted = max(_SHARE_OF_BUDGET * budget, _SHORTEST_TAPE)
    length = 2 ** math.ceil(math.log2(wanted)) - 1
    if length * problem.model.equations.size > _MOST_VALUES_ON_TAPE:
        return 0
    with on_host():
        return length if _can_be_reversed(Blueprint(problem, length)) else 0


def _differentiated(problem: Problem) -> list[Output]:
    request = problem.request
    return [output for output in request.of_stage("trajectory") if output.name in request.differentiated]


def _has_adjoint(output: Output) -> bool:
    """Whether the output is made of values at single times, and of integrals over the run."""
    return output.kind.tracks in _TRACKED and not output.kind.is_time and not output.is_of_Rt


def _can_be_reversed(blueprint: Blueprint) -> bool:
    """Whether every jump is at a time that no direction moves, and JAX can transpose the model."""
    if blueprint.boundaries.count or blueprint.jumps_in_time or blueprint.jumps_with_state:
        return False
    if blueprint.switched.survey.hidden_jumps or blueprint.has_events:
        return False
    problem = blueprint.problem
    values = given_values(problem, jnp.ones(len(problem.space.inputs)))  # only their shapes matter here
    return not _moves_a_switch(blueprint, values) and _has_transpose(Dynamics(blueprint, values))


def _moves_a_switch(blueprint: Blueprint, values: Values) -> bool:
    """Whether the time of any switch is computed from a value that moves."""
    timeline = blueprint.timeline

    def times(p: Values) -> jax.Array:
        return timeline.upcoming(jnp.zeros(timeline.size), p)

    def if_any_operand_moves(operation: JaxprEqn, operands: list[bool]) -> list[bool]:
        return [any(operands)] * len(operation.outvars)

    moving = moving_names(blueprint.problem)
    moves = jax.tree.leaves({name: name in moving for name in values})
    return any(interpret(jax.make_jaxpr(times)(values), moves, no_rule, if_any_operand_moves, lambda _: False))


def _has_transpose(dynamics: Dynamics) -> bool:
    """JAX cannot reverse a `while_loop`, nor a hand-written derivative that is not linear in its tangents."""
    counts = jnp.zeros(dynamics.blueprint.timeline.size)
    y = jnp.zeros(dynamics.blueprint.equations.size)
    evaluate = functools.partial(dynamics.evaluate, jnp.zeros(()), counts)

    def pulled_back(y: jax.Array, moving: jax.Array) -> tuple[jax.Array, ...]:
        results, pull_back = jax.vjp(evaluate, y, moving)
        return tuple(pull_back(results))

    try:
        jax.eval_shape(pulled_back, y, dynamics.moving)
    except Exception:  # JAX has no one type for this. Forward mode reports whatever else may be wrong with the model
        return False
    return True
