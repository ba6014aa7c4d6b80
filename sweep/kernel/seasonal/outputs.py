"""The outputs of the threshold stage where `[time] period` is set: R0 and `critical_P`."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from sweep.base.status import Status
from sweep.experiment.kinds import ByKind
from sweep.experiment.problem import Output, Problem
from sweep.model.equations import Values
from sweep.model.targets import Target

from ..cell import cell_values
from ..linear import as_root
from ..steady.along import Along
from ..steady.critical import Root, nearest_root, where_goal_is_one
from ..steady.outputs import Results, in_forward_mode
from .number import number
from .season import Season

# A search along a parameter has found the R0 that it wants once it is this near. Nearer, the solver's steps would show.
AS_GOOD_AS_EQUAL = 1e-8

# A value and its status.
_Result = tuple[jax.Array, jax.Array]

SEASONAL = ByKind[Callable[[Season, Values, Output], _Result]]("threshold", module=__name__)


def seasonal_number(problem: Problem, second_try: bool = False) -> Callable[[Values], _Result]:
    """The function from a cell's values to its seasonal R0, with derivatives, and the status.

    The first try gives `search_failed` for a stiff cell, which the second can solve.
    """
    return functools.partial(number, Season(problem, is_stiff=second_try))


def seasonal_kernel(problem: Problem, second_try: bool) -> Callable[[jax.Array], Results]:
    """The function from a cell's inputs to the stage's outputs, their sensitivities and the `status`."""
    compute = functools.partial(_outputs, Season(problem, is_stiff=second_try))
    outputs = problem.request.of_stage("threshold")
    differentiated = [output for output in outputs if output.name in problem.request.differentiated]
    plain = [output for output in outputs if output not in differentiated]

    @jax.jit  # so that a fallback to another backend reuses the trace
    def kernel(inputs: jax.Array) -> Results:
        values = cell_values(problem, inputs)
        results = compute(plain, values)
        status = results["status"]
        if differentiated:
            results |= in_forward_mode(problem, compute, differentiated, values)
        results["status"] = jnp.maximum(status, results["status"]).astype(jnp.int8)
        return results

    return kernel


def _outputs(season: Season, outputs: list[Output], p: Values) -> Results:
    """The value of each output by its name, and the `status`."""
    results = {}
    status = jnp.asarray(Status.ok)
    for output in outputs:
        results[output.name], own_status = SEASONAL[output.kind](season, p, output)
        status = jnp.maximum(status, own_status)
    return results | {"status": status}


@SEASONAL.register("R0")
def _R0(season: Season, p: Values, output: Output) -> _Result:
    return number(season, p)


@SEASONAL.register("critical")
def _critical(season: Season, p: Values, output: Output) -> _Result:
    """As without seasons, but the parameter may also be one of a change or a pulse."""
    target = output.subject
    assert isinstance(target, Target)
    frozen = lax.stop_gradient(p)
    _, status = number(season, frozen)
    along = Along(season.parts, target)

    solved = season.parts.derivation.solved
    if solved is not None and season.parts.derivation.moves_goal(target):
        # R0 is whatever [derived] asks for. So this is where that goal is 1, if the solved value can meet it there.
        value = where_goal_is_one(season.parts, p, target)
        root = _root(season, lax.stop_gradient(along.at(p, value)), solved)
        value = jnp.where(jnp.isfinite(root.value), value, jnp.nan)
        return value, jnp.where(root.gave_up, Status.search_failed, status)

    def residual(x: jax.Array) -> jax.Array:
        value, _ = number(season, along.at(p, x[0]))
        return value[None] - 1

    root = _root(season, frozen, target)
    value = root.value
    if output.name in season.problem.request.differentiated:  # tracing the derivative takes seconds
        value = as_root(residual, value[None], jnp.ones(1))[0]
    return value, jnp.where(root.gave_up, Status.search_failed, status)


def _root(season: Season, p: Values, target: Target) -> Root:
    """The target's value at which R0 = 1, without derivatives."""
    along = Along(season.parts, target)

    def number_at(x: jax.Array) -> _Result:
        value, status = number(season, along.at(p, x))
        if season.is_stiff:  # nothing is left to try, so the search passes over a value without an R0
            status = jnp.asarray(Status.ok)
        return jnp.where(abs(value - 1) < AS_GOOD_AS_EQUAL, 1.0, value), status

    bounds = along.range(p)
    for pulse in season.interventions.pulses:
        if pulse.is_fraction and isinstance(pulse.size, Target) and pulse.size == target:
            bounds = bounds.clip(0, 1)
    root = nearest_root(number_at, along.here(p), bounds, along.size(p))
    return root._replace(value=jnp.where(along.allows(p, root.value), root.value, jnp.nan))
